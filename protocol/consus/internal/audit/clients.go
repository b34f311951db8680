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

func (a *Auditor) called(client protocol.Addr, s *server, call *consusv1.Call) {
	if call.GetCommit() == nil && call.GetOutcome() == nil && call.GetDump() == nil {
		return
	}
	if id, err := wire.ParseID(call.GetCommit().GetId()); call.GetCommit() != nil && err == nil && uint32(id.Gateway()) == s.addr {
		r := a.txn(string(id)).questioned()
		r.called = min(r.called, a.moment)
	}
	id := callID{client, s.addr, call.Serial}
	if earlier, open := a.calls[id]; open && !proto.Equal(earlier, call) {
		call = nil // a client's two lives have used one serial, so no answer can be told from the other
	}
	a.calls[id] = call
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
		a.dumped(call.GetDump(), r.Dump)
	case *consusv1.Answer_Ended:
		if ended, err := wire.ParseID(cmp.Or(call.GetCommit().GetId(), call.GetOutcome().GetId())); err == nil {
			a.ended(s, a.txn(string(ended)), call.GetCommit() != nil, r.Ended)
		}
	default:
		return
	}
	if call != nil {
		delete(a.calls, id)
	}
}

// ended checks the outcome that a client is told.
func (a *Auditor) ended(s *server, t *txn, byCommit bool, m *consusv1.CommitResponse) {
	switch m.Outcome {
	case consusv1.Outcome_OUTCOME_COMMITTED:
		if byCommit && !t.sealed() && s.addr == uint32(t.id.Gateway()) {
			a.validated(s, t)
			return
		}
		a.stated(s, t, wire.Outcome_COMMITTED)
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
		a.stated(s, t, wire.Outcome_FORGOTTEN)
	case consusv1.Outcome_OUTCOME_UNKNOWN:
	}
}
