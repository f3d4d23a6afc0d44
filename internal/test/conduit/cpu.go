package conduit

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// CPUTime returns how long Conduit has run, and how long the plugins have that are still there. Only Linux tells.
func (c *Conduit) CPUTime() (own, plugins time.Duration) { return cpuTime(strconv.Itoa(c.OS.Pid)) }

func cpuTime(pid string) (own, children time.Duration) {
	threads, _ := filepath.Glob("/proc/" + pid + "/task/*")
	for _, thread := range threads {
		text, _ := os.ReadFile(thread + "/schedstat")
		first, _, _ := strings.Cut(string(text), " ")
		ns, _ := strconv.Atoi(first)
		own += time.Duration(ns)
		text, _ = os.ReadFile(thread + "/children")
		for child := range strings.FieldsSeq(string(text)) {
			its, _ := cpuTime(child)
			children += its
		}
	}
	return own, children
}
