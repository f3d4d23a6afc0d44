package journal

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
)

// A survey is what verifying one segment file found.
type survey struct {
	segment          // the intact part
	id      [16]byte // unset if halfCreated
	tear    *flaw    // where a write seems to have been interrupted, if anywhere
	excess  int64    // bytes from the tear on
}

func (s survey) halfCreated() bool { return s.tear != nil && s.tear.offset == 0 }

// load verifies all segments, and only then repairs the last and opens it.
func (j *Journal) load(sender bool) error {
	if err := finishReuse(j.dir); err != nil {
		return fmt.Errorf("open journal for writing: %w", err)
	}
	last, err := j.survey()
	if err != nil {
		return err
	}
	if err := j.checkSide(sender); err != nil {
		return err
	}
	if err := j.openActive(last); err != nil {
		return fmt.Errorf("open journal for writing: %w", err)
	}
	if last.tear != nil {
		j.log.Warn("cut a torn tail off the journal, left by an interrupted write",
			"file", last.tear.path, "offset", last.tear.offset, "bytes", last.excess)
	}
	return nil
}

// survey verifies and adopts all segments, and returns what it found of the last.
func (j *Journal) survey() (last survey, err error) {
	firsts, err := listSegments(j.dir, j.log)
	if err != nil {
		return last, err
	}
	reader := bufio.NewReaderSize(nil, bufferSize)
	for _, first := range firsts {
		if last.tear != nil {
			return last, last.tear // A segment is synced before the next is created.
		}
		last, err = surveyFile(reader, segmentPath(j.dir, first), first)
		if err == nil {
			err = j.adopt(last)
		}
		if err != nil {
			return last, err
		}
	}
	return last, nil
}

// adopt adds a surveyed segment to the journal if it continues the ones before.
func (j *Journal) adopt(s survey) error {
	path := segmentPath(j.dir, s.first)
	switch {
	case len(j.segments) == 0:
		if s.halfCreated() && s.first != 1 {
			return s.tear // Its predecessor is kept until it is whole.
		}
		j.id = s.id
	case !s.halfCreated() && s.id != j.id:
		return &flaw{path: path, reason: "the segment belongs to another journal than the one before it"}
	case s.first != j.activeLocked().last+1:
		return &flaw{path: path, reason: fmt.Sprintf("the segment starts at entry %d, but entry %d is next: "+
			"a segment is missing or misplaced", s.first, j.activeLocked().last+1)}
	}
	if !s.halfCreated() {
		j.segments = append(j.segments, s.segment)
	}
	return nil
}

// openActive removes what is torn and opens the last segment, or a first one.
func (j *Journal) openActive(last survey) (err error) {
	if last.halfCreated() {
		if err := removeSegment(j.dir, last.first); err != nil {
			return err
		}
	}
	if len(j.segments) == 0 {
		rand.Read(j.id[:])
		j.segments = []segment{emptySegment(1)}
		j.file, err = createSegment(j.dir, j.id, 1)
		return err
	}
	active := j.activeLocked()
	if j.file, err = os.OpenFile(segmentPath(j.dir, active.first), os.O_WRONLY, 0); err != nil {
		return err
	}
	// Sync even if nothing is torn: a killed process leaves whole entries in
	// the page cache, and Read is about to hand them out.
	if err := errors.Join(cutSegment(j.file, active.size), syncDir(j.dir)); err != nil {
		return errors.Join(err, j.file.Close())
	}
	return nil
}

func surveyFile(reader *bufio.Reader, path string, first uint64) (survey, error) {
	file, err := os.Open(path)
	if err != nil {
		return survey{}, fmt.Errorf("read journal: %w", err)
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return survey{}, fmt.Errorf("read journal: %w", err)
	}
	return surveySegment(reader, io.NewSectionReader(file, 0, info.Size()), path, first)
}

// surveySegment verifies data, through reader. Any flaw but a tear is an error.
func surveySegment(reader *bufio.Reader, data *io.SectionReader, path string, first uint64) (survey, error) {
	reader.Reset(data)
	s := scanner{reader: reader, path: path, seq: first}
	id, err := s.header()
	for err == nil && s.offset < data.Size() {
		err = s.skip()
	}
	found := survey{
		segment: segment{first: first, last: s.seq - 1, size: s.offset},
		id:      id,
		excess:  data.Size() - s.offset,
	}
	if !errors.As(err, &found.tear) {
		return found, err
	}
	switch torn, err := isTear(data, found.tear); {
	case err != nil:
		return survey{}, fmt.Errorf("read journal: %w", err)
	case !torn:
		return survey{}, found.tear
	}
	return found, nil
}

// isTear reports whether an interrupted write explains f: the file ends inside
// the header or record, or only zeros were written from there on.
func isTear(data *io.SectionReader, f *flaw) (bool, error) {
	if f.end > data.Size() {
		return true, nil
	}
	from := f.end - 1
	if f.offset == 0 {
		from = 0 // A header lies in one sector, and has no end mark to go by.
	}
	buf := make([]byte, 4096)
	for ; from < data.Size(); from += int64(len(buf)) {
		n, err := data.ReadAt(buf, from)
		if err != nil && !errors.Is(err, io.EOF) {
			return false, err
		}
		if slices.ContainsFunc(buf[:n], func(b byte) bool { return b != 0 }) {
			return false, nil
		}
	}
	return true, nil
}
