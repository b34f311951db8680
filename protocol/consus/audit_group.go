package consus

import (
	"fmt"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
	"example.com/consus/protocol/internal/paxos/recursive"
)

// savedReport is a member's latest durable state, still encoded, since few are ever looked at.
type savedReport struct {
	at     protocol.Addr
	report []byte
}

func (t *txnAudit) saved(at protocol.Addr, report []byte) {
	if i := slices.IndexFunc(t.reports, func(r savedReport) bool { return r.at == at }); i >= 0 {
		t.reports[i].report = report
	} else if !t.stated {
		t.reports = append(t.reports, savedReport{at, report})
	}
}

// spoke checks that a member speaks for its data center in a classic ballot only as its group
// has chosen: a majority of them must hold the inputs behind its promise and its acceptance.
func (a *Auditor) spoke(from protocol.Addr, m *wire.SiteReport) error {
	promised, acceptedIn := m.Inner.Promised, m.Inner.AcceptedIn
	if paxos.Ballot(promised) == paxos.First {
		return nil
	}
	t := a.txn(m.Txn.Id)
	if t.stated || a.layout.Lapsed(m.Txn) {
		return nil
	}
	group := a.layout.Group(m.Txn, a.layout.SiteOf(from))
	var promisers, accepters paxos.Set
	for _, r := range t.reports {
		member := slices.Index(group, r.at)
		if member < 0 {
			continue
		}
		for _, in := range wire.Unmarshal(r.report, &wire.GroupReport{}).GetOuter().GetValue() {
			phase := recursive.Phase(in.Phase)
			if in.Ballot == promised && (phase == recursive.Phase1A || phase == recursive.Phase2A) {
				promisers = promisers.With(member)
			}
			if in.Ballot == acceptedIn && phase == recursive.Phase2A && in.Value == m.Inner.Value {
				accepters = accepters.With(member)
			}
		}
	}
	if !promisers.MajorityOf(len(group)) || paxos.Ballot(acceptedIn) != paxos.First && !accepters.MajorityOf(len(group)) {
		return fmt.Errorf("spoke without its group: %s, on transaction %s", a.layout.Server(from).Name, m.Txn.ID())
	}
	return nil
}
