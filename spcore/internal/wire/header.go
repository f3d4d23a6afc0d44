// Package wire encodes and decodes what SP peers exchange. It does no I/O.
// docs/protocol.md describes the formats.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// Protocol is the number by which a socket names itself in the handshake.
type Protocol uint16

// The protocols. The acknowledged pair comes from the range that the SP RFC
// keeps for local use.
const (
	Push       Protocol = 0x0050
	Pull       Protocol = 0x0051
	Surveyor   Protocol = 0x0062
	Respondent Protocol = 0x0063
	AckedPush  Protocol = 0xF000
	AckedPull  Protocol = 0xF001
)

// Peer returns the protocol that p talks to.
func (p Protocol) Peer() Protocol { return p ^ 1 }

// Acked returns the acknowledged form of Push or Pull.
func (p Protocol) Acked() Protocol { return AckedPush | p&1 }

// String returns the name, which is also the first label of the protocol's
// WebSocket subprotocol.
func (p Protocol) String() string {
	switch p {
	case Push:
		return "push"
	case Pull:
		return "pull"
	case Surveyor:
		return "surveyor"
	case Respondent:
		return "respondent"
	case AckedPush:
		return "push-ack"
	case AckedPull:
		return "pull-ack"
	}
	return fmt.Sprintf("protocol 0x%04x", uint16(p))
}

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
