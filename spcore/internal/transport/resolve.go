package transport

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// named reports whether a stands for whatever addresses its host name has.
func (a Address) named() bool {
	_, err := netip.ParseAddr(a.host)
	return err != nil && a.host != "" && !a.local() && !a.ip.IsValid()
}

// resolve returns the addresses of a's host, sorted, with IPv4 first.
func (c *Config) resolve(ctx context.Context, a Address) ([]netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, c.HandshakeTimeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip"+strings.TrimPrefix(a.Network, "tcp"), a.host)
	for i, ip := range ips {
		ips[i] = ip.Unmap()
	}
	return sortedSet(ips), err
}

// Refresh returns the addresses of a's host, sorted. known is its last result.
//
// A resolver asks for IPv4 and IPv6 apart, and reports success if either answer
// comes. So where all known addresses of one version are missing, they stay
// unless a look-up of that version alone agrees.
func (c *Config) Refresh(ctx context.Context, a Address, known []netip.Addr) ([]netip.Addr, error) {
	ips, err := c.resolve(ctx, a)
	if err != nil {
		return nil, err
	}
	for network, isOfIt := range map[string]func(netip.Addr) bool{"tcp4": netip.Addr.Is4, "tcp6": netip.Addr.Is6} {
		if !slices.ContainsFunc(known, isOfIt) || slices.ContainsFunc(ips, isOfIt) {
			continue
		}
		a.Network = network
		again, err := c.resolve(ctx, a)
		if dnsErr, ok := errors.AsType[*net.DNSError](err); ok && !dnsErr.IsNotFound {
			again = slices.DeleteFunc(slices.Clone(known), func(ip netip.Addr) bool { return !isOfIt(ip) })
		}
		ips = append(ips, again...)
	}
	return sortedSet(ips), nil
}

func sortedSet(ips []netip.Addr) []netip.Addr {
	slices.SortFunc(ips, netip.Addr.Compare)
	return slices.Compact(ips)
}
