package json

import (
	"bytes"
	"encoding/binary"
	"errors"
	"unicode/utf16"
	"unicode/utf8"
)

const byteOrderMark = "\uFEFF"

var errNotUnicode = errors.New("the text is not valid UTF-8, UTF-16 or UTF-32")

// toUTF8 returns JSON text as UTF-8 without a byte-order mark. JSON begins with
// two ASCII characters, so zero bytes reveal an encoding that has no mark.
func toUTF8(text []byte) (_ []byte, err error) {
	switch {
	case len(text) < 4:
	case text[0] == 0 && text[1] == 0:
		text, err = fromUnits(text, 4, binary.BigEndian.Uint32)
	case text[2] == 0 && text[3] == 0 && (text[1] == 0 || text[1] == 0xFE):
		text, err = fromUnits(text, 4, binary.LittleEndian.Uint32)
	case text[0] == 0xFE && text[1] == 0xFF, text[0] == 0:
		text, err = fromUnits(text, 2, binary.BigEndian.Uint16)
	case text[0] == 0xFF && text[1] == 0xFE, text[1] == 0:
		text, err = fromUnits(text, 2, binary.LittleEndian.Uint16)
	}
	return bytes.TrimPrefix(text, []byte(byteOrderMark)), err
}

// fromUnits refuses the damage that the usual decoders replace in silence.
func fromUnits[U uint16 | uint32](text []byte, size int, unit func([]byte) U) ([]byte, error) {
	out := make([]byte, 0, len(text)/size)
	for len(text) >= size {
		r := rune(unit(text))
		text = text[size:]
		if utf16.IsSurrogate(r) && len(text) >= size {
			if pair := utf16.DecodeRune(r, rune(unit(text))); pair != utf8.RuneError {
				r, text = pair, text[size:]
			}
		}
		if !utf8.ValidRune(r) {
			return nil, errNotUnicode
		}
		out = utf8.AppendRune(out, r)
	}
	if len(bytes.Trim(text, "\x00")) > 0 { // a terminator may be narrower than the text
		return nil, errNotUnicode
	}
	return out, nil
}
