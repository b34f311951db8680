package consus

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// tally counts the messages of transactions, by type and by whether they leave their data center.
func (s *stage) tally() map[string]int {
	counts := map[string]int{}
	s.lose = func(from, to string, m protocol.Message) bool {
		if name := string(proto.MessageName(m).Name()); TxnOf(m) != "" && from[0] == to[0] {
			counts[name]++
		} else if TxnOf(m) != "" {
			counts["wide "+name]++
		}
		return noSync(from, to, m)
	}
	return counts
}

func TestCheapCommitSendsEachThingOnce(t *testing.T) {
	s := newStage(t, 3, 3, newest)
	counts := s.tally()
	s.begin("a1").sees("x", "").sees("y", "").put("x", "1").put("y", "1").commit().ends(committed)
	s.wait(time.Second)
	want := map[string]int{"Append": 1, "GroupReport": 20, "wide SiteReport": 8, "Decided": 7, "wide Decided": 4, "Release": 3, "Applied": 3}
	if !maps.Equal(counts, want) {
		t.Errorf("it sent %v, want %v", counts, want)
	}
	s.wantStored("", "x", "1") // the idle members' replicas too, with no background repair
	s.wantProbe(role.ProbeFallBack, false)
	s.drain()
}

func TestNoDeathCostsACheapCommitMoreThanAHedge(t *testing.T) {
	for _, servers := range []int{3, 5} {
		for _, victim := range []string{"a2", "a3", "a4", "b1", "b2", "b3", "b4"} {
			for after := time.Duration(0); after < 2*wan+20*lan; after += lan {
				if after == 12*lan || after == wan+20*lan { // nothing happens while messages are under way
					after += wan - 14*lan
				}
				s := newStage(t, 3, servers, newest)
				s.crash("c")
				txn := s.begin("a1").sees("x", "").put("x", "1")
				s.after(after, func() { s.crash(victim) })
				asked := s.now
				if txn.commit().ends(committed); s.now-asked > 2*wan+6*time.Millisecond {
					t.Errorf("with %d servers, and %s dead after %v, it took %v", servers, victim, after, s.now-asked)
				}
			}
		}
	}
}

func TestWorkerThatIsKnownToBeDownIsLeftOut(t *testing.T) {
	s := newStage(t, 3, 3, newest)
	s.crash("a2")
	s.crash("b1")
	s.wait(time.Second)
	s.begin("a1").put("x", "1").commit().ends(committed)
	s.wait(time.Second)
	s.wantProbe(role.ProbeFallBack, false)
	s.wantStored("b3", "x", "1")
	s.drain()
}

func TestLeadThatDiesHoldsUpNoLockForATimeOut(t *testing.T) {
	for victim, after := range map[string]time.Duration{"a1": wan / 2, "a": wan / 2, "b1": 3 * wan / 2} {
		s := newStage(t, 3, 3, newest, func(c *Config) { c.Wide = 15 * wan })
		s.wait(time.Second)
		s.begin("a1").put("x", "1").commit()
		s.wait(after)
		s.crash(victim)
		s.wait(5 * wan)
		s.wantLocks("b2", 0)
		s.wantStored("b3", "x", "1")
		s.wantStored("c", "x", "1")
	}
}

func TestSlowWorkerIsPassedOver(t *testing.T) {
	s := newStage(t, 1, 3, newest)
	s.the("a2").syncTime = wan
	for i := range 10 {
		txn, asked := s.begin("a1").put(fmt.Sprint(i), "1"), s.now
		if txn.commit().ends(committed); s.now-asked > wan/2 {
			t.Errorf("commit %d took %v", i, s.now-asked)
		}
		s.wait(3 * wan)
	}
	if hedges := s.probes[role.ProbeHedge]; hedges != 1 {
		t.Errorf("there were %d hedges", hedges)
	}
	s.drain()
}

func TestWorkerDoesNotWaitForALaneThatIsTaken(t *testing.T) {
	s := newStage(t, 1, 3, newest)
	orphan := &wire.Header{Id: string(wire.NewID(2, 2, 1, wire.Sequence(1, 1), 0)), Age: 1, Epoch: 1}
	claims := []*wire.Claim{{Key: cluster.StoredKey(0, []byte("x")), Exclusive: true}}
	txn := s.begin("a1").put("x", "1")
	s.the("a2").hear(s.the("a3").addr, &wire.Lock{Txn: orphan, Committing: true, Claims: claims, Epoch: 1})
	txn.commit().ends(committed)
	s.wantProbe(role.ProbeHedge, false)
}

func TestWoundReachesOtherDataCentersAtOnce(t *testing.T) {
	s := newStage(t, 3, 3, newest)
	first, second := s.begin("a1").put("x", "a"), s.begin("b1").put("x", "b")
	third, asked := s.begin("c1").put("x", "c"), s.now
	first.commit()
	second.commit()
	third.commit().ends(aborted)
	if first.ends(committed); s.now-asked > 5*wan {
		t.Errorf("the deadlock took %v", s.now-asked)
	}
	s.drain()
}

func TestReplicaThatMisledAReadIsRepairedBeforeTheRetry(t *testing.T) {
	s := newStage(t, 1, 3, newest)
	s.lose = func(from, to string, m protocol.Message) bool {
		return to == "a1" && is[*wire.Release](m) || noSync(from, to, m)
	}
	s.begin("a2").put("x", "new").commit().ends(committed)
	s.wait(wan)
	s.lose = noSync
	s.begin("a1").sees("x", "").put("y", "1").commit().ends(aborted)
	s.wait(wan)
	s.wantStored("a1", "x", "new")
	s.drain()
}

func TestKeyInUseIsLockedAndNotPeekedAt(t *testing.T) {
	s := newStage(t, 3, 3, newest)
	writer := s.begin("a1").put("x", "1").commit()
	s.wait(wan / 2)
	s.begin("a2").sees("x", "1").put("x", "2").commit().ends(committed)
	writer.ends(committed)
	s.wantProbe(role.ProbePeekDeclined, true)
	s.drain()
}

func TestSlowTransactionTakesItsLocks(t *testing.T) {
	s := newStage(t, 1, 3, newest)
	slow := s.begin("a1").sees("x", "").put("y", "1")
	s.wantLocks("a", 0)
	s.wait(10 * wan)
	quick := s.begin("a2")
	put := quick.send(quick.putCall("x", "quick"))
	if answer := put(wan); answer != nil {
		t.Errorf("a younger write got %v", answer)
	}
	slow.put("x", "slow").commit().ends(committed)
	put(time.Second)
	quick.commit().ends(committed)
	s.drain()
}

func TestReadOnlyTransactionWritesNothingAndKeepsItsOutcome(t *testing.T) {
	s := newStage(t, 3, 3, newest)
	writes := s.the("a1").writes + s.the("a2").writes
	txn := s.begin("a1").sees("x", "").commit().ends(committed)
	if s.wait(wan); s.the("a1").writes+s.the("a2").writes > writes {
		t.Error("it wrote to a disk")
	}
	for _, at := range []string{"a1", "b2"} {
		if got := s.the(at).outcome(txn.id); got != api.Outcome_OUTCOME_READ_ONLY {
			t.Errorf("%s says %v", at, got)
		}
	}
	s.drain()
}

func TestLockReadsOnlyTheIndexUnlessTheFirstReleaseWroteIt(t *testing.T) {
	for _, old := range []bool{false, true} {
		s := newStage(t, 3, 1, locking, func(c *Config) { c.Format = 2 }) // with a history, a writer needs the old value
		s.begin("a").put("x", "1").del("gone").commit().ends(committed)
		s.wait(5 * wan)
		b, records := s.the("b"), 0
		var cut []protocol.Write
		for item := range b.disk.Scan(wire.IndexPrefix) {
			cut = append(cut, protocol.Write{Key: item.Key, Value: item.Value[:8]})
		}
		if old {
			b.disk.Write(cut)
		}
		b.onRead = func(_ protocol.Read, items []protocol.Item) {
			if len(items) > 0 && strings.HasPrefix(items[0].Key, wire.DataPrefix) {
				records++
			}
		}
		s.begin("a").sees("x", "1").put("x", "2").put("gone", "back").commit().ends(committed)
		s.wait(5 * wan)
		if s.wantStored("b", "x", "2"); (records > 0) != old || b.count(wire.TombstonePrefix) > 0 {
			t.Errorf("old index %v: %d reads of records, and %d tombstones", old, records, b.count(wire.TombstonePrefix))
		}
	}
}

func (s *stage) wantFormat(marked int, inUse uint32) {
	s.Helper()
	folders := 0
	for _, a := range s.actors {
		folders += a.count(protocol.FormatKey)
	}
	if got := s.the("a1").status().Format; folders != marked || got != inUse {
		s.Fatalf("%d folders are marked, and format %d is in use; want %d and %d", folders, got, marked, inUse)
	}
}

func TestNewFormatWaitsForEveryServerTwice(t *testing.T) {
	s := newStage(t, 3, 2, func(c *Config) { c.Format, c.Probation = 1, time.Second })
	s.crash("c2")
	s.wait(3 * time.Second)
	s.begin("a1").put("x", "1").commit().ends(committed)
	s.wantFormat(0, 1)

	s.lose = func(_, to string, m protocol.Message) bool { return to == "c2" && is[*wire.Config](m) }
	s.start("c2")
	s.wait(3 * time.Second)
	s.begin("a1").put("x", "2").commit().ends(committed)
	s.wantFormat(5, 1)
	s.wantProbe(role.CountCheapPath, false)

	s.heal()
	s.wait(2 * time.Second)
	s.begin("a1").put("x", "3").commit().ends(committed)
	s.wantFormat(6, cluster.NewestFormat)
	s.wantProbe(role.CountCheapPath, true)
	s.drain()
}

func TestServerOfTheFirstReleaseNeverJoinsANewerCluster(t *testing.T) {
	s := newStage(t, 1, 3, small, newest)
	s.lose = func(from, to string, m protocol.Message) bool {
		beat, ok := m.(*wire.Heartbeat)
		if from != "a4" || !ok || beat.Progress == nil {
			return false
		}
		s.after(lan, func() { s.the(to).hear(s.the("a4").addr, &wire.Heartbeat{At: beat.At, Progress: &wire.Progress{}}) })
		return true
	}
	s.add("a4", "")
	s.wait(3 * time.Second)
	if joiner := s.the("a1").status().Servers[3]; fmt.Sprint(joiner.State, joiner.Up, joiner.NewestFormat) != fmt.Sprint("joining", true, 1) {
		t.Errorf("it is %v", joiner)
	}
	s.heal()
	s.settle()
}
