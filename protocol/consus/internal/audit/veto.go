package audit

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

func (a *Auditor) vetoWritten(s *server, id wire.StreamID, w protocol.Write) {
	was := s.vetoes[id]
	if !w.Delete && wire.TxnID(w.Value) > was {
		s.vetoes[id] = wire.TxnID(w.Value)
	} else if was != "" && s.config().hasGroup(was.Group()) {
		a.fail("horizon went back: from the veto of transaction %s", was)
	}
}

// mayVeto reports whether a server can durably promise that a transaction has not had its success, and never will.
func (s *server) mayVeto(t *txn) bool {
	return t.id <= s.vetoes[t.id.Stream()] && !slices.Contains(t.supporters, s.addr)
}

func (a *Auditor) vetoSent(s *server, t *txn) {
	if !s.mayVeto(t) {
		a.fail("false veto: of transaction %s, which is not durable or comes after a success", t.id)
	}
	if !slices.Contains(t.vetoers, s.addr) {
		t.vetoers = append(t.vetoers, s.addr)
	}
}

// vetoed reports whether vetoes leave too few DCs to commit a transaction. The server that
// asked for them hears its own unseen.
func (a *Auditor) vetoed(asker *server, t *txn) bool {
	willing := func(member uint32) bool {
		return !slices.Contains(t.vetoers, member) && (member != asker.addr || !asker.mayVeto(t))
	}
	began, _ := t.id.Epoch()
	c := a.configs[began]
	if began == 0 || c == nil {
		return false
	}
	open := []int{a.origin(t)}
	for _, g := range c.Groups {
		named := g.Retired == 0 && (g.Tenant == cluster.Default || cluster.Tag(g.Tenant) == t.id.Tenant())
		if t.sealed() {
			named = slices.Contains(t.header.Groups, g.Id)
		}
		if named && most(g.Members, willing) {
			open = append(open, int(g.Datacenter))
		}
	}
	return !c.voters.most(func(dc int) bool { return slices.Contains(open, dc) })
}

// outlivedAGroup reports whether a server has seen a group deleted since a transaction began. Vetoes
// then cannot show that it did not commit through that group.
func (a *Auditor) outlivedAGroup(s *server, t *txn) bool {
	now := s.config()
	gone := func(g *wire.Group) bool { return !now.hasGroup(g.Id) }
	for epoch, _ := t.id.Epoch(); epoch != 0 && epoch < now.Epoch; epoch++ {
		if c := a.configs[epoch]; c != nil && slices.ContainsFunc(c.Groups, gone) {
			return len(t.vetoers) > 0 || s.mayVeto(t)
		}
	}
	return false
}
