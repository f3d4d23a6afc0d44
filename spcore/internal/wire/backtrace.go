package wire

import "encoding/binary"

// A backtrace is the way back for the reply to a survey or a request: a word
// for each device that was crossed, newest first, and then the sender's ID for it.
const (
	// WordLen is the size of one entry of a backtrace.
	WordLen = 4
	// IDBit is set in the last word of a backtrace, and clear in the others.
	IDBit = 1 << 31
	// MaxHops is the most words that a socket can be told to accept.
	MaxHops = 255
)

// CutBacktrace splits a message behind its backtrace. It fails if that does not
// end within maxHops words.
func CutBacktrace(msg []byte, maxHops int) (backtrace, body []byte, ok bool) {
	for end := WordLen; end <= min(len(msg), maxHops*WordLen); end += WordLen {
		if binary.BigEndian.Uint32(msg[end-WordLen:])&IDBit != 0 {
			return msg[:end:end], msg[end:], true
		}
	}
	return nil, nil, false
}
