package txman

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// onQuery answers if it can. Finding no record is not an answer, so a member of the
// origin group drives its Synods to a decision. If that group seems down, the servers of
// other data centers promise to give the transaction no success.
func (m *Manager) onQuery(from protocol.Addr, q *wire.Query) *txn {
	id := wire.TxnID(q.Id)
	t, _ := m.running.Get(id)
	outcome, over := m.ending(id)
	origin := m.env.Origin(id)
	switch {
	case t != nil:
	case over:
		m.env.Out.Send(from, &wire.Verdict{Id: q.Id, Outcome: outcome})
	case !q.Issued && !m.plausible(id):
	case slices.Contains(origin.Members, m.env.Self):
		t = m.open(&wire.Header{Id: q.Id, Epoch: origin.Born})
	case q.Veto && int(origin.Datacenter) != m.env.Datacenter && !m.isFirstRelease(id.Gateway()):
		m.horizon.Veto(id)
		m.env.Out.Send(from, &wire.Verdict{Id: q.Id, Vetoed: true})
	}
	switch {
	case t == nil:
	case t.decided():
		m.env.Out.Send(from, &wire.Verdict{Id: q.Id, Outcome: t.outcome})
	case t.origin && t.log == nil:
		t.doomed = true
	}
	return t
}

// HearIssued takes a gateway's word for how far its ids have got.
func (m *Manager) HearIssued(gateway protocol.Addr, issued, unsent wire.Serial) {
	if issued == "" || issued >= m.issued[gateway] { // it may have gone back to the first release
		m.issued[gateway], m.unsent[gateway] = issued, unsent
	}
}

// isFirstRelease reports whether a gateway has been heard without a serial. It would never skip past a veto.
func (m *Manager) isFirstRelease(gateway protocol.Addr) bool {
	serial, heard := m.issued[gateway]
	return heard && serial == ""
}

// passed reports whether an id's gateway has issued it, or never will.
func (m *Manager) passed(id wire.TxnID) bool {
	return m.env.Server(id.Gateway()) == nil || id.Serial() <= m.issued[id.Gateway()]
}

// plausible reports whether an id that nobody has shown to this server is worth a record. A gateway
// that is up soon says so. One that is down must be able to skip past the id when it returns.
func (m *Manager) plausible(id wire.TxnID) bool {
	issued := m.issued[id.Gateway()]
	switch {
	case m.passed(id):
		return true
	case issued != "" && m.env.Alive(id.Gateway()):
		return false
	}
	m.env.Out.Probe(role.ProbeUnvouchedID)
	return max(issued, m.horizon.Floor(id.Stream()).Serial()).Reaches(id.Serial())
}

// Ahead returns ids that this server has ruled out, and whose gateways may yet issue them. Those
// gateways skip past them, so that no transaction is born dead and the verdicts can be forgotten.
func (m *Manager) Ahead() (ids []string) {
	note := func(id wire.TxnID) {
		issued := m.issued[id.Gateway()]
		if issued != "" && !m.passed(id) && issued.Reaches(id.Serial()) {
			ids = append(ids, string(id))
		}
	}
	for _, id := range m.horizon.Vetoes() {
		note(id)
	}
	for _, first := range m.finished.firsts() {
		for id, v := range m.finished.from(wire.TxnID(first.Stream()) + wire.TxnID(m.issued[first.Gateway()])) {
			if !v.issued && !m.passed(id) {
				note(id)
				break
			}
		}
	}
	return ids
}
