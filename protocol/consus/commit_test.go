package consus

import (
	"testing"
	"time"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// The paper's Table 1: each entry is at a majority of five members, and yet no
// member holds the whole log.
func TestEntriesAtMajoritiesDoNotMakeACommit(t *testing.T) {
	s := newStage(t, 1, 6, func(c *Config) { c.Replication = 5 })
	gateway := s.the("a6").addr
	s.crash("a6")
	id, x := wire.NewID(gateway, 0, 1, 1, 0), cluster.StoredKey(0, []byte("x"))
	for _, row := range []struct {
		entry   *wire.Entry
		members []string
	}{
		{&wire.Entry{Index: 0, Kind: wire.Entry_BEGIN}, []string{"a1", "a2", "a3"}},
		{&wire.Entry{Index: 1, Kind: wire.Entry_READ, Record: &wire.Record{Key: x}}, []string{"a1", "a3", "a4"}},
		{&wire.Entry{Index: 2, Kind: wire.Entry_WRITE, Record: &wire.Record{Key: x, Present: true, Value: "1"}}, []string{"a2", "a4", "a5"}},
		{&wire.Entry{Index: 3, Kind: wire.Entry_COMMIT, Version: 1, Reads: []*wire.Record{{Key: x}}}, []string{"a1", "a4", "a5"}},
	} {
		for _, member := range row.members {
			s.the(member).hear(gateway, &wire.Append{Txn: &wire.Header{Id: string(id), Epoch: 1, Groups: []uint32{0}}, Entries: []*wire.Entry{row.entry}})
		}
	}
	s.drain()
	s.wantStored("a", "x", "")
	if got := s.the("a1").outcome(id.String()); got != aborted {
		t.Errorf("got %v", got)
	}
}

func TestThreeWayDeadlockResolvesOnTheFastPath(t *testing.T) {
	s := newStage(t, 3, 3)
	txns := []*testTxn{s.begin("a").put("x", "a"), s.begin("b").put("x", "b"), s.begin("c").put("x", "c")}
	for _, txn := range txns {
		txn.commit()
	}
	txns[0].ends(committed)
	txns[1].ends(aborted)
	txns[2].ends(aborted)
	s.drain()
	s.wantStored("", "x", "a")
	s.wantProbe(role.ProbeDatacenterBallot, false)
}

func TestSplitVoteAbortsWhileThirdDataCenterIsDown(t *testing.T) {
	s := newStage(t, 3, 3)
	s.missWrite("b")
	s.crash("c")
	s.begin("b").sees("x", "").put("x", "lost update").commit().ends(aborted)
	s.wantProbe(role.ProbeRetraction, true)
	s.drain()
	s.wantStored("b", "x", "new")
}

// DC a retracts, hears of no outcome and restarts. Meanwhile c and b may still
// count its vote, so its lock must stay.
func TestRetractionReleasesNothingEvenAcrossARestart(t *testing.T) {
	s := newStage(t, 3, 1)
	s.begin("b").put("x", "older").commit()
	s.lose = func(from, to string, _ protocol.Message) bool {
		return to == "a1" && s.probes[role.ProbeRetraction] > 0 || from == "c1" || to == "c1"
	}
	s.begin("a").put("x", "younger").commit()
	s.wait(10 * time.Second)
	s.wantProbe(role.ProbeRetraction, true)
	s.wantLocks("a", 1)
	s.crash("a")
	s.start("a")
	s.wait(10 * time.Second)
	s.wantLocks("a", 1)
	s.drain()
}

func TestMemberThatDiesIsTakenOver(t *testing.T) {
	s := newStage(t, 1, 3, locking)
	txn := s.begin("a1").put("x", "1")
	s.crash("a3")
	s.lose = func(_, _ string, m protocol.Message) bool { return is[*wire.Append](m) }
	txn.commit().ends(aborted) // one success, one failure, and the dead member's instance decides
	s.wantProbe(role.ProbeSynodTakeover, true)
	s.drain()
}

func TestGroupFinishesACommitWhoseGatewayDied(t *testing.T) {
	s := newStage(t, 3, 3)
	txn := s.begin("a1").put("x", "1").commit()
	s.until(time.Second, func() bool { return s.the("a2").count(wire.TxnPrefix) == 4 }) // its report, and the three entries
	s.crash("a1")
	s.drain()
	s.wantStored("b", "x", "1")
	if got := s.the("c2").outcome(txn.id); got != committed {
		t.Errorf("got %v", got)
	}
}

func TestOriginsDeathBlocksNobody(t *testing.T) {
	s := newStage(t, 5, 1)
	s.lose = func(from, to string, _ protocol.Message) bool { return from == "a1" && to != "b1" }
	s.begin("a").put("x", "1").commit()
	s.wait(wan)
	s.crash("a")
	s.drain()
	s.wantProbe(role.ProbeLogForwarded, true)
	s.wantStored("e", "x", "1")
}

func TestLogStaysHomeUntilTheOriginVotes(t *testing.T) {
	s := newStage(t, 3, 3)
	txn := s.begin("a1").put("x", "1")
	s.lose = func(from, to string, m protocol.Message) bool {
		if from[0] != to[0] && is[*wire.SiteReport](m) {
			t.Fatalf("%s sent %v", from, m)
		}
		return is[*wire.GroupReport](m)
	}
	txn.commit()
	s.wait(5 * time.Second)
	s.drain()
}

func TestRestartedGatewayResumesNothingAndRepeatsNoID(t *testing.T) {
	s := newStage(t, 1, 3)
	old := s.begin("a1").put("x", "1")
	s.crash("a1")
	s.start("a1")
	if s.begin("a1").id == old.id {
		t.Error("an id was used twice")
	}
	if got := old.try(old.putCall("y", "1")).GetRefusal().GetCause(); got != api.Refusal_CAUSE_NOT_OPEN {
		t.Errorf("got %v", got)
	}
	old.commit().ends(aborted)
	s.drain()
}

// The whole log is still on its way when the query finds no record.
func TestFindingNoRecordIsNotAnAnswer(t *testing.T) {
	s := newStage(t, 1, 4)
	id := wire.NewID(s.the("a4").addr, 0, 1, 1, 0)
	s.crash("a4")
	if got := s.the("a2").outcome(id.String()); got != aborted {
		t.Fatalf("got %v", got)
	}
	write := &wire.Entry{Kind: wire.Entry_WRITE, Record: &wire.Record{Key: cluster.StoredKey(0, []byte("x")), Present: true, Value: "1"}}
	for _, member := range s.actors[:3] {
		member.hear(id.Gateway(), &wire.Append{Txn: &wire.Header{Id: string(id), Epoch: 1, Groups: []uint32{0}}, Entries: []*wire.Entry{write, {Index: 1, Kind: wire.Entry_COMMIT, Version: 1}}})
	}
	s.drain()
	s.wantStored("a", "x", "")
}

// DC c has its own transaction in the way, and never votes.
func TestDataCenterThatDidNotVoteStillApplies(t *testing.T) {
	s := newStage(t, 3, 1)
	blocker := s.begin("c").put("y", "blocker")
	s.lose = func(from, _ string, m protocol.Message) bool { return catchesUp(m) || from == "c1" }
	blocker.commit()
	s.begin("a").put("y", "2").commit().ends(committed)
	s.wait(3 * wan)
	s.wantStored("c", "y", "2")
	s.wantProbe(role.ProbeUnlockedApply, true)
	s.drain()
}

func TestAbandonedTransactionsExpire(t *testing.T) {
	for _, dies := range []string{"client", "gateway"} {
		s := newStage(t, 3, 3, locking)
		s.begin("a1").put("x", "abandoned")
		if dies == "gateway" {
			s.crash("a1")
		}
		s.wait(time.Second)
		s.wantLocks("a2", 1)
		s.drain()
		s.wantProbe(role.ProbeIdleClient, dies == "client")
		s.wantProbe(role.ProbeExpiry, dies == "gateway")
	}
}

func TestOlderWoundsYoungerAndYoungerWaits(t *testing.T) {
	s := newStage(t, 1, 3, locking)
	older, younger := s.begin("a1"), s.begin("a2").put("x", "younger")
	older.put("x", "older")
	younger.commit().ends(aborted)

	youngest := s.begin("a3")
	waiting := youngest.send(youngest.putCall("x", "youngest"))
	if got := waiting(time.Second); got != nil {
		t.Fatalf("got %v while an older transaction held the lock", got)
	}
	older.commit().ends(committed)
	waiting(time.Second)
	youngest.commit().ends(committed)
}

func TestEverySizeOfClusterCommits(t *testing.T) {
	for datacenters := 1; datacenters <= MaxDatacenters; datacenters++ {
		for _, servers := range []int{1, 2, 5} {
			s := newStage(t, datacenters, servers)
			s.begin("a").put("x", "1").put("y", "2").del("x").sees("x", "").sees("y", "2").commit().ends(committed)
			s.wait(5 * wan)
			s.begin(s.actors[len(s.actors)-1].name).sees("x", "").sees("y", "2").commit().ends(committed)
		}
	}
}

func TestLimitsAreRefusedAndEndTheTransaction(t *testing.T) {
	s := newStage(t, 1, 1)
	megabyte := string(make([]byte, 1<<20))
	refused := func(txn *testTxn, key, value string, want api.Refusal_Cause) {
		t.Helper()
		if got := txn.try(txn.putCall(key, value)).GetRefusal(); got == nil || got.Cause != want {
			t.Errorf("got %v, want %v", got, want)
		}
		txn.commit().ends(aborted)
	}
	refused(s.begin("a").put("x", "1"), "", "", api.Refusal_CAUSE_INVALID)
	refused(s.begin("a"), megabyte[:10<<10+1], "", api.Refusal_CAUSE_TOO_LARGE)
	refused(s.begin("a"), "x", megabyte+"!", api.Refusal_CAUSE_TOO_LARGE)
	txn := s.begin("a")
	for _, key := range "123456789" {
		txn.put(string(key), megabyte)
	}
	refused(txn, "x", megabyte, api.Refusal_CAUSE_TOO_LARGE)
	s.drain()
	s.wantStored("a", "x", "")
}

// A client may give up on a get and commit. The gateway has then seen a value that
// only its own unsynced disk vouches for, and the log would spread it.
func TestCommitEntryWaitsForTheGatewaysDisk(t *testing.T) {
	s := newStage(t, 1, 3, locking)
	txn := s.begin("a1").put("y", "1").sees("x", "")
	s.the("a1").stalled = true
	s.lose = func(from, _ string, m protocol.Message) bool {
		if from == "a1" && is[*wire.Append](m) {
			t.Fatalf("%v left before the sync", m)
		}
		return false
	}
	txn.commit()
	s.wait(time.Second)
}

func TestCutOffDataCenterTakesOnOnlySoManyCommits(t *testing.T) {
	s := newStage(t, 3, 1, locking, func(c *Config) { c.Batch = 4 })
	s.isolate("a")
	s.wait(time.Second)
	for _, key := range "0123456789" {
		s.begin("a").put(string(key), "1").commit()
		s.wait(time.Second)
	}
	s.wantLocks("a", 3)
	s.drain()
}

func TestMinorityStartsNoEndlessBallots(t *testing.T) {
	s := newStage(t, 5, 1)
	for _, name := range []string{"c", "d", "e"} {
		s.crash(name)
	}
	s.begin("a").put("x", "1").commit()
	s.wait(5 * time.Minute)
	s.wantProbe(role.ProbeDatacenterBallot, false)
}

func TestDiscardedWritesNeverLand(t *testing.T) {
	s := newStage(t, 3, 1)
	for _, retries := range []uint32{0, 9} { // validated, and with locks
		begun := s.the("a").send(&api.Call{Request: &api.Call_Begin{Begin: &api.BeginRequest{Retries: retries}}})(time.Second)
		txn := (&testTxn{actor: s.the("a"), id: begun.GetBegin().Id}).sees("y", "").put("x", "1")
		txn.ending = txn.send(&api.Call{Request: &api.Call_Commit{Commit: &api.CommitRequest{Id: txn.id, DiscardWrites: true}}})
		if plain := txn.try(&api.Call{Request: &api.Call_Commit{Commit: &api.CommitRequest{Id: txn.id}}}); plain.GetRefusal() == nil {
			t.Errorf("a plain commit joined in, and got %v", plain)
		}
		txn.ends(committed)
		s.drain()
		s.wantStored("", "x", "")
	}
	s.wantProbe(role.ProbeLockedRead, true)
}
