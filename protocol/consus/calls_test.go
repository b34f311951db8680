package consus

import (
	"math"
	"testing"
	"time"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

func outcomeCall(id string) *api.Call {
	return &api.Call{Request: &api.Call_Outcome{Outcome: &api.OutcomeRequest{Id: id}}}
}

func beginCall(keys ...string) *api.Call {
	r := &api.BeginRequest{}
	for _, key := range keys {
		r.Reads = append(r.Reads, &api.Key{Key: []byte(key)})
	}
	return &api.Call{Request: &api.Call_Begin{Begin: r}}
}

func as(tenant string, confined bool, call *api.Call) *api.Call {
	call.Tenant, call.Confined = tenant, confined
	return call
}

func (s *stage) wantRefusal(answer *api.Answer, cause api.Refusal_Cause) {
	s.Helper()
	if got := answer.GetRefusal(); got == nil || got.Cause != cause {
		s.Fatalf("got %v, want %v", answer, cause)
	}
}

func (s *stage) wantNoVerdicts() {
	s.Helper()
	s.wait(3 * retention)
	for _, a := range s.actors {
		if n := a.count(wire.VerdictPrefix); n > 0 {
			s.Fatalf("%s keeps %d verdicts", a.name, n)
		}
	}
}

func TestMadeUpIDsLeaveNothingBehind(t *testing.T) {
	s := newStage(t, 1, 3)
	s.wait(time.Second)
	highest := wire.NewID(0, 0, math.MaxUint32, math.MaxUint64, 0).String()
	s.wantRefusal(s.the("a2").send(outcomeCall(highest))(time.Second), api.Refusal_CAUSE_INVALID)
	if got := s.the("a2").outcome(wire.NewID(0, 0, 0, math.MaxUint64, 0).String()); got != aborted {
		t.Errorf("an id from before the first life is %v", got)
	}
	s.wantNoVerdicts()
}

// The first release stored such a verdict, and then never got past it.
func TestVerdictOfTheHighestIDHangsNobody(t *testing.T) {
	s := newStage(t, 1, 1)
	id := wire.NewID(0, 0, math.MaxUint32, math.MaxUint64, math.MaxUint32)
	s.the("a").disk.Write([]protocol.Write{{Key: wire.VerdictPrefix + string(id), Value: wire.Marshal(&wire.Verdict{Outcome: wire.Outcome_ABORTED})}})
	s.start("a")
	s.begin("a").put("x", "1").commit().ends(committed)
}

func TestGatewaySkipsAnIDThatWasAbortedWhileItWasDown(t *testing.T) {
	s := newStage(t, 1, 3)
	s.crash("a1")
	s.wait(2 * time.Second)
	if got := s.the("a2").outcome(wire.NewID(0, 0, 7, 1, 0).String()); got != aborted {
		t.Fatalf("got %v", got)
	}
	if got := s.the("a2").outcome(wire.NewID(0, 0, math.MaxUint32, 1, 0).String()); got != unknown {
		t.Fatalf("an id that is too far ahead to skip is %v", got)
	}
	s.start("a1")
	s.wantNoVerdicts()
	if id, _ := wire.ParseID(s.begin("a1").put("x", "1").commit().ends(committed).id); id.Serial().Incarnation() != 8 {
		t.Errorf("the next id is %v", id)
	}
}

func TestNoIDLeavesBeforeItsIncarnationIsDurable(t *testing.T) {
	s := newStage(t, 1, 3)
	s.crash("a1")
	s.the("a1").stalled = true
	s.start("a1")
	s.lose = func(from, _ string, m protocol.Message) bool {
		if from == "a1" {
			t.Fatalf("%v left before the sync", m)
		}
		return false
	}
	s.the("a1").send(beginCall("x"))(time.Second)
}

func TestTenantCannotNameAnAdministratorsTransaction(t *testing.T) {
	s := newStage(t, 1, 3)
	for _, proved := range []string{"", Default} {
		admin := &testTxn{actor: s.the("a1")}
		admin.id = admin.do(as(proved, false, beginCall())).GetBegin().Id
		s.wantRefusal(admin.try(as(Default, true, admin.putCall("x", "theirs"))), api.Refusal_CAUSE_DENIED)
		if proved != "" {
			s.wantRefusal(s.the("a2").send(as(Default, true, outcomeCall(admin.id)))(time.Second), api.Refusal_CAUSE_DENIED)
		}
		admin.put("x", "ours").commit().ends(committed)
	}
}

func TestRevokedGrantReachesOpenTransactions(t *testing.T) {
	s := newStage(t, 1, 1)
	a, grant := s.the("a"), &api.Grant{Table: Default, Tenant: "guest"}
	a.order(&api.ChangeRequest{Change: &api.ChangeRequest_CreateTenant{CreateTenant: &api.CreateTenant{Name: "guest"}}}, "")
	a.order(&api.ChangeRequest{Change: &api.ChangeRequest_Grant{Grant: grant}}, "")
	open := func(key string) *testTxn {
		return (&testTxn{actor: a, id: a.send(as("guest", true, beginCall()))(time.Second).GetBegin().Id}).put(key, "1")
	}
	goesOn, commits := open("x"), open("y")
	a.order(&api.ChangeRequest{Change: &api.ChangeRequest_Revoke{Revoke: grant}}, "")
	s.wantRefusal(goesOn.try(goesOn.putCall("z", "1")), api.Refusal_CAUSE_DENIED)
	s.wantRefusal(commits.commit().ending(time.Second), api.Refusal_CAUSE_DENIED)
}

func TestCommitRepeatedWhileItWaitsForALockHearsTheSameOutcome(t *testing.T) {
	s := newStage(t, 1, 3, locking)
	holder, waiter := s.begin("a1").put("x", "1"), s.begin("a2")
	commit := func() func(time.Duration) *api.Answer {
		writes := []*api.Mutation{{Key: []byte("x"), Value: []byte("2")}}
		return waiter.send(&api.Call{Request: &api.Call_Commit{Commit: &api.CommitRequest{Id: waiter.id, Writes: writes}}})
	}
	first, repeat := commit(), commit()
	holder.commit().ends(committed)
	for _, waiter.ending = range []func(time.Duration) *api.Answer{first, repeat} {
		waiter.ends(committed)
	}
}

func TestCommitRefusedDuringAnotherCallNeverCommitsLater(t *testing.T) {
	s := newStage(t, 1, 3)
	txn := s.begin("a1")
	txn.send(txn.putCall("x", "1"))
	s.wantRefusal(txn.commit().ending(time.Second), api.Refusal_CAUSE_INVALID)
	s.wait(time.Second)
	txn.commit().ends(aborted)
}

// The log is held up, not lost, so the vetoes must bind when it comes.
func TestAnyMajoritySettlesACommitThatNeverLeftItsOrigin(t *testing.T) {
	s := newStage(t, 3, 3)
	txn := s.begin("a1").put("x", "1")
	s.isolate("a")
	txn.commit()
	s.crash("c3")
	asked := s.now
	if got := s.the("b1").outcome(txn.id); got != aborted || s.now-asked > 2*time.Second {
		t.Fatalf("got %v after %v", got, s.now-asked)
	}
	s.wantProbe(role.ProbeVeto, true)
	s.crash("b")
	s.start("b")
	s.heal()
	txn.ends(aborted)
	s.drain()
	s.wantStored("", "x", "")
}

func TestVetoOfOneDataCenterSettlesNothing(t *testing.T) {
	s := newStage(t, 3, 3)
	s.isolate("c")
	txn := s.begin("a1").put("x", "1").commit().ends(committed)
	s.wait(2 * time.Second)
	if got := s.the("c1").outcome(txn.id); got != unknown {
		t.Fatalf("got %v", got)
	}
	s.isolate("a")
	if got := s.the("c1").outcome(txn.id); got != committed {
		t.Fatalf("got %v", got)
	}
}

// The heartbeats of the first release say nothing of ids.
func TestGatewayThatGoesBackToTheFirstReleaseHoldsUpNoMark(t *testing.T) {
	s := newStage(t, 1, 3, small)
	s.begin("a1")
	s.wait(time.Second)
	s.lose = func(from, _ string, m protocol.Message) bool {
		if beat, ok := m.(*wire.Heartbeat); ok && from == "a1" {
			beat.Issued, beat.Unsent = "", ""
		}
		return false
	}
	s.begin("a1").put("x", "1").commit().ends(committed)
	if s.wait(5 * time.Second); s.the("a2").count(wire.VerdictPrefix) > 0 {
		t.Error("the verdict is still there")
	}
}
