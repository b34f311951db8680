package audit

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/wire"
)

// callID ties an answer to its call.
type callID struct {
	client protocol.Addr
	server uint32
	serial uint64
}

type call struct {
	*consusv1.Call
	acknowledged uint64 // the highest version that had been, as it came
}

func (a *Auditor) called(client protocol.Addr, s *server, m *consusv1.Call) {
	if m.GetCommit() == nil && m.GetOutcome() == nil && m.GetDump() == nil && m.GetSnapshot() == nil && m.GetChanges() == nil && m.GetDo() == nil {
		return
	}
	committing, err := wire.ParseID(m.GetCommit().GetId())
	if err == nil && uint32(committing.Gateway()) == s.addr {
		r := a.txn(string(committing)).questioned()
		r.called = min(r.called, a.moment)
	}
	id := callID{client, s.addr, m.Serial}
	if earlier, open := a.calls[id]; !open {
		a.calls[id] = call{m, a.acknowledged}
	} else if !proto.Equal(earlier.Call, m) {
		a.calls[id] = call{} // a client's two lives have used one serial, so no answer can be told from the other
	}
}

func (a *Auditor) answered(s *server, client protocol.Addr, m *consusv1.Answer) {
	id := callID{client, s.addr, m.Serial}
	call := a.calls[id]
	switch r := m.Response.(type) {
	case *consusv1.Answer_Begin:
		if issued, err := wire.ParseID(r.Begin.Id); err == nil {
			a.checkIncarnation(issued)
		}
		return
	case *consusv1.Answer_Dump:
		a.dumped(call, r.Dump)
	case *consusv1.Answer_Snapshot:
		a.recalled(call, r.Snapshot)
	case *consusv1.Answer_Changes:
		a.watched(call, r.Changes)
	case *consusv1.Answer_Do:
		a.done(s, call, r.Do)
	case *consusv1.Answer_Ended:
		if ended, err := wire.ParseID(cmp.Or(call.GetCommit().GetId(), call.GetOutcome().GetId())); err == nil {
			a.ended(s, a.txn(string(ended)), call.GetCommit() != nil, r.Ended)
		}
	default:
		return
	}
	if call.Call != nil {
		delete(a.calls, id)
	}
}

// ended checks the outcome that a client is told.
func (a *Auditor) ended(s *server, t *txn, byCommit bool, m *consusv1.CommitResponse) {
	switch m.Outcome {
	case consusv1.Outcome_OUTCOME_COMMITTED:
		if byCommit && !t.sealed() && s.addr == uint32(t.id.Gateway()) {
			a.validated(s, t)
			a.placeValidation(t, m.ReadVersion)
			return
		}
		a.stated(s, t, wire.Outcome_COMMITTED)
		a.acknowledged = max(a.acknowledged, t.version())
		if m.Version != 0 && m.Version != t.version() {
			a.fail("wrong version told: %d for transaction %s, which wrote at %d", m.Version, t.id, t.version())
		}
	case consusv1.Outcome_OUTCOME_ABORTED, consusv1.Outcome_OUTCOME_READ_ONLY:
		if a.outcome(t) == wire.Outcome_UNDECIDED && a.vetoed(s, t) {
			t.vetoed = true
		} else {
			a.stated(s, t, wire.Outcome_ABORTED)
		}
	case consusv1.Outcome_OUTCOME_TOO_OLD:
		if !a.outlivedAGroup(s, t) {
			a.stated(s, t, wire.Outcome_FORGOTTEN)
		}
	case consusv1.Outcome_OUTCOME_UNKNOWN:
	}
}
