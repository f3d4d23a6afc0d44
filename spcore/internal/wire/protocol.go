package wire

import "fmt"

// Protocol is the number by which a socket names itself in the handshake.
type Protocol uint16

// The protocols. The acknowledged pair comes from the range that the SP RFC
// keeps for local use.
const (
	Pub        Protocol = 0x0020
	Sub        Protocol = 0x0021
	Req        Protocol = 0x0030
	Rep        Protocol = 0x0031
	Push       Protocol = 0x0050
	Pull       Protocol = 0x0051
	Surveyor   Protocol = 0x0062
	Respondent Protocol = 0x0063
	AckedPush  Protocol = 0xF000
	AckedPull  Protocol = 0xF001
)

var protocols = map[Protocol]struct {
	name        string
	peer, acked Protocol
	traced      bool // its messages begin with a backtrace
}{
	Pub:        {name: "pub", peer: Sub},
	Sub:        {name: "sub", peer: Pub},
	Req:        {name: "req", peer: Rep, traced: true},
	Rep:        {name: "rep", peer: Req, traced: true},
	Push:       {name: "push", peer: Pull, acked: AckedPush},
	Pull:       {name: "pull", peer: Push, acked: AckedPull},
	Surveyor:   {name: "surveyor", peer: Respondent, traced: true},
	Respondent: {name: "respondent", peer: Surveyor, traced: true},
	AckedPush:  {name: "push-ack", peer: AckedPull},
	AckedPull:  {name: "pull-ack", peer: AckedPush},

	// These are here so that such a peer can be refused by name.
	0x0010: {name: "pair"},
	0x0011: {name: "pair1"},
	0x0070: {name: "bus"},
}

// Peer returns the protocol that p talks to.
func (p Protocol) Peer() Protocol { return protocols[p].peer }

// Acked returns the acknowledged form of p, or p if it has none.
func (p Protocol) Acked() Protocol {
	if acked := protocols[p].acked; acked != 0 {
		return acked
	}
	return p
}

// Overhead returns the most bytes that p puts before the body of a plain message.
func (p Protocol) Overhead() int {
	if protocols[p].traced {
		return (MaxHops + 1) * WordLen // a device adds its word before it forwards
	}
	return 0
}

// String returns the name, which is also the first label of the protocol's
// WebSocket subprotocol.
func (p Protocol) String() string {
	if known, ok := protocols[p]; ok {
		return known.name
	}
	return fmt.Sprintf("protocol 0x%04x", uint16(p))
}
