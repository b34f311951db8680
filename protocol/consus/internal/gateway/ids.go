package gateway

import (
	"cmp"
	"encoding/binary"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// Restore takes back a durable record, if it belongs to this role.
func (g *Gateway) Restore(item protocol.Item) {
	if item.Key == wire.IncarnationKey {
		g.incarnation = binary.BigEndian.Uint32(item.Value)
	}
}

// Start begins a new incarnation.
func (g *Gateway) Start() { g.incarnate(g.incarnation + 1) }

// incarnate holds back early messages too, since they carry ids.
func (g *Gateway) incarnate(incarnation uint32) {
	g.incarnation = incarnation
	g.env.Out.Put(wire.IncarnationKey, binary.BigEndian.AppendUint32(nil, incarnation))
	g.env.Out.HoldEarly()
}

// Issued returns a serial that is at or above all that this gateway has issued, and below all that it will.
func (g *Gateway) Issued() wire.Serial { return g.id(0, 0).Serial() }

// Unsent returns the lowest serial of the open transactions that no member has heard of, or the empty one.
func (g *Gateway) Unsent() (lowest wire.Serial) {
	for id, t := range g.txns.From("") {
		if t.sent == 0 && t.phase == executing {
			lowest = min(cmp.Or(lowest, id.Serial()), id.Serial())
		}
	}
	return lowest
}

// Skip moves past those of some ids that are its own and still to come. Others have ruled them out.
func (g *Gateway) Skip(ids []string) {
	for _, text := range ids {
		if id := wire.TxnID(text); g.isToCome(id) && g.Issued().Reaches(id.Serial()) {
			g.env.Out.Probe(role.ProbeSkippedIDs)
			g.incarnate(id.Serial().Incarnation() + 1)
		}
	}
}

func (g *Gateway) isToCome(id wire.TxnID) bool {
	return id.Gateway() == g.env.Self && id.Serial() > g.Issued()
}

func (g *Gateway) id(group, tenant uint32) wire.TxnID {
	return wire.NewID(g.env.Self, group, g.incarnation, wire.Sequence(g.env.Epoch, g.count), tenant)
}

func (g *Gateway) newID(group, tenant uint32) wire.TxnID {
	g.count++
	return g.id(group, tenant)
}

// newAge is the clock, with this server's number in its lowest bits. Reservations go by
// age, so no two transactions should share one. It follows a clock that is set back.
func (g *Gateway) newAge() uint64 {
	const tick = 1 << 10
	age := uint64(max(g.env.Clock, tick))/tick*tick + uint64(g.env.Self)%tick
	if age <= g.age && g.age-age < uint64(time.Second) {
		age = g.age + tick
	}
	g.age = age
	return age
}
