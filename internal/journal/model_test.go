package journal

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"testing"

	"github.com/matryer/is"
	"pgregory.net/rapid"
)

// A model is a journal next to a plain list of what it should hold.
type model struct {
	dir     string
	journal *Journal

	entries             [][]byte // entry n is at n-1
	delivered, released uint64
}

const modelSize = 2 << 10

func TestAgainstModel(t *testing.T) {
	defaultFlag(t, "rapid.seed", "1")
	defaultFlag(t, "rapid.checks", "30")
	rapid.Check(t, func(rt *rapid.T) {
		m := &model{dir: t.TempDir()}
		m.open(rt)
		defer func() { m.journal.Close() }()
		rt.Repeat(map[string]func(*rapid.T){
			"append":  m.append,
			"read":    m.read,
			"release": m.release,
			"reopen":  m.reopen,
		})
	})
}

// defaultFlag sets a flag unless the command line has.
func defaultFlag(t *testing.T, name, value string) {
	if f := flag.Lookup(name); f.Value.String() == f.DefValue {
		is.New(t).NoErr(f.Value.Set(value))
	}
}

func (m *model) last() uint64 { return uint64(len(m.entries)) }

func (m *model) open(t *rapid.T) {
	var err error
	m.journal, err = Open(m.dir, Options{MaxSize: modelSize})
	is.New(t).NoErr(err)
}

func (m *model) append(t *rapid.T) {
	is := is.New(t)
	var entries [][]byte
	var size int64
	for i, length := range rapid.SliceOfN(rapid.IntRange(0, 600), 1, 6).Draw(t, "lengths") {
		entries = append(entries, bytes.Repeat([]byte{byte(len(m.entries) + i)}, length))
		size += int64(length)
	}
	room, _ := m.journal.WaitRoom(ended)
	err := m.journal.Append(ended, entries)
	if m.released < m.last() && (room == 0 || size > room) {
		is.True(errors.Is(err, context.Canceled))
		return
	}
	is.NoErr(err)
	m.entries = append(m.entries, entries...)
}

func (m *model) read(t *rapid.T) {
	is := is.New(t)
	maxEntries, maxBytes := rapid.IntRange(0, 10).Draw(t, "maxEntries"), rapid.IntRange(0, 2000).Draw(t, "maxBytes")
	first, entries, err := m.journal.Read(ended, maxEntries, maxBytes)
	after := max(m.delivered, m.released)
	if after == m.last() {
		is.True(errors.Is(err, context.Canceled))
		return
	}
	is.NoErr(err)
	is.Equal(first, after+1)

	unread := m.entries[after:]
	n, size := 1, len(unread[0])
	for n < min(len(unread), maxEntries) && size+len(unread[n]) <= maxBytes {
		size += len(unread[n])
		n++
	}
	is.Equal(entries, unread[:n])
	m.delivered = after + uint64(n)
}

func (m *model) release(t *rapid.T) {
	through := m.last() - rapid.Uint64Range(0, m.last()).Draw(t, "kept")
	is.New(t).NoErr(m.journal.Release(through))
	m.released = max(m.released, through)
}

func (m *model) reopen(t *rapid.T) {
	is := is.New(t)
	is.NoErr(m.journal.Close())
	m.open(t)
	is.NoErr(m.journal.Resume(m.released))
	m.delivered = 0
}
