package journal

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"
)

func openWith(t *testing.T, dir string, opts Options) *Journal {
	t.Helper()
	opts.MaxSize = smallSize
	j, err := Open(dir, opts)
	is.New(t).NoErr(err)
	t.Cleanup(func() { is.New(t).NoErr(j.Close()) })
	return j
}

var (
	asSender = Options{Sender: true}
	lazily   = Options{SyncInterval: time.Second}
)

func TestSenderResumesByItself(t *testing.T) {
	is, dir := is.New(t), t.TempDir()
	j := openWith(t, dir, asSender)
	is.NoErr(j.Append(ended, numbered(1, 5, 20)))
	is.NoErr(j.Release(2))
	killed := snapshot(t, dir)

	first, entries := drain(t, openWith(t, killed.write(t), asSender))
	is.Equal(first, uint64(3))
	is.Equal(entries, numbered(3, 5, 20))

	mark := killed[markName]
	for offset := range len(mark) {
		killed[markName] = flip(mark, offset, 2)
		first, _ = drain(t, openWith(t, killed.write(t), asSender))
		is.Equal(first, uint64(1)) // a bad mark repeats, and never skips
	}
}

// A power failure keeps what was released, and takes entries that were not synced.
func TestNumbersLostWithThePowerSkipNoLaterEntry(t *testing.T) {
	for _, opts := range []Options{lazily, {SyncInterval: time.Second, Sender: true}} {
		is, dir := is.New(t), t.TempDir()
		j := openWith(t, dir, opts)
		is.NoErr(j.Append(ended, numbered(1, 2, 20)))
		synced := snapshot(t, dir)[segmentName(1)]
		is.NoErr(j.Append(ended, numbered(3, 9, 20)))
		is.NoErr(j.Release(9))
		left := snapshot(t, dir)
		left[segmentName(1)] = synced

		reopen := func(dir string) *Journal {
			j := openWith(t, dir, opts)
			if !opts.Sender {
				is.NoErr(j.Resume(9))
			}
			return j
		}
		dir = left.write(t)
		is.NoErr(reopen(dir).Append(ended, numbered(100, 120, 20)))
		_, entries := drain(t, reopen(snapshot(t, dir).write(t)))
		is.Equal(entries, numbered(100, 120, 20))
	}
}

func TestLazyEntriesAreWrittenAtOnceAndSyncedInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, dir := is.New(t), t.TempDir()
		j := openWith(t, dir, lazily)
		unsynced := func() bool {
			synctest.Wait()
			j.writeMu.Lock()
			defer j.writeMu.Unlock()
			return j.syncDue != nil
		}
		for seq := uint64(1); seq <= 2; seq++ {
			is.NoErr(j.Append(ended, numbered(seq, seq, 20)))
			is.True(unsynced())
			time.Sleep(lazily.SyncInterval / 2)
		}
		is.True(!unsynced()) // a later entry does not put the sync off
		_, entries := drain(t, open(t, snapshot(t, dir).write(t), smallSize))
		is.Equal(entries, numbered(1, 2, 20))
	})
}

func TestSidesRefuseEachOthersDirectory(t *testing.T) {
	for _, sender := range []bool{false, true} {
		is, dir := is.New(t), t.TempDir()
		j := openWith(t, dir, Options{Sender: sender})
		is.NoErr(j.Append(ended, numbered(1, 1, 20)))
		is.NoErr(j.Close())
		before := snapshot(t, dir)
		_, err := Open(dir, Options{MaxSize: smallSize, Sender: !sender})
		is.True(err != nil && strings.Contains(err.Error(), "its own directory"))
		is.Equal(snapshot(t, dir), before)
	}
}

func TestUsageFollowsTheBacklog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, j := is.New(t), openWith(t, t.TempDir(), lazily)
		for seq := uint64(1); seq <= 3; seq++ {
			is.NoErr(j.Append(ended, numbered(seq, seq, 20)))
			time.Sleep(time.Minute)
		}
		is.NoErr(j.Release(1))
		is.Equal(j.Usage(), Usage{Bytes: headerSize + 3*(20+recordOverhead), MaxBytes: smallSize, Entries: 2, Oldest: 2 * time.Minute})
		is.Equal(j.WaitEmpty(ended), context.Canceled)
		is.NoErr(j.Release(3))
		is.Equal(j.Usage(), Usage{MaxBytes: smallSize})
		is.NoErr(j.WaitEmpty(ended))
	})
}

func TestRefusalsAreKeptWithinTheirLimit(t *testing.T) {
	is, dir := is.New(t), t.TempDir()
	j := openWith(t, dir, asSender)
	is.NoErr(j.Append(ended, numbered(1, 5, 20)))
	refusals, err := j.Refusals(2 * blockSize)
	is.NoErr(err)
	removed, err := refusals.Add(4, "first")
	is.NoErr(err)
	damaged, err := refusals.Add(1, "second")
	is.NoErr(err)
	_, err = refusals.Add(2, "third")
	is.True(errors.Is(err, ErrRefusalsFull))
	is.NoErr(os.Remove(removed))
	_, err = refusals.Add(2, "third")
	is.NoErr(err)
	is.NoErr(j.Release(2))

	is.NoErr(os.Truncate(damaged, 30))
	var found []string
	for refusal, err := range ReadRefusals(dir) {
		if err != nil {
			refusal.Reason = err.Error()
		}
		found = append(found, refusal.Reason+string(refusal.Entry))
	}
	is.Equal(found, []string{damaged + " fails its checksum", "third" + string(numbered(2, 2, 20)[0])})

	state, err := Inspect(dir) // while it is open
	is.NoErr(err)
	is.Equal(state, State{ID: j.ID(), Sender: true, Segments: 1, Bytes: headerSize + 5*(20+recordOverhead), Kept: 3, Last: 5, Refused: 2})
}

func TestARequestToResendMakesRoomAmongTheRefused(t *testing.T) {
	is, dir := is.New(t), t.TempDir()
	j := openWith(t, dir, asSender)
	is.NoErr(j.Append(t.Context(), numbered(1, 2, 20)))
	refusals, err := j.Refusals(blockSize)
	is.NoErr(err)
	path, err := refusals.Add(1, "first")
	is.NoErr(err)
	_, err = refusals.Add(2, "second")
	is.True(errors.Is(err, ErrRefusalsFull))
	is.NoErr(RequestResend(dir, &Refusal{Path: path}, false))
	_, err = refusals.Add(2, "second")
	is.NoErr(err)
}

var sampleEntry = Outgoing{Header: []byte("header"), Data: []byte("data"), Key: []byte("key"), Ordered: true, Dialect: 2}

func TestSenderSampleStillOpens(t *testing.T) {
	is, dir := is.New(t), filepath.Join(t.TempDir(), "copy")
	is.NoErr(os.CopyFS(dir, os.DirFS("testdata/sender-v1")))
	first, entries := drain(t, openWith(t, dir, asSender))
	is.Equal(first, uint64(2))
	is.Equal(entries, [][]byte{sampleEntry.Append(nil)})
	entry, err := ParseOutgoing(entries[0])
	is.NoErr(err)
	is.Equal(entry, sampleEntry)
	var reasons []string
	for refusal, err := range ReadRefusals(dir) {
		is.NoErr(err)
		is.Equal(refusal.Entry, entries[0])
		reasons = append(reasons, refusal.Reason)
	}
	is.Equal(reasons, []string{"too large"})
}

// The names are the format.
func TestGoldenNamesOfWhatIsKnownOfARefusedEntry(t *testing.T) {
	const name = "00000000000000000001-307a00aa.record"
	is, dir := is.New(t), filepath.Join(t.TempDir(), "copy")
	is.NoErr(os.CopyFS(dir, os.DirFS("testdata/sender-v1")))
	expect := func(standing Standing, requested bool) {
		t.Helper()
		var got []any
		for refusal, err := range ReadRefusals(dir) {
			got = append(got, refusal.Standing, refusal.Requested, err)
		}
		is.Equal(got, []any{standing, requested, nil})
	}
	expect(Unknown, false)
	for _, path := range []string{"refused.keys/" + name + ".447762562de14334", "refused.resend/" + name + ".force"} {
		is.NoErr(os.Mkdir(filepath.Join(dir, filepath.Dir(path)), dirMode))
		is.NoErr(os.WriteFile(filepath.Join(dir, path), nil, fileMode))
	}
	expect(Latest, true)
	refusals, err := openWith(t, dir, asSender).Refusals(blockSize)
	is.NoErr(err)
	requests, err := refusals.Requests()
	is.NoErr(err)
	is.Equal(requests, []Request{{Name: name, Force: true}})
	is.NoErr(refusals.Delivered(1, sampleEntry.RowKey()))
	expect(Latest, true)
	is.NoErr(refusals.Delivered(2, sampleEntry.RowKey()))
	expect(Overtaken, true)
	_, err = os.Stat(filepath.Join(dir, "refused.keys", name+".overtaken"))
	is.NoErr(err)
}

func TestCutEntryIsAnError(t *testing.T) {
	whole := sampleEntry.Append(nil)
	for size := range len(whole) - len(sampleEntry.Data) {
		_, err := ParseOutgoing(whole[:size])
		is.New(t).Equal(err, errShort)
	}
}

func TestGoldenEntriesWithClaims(t *testing.T) {
	is, key := is.New(t), []byte("k")
	for golden, entry := range map[string]Outgoing{
		"\x81\x06\x00\x01k\x01hd":                       {Key: key, Claims: []Claim{{Key: key}}},
		"\x82\x04\x00\x01k\x01h\x02\x01\x01a\x02\x01bd": {Key: key, Claims: []Claim{{Key: []byte("a"), Shared: true}, {Key: []byte("b"), Waits: true}}},
	} {
		entry.Header, entry.Data, entry.Folded = []byte("h"), []byte("d"), true
		is.Equal(string(entry.Append(nil)), golden)
		parsed, err := ParseOutgoing([]byte(golden))
		is.NoErr(err)
		is.Equal(parsed, entry)
		for size := range len(golden) - 1 {
			_, err := ParseOutgoing([]byte(golden[:size]))
			is.Equal(err, errShort)
		}
	}
}
