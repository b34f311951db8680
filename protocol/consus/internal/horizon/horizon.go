// Package horizon decides which transactions may be forgotten.
//
// Ids come in streams, one for each gateway and origin group. Each member of
// that group keeps a watermark, and promises of every id up to it: either this
// member has seen the transaction finish, or it never did and never will report
// success for it. The floor is the highest id that the watermarks of a majority have reached.
//
// Invariant: a transaction at or below the floor has aborted, or has been
// applied by a majority of data centers. To commit, it needed successes from a
// majority of its origin group, and one of those members has its watermark past it.
//
// A server in another data center may keep a veto: it gives no success to an id up to
// that one, unless the transaction was already running there.
//
// Watermarks, vetoes and floors are durable, and a floor is written with the deletions that
// it allows. So no late message can restart a forgotten instance.
package horizon

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// Horizon is one server's watermarks and floors.
type Horizon struct {
	env     *role.Env
	streams ordered.Map[wire.StreamID, *stream]
	forget  func(floor wire.TxnID)
}

type stream struct {
	id               wire.TxnID // any of its ids
	watermark, floor wire.TxnID
	veto             wire.TxnID
	heard            []wire.TxnID // the watermark of each member of the origin group
}

// New returns a horizon that calls forget each time a floor rises.
func New(env *role.Env, forget func(floor wire.TxnID)) *Horizon {
	return &Horizon{env: env, streams: ordered.New[wire.StreamID, *stream](), forget: forget}
}

// Restore takes back a durable record.
func (h *Horizon) Restore(value []byte) {
	saved := wire.Unmarshal(value, &wire.Stream{})
	watermark, floor := wire.TxnID(saved.Watermark), wire.TxnID(saved.Floor)
	s := h.streamOf(max(watermark, floor))
	s.watermark, s.floor = watermark, floor
}

// RestoreVeto takes back the durable record of a veto.
func (h *Horizon) RestoreVeto(id wire.TxnID) { h.streamOf(id).veto = id }

// Veto promises no success to any transaction up to id that starts here later.
func (h *Horizon) Veto(id wire.TxnID) {
	if s := h.streamOf(id); id > s.veto {
		s.veto = id
		h.env.Out.Put(wire.VetoPrefix+string(id.Stream()), []byte(id))
	}
}

// Vetoes returns the veto of each stream that has one.
func (h *Horizon) Vetoes() (ids []wire.TxnID) {
	for _, s := range h.streams.From("") {
		if s.veto != "" {
			ids = append(ids, s.veto)
		}
	}
	return ids
}

// Bars reports whether a watermark or a veto rules out this member's success for a transaction that starts now.
func (h *Horizon) Bars(id wire.TxnID) bool {
	s, ok := h.streams.Get(id.Stream())
	return ok && id <= max(s.watermark, s.veto)
}

// Floor returns that of a stream, or the empty id.
func (h *Horizon) Floor(in wire.StreamID) wire.TxnID {
	if s, ok := h.streams.Get(in); ok {
		return s.floor
	}
	return ""
}

// Forgotten reports whether id is at or below its floor.
func (h *Horizon) Forgotten(id wire.TxnID) bool {
	s, ok := h.streams.Get(id.Stream())
	return ok && id <= s.floor
}

// Watermark returns this member's watermark in a stream, or the empty id.
func (h *Horizon) Watermark(in wire.StreamID) wire.TxnID {
	if s, ok := h.streams.Get(in); ok {
		return s.watermark
	}
	return ""
}

// Watermarks returns what a heartbeat should carry.
func (h *Horizon) Watermarks() []string {
	var watermarks []string
	for _, s := range h.streams.From("") {
		if s.watermark != "" {
			watermarks = append(watermarks, string(s.watermark))
		}
	}
	return watermarks
}

// Advance moves this member's watermark up to id.
func (h *Horizon) Advance(id wire.TxnID) {
	s := h.streamOf(id)
	protocol.Assert(id > s.watermark, "a watermark only rises")
	s.watermark = id
	h.save(id.Stream(), s)
	h.Hear(h.env.Self, id)
}

// Hear takes a watermark of a member of the stream's origin group.
func (h *Horizon) Hear(from protocol.Addr, watermark wire.TxnID) {
	if h.env.Origin(watermark).Group == nil {
		return
	}
	s := h.streamOf(watermark)
	member := slices.Index(h.env.Origin(watermark).Members, from)
	if watermark <= s.heard[member] {
		return
	}
	s.heard[member] = watermark
	watermarks := slices.Sorted(slices.Values(s.heard))
	if floor := watermarks[len(watermarks)-paxos.Majority(len(watermarks))]; floor != "" {
		h.Raise(floor)
	}
}

// Raise takes a floor that this or any other server has worked out.
func (h *Horizon) Raise(floor wire.TxnID) {
	if h.env.Origin(floor).Group == nil {
		return
	}
	s := h.streamOf(floor)
	if floor <= s.floor {
		return
	}
	s.floor = floor
	if slices.Contains(h.env.Origin(floor).Members, h.env.Self) {
		s.watermark = max(s.watermark, floor)
	}
	h.save(floor.Stream(), s)
	h.forget(floor)
}

// Reconfigure drops the streams of groups that are gone.
func (h *Horizon) Reconfigure() {
	for _, s := range h.streams.Values() {
		if h.env.Origin(s.id).Group == nil {
			h.streams.Delete(s.id.Stream())
			h.env.Out.Delete(wire.StreamPrefix + string(s.id.Stream()))
			h.env.Out.Delete(wire.VetoPrefix + string(s.id.Stream()))
		}
	}
}

func (h *Horizon) streamOf(id wire.TxnID) *stream {
	s, ok := h.streams.Get(id.Stream())
	if !ok {
		s = &stream{id: id, heard: make([]wire.TxnID, len(h.env.Origin(id).Members))}
		h.streams.Set(id.Stream(), s)
	}
	return s
}

func (h *Horizon) save(id wire.StreamID, s *stream) {
	h.env.Save(wire.StreamPrefix+string(id), &wire.Stream{Watermark: string(s.watermark), Floor: string(s.floor)})
}
