package consus

import (
	"slices"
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

func noticed(c *Config) { c.Runtime = theClient }

func retire(name string) *api.ChangeRequest {
	return &api.ChangeRequest{Change: &api.ChangeRequest_RemoveDatacenter{RemoveDatacenter: name}}
}

// newcomer casts the servers of a data center, and returns the order that brings them in.
func (s *stage) newcomer(name string, servers int) *api.ChangeRequest {
	added := &api.AddDatacenter{Name: name}
	for range servers {
		a := s.cast(name + strconv.Itoa(len(s.all(name))+1))
		added.Servers = append(added.Servers, &api.AddServer{Name: a.name, Number: uint32(a.addr)})
	}
	return &api.ChangeRequest{Change: &api.ChangeRequest_AddDatacenter{AddDatacenter: added}}
}

// bring has a server order a new data center in, and starts it.
func (a *actor) bring(name string, servers int) {
	a.Helper()
	a.order(a.newcomer(name, servers), "")
	a.start(name)
}

func (s *stage) config() *wire.Config { return s.auditor.checks.Config() }

func (s *stage) await(what string, holds func() bool) {
	s.Helper()
	if s.until(time.Minute, holds); !holds() {
		s.Fatalf("there was never %s", what)
	}
}

func (s *stage) awaitVote(name string) {
	s.Helper()
	s.await("a vote for "+name, func() bool { return s.auditor.Votes(name) })
}

func (s *stage) awaitShift() {
	s.Helper()
	s.await("an end of the shift", func() bool { return !cluster.Shifting(s.config()) })
	s.wait(time.Second)
}

func (a *actor) wantDatacenters(want string) {
	a.Helper()
	var got []string
	for _, d := range a.status().Datacenters {
		got = append(got, d.Name+" "+d.State)
	}
	if strings.Join(got, ", ") != want {
		a.Fatalf("%s sees %q, want %q", a.name, got, want)
	}
}

func (a *actor) refusesToBegin() {
	a.Helper()
	answer := a.send(&api.Call{Request: &api.Call_Begin{Begin: &api.BeginRequest{}}})(time.Second)
	if answer.GetRefusal().GetCause() != api.Refusal_CAUSE_UNAVAILABLE {
		a.Fatalf("%s answered %v", a.name, answer)
	}
}

func in(name, datacenters string) bool { return strings.Contains(datacenters, name[:1]) }

// carriesWrites picks out the messages by which a data center gets a commit, at once or later.
func carriesWrites(m protocol.Message) bool {
	return is[*wire.SiteReport](m) || is[*wire.Decided](m) || is[*wire.Repair](m)
}

func TestClusterGrowsFromOneDataCenterAndLosesIt(t *testing.T) {
	s := newStage(t, 1, 3, newest, small, longHistory)
	s.fill(40)
	versions := s.rewrite("a1", "x", "1", "2")
	for _, name := range []string{"b", "c", "d"} {
		s.the("a1").bring(name, 2)
		s.awaitVote(name)
		s.awaitShift()
		s.begin(name).put(name, "v").commit().ends(committed)
	}
	s.the("b1").order(retire("a"), "")
	s.untilStill()
	s.crash("a")
	s.the("d1").wantDatacenters("b voting, c voting, d voting")
	s.wantFilled("d", 40)
	s.the("c2").seesEach(versions, "1", "2")
	s.settle()
}

func TestDataCenterNeitherVotesNorServesUntilItHasCopied(t *testing.T) {
	s := newStage(t, 1, 1, newest)
	s.fill(10)
	s.the("a1").order(s.newcomer("b", 2), "")
	s.start("b1")
	s.wait(time.Second)
	s.the("a1").wantDatacenters("a voting, b joining")
	s.lose = func(_, _ string, m protocol.Message) bool { return catchesUp(m) }
	s.start("b2")
	s.wait(5 * time.Second)
	s.the("a1").wantDatacenters("a voting, b copying")
	s.the("b1").refusesToBegin()
	s.the("b1").refusesSnapshot(&api.SnapshotRequest{}, api.Refusal_CAUSE_UNAVAILABLE)
	if s.the("b1").status().Ready {
		t.Error("it is ready")
	}
	txn := s.begin("a1").put("x", "1")
	began := s.now
	if txn.commit().ends(committed); s.now-began >= wan {
		t.Errorf("a commit took %v", s.now-began)
	}
	s.heal()
	s.awaitVote("b")
	s.wantStored("b", "x", "1")
}

func TestHalfStartedDataCenterHoldsUpNoSweep(t *testing.T) {
	s := newStage(t, 1, 1, newest)
	s.the("a1").order(s.newcomer("b", 2), "")
	s.start("b1")
	s.rewrite("a1", "x", "1", "")
	s.await("an end of the tombstone", func() bool { return s.the("a1").stored("x").Version == 0 })
}

// missedByTheNewcomer commits x in a and b alone, just before e gets its vote. Neither c nor e can get it from them.
func (s *stage) missedByTheNewcomer() (version uint64) {
	s.Helper()
	s.wait(time.Second)
	s.the("a1").bring("e", 1)
	placed := func() bool { return cluster.Placed(s.config(), 3) }
	s.await("a layout for e", placed)
	s.lose = func(from, _ string, m protocol.Message) bool { return from == "e1" && is[*wire.Heartbeat](m) }
	s.wait(600 * time.Millisecond) // it copies, and nobody hears of that yet
	s.lose = func(from, to string, m protocol.Message) bool {
		return in(from, "ab") && in(to, "ce") && (carriesWrites(m) || is[*wire.Mended](m))
	}
	version = s.begin("a1").put("x", "1").commit().version()
	s.awaitVote("e")
	return version
}

func TestCommitOfTwoDataCentersOutlivesThem(t *testing.T) {
	s := newStage(t, 3, 1, newest, longHistory)
	version := s.missedByTheNewcomer()
	s.wait(5 * time.Second)
	s.wantStored("c", "x", "")
	s.wantStored("e", "x", "")
	s.the("c1").refusesSnapshot(&api.SnapshotRequest{At: version, Keys: [][]byte{[]byte("x")}}, api.Refusal_CAUSE_UNAVAILABLE)
	s.the("b1").order(retire("a"), "one at a time")

	s.heal()
	s.awaitShift()
	s.the("b1").order(retire("a"), "")
	s.awaitShift()
	s.crash("a")
	s.crash("b")
	s.wait(time.Second)
	s.begin("e").sees("x", "1").commit().ends(committed)
}

func TestDataCenterThatIsRebuiltInAShiftReadsAMajority(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	s.missedByTheNewcomer()
	s.crash("b")
	missing := s.lose
	s.lose = func(from, to string, m protocol.Message) bool {
		return missing(from, to, m) || from == "a1" && to == "b2" && !is[*wire.Config](m)
	}
	s.add("b2", "b1")
	s.wait(10 * time.Second)
	for item := range s.the("b2").disk.Scan(wire.CopyPrefix) {
		if wire.Unmarshal(item.Value, &wire.Copy{}).Done {
			t.Fatal("it has copied from c and e alone")
		}
	}
	s.wantProbe(role.ProbeRebuild, true)
	s.settle()
	s.wantStored("b2", "x", "1")
}

// Only c has drained, and e has no earlier group. Those two block the four voters, but not the three.
func TestEpochStaysOpenWhileTheOldVotersCanCommitInIt(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	s.wait(time.Second)
	s.the("a1").bring("e", 1)
	s.await("a layout for e", func() bool { return cluster.Placed(s.config(), 3) })
	s.lose = func(from, to string, m protocol.Message) bool {
		return carriesWrites(m) && (from != "a1" || to != "b1") || is[*wire.Decided](m) || from == "b1" && is[*wire.GroupReport](m)
	}
	txn := s.begin("a1").put("x", "1").commit()
	s.awaitVote("e")
	s.wait(time.Second)
	if c := s.config(); c.Closed >= c.Shift.Began {
		t.Fatal("the epoch is closed")
	}
	s.heal()
	txn.ending(time.Minute)
	s.awaitShift()
	s.drain()
}

// a and b are a majority of the first list, and hear nothing of the lists in which the others commit.
func TestGatewayOnAnOldListOfVotersCannotValidate(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	s.rewrite("a1", "x", "old")
	s.wait(time.Second)
	s.isolate("a")
	for _, name := range []string{"d", "e"} {
		s.the("b1").bring(name, 1)
		s.awaitVote(name)
		s.awaitShift()
	}
	s.lose = func(from, to string, _ protocol.Message) bool { return in(from, "ab") != in(to, "ab") || to == "a1" }
	s.wait(time.Second)
	s.rewrite("e1", "x", "new")
	s.lose = func(from, to string, m protocol.Message) bool {
		return in(from, "ab") != in(to, "ab") || to == "a1" && !is[*wire.Inspected](m)
	}
	s.begin("a1").sees("x", "old").commit().ends(aborted)
	s.wantProbe(role.ProbeOutdatedSurvey, true)
}

func TestTransactionThatSpansAChangeOfVotersIsRetried(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	s.wait(time.Second)
	txn, leaving := s.begin("a1").put("x", "1"), s.begin("c1").put("y", "1")
	s.the("a1").order(retire("c"), "")
	txn.commit().ends(aborted)
	s.wait(3 * wan)
	leaving.commit().ends(aborted)
	s.wantProbe(role.ProbeVotersChanged, true)
	s.the("c1").refusesToBegin()
	s.begin("a1").put("x", "2").commit().ends(committed)
}

// Of the four voters now, c and d could block a commit. Of the three that decided this one, c is only one.
func TestNewDataCenterCannotVetoAnEarlierTransaction(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	s.wait(time.Second)
	s.lose = func(_, to string, m protocol.Message) bool {
		return to == "c1" && (is[*wire.SiteReport](m) || is[*wire.Decided](m))
	}
	txn := s.begin("a1").put("x", "1").commit().ends(committed)
	s.the("a1").bring("d", 1)
	s.awaitVote("d")
	s.awaitShift()
	s.lose = func(from, to string, _ protocol.Message) bool { return in(from, "ab") != in(to, "ab") }
	s.wait(2 * time.Second)
	if got := s.the("c1").outcome(txn.id); got != unknown {
		t.Fatalf("got %v", got)
	}
}

func TestDeadDataCenterIsRemovedAndIsToldSoWhenItReturns(t *testing.T) {
	s := newStage(t, 3, 3, newest, small, noticed)
	s.fill(10)
	s.holdBack("a")
	orphan := s.begin("a1").put("x", "1").commit()
	s.wait(wan)
	s.crash("a")
	s.heal()
	s.wait(2 * time.Second)
	s.the("b1").order(retire("a"), "")
	s.untilStill()
	s.the("c1").wantDatacenters("b voting, c voting")
	if got := s.the("b1").outcome(orphan.id); got == committed || got == unknown {
		t.Errorf("got %v", got)
	}
	s.start("a")
	s.wait(time.Second)
	for _, a := range s.actors {
		if a.notice.Removed != in(a.name, "a") {
			t.Errorf("%s has the notice %v", a.name, a.notice)
		}
	}
	s.wantFilled("c", 10)
	s.settle()
}

func TestJoinIsCalledOffAndItsNameUsedAgain(t *testing.T) {
	s := newStage(t, 2, 1, newest, noticed)
	s.fill(10)
	s.lose = func(_, _ string, m protocol.Message) bool { return catchesUp(m) }
	s.the("a1").bring("c", 1)
	s.wait(3 * time.Second)
	s.the("a1").wantDatacenters("a voting, b voting, c copying")
	s.the("a1").order(retire("c"), "")
	s.the("a1").wantDatacenters("a voting, b voting")
	s.heal()

	s.the("a1").order(s.newcomer("c", 1), "")
	s.start("c2")
	s.awaitVote("c")
	if !s.the("c1").notice.Removed || !slices.Equal(s.config().Datacenters, []string{"a", "b", "c", "c"}) {
		t.Errorf("c1 has the notice %v, and the data centers have been %v", s.the("c1").notice, s.config().Datacenters)
	}
	s.awaitShift()
	s.wantFilled("c2", 10)
}

func TestChangeOfDataCentersIsDeclinedWithItsReason(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	a := s.the("a1")
	s.crash("c")
	s.wait(2 * time.Second)
	a.order(retire("b"), "without b, there would be no quorum: it takes 2 of the 2 data centers that are left, and c is down")
	a.order(retire("z"), `there is no data center "z"`)
	a.order(s.newcomer("b", 1), `there is already a data center "b"`)
	a.order(s.newcomer("d", 0), "at least one server")
	twice := s.newcomer("d", 2)
	twice.GetAddDatacenter().Servers[1].Number--
	a.order(twice, "has been used")
	a.wantDatacenters("a voting, b voting, c voting")

	a.order(s.newcomer("d", 1), "")
	a.order(s.newcomer("e", 1), "d is still joining")
	a.order(retire("c"), "d is still joining")
	a.order(retire("d"), "")
	a.order(retire("c"), "")
	a.order(&api.ChangeRequest{Change: &api.ChangeRequest_AddServer{AddServer: &api.AddServer{Name: "c9", Number: 99, Datacenter: "c"}}}, "c is leaving")
	s.awaitShift()
	a.order(retire("b"), "")
	s.awaitShift()
	a.order(retire("a"), "the only data center that votes")

	newStage(t, 3, 1, locking).the("a1").order(retire("c"), "needs the newest format")
}
