package spcore_test

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// hosts maps a name, with its last dot, to its *host. No test asks another name server.
var hosts sync.Map

// host is a name whose addresses a test sets.
type host struct {
	name string

	mu      sync.Mutex
	ips     []string
	failing []dnsmessage.Type
	asked   int // for IPv4
}

func newHost(t testing.TB, ips ...string) *host {
	h := &host{name: strings.ToLower(rand.Text()) + ".test", ips: ips}
	hosts.Store(h.name+".", h)
	t.Cleanup(func() { hosts.Delete(h.name + ".") })
	return h
}

// set changes the addresses. With none, the name does not exist.
func (h *host) set(ips ...string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ips = ips
}

// fail has the server fail on questions of these types, and on no others.
func (h *host) fail(types ...dnsmessage.Type) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failing = types
}

// awaitLookUps returns once several look-ups have come and gone, retries allowed for.
func (h *host) awaitLookUps(t testing.TB) {
	t.Helper()
	asked := func() int {
		h.mu.Lock()
		defer h.mu.Unlock()
		return h.asked
	}
	enough := asked() + 30
	kit.Eventually(t, "the name is looked up again", func() bool { return asked() >= enough })
}

func (h *host) answer(m *dnsmessage.Message) {
	h.mu.Lock()
	defer h.mu.Unlock()
	q := m.Questions[0]
	if q.Type == dnsmessage.TypeA {
		h.asked++
	}
	if slices.Contains(h.failing, q.Type) {
		m.RCode = dnsmessage.RCodeServerFailure
		return
	}
	for _, text := range h.ips {
		m.RCode = dnsmessage.RCodeSuccess
		header := dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}
		switch ip := netip.MustParseAddr(text); {
		case ip.Is4() && q.Type == dnsmessage.TypeA:
			m.Answers = append(m.Answers, dnsmessage.Resource{Header: header, Body: &dnsmessage.AResource{A: ip.As4()}})
		case ip.Is6() && q.Type == dnsmessage.TypeAAAA:
			m.Answers = append(m.Answers, dnsmessage.Resource{Header: header, Body: &dnsmessage.AAAAResource{AAAA: ip.As16()}})
		}
	}
}

// dialNameServer returns a connection that answers one question from hosts.
func dialNameServer(context.Context, string, string) (net.Conn, error) {
	client, server := net.Pipe()
	go func() {
		defer server.Close()
		var size uint16
		_ = binary.Read(server, binary.BigEndian, &size)
		query, _ := io.ReadAll(io.LimitReader(server, int64(size)))
		var m dnsmessage.Message
		if m.Unpack(query) != nil {
			return
		}
		m.Response, m.Authoritative, m.RCode, m.Additionals = true, true, dnsmessage.RCodeNameError, nil
		if h, ok := hosts.Load(m.Questions[0].Name.String()); ok {
			h.(*host).answer(&m)
		}
		reply, _ := m.Pack()
		_, _ = server.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...))
	}()
	return client, nil
}
