package consus

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

func small(c *Config) { c.Partitions, c.Retention, c.Batch = 4, time.Second, 16 }

func remove(name string) *api.ChangeRequest {
	return &api.ChangeRequest{Change: &api.ChangeRequest_RemoveServer{RemoveServer: name}}
}

func createTable(table *api.Table) *api.ChangeRequest {
	return &api.ChangeRequest{Change: &api.ChangeRequest_CreateTable{CreateTable: table}}
}

// order asks for a change, and checks that its refusal has some text, or that there is none.
func (a *actor) order(change *api.ChangeRequest, refusal string) {
	a.Helper()
	answer := a.send(&api.Call{Request: &api.Call_Change{Change: change}})(time.Minute)
	if got := answer.GetRefusal().GetMessage(); answer == nil || !strings.Contains(got, refusal) || (got == "") != (refusal == "") {
		a.Fatalf("%v got %v, want the refusal %q", change, answer, refusal)
	}
}

// add starts a new server, and has a1 order it in.
func (s *stage) add(name, replaces string) {
	s.Helper()
	joiner := &api.AddServer{Name: name, Number: uint32(s.cast(name).addr), Datacenter: name[:1], Replaces: replaces}
	s.start(name)
	s.the("a1").order(&api.ChangeRequest{Change: &api.ChangeRequest_AddServer{AddServer: joiner}}, "")
}

func (a *actor) status() *api.StatusResponse {
	return a.send(&api.Call{Request: &api.Call_Status{Status: &api.StatusRequest{}}})(time.Second).GetStatus()
}

// settle waits for every change to run its course.
func (s *stage) settle() {
	s.Helper()
	s.heal()
	var err error
	for range 120 {
		s.wait(time.Second)
		var live []protocol.Addr
		for _, a := range s.actors {
			if a.host != nil {
				live = append(live, a.addr)
			}
		}
		if err = s.auditor.Diverged(live, true); err == nil {
			break
		}
	}
	s.must(err)
}

func (s *stage) fill(keys int) {
	s.Helper()
	t := s.begin("a")
	for i := range keys {
		t.put(strconv.Itoa(i), "v")
	}
	t.commit().ends(committed)
	s.wait(5 * wan)
}

func (s *stage) wantFilled(at string, keys int) {
	s.Helper()
	t := s.begin(at)
	for i := range keys {
		t.sees(strconv.Itoa(i), "v")
	}
	t.commit().ends(committed)
}

// noSync stops the comparison of replicas. In the first format, that leaves a move as the only way for data to travel.
func noSync(_, _ string, m protocol.Message) bool { return is[*wire.Compare](m) }

func (s *stage) untilStill() {
	s.until(2*time.Minute, func() bool { return cluster.Settled(s.auditor.checks.Config()) })
	s.wait(time.Second)
}

func TestCommitsAndRestartsNeedNoCoordinator(t *testing.T) {
	s := newStage(t, 3, 3)
	s.the("a1").order(createTable(&api.Table{Name: "t"}), "")
	s.wait(time.Second)
	latency := func(key string) time.Duration {
		txn := s.begin("b1").in("t").put(key, "v")
		began := s.now
		txn.commit().ends(committed)
		return s.now - began
	}
	before := latency("x")

	s.lose = func(_, _ string, m protocol.Message) bool { return is[*wire.SeatReport](m) || is[*wire.Config](m) }
	s.the("b1").order(createTable(&api.Table{Name: "u"}), "the coordinator has not answered")
	if stopped := latency("y"); stopped != before {
		t.Errorf("a commit takes %v, and took %v", stopped, before)
	}
	s.crash("")
	s.start("")
	s.begin("c1").in("t").put("z", "v").commit().ends(committed)
}

func TestChangeThatWouldLoseAQuorumIsRefused(t *testing.T) {
	s := newStage(t, 3, 3, small)
	s.crash("b2")
	s.wait(2 * time.Second)
	s.the("a1").order(remove("b1"), "data center b would have no quorum: 1 of the 2 servers")
	s.the("a1").order(remove("b2"), "")
	s.the("a1").order(remove("b1"), "")
	s.the("a1").order(remove("b3"), "no server for the default tenant")
	s.the("a1").order(remove("b9"), `there is no server "b9"`)
	s.settle()
}

func TestSilentServerIsReplacedAndAWrongTagIsHarmless(t *testing.T) {
	s := newStage(t, 1, 4, small, func(c *Config) { c.Silence = 2 * time.Second })
	s.fill(40)
	s.isolate("a4")
	s.wait(20 * time.Second)
	for _, server := range s.the("a1").status().Servers {
		if failed := server.Name == "a4"; failed != (server.State == "silent") || failed != (server.Groups == 0) {
			t.Errorf("%v", server)
		} else if stored := s.the(server.Name).count(wire.DataPrefix); !failed && stored != 40 {
			t.Errorf("%s has %d keys", server.Name, stored)
		}
	}
	s.begin("a1").put("0", "new").commit().ends(committed)
	s.settle()
	s.wantProbe(role.ProbeWrongTag, true)
	s.begin("a4").sees("0", "new").sees("1", "v").commit().ends(committed)
}

func TestCopyResumesAfterACrashOfEitherEnd(t *testing.T) {
	const keys = 300
	for _, victim := range []string{"a2", "a1"} {
		s := newStage(t, 1, 1, small, func(c *Config) { c.Partitions = 1 })
		s.fill(keys)
		fetched := 0
		s.lose = func(from, to string, m protocol.Message) bool {
			if pulled, ok := m.(*wire.Pulled); ok {
				fetched += len(pulled.Records) // each comes once in the index, and once with its value
			}
			return noSync(from, to, m)
		}
		s.add("a2", "a1")
		s.until(time.Minute, func() bool { return fetched >= keys })
		if moves := s.the("a1").status().Migrations; len(moves) != 1 || !moves[0].Moving {
			t.Errorf("the status has %v", moves)
		}
		s.crash(victim)
		s.wait(2 * time.Second)
		s.start(victim)
		s.untilStill()
		if left := s.the("a1").count(wire.DataPrefix); fetched > 2*(keys+16) || left > 0 {
			t.Errorf("%d fetches for %d keys, and %d left behind", fetched, keys, left)
		}
		s.wantFilled("a2", keys)
	}
}

func TestDataCenterThatLostItsDisksIsRebuiltFromBothOthers(t *testing.T) {
	s := newStage(t, 3, 1, small)
	for key, missing := range map[string]string{"x": "a", "y": "b"} {
		s.lose = func(from, to string, m protocol.Message) bool {
			return from[:1] == missing || to[:1] == missing || noSync(from, to, m)
		}
		s.begin("c").put(key, "v").commit().ends(committed)
		s.wait(2 * time.Second)
	}
	s.crash("c1")
	s.lose = noSync
	s.add("c2", "c1")
	s.untilStill()
	s.wantStored("c2", "x", "v")
	s.wantStored("c2", "y", "v")
	s.crash("a")
	s.begin("c2").sees("x", "v").put("y", "w").commit().ends(committed)
}

func TestOpenTransactionKeepsItsLocksThroughAMove(t *testing.T) {
	s := newStage(t, 1, 3, locking, small, func(c *Config) { c.Replication, c.Idle = 1, time.Hour })
	older := s.begin("a1")
	for i := range 20 {
		older.put(strconv.Itoa(i), "v")
	}
	s.the("a1").order(remove("a3"), "")
	s.untilStill()
	if locks := s.the("a1").count(wire.LockPrefix) + s.the("a2").count(wire.LockPrefix); locks < 20 {
		t.Errorf("the servers that are left have %d locks", locks)
	}
	older.commit().ends(committed)
	s.wantFilled("a2", 20)
}

func TestTablesAreSeparateAndATransactionSpansThem(t *testing.T) {
	s := newStage(t, 1, 3, small)
	operator := s.the("a2")
	operator.order(createTable(&api.Table{Name: "one", Replication: 1, Ordered: true}), "")
	operator.order(createTable(&api.Table{Name: "one"}), `already a table "one"`)
	s.begin("a2").put("k", "default").in("one").put("k", "one").commit().ends(committed)
	s.begin("a2").sees("k", "default").in("one").sees("k", "one").commit().ends(committed)
	copies := func() (n int) {
		for _, a := range s.actors {
			n += a.count(wire.DataPrefix)
		}
		return n
	}
	if copies() != 3+1 {
		t.Errorf("there are %d copies", copies())
	}

	late := s.begin("a2").in("one").put("k", "late")
	operator.order(dropTable("one"), "")
	late.commit().ends(aborted)
	txn := s.begin("a2").in("one")
	if got := txn.try(txn.putCall("k", "v")).GetRefusal(); got.GetMessage() != `there is no table "one"` {
		t.Errorf("got %v", got)
	}
	operator.order(createTable(&api.Table{Name: "one"}), "")
	s.begin("a2").in("one").sees("k", "").commit().ends(committed)
	if s.settle(); copies() != 3 {
		t.Errorf("there are %d copies", copies())
	}
}

func dropTable(name string) *api.ChangeRequest {
	return &api.ChangeRequest{Change: &api.ChangeRequest_DropTable{DropTable: name}}
}

func TestCommitDoesNotWaitForTheReplicaOfACancelledMove(t *testing.T) {
	s := newStage(t, 1, 3, locking, small, func(c *Config) {
		c.Schema = append(c.Schema, createTable(&api.Table{Name: "one", Replication: 1, Ordered: true}))
	})
	const key = "\x40" // in the partition that the fourth server is to own
	s.begin("a1").in("one").put(key, "old").commit().ends(committed)
	s.lose = func(_, _ string, m protocol.Message) bool {
		return is[*wire.Pulled](m) && len(m.(*wire.Pulled).Records) > 0
	}
	s.add("a4", "")
	s.wait(5 * time.Second)
	txn := s.begin("a1").in("one").put(key, "new")
	s.wantLocks("a4", 1)
	s.crash("a4")
	txn.commit().ends(committed)
	s.wait(2 * time.Second)
	s.the("a1").order(remove("a4"), "")
	s.settle()
	s.begin("a3").in("one").sees(key, "new").commit().ends(committed)
}

func TestServerThatMissedADropCannotCommitToTheOldTableOfThatName(t *testing.T) {
	s := newStage(t, 1, 4, small, func(c *Config) { c.Schema = append(c.Schema, createTable(&api.Table{Name: "t"})) })
	s.begin("a1").in("t").put("k", "old").commit().ends(committed)
	s.lose = func(_, to string, m protocol.Message) bool { return to == "a4" && is[*wire.Config](m) }
	s.the("a1").order(dropTable("t"), "")
	s.the("a1").order(createTable(&api.Table{Name: "t"}), "")
	txn := s.begin("a4").in("t")
	txn.try(txn.putCall("k", "lost"))
	if txn.commit().ending(time.Minute).GetEnded().GetOutcome() == committed {
		t.Error("the write was acknowledged")
	}
}

func TestNoChangeTakesTheCoordinatorsOwnQuorum(t *testing.T) {
	s := newStage(t, 3, 5, small)
	for _, name := range []string{"c", "b2", "b4"} {
		s.crash(name)
	}
	s.wait(2 * time.Second)
	s.add("b6", "b1")
	s.wait(10 * time.Second)
	s.the("a3").order(createTable(&api.Table{Name: "t"}), "")
}

func TestCoordinatorPassesOverASeatThatReachesNoQuorum(t *testing.T) {
	s := newStage(t, 5, 1, small)
	s.lose = func(from, to string, _ protocol.Message) bool { return min(from, to) == "a1" && max(from, to) > "b1" }
	s.wait(2 * time.Second)
	for _, at := range []string{"a", "b", "c"} {
		s.the(at).order(createTable(&api.Table{Name: at}), "")
	}
}
