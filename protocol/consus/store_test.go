package consus

import (
	"strconv"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

func TestStaleReadIsRefusedAndRepaired(t *testing.T) {
	s := newStage(t, 3, 3)
	s.missWrite("c")
	s.begin("c").sees("x", "").commit().ends(aborted)
	s.begin("c").sees("x", "new").commit().ends(committed)
}

func TestReadOnlyTransactionWritesNothingElsewhere(t *testing.T) {
	s := newStage(t, 3, 3)
	s.begin("a").put("x", "1").commit().ends(committed)
	s.wait(time.Second)
	writes := func() (n int) {
		for _, a := range append(s.all("b"), s.all("c")...) {
			n += a.writes
		}
		return n
	}
	before := writes()
	for range 20 {
		s.begin("a").sees("x", "1").sees("y", "").commit().ends(committed)
	}
	if ceilings := len(s.actors) - 3; writes()-before > ceilings { // each server raises its ceiling now and then
		t.Errorf("other data centers made %d writes", writes()-before)
	}
}

// The writer is told of its commit, while b has only its lock and c has nothing.
func TestValidationWaitsOutAWriteLock(t *testing.T) {
	s := newStage(t, 3, 1)
	s.lose = func(_, to string, m protocol.Message) bool {
		return to == "c1" || to == "b1" && s.the("b").count(wire.LockPrefix) > 0 || catchesUp(m)
	}
	s.begin("a").put("x", "new").commit().ends(committed)
	s.lose = func(from, _ string, m protocol.Message) bool {
		return from == "a1" || !is[*wire.Inspect](m) && !is[*wire.Inspected](m)
	}
	s.begin("c").sees("x", "").commit().ends(aborted)
	s.wantProbe(role.ProbeValidationWait, true)
	s.drain()
}

func TestReadInALogRepairsADataCenterThatIsBehind(t *testing.T) {
	s := newStage(t, 3, 3)
	s.missWrite("c")
	s.crash("b")
	s.begin("a").sees("x", "new").put("y", "1").commit().ends(committed)
	s.wantStored("c", "x", "new")
}

// The client reads before a repair lands, so the members' later look finds
// nothing wrong with the key. Only the commit entry shows what the client saw.
func TestCheckUsesTheReadAsTheClientSawIt(t *testing.T) {
	s := newStage(t, 3, 3)
	s.missWrite("c")
	txn := s.begin("c1").sees("x", "")
	s.crash("c2")
	s.crash("c3")
	s.heal()
	s.start("c2")
	s.start("c3")
	s.until(time.Minute, func() bool { return s.the("c2").stored("x").Present && s.the("c3").stored("x").Present })
	txn.put("y", "derived from nothing").commit().ends(aborted)
}

func TestWriteGoesAboveEveryVersionWhateverTheClock(t *testing.T) {
	s := newStage(t, 1, 1)
	future := &wire.Record{Key: cluster.StoredKey(0, []byte("x")), Version: 1 << 42, Present: true, Value: "from a fast clock"}
	s.the("a").hear(0, &wire.Repair{Records: []*wire.Record{future}})
	s.begin("a").put("x", "later").commit().ends(committed)
	s.wantStored("a", "x", "later")
}

func TestLateRepairDoesNotUndoADelete(t *testing.T) {
	s := newStage(t, 1, 1)
	s.begin("a").put("x", "old").commit().ends(committed)
	old := s.the("a").stored("x")
	old.Key = cluster.StoredKey(0, []byte("x"))
	s.begin("a").del("x").commit().ends(committed)
	s.the("a").hear(0, &wire.Repair{Records: []*wire.Record{old}})
	s.begin("a").sees("x", "").commit().ends(committed)
}

// Replica a3 is locked, and hears nothing more until the commit is forgotten.
func TestReplicaNeverDropsAWriteLockAndKeepsTheOldValue(t *testing.T) {
	s := newStage(t, 3, 3, locking)
	txn := s.begin("a1").put("x", "new")
	s.wait(time.Millisecond)
	s.isolate("a3")
	txn.commit().ends(committed)
	s.wait(2 * retention)
	s.wantLocks("a3", 1)

	s.lose = func(_, _ string, m protocol.Message) bool { return catchesUp(m) }
	s.until(time.Minute, func() bool { return s.the("a3").count(wire.LockPrefix) == 0 })
	s.wantLocks("a3", 0)
	s.wantStored("a3", "x", "new")
	s.wantProbe(role.ProbeRefresh, true)
}

func TestDataCenterThatReturnsToAForgottenCommitRefreshes(t *testing.T) {
	s := newStage(t, 3, 3)
	txn := s.begin("a").put("x", "new").commit()
	s.until(time.Second, func() bool { return s.the("c").count(wire.LockPrefix) > 0 })
	s.isolate("c")
	txn.ends(committed)
	s.wait(2 * retention)

	s.lose = func(_, _ string, m protocol.Message) bool { return catchesUp(m) }
	s.until(time.Minute, func() bool { return s.the("c").count(wire.LockPrefix) == 0 })
	s.wantStored("c1", "x", "new")
	s.wantProbe(role.ProbeForgottenTxn, true)
}

func TestLateMessagesRestartNothingAndLockNothingForGood(t *testing.T) {
	s := newStage(t, 3, 3, locking)
	var again, releases []func()
	s.lose = func(from, to string, m protocol.Message) bool {
		if deliver := func() { s.the(to).hear(s.the(from).addr, m) }; is[*wire.Release](m) {
			releases = append(releases, deliver)
		} else {
			again = append(again, deliver)
		}
		return false
	}
	txn := s.begin("a").put("x", "first").commit().ends(committed)
	s.heal()
	s.begin("a").put("x", "second").commit().ends(committed)
	if got := s.the("b").outcome(txn.id); got != committed {
		t.Errorf("got %v within the stated time", got)
	}
	s.wait(2 * retention)
	s.crash("")
	s.start("")
	for _, deliver := range again {
		deliver()
	}
	for _, a := range s.actors {
		if a.count(wire.TxnPrefix)+a.count(wire.VerdictPrefix) > 0 {
			t.Errorf("%s has started the transaction again", a.name)
		}
	}
	s.drain()
	s.wantProbe(role.ProbeOrphanLock, true)
	for _, deliver := range releases {
		deliver()
	}
	s.drain()
	s.wantStored("", "x", "second")
	if got := s.the("b").outcome(txn.id); got != api.Outcome_OUTCOME_TOO_OLD {
		t.Errorf("got %v after the stated time", got)
	}
}

func TestCommitIsKeptUntilAMajorityHasAppliedIt(t *testing.T) {
	s := newStage(t, 3, 1)
	s.crash("c")
	s.lose = func(_, to string, m protocol.Message) bool {
		return to == "b1" && s.the("b").count(wire.LockPrefix) > 0 && !is[*wire.Heartbeat](m)
	}
	txn := s.begin("a").put("x", "1").commit().ends(committed)
	s.wait(3 * retention)
	if got := s.the("a").outcome(txn.id); got != committed || s.the("a").count(wire.TxnPrefix) == 0 {
		t.Errorf("got %v, or the log is gone", got)
	}
	s.drain()
}

func TestNothingPilesUpWhileADataCenterIsDown(t *testing.T) {
	s := newStage(t, 3, 3)
	s.crash("c")
	for i := range 20 {
		s.begin("a").put("x", strconv.Itoa(i)).commit().ends(committed)
	}
	s.wait(2 * retention)
	for _, a := range s.actors {
		if n := a.count(wire.TxnPrefix) + a.count(wire.VerdictPrefix); n > 0 {
			t.Errorf("%s still keeps %d records", a.name, n)
		}
	}
}

func TestCatchUpTrafficGrowsWithTheDifferenceNotTheData(t *testing.T) {
	traffic := func(shared, differing int) (bytes int) {
		s := newStage(t, 2, 1)
		for i := range shared + differing {
			repair := &wire.Repair{Records: []*wire.Record{{Key: cluster.StoredKey(0, []byte(strconv.Itoa(i))), Version: 1, Present: true, Value: "value"}}}
			if s.the("a").hear(0, repair); i < shared {
				s.the("b").hear(0, repair)
			}
			s.wait(0)
		}
		s.lose = func(_, _ string, m protocol.Message) bool {
			bytes += proto.Size(m)
			return false
		}
		s.wait(2 * time.Second)
		s.must(s.auditor.Diverged([]protocol.Addr{0, 1}, false))
		return bytes
	}
	small, large, changed := traffic(1000, 10), traffic(50_000, 10), traffic(1000, 1000)
	if large > small*3/2 || changed < small*5 {
		t.Errorf("%d bytes; %d with 50 times the data; %d with 100 times the difference", small, large, changed)
	}
}

func TestCommitThatCannotBeAppliedHereIsStillForgotten(t *testing.T) {
	s := newStage(t, 3, 3)
	s.lose = func(_, to string, m protocol.Message) bool { return to[0] == 'a' && is[*wire.Applied](m) }
	s.begin("a1").put("x", "1").commit().ends(committed)
	s.wait(2 * retention)
	if n := s.the("b").count(wire.VerdictPrefix) + s.the("a").count(wire.TxnPrefix); n > 0 {
		t.Errorf("%d records are left", n)
	}
}

func TestAnswersWithManyLargeValuesAreSplit(t *testing.T) {
	s := newStage(t, 2, 1)
	reader, repair, megabyte := s.begin("a"), &wire.Repair{}, string(make([]byte, 1<<20))
	for i := range 20 {
		reader.sees(strconv.Itoa(i), "")
		repair.Records = append(repair.Records, &wire.Record{Key: cluster.StoredKey(0, []byte(strconv.Itoa(i))), Version: 1, Present: true, Value: megabyte})
	}
	s.the("b").hear(0, repair)
	s.lose = func(_, _ string, m protocol.Message) bool {
		if size := proto.Size(m); size > 6<<20 {
			t.Fatalf("a %T of %d bytes", m, size)
		}
		return catchesUp(m)
	}
	reader.commit().ends(aborted)
}
