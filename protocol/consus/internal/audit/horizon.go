package audit

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// stream is a server's durable watermark and floor in one stream of ids: rule 11.
type stream struct{ watermark, floor wire.TxnID }

func (s *server) stream(of wire.TxnID) stream { return s.streams[of.Stream()] }

// passed reports whether a majority of an id's origin group have durable watermarks at or past it.
func (a *Auditor) passed(id wire.TxnID) bool {
	return most(a.groups[id.Group()].GetMembers(), func(member uint32) bool { return a.numbered(member).stream(id).watermark >= id })
}

// forgettable reports whether a transaction is at or below its floor, or has lapsed.
func (a *Auditor) forgettable(t *txn) bool {
	gone := func(group uint32) bool { return !a.latest.hasGroup(group) }
	return gone(t.id.Group()) || slices.ContainsFunc(t.header.GetGroups(), gone) || a.passed(t.id)
}

func (a *Auditor) streamWritten(s *server, id wire.StreamID, w protocol.Write) {
	was := s.streams[id]
	if w.Delete {
		if last := max(was.watermark, was.floor); last != "" && s.config().hasGroup(last.Group()) {
			a.fail("horizon went back: the stream of transaction %s was dropped before its group", last)
		}
		return
	}
	saved := wire.Unmarshal(w.Value, &wire.Stream{})
	now := stream{wire.TxnID(saved.Watermark), wire.TxnID(saved.Floor)}
	if now.watermark < was.watermark || now.floor < was.floor {
		a.fail("horizon went back: from transaction %s", max(was.watermark, was.floor))
	}
	// A watermark that only follows the floor is no support for it.
	s.streams[id] = stream{was.watermark, now.floor}
	if now.floor > was.floor && !a.passed(now.floor) {
		a.fail("floor without its watermarks: at transaction %s", now.floor)
	}
	s.streams[id] = now
	for _, t := range s.supports {
		if t.id.Stream() == id && now.floor < t.id && t.id <= now.watermark {
			a.fail("marked too soon: transaction %s, which this member supports and has not finished", t.id)
		}
	}
}

func (a *Auditor) forgot(s *server, id wire.TxnID) {
	if id > s.stream(id).floor {
		a.fail("forgotten too soon: transaction %s, which is above this server's floor", id)
	}
}

func (a *Auditor) watermarksSent(s *server, watermarks []string) {
	for _, watermark := range watermarks {
		if id := wire.TxnID(watermark); id > s.stream(id).watermark {
			a.fail("watermark not durable: at transaction %s", id)
		}
	}
}
