package cli

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

var errUTF16 = errors.New("the input is UTF-16, which cannot be split into lines byte by byte; convert it to UTF-8")

// line is a line of input without its ending. Of one above the limit, only the size is kept.
type line struct {
	data []byte
	size int
}

// lineReader splits its input at LF or CRLF, and drops a leading byte-order mark.
type lineReader struct {
	in      *bufio.Reader
	limit   int
	started bool
}

func newLineReader(in io.Reader, limit int) *lineReader {
	return &lineReader{in: bufio.NewReaderSize(in, 64<<10), limit: limit}
}

// batch waits for one line, and adds those that need no waiting. Lines may come with an error.
func (r *lineReader) batch() (lines []line, err error) {
	for {
		l, err := r.next()
		if err != nil {
			return lines, err
		}
		lines = append(lines, l)
		if waiting, _ := r.in.Peek(r.in.Buffered()); !bytes.Contains(waiting, []byte{'\n'}) {
			return lines, nil
		}
	}
}

func (r *lineReader) next() (l line, err error) {
	for err = bufio.ErrBufferFull; errors.Is(err, bufio.ErrBufferFull); {
		var part []byte
		part, err = r.in.ReadSlice('\n')
		if !r.started {
			r.started = true
			if bytes.HasPrefix(part, []byte("\xff\xfe")) || bytes.HasPrefix(part, []byte("\xfe\xff")) {
				return line{}, errUTF16
			}
			part = bytes.TrimPrefix(part, []byte("\uFEFF"))
		}
		l.size += len(part)
		if l.size <= r.limit+len("\r\n") {
			l.data = append(l.data, part...)
		}
	}
	if err != nil && (l.size == 0 || !errors.Is(err, io.EOF)) {
		return line{}, err
	}
	if l.size == len(l.data) {
		if data, ok := bytes.CutSuffix(l.data, []byte("\n")); ok {
			l.data = bytes.TrimSuffix(data, []byte("\r"))
		}
		l.size = len(l.data)
	} else if err == nil {
		l.size--
	}
	return l, nil
}
