package journal

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// What is known of a refused entry is kept in empty files, so that its own file never changes its name or its
// format, and so that the command line and a running sender need no lock. NAME is the name of its own file.
//
//	refused.keys/NAME.KEY        No later entry with this key has been delivered. KEY is 16 hex digits.
//	refused.keys/NAME.overtaken  One has.
//	refused.resend/NAME.send     The operator wants it sent again, unless it is overtaken.
//	refused.resend/NAME.force    The operator wants it sent again in any case.
const (
	keysName, resendName            = "refused.keys", "refused.resend"
	overtakenTag, sendTag, forceTag = "overtaken", "send", "force"
)

// Standing says whether sending a refused entry again could undo a later one.
type Standing string

// The standings.
const (
	// Latest means that no later entry of its key has been delivered, or that it has no key.
	Latest Standing = "latest"
	// Overtaken means that one has.
	Overtaken Standing = "overtaken"
	// Unknown means that nobody has kept track, as with a file of an earlier release.
	Unknown Standing = "unknown"
)

// readTags maps each NAME in a folder of such files to what follows it.
func readTags(dir, folder string) (map[string]string, error) {
	files, err := os.ReadDir(filepath.Join(dir, folder))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("list what is known of refused records: %w", err)
	}
	tags := make(map[string]string, len(files))
	for _, file := range files {
		if name, tag, ok := strings.Cut(file.Name(), refusedSuffix+"."); ok {
			tags[name+refusedSuffix] = max(tags[name+refusedSuffix], tag) // if there are two, the cautious one is greater
		}
	}
	return tags, nil
}

func tagPath(dir, folder, name, tag string) string { return filepath.Join(dir, folder, name+"."+tag) }

// setTag durably makes such a file.
func setTag(dir, folder, name, tag string) error {
	if err := makeDir(filepath.Join(dir, folder)); err != nil {
		return err
	}
	if err := os.WriteFile(tagPath(dir, folder, name, tag), nil, fileMode); err != nil {
		return err
	}
	return syncDir(filepath.Join(dir, folder))
}

func keyTag(key uint64) string { return fmt.Sprintf("%016x", key) }

func standingOf(tag string, entry []byte) Standing {
	o, err := ParseOutgoing(entry)
	_, keyErr := strconv.ParseUint(tag, 16, 64)
	switch {
	case tag == overtakenTag:
		return Overtaken
	case keyErr == nil:
		return Latest
	case err == nil && o.RowKey() == 0 && (o.Folded || !o.Ordered): // an earlier release stored no key with routing: roundRobin
		return Latest
	}
	return Unknown
}

// RequestResend asks the sender whose journal is in dir to send a refused entry again, now or at its next start.
// Without force, it leaves out one that is overtaken by then.
func RequestResend(dir string, r *Refusal, force bool) error {
	if !force {
		return setTag(dir, resendName, r.Name(), sendTag)
	}
	if err := os.RemoveAll(tagPath(dir, resendName, r.Name(), sendTag)); err != nil {
		return err
	}
	return setTag(dir, resendName, r.Name(), forceTag)
}

// loadKeys reads which keys to watch, and removes what is left of files that have been deleted.
func (r *Refusals) loadKeys() error {
	dir := r.journal.dir
	tags, err := readTags(dir, keysName)
	if err != nil {
		return err
	}
	names, err := refusedNames(dir)
	for name, tag := range tags {
		if _, kept := slices.BinarySearch(names, name); !kept && err == nil {
			_ = os.Remove(tagPath(dir, keysName, name, tag)) // it does no harm if it stays
		} else if key, err := strconv.ParseUint(tag, 16, 64); err == nil {
			r.latest[key] = append(r.latest[key], name)
		}
	}
	if len(names) > 0 {
		// The command line may run as another user, and the sender could not use a folder of that one.
		_ = makeDir(filepath.Join(dir, resendName)) // or else the command line makes it
	}
	return err
}

// watch notes that the refused entry in the file name is the latest of its key.
func (r *Refusals) watch(name string, entry []byte) error {
	if err := makeDir(filepath.Join(r.journal.dir, resendName)); err != nil {
		return err
	}
	o, err := ParseOutgoing(entry)
	key := o.RowKey()
	if err != nil || key == 0 || !o.Folded || slices.Contains(r.latest[key], name) {
		return nil //nolint:nilerr // its standing is then unknown, or beyond doubt
	}
	if err := setTag(r.journal.dir, keysName, name, keyTag(key)); err != nil {
		return err
	}
	r.latest[key] = append(r.latest[key], name)
	return nil
}

// Delivered durably notes that the refused entries before number seq that have this [Outgoing.RowKey]
// are overtaken. It must be called for each entry that is delivered, before that is released.
func (r *Refusals) Delivered(seq, key uint64) (err error) {
	if len(r.latest[key]) == 0 {
		return nil
	}
	dir, last := r.journal.dir, r.nameOf(seq)
	r.dropLatest(key, func(name string) bool {
		if name >= last && strings.HasSuffix(name, r.nameSuffix()) { // that of an earlier journal in this folder is always older
			return false
		}
		// If the new name needs space that the disk lacks, no file at all is just as safe.
		path := tagPath(dir, keysName, name, keyTag(key))
		if os.Rename(path, tagPath(dir, keysName, name, overtakenTag)) != nil {
			err = errors.Join(err, os.RemoveAll(path))
		}
		return true
	})
	if syncErr := syncDir(filepath.Join(dir, keysName)); !errors.Is(syncErr, os.ErrNotExist) {
		err = errors.Join(err, syncErr)
	}
	return err
}

func (r *Refusals) dropLatest(key uint64, drop func(name string) bool) {
	r.latest[key] = slices.DeleteFunc(r.latest[key], drop)
	if len(r.latest[key]) == 0 {
		delete(r.latest, key)
	}
}

// A Request is the operator's wish that the refused entry in the file Name be sent again.
type Request struct {
	Name  string
	Force bool
}

// Requests returns those that are not ended, in the order of their entries. It may be called at any time.
func (r *Refusals) Requests() ([]Request, error) {
	tags, err := readTags(r.journal.dir, resendName)
	requests := make([]Request, 0, len(tags))
	for name, tag := range tags {
		requests = append(requests, Request{name, tag == forceTag})
	}
	slices.SortFunc(requests, func(a, b Request) int { return strings.Compare(a.Name, b.Name) })
	return requests, err
}

// IsRequested reports whether a request still stands.
func (r *Refusals) IsRequested(request Request) bool {
	tag := sendTag
	if request.Force {
		tag = forceTag
	}
	_, err := os.Lstat(tagPath(r.journal.dir, resendName, request.Name, tag))
	return err == nil
}

// Read returns the refused entry in the file name. Its standing is Unknown in place of Overtaken.
func (r *Refusals) Read(name string) (Refusal, error) {
	refusal, err := readRefusal(filepath.Join(r.journal.dir, refusedName, name))
	refusal.Standing = standingOf("", refusal.Entry)
	if o, _ := ParseOutgoing(refusal.Entry); slices.Contains(r.latest[o.RowKey()], name) {
		refusal.Standing = Latest
	}
	return refusal, err
}

// EndRequest leaves the entry in the file name refused.
func (r *Refusals) EndRequest(name string) error {
	dir := r.journal.dir
	return errors.Join(os.RemoveAll(tagPath(dir, resendName, name, sendTag)), os.RemoveAll(tagPath(dir, resendName, name, forceTag)))
}

// RefusedAgain ends the request, and stores the new reason if the disk has space for that.
func (r *Refusals) RefusedAgain(name, reason string) error {
	if refusal, err := r.Read(name); err == nil {
		_ = writeFile(refusal.Path, encodeRefusal(refusal.Seq, reason, refusal.Entry))
	}
	return r.EndRequest(name)
}

// Resent removes the file of a refused entry that has now been delivered, and whose number and key these are.
func (r *Refusals) Resent(name string, seq, key uint64) error {
	dir := r.journal.dir
	if err := r.Delivered(seq, key); err != nil {
		return err
	}
	// The removal has to be durable before a later entry is released, or this one could go again after that.
	if err := errors.Join(os.RemoveAll(filepath.Join(dir, refusedName, name)), syncDir(filepath.Join(dir, refusedName))); err != nil {
		return err
	}
	r.dropLatest(key, func(other string) bool { return other == name })
	for _, tag := range []string{keyTag(key), overtakenTag} {
		_ = os.Remove(tagPath(dir, keysName, name, tag)) // it does no harm if it stays
	}
	return r.EndRequest(name)
}

// countRefusals returns how many entries lie refused, and how many more are to be sent again.
func countRefusals(dir string) (refused, requested int, err error) {
	names, err := refusedNames(dir)
	if err != nil || len(names) == 0 {
		return 0, 0, err
	}
	tags, err := readTags(dir, resendName)
	for _, name := range names {
		if tags[name] != "" {
			requested++
		}
	}
	return len(names) - requested, requested, err
}

// Refused returns how many entries lie refused and are not to be sent again. It reads the
// folder, since an operator may remove files, and may be called at any time.
func (j *Journal) Refused() int {
	refused, _, _ := countRefusals(j.dir) // the sender logs a folder that it cannot read
	return refused
}
