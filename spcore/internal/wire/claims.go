package wire

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

// What this file encodes occurs only on a link whose hellos both set Claims.
const (
	// MaxLeftoverClaims is the most that one report of leftovers lists.
	MaxLeftoverClaims = 1 << 16
	// MaxRosterLen is the size of the longest roster that fits an event.
	MaxRosterLen = MaxHelloLen - 2

	featureClaims = 1 << 5
	claimLen      = 9
	// claimsPerEvent and maxNamesakes keep an event within MaxHelloLen.
	claimsPerEvent, maxNamesakes = 448, 500
	memberLen                    = 21
)

func appendClaims(b []byte, claims []claim.Claim) []byte {
	for _, c := range claims {
		b = binary.BigEndian.AppendUint64(append(b, flag(c.Shared)), c.Key)
	}
	return b
}

func parseClaims(claims []claim.Claim, b []byte) []claim.Claim {
	for ; len(b) >= claimLen; b = b[claimLen:] {
		claims = append(claims, claim.Claim{Shared: b[0]&1 != 0, Key: binary.BigEndian.Uint64(b[1:])})
	}
	return claims
}

func flag(set bool) byte {
	if set {
		return 1
	}
	return 0
}

// AppendLeftovers appends the frames that list the claims of a receiver's leftovers. The next status puts the list in force.
func AppendLeftovers(b []byte, claims []claim.Claim) []byte {
	for first := true; first || len(claims) > 0; first = false {
		n := min(len(claims), claimsPerEvent)
		b = appendClaims(append(appendEventHead(b, LeftoversEvent, 1+n*claimLen), flag(first)), claims[:n])
		claims = claims[n:]
	}
	return b
}

// ParseLeftovers returns the list so far, given that before this frame.
func ParseLeftovers(f Frame, claims []claim.Claim) ([]claim.Claim, error) {
	if len(f.Payload) > 0 && f.Payload[0]&1 != 0 {
		claims = nil
	}
	if len(f.Payload) == 0 || len(claims)+len(f.Payload)/claimLen > MaxLeftoverClaims {
		return nil, fmt.Errorf("%w: an event of leftovers is empty, or takes their list past %d claims", ErrProtocol, MaxLeftoverClaims)
	}
	return parseClaims(claims, f.Payload[1:]), nil
}

// Host says where a receiver runs.
type Host struct {
	// ID stands for the machine and its network namespace. It is 0 if the receiver cannot tell.
	ID uint64
	// Namesakes are the instances of the receiver's name that were running there when it started.
	Namesakes []uint64
}

// AppendHost appends h as a frame.
func AppendHost(b []byte, h Host) []byte {
	instances := h.Namesakes[:min(len(h.Namesakes), maxNamesakes)]
	b = binary.BigEndian.AppendUint64(appendEventHead(b, HostEvent, 8+8*len(instances)), h.ID)
	for _, instance := range instances {
		b = binary.BigEndian.AppendUint64(b, instance)
	}
	return b
}

// ParseHost decodes such a frame.
func ParseHost(f Frame) (h Host) {
	if len(f.Payload) < 8 {
		return h
	}
	h.ID = binary.BigEndian.Uint64(f.Payload)
	for b := range slices.Chunk(f.Payload[8:len(f.Payload)&^7], 8) {
		h.Namesakes = append(h.Namesakes, binary.BigEndian.Uint64(b))
	}
	return h
}

// Member is a worker on a [Roster]. Its fields are those of its [Identity], and the ID of its [Host].
type Member struct {
	Instance, Host uint64
	ParentPID      uint32
	Name           string
}

// Roster lists the workers of a sender, for its next run.
type Roster struct {
	Workers []Member
	// Complete is set unless there may be others.
	Complete bool
}

// Append appends at most limit bytes. A roster that is cut short is not complete.
func (r Roster) Append(b []byte, limit int) []byte {
	start := len(b)
	b = append(b, flag(r.Complete))
	for _, id := range r.Workers {
		if len(b)-start+memberLen+len(id.Name) > limit {
			b[start] = flag(false)
			break
		}
		b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, id.Instance), id.Host)
		b = binary.BigEndian.AppendUint32(b, id.ParentPID)
		b = append(append(b, byte(len(id.Name))), id.Name...)
	}
	return b
}

// ParseRoster undoes Append. A roster that is malformed counts as far as it goes, and is not complete.
func ParseRoster(b []byte) (r Roster) {
	if len(b) == 0 {
		return r
	}
	rest := b[1:]
	for len(rest) >= memberLen && len(rest) >= memberLen+int(rest[memberLen-1]) {
		name := rest[memberLen:][:rest[memberLen-1]]
		r.Workers = append(r.Workers, Member{
			Instance: binary.BigEndian.Uint64(rest), Host: binary.BigEndian.Uint64(rest[8:]), ParentPID: binary.BigEndian.Uint32(rest[16:]), Name: string(name),
		})
		rest = rest[memberLen+len(name):]
	}
	r.Complete = b[0]&1 != 0 && len(rest) == 0
	return r
}

// AppendRoster appends r as a frame.
func AppendRoster(b []byte, r Roster) []byte {
	payload := r.Append(nil, MaxRosterLen)
	return append(appendEventHead(b, RosterEvent, len(payload)), payload...)
}
