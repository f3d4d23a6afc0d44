// Package wire encodes and decodes what SP peers exchange. It does no I/O.
// docs/internals/protocol.md describes the formats.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// HeaderLen is the size of the header that opens a connection.
const HeaderLen = 8

// ErrNotSP reports a connection that does not open with an SP header.
var ErrNotSP = errors.New("the peer does not speak SP")

// AppendHeader appends the connection header of a socket that speaks p.
func AppendHeader(b []byte, p Protocol) []byte {
	return append(b, 0, 'S', 'P', 0, byte(p>>8), byte(p), 0, 0)
}

// ParseHeader returns the protocol that a connection header names.
func ParseHeader(h [HeaderLen]byte) (Protocol, error) {
	const tlsHandshakeRecord = 0x16
	switch {
	case h[0] == tlsHandshakeRecord && h[1] == 3:
		return 0, fmt.Errorf("%w: it began a TLS handshake; use tls+tcp:// on both sides", ErrNotSP)
	case string(h[:4]) == "GET " || string(h[:4]) == "HTTP":
		return 0, fmt.Errorf("%w: it sent HTTP; use ws:// on both sides", ErrNotSP)
	case string(h[:3]) != "\x00SP":
		return 0, fmt.Errorf("%w: it opened with %+q", ErrNotSP, h[:])
	case h[3] != 0:
		return 0, fmt.Errorf("%w version 0: it names version %d", ErrNotSP, h[3])
	case h[6] != 0 || h[7] != 0:
		return 0, fmt.Errorf("%w: the reserved bytes of its header are not zero", ErrNotSP)
	}
	return Protocol(binary.BigEndian.Uint16(h[4:])), nil
}
