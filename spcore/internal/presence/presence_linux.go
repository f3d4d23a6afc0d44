// Package presence lets a socket find out which others of its name are running on this host.
// A sender can then tell a worker's restart from a second worker under the same name.
package presence

import (
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// Announce shows that an instance of name is running, until withdraw is called or the process
// dies. It returns the other instances that are. If the system does not allow this, there are none.
func Announce(name string, instance uint64) (others []uint64, withdraw func()) {
	prefix := fmt.Sprintf("@spcore/%x/", xxhash.Sum64String(name))
	sockets, _ := os.ReadFile("/proc/self/net/unix")
	for line := range strings.Lines(string(sockets)) {
		_, suffix, _ := strings.Cut(line, prefix)
		if other, err := strconv.ParseUint(strings.TrimSpace(suffix), 16, 64); err == nil {
			others = append(others, other)
		}
	}
	mark, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: prefix + strconv.FormatUint(instance, 16)})
	if err != nil {
		return others, func() {}
	}
	return others, func() { mark.Close() }
}

// Host returns an ID that is the same for two processes only if each can see the other's announcement.
// It is 0 if the system does not tell.
func Host() uint64 {
	boot, bootErr := os.ReadFile("/proc/sys/kernel/random/boot_id")
	network, networkErr := os.Readlink("/proc/self/ns/net")
	if bootErr != nil || networkErr != nil {
		return 0
	}
	return xxhash.Sum64String(string(boot) + network)
}
