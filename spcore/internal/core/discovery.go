package core

import (
	"log/slog"
	"maps"
	"net/netip"
	"slices"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
)

// discover keeps a dialer for each address of a name. It is called without the mutex.
func (s *Socket) discover(e *endpoint) {
	interval := s.cfg.DiscoveryInterval
	retry := backoff{min: min(s.cfg.ReconnectMin, interval), max: interval}
	var known []netip.Addr
	for {
		found, err := s.cfg.Transport.Refresh(e.open, e.address, known)
		s.mu.Lock()
		if e.open.Err() != nil {
			s.mu.Unlock()
			return
		}
		if err == nil {
			known = s.follow(e, found)
		}
		s.mu.Unlock()

		if err == nil {
			retry.reset()
			pause(e.open, interval)
			continue
		}
		if retry.failures == 0 {
			s.log.Warn("look-up failed, retrying; the known addresses stay in use", e.attr(), slog.Int("known", len(known)), report.Cause(err))
		}
		pause(e.open, retry.next())
	}
}

// follow makes e's members those in ips, which is sorted, and returns the ones that it took.
func (s *Socket) follow(e *endpoint, ips []netip.Addr) []netip.Addr {
	if len(ips) > s.cfg.MaxPeers {
		s.log.Warn("the name has more addresses than maxPeers; the rest are not dialed", e.attr(), slog.Int("addresses", len(ips)))
		ips = ips[:s.cfg.MaxPeers]
	}
	if e.members == nil {
		e.members = make(map[netip.Addr]*endpoint)
	}
	// An address that returns while its old link drains waits for that to end, so
	// that new messages cannot overtake old ones.
	maps.DeleteFunc(e.members, func(_ netip.Addr, member *endpoint) bool { return member.running == 0 })
	for ip, member := range e.members {
		if _, listed := slices.BinarySearchFunc(ips, ip, netip.Addr.Compare); !listed && !member.removed {
			s.log.Info("address is gone; its link finishes its work and ends", e.attr(), slog.String("address", ip.String()))
			s.remove(member)
		}
	}
	for _, ip := range ips {
		if e.members[ip] == nil {
			s.log.Info("address found", e.attr(), slog.String("address", ip.String()))
			e.members[ip] = s.newEndpoint(e.address.At(ip))
			s.startDialing(e.members[ip])
		}
	}
	return ips
}
