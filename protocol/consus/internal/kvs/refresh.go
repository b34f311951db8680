package kvs

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// startRefresh frees the locks of a transaction that may have committed without
// this replica's knowing. Its write locks stay until a majority of the replicas
// in a majority of data centers have shown their versions: if it did commit,
// one of them has the write.
func (r *Replica) startRefresh(t *claimant) {
	if t.ending() || r.restoring > 0 { // it must cover all the locks, so a later chase starts it
		return
	}
	all := t.slots
	t.slots = nil
	for _, s := range all {
		if c, _ := s.held(t.header.Id); c.exclusive {
			t.slots = append(t.slots, s)
		} else {
			r.vacate(t, s)
		}
	}
	if len(t.slots) == 0 {
		r.evict(t)
		return
	}
	r.env.Out.Probe(role.ProbeRefresh)
	r.unlockRanges(t)
	r.survey(t)
}

func (r *Replica) survey(t *claimant) {
	versions := make([]*wire.Record, len(t.slots))
	for i, s := range t.slots {
		versions[i] = s.record.Bare()
	}
	t.refresh = NewSurvey(r.env, &wire.Inspect{Id: t.header.Id, Versions: versions, Refresh: true, Swept: r.env.Swept})
	t.chase = r.env.Resend(r.env.WideWait())
	t.refresh.Ask()
}

func (r *Replica) onRefreshed(from protocol.Addr, m *wire.Inspected) {
	if t, ok := r.claimants.Get(wire.TxnID(m.Id)); ok && t.refresh != nil {
		if t.refresh.Hear(from, m); t.refresh.Done() {
			r.evict(t)
		}
	}
}
