package json

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"
)

func inEveryEncoding(text string) []string {
	all := []string{text}
	for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
		var narrow, wide []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			narrow = order.AppendUint16(narrow, unit)
		}
		for _, r := range text {
			wide = order.AppendUint32(wide, uint32(r))
		}
		all = append(all, string(narrow), string(wide))
	}
	return all
}

func TestReadAsProgramsWrite(t *testing.T) {
	const text = `{"s": "é😀\ud83d\ude00\u0000", "o": {"t": true}}`
	want := opencdc.StructuredData{"s": "é😀😀\x00", "o": map[string]any{"t": true}}
	for _, start := range []string{"", byteOrderMark, "\x1e", " \r\n"} {
		for _, end := range []string{"", "\r\n", "\x00", "\n\x00", "\x00\n"} {
			for _, encoded := range inEveryEncoding(start + text + end) {
				for _, padding := range []string{"", "\x00", strings.Repeat("\x00", 99)} {
					if got, err := Read([]byte(encoded + padding)); err != nil || !reflect.DeepEqual(got, want) {
						t.Fatalf("%q gave %v, %v", encoded+padding, got, err)
					}
				}
			}
		}
	}
	for _, encoded := range inEveryEncoding("{}") {
		_, err := Read([]byte(encoded + "\x00\x00"))
		is.New(t).NoErr(err)
	}
}

func TestNumbers(t *testing.T) {
	for literal, want := range map[string]any{
		"21.5": 21.5, "3": 3.0, "1e300": 1e300, "9007199254740992": float64(1 << 53), "10000000000000000": 1e16,
		"9007199254740993": int64(1<<53 + 1), "-9223372036854775808": int64(math.MinInt64),
		"9223372036854775808": uint64(1 << 63), "18446744073709551617": json.Number("18446744073709551617"),
	} {
		got, err := Read([]byte(`{"n":` + literal + `}`))
		if err != nil || got["n"] != want {
			t.Errorf("%s gave %#v, %v", literal, got["n"], err)
		}
	}
}

var unreadableJSON = map[string]struct{ payload, cause string }{
	"empty":              {"", "no JSON value"},
	"array":              {"[]", "not an object"},
	"null":               {"null", "not an object"},
	"cut short":          {`{"a":[1,`, "malformed JSON"},
	"NaN":                {`{"a":NaN}`, "malformed JSON at byte 5"},
	"two values":         {"{}\n{}", "more follows"},
	"two C strings":      {"{}\x00{}\x00", "more follows"},
	"only NULs":          {"\x00\x00\x00\x00\x00", "no JSON value"},
	"beyond Unicode":     {"{\x00\x00\x00\x00\x00\x11\x00", "UTF-32"},
	"repeated key":       {`{"a":1,"\u0061":2}`, "duplicate"},
	"invalid UTF-8":      {"{\"a\":\"\xff\"}", "invalid UTF-8"},
	"lone surrogate":     {`{"a":"\ud800"}`, "surrogate"},
	"lone UTF-16 unit":   {"{\x00\"\x00\x00\xd8\"\x00", "UTF-16"},
	"half a UTF-16 unit": {"{\x00}\x00\n", "UTF-16"},
	"overflow":           {`{"a":1` + strings.Repeat("0", 999) + `}`, "out of range"},
	"underflow":          {`{"a":1e-999}`, "out of range"},
	"bottomless":         {strings.Repeat(`{"a":`, 20000), "deeper than"},
}

var unreadableOpenCDC = map[string]string{
	`{}`:                                             `"operation" must be`,
	`{"operation":1}`:                                `"operation" must be`,
	`{"operation":"Operation(9)"}`:                   `not "Operation(9)"`,
	`{"operation":"create","position":"!"}`:          `"position" is not a base64`,
	`{"operation":"create","position":7}`:            `"position" is not a base64`,
	`{"operation":"create","metadata":[]}`:           `"metadata" is not an object`,
	`{"operation":"create","metadata":{"\n":1}}`:     `metadata "\n" is not a string`,
	`{"operation":"create","key":7}`:                 `"key" is neither`,
	`{"operation":"create","payload":"eA=="}`:        `"payload" is not an object`,
	`{"operation":"create","payload":{"after":"!"}}`: `"after" is not a base64`,
	`{"operation":"create","payload":{"aftr":{}}}`:   `"aftr" is not a field`,
	`{"operation":"create","after":{}}`:              `"after" is not a field`,
}

func TestUnreadable(t *testing.T) {
	wantCause := func(err error, cause string) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q in it", err, cause)
		}
	}
	for _, tc := range unreadableJSON {
		_, err := Read([]byte(tc.payload))
		wantCause(err, tc.cause)
		_, err = ReadRecord([]byte(tc.payload))
		wantCause(err, tc.cause)
	}
	for payload, cause := range unreadableOpenCDC {
		_, err := ReadRecord([]byte(payload))
		wantCause(err, cause)
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range inEveryEncoding(`{"😀":[1.5,"é\n",null,true,{},9007199254740993]}`) {
		f.Add([]byte(text))
	}
	for _, tc := range unreadableJSON {
		f.Add([]byte(tc.payload[:min(len(tc.payload), 1024)]))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		object, err := Read(text)
		if err != nil {
			return
		}
		is := is.New(t)
		written, err := Append(nil, object)
		is.NoErr(err)
		text, err = toUTF8(text)
		is.NoErr(err)
		var got, want any
		is.NoErr(errors.Join(json.Unmarshal(written, &got), json.Unmarshal(unframe(text), &want)))
		is.Equal(got, want)
	})
}
