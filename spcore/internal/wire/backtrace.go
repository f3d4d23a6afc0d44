package wire

import "encoding/binary"

const (
	// WordLen is the size of one entry of a survey's backtrace.
	WordLen = 4
	// SurveyIDBit is set in a survey ID and clear in the peer IDs before it.
	SurveyIDBit = 1 << 31
)

// CutBacktrace splits a survey or reply behind its survey ID. It fails if no ID
// comes within maxHops words.
func CutBacktrace(msg []byte, maxHops int) (backtrace, body []byte, ok bool) {
	for end := WordLen; end <= min(len(msg), maxHops*WordLen); end += WordLen {
		if binary.BigEndian.Uint32(msg[end-WordLen:])&SurveyIDBit != 0 {
			return msg[:end:end], msg[end:], true
		}
	}
	return nil, nil, false
}
