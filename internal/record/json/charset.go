package json

import (
	"bytes"
	"encoding/binary"
	"errors"
	"unicode/utf16"
	"unicode/utf8"
)

const byteOrderMark = "\uFEFF"

// toUTF8 returns JSON text as UTF-8 without a byte-order mark. JSON begins
// with an ASCII character, so a zero byte reveals UTF-16 that has no mark.
func toUTF8(text []byte) (_ []byte, err error) {
	switch {
	case len(text) < 2:
	case text[0] == 0xFE && text[1] == 0xFF, text[0] == 0:
		text, err = fromUTF16(text, binary.BigEndian)
	case text[0] == 0xFF && text[1] == 0xFE, text[1] == 0:
		text, err = fromUTF16(text, binary.LittleEndian)
	}
	return bytes.TrimPrefix(text, []byte(byteOrderMark)), err
}

// fromUTF16 refuses the damage that the usual decoders replace in silence.
func fromUTF16(text []byte, order binary.ByteOrder) ([]byte, error) {
	out := make([]byte, 0, len(text)/2)
	for len(text) >= 2 {
		r := rune(order.Uint16(text))
		text = text[2:]
		if utf16.IsSurrogate(r) {
			if len(text) < 2 {
				return nil, errNotUnicode
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(text))); r == utf8.RuneError {
				return nil, errNotUnicode
			}
			text = text[2:]
		}
		out = utf8.AppendRune(out, r)
	}
	if len(text) > 0 {
		return nil, errNotUnicode
	}
	return out, nil
}

var errNotUnicode = errors.New("the text is neither UTF-8 nor valid UTF-16")
