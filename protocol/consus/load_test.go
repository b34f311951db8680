package consus

import (
	"fmt"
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

func (a *actor) wantCommits(want bool) {
	a.Helper()
	a.status()
	if a.wait(2 * time.Second); a.status().Commits != want {
		a.Fatalf("%s says %v", a.name, a.status())
	}
}

func TestServerWhoseHeartbeatsGetThroughButWhoseCommitsDoNotSaysSo(t *testing.T) {
	s := newStage(t, 3, 3)
	if s.the("a1").status().Commits {
		t.Error("it vouched for commits before the first")
	}
	s.the("a1").wantCommits(true)
	s.lose = func(_, _ string, m protocol.Message) bool { return is[*wire.SiteReport](m) }
	if s.the("a1").wantCommits(false); !s.the("a1").status().Ready {
		t.Error("it lost touch with its quorum")
	}
	s.heal()
	s.the("a1").wantCommits(true)
	s.drain()
}

// burst starts transactions that each commit one write, and returns their answers.
func (s *stage) burst(at string, n int, key func(int) string) (answers []*api.Answer) {
	var ends []func(time.Duration) *api.Answer
	for i := range n {
		txn, writes := s.begin(at), []*api.Mutation{{Key: []byte(key(i)), Value: []byte("v")}}
		ends = append(ends, txn.send(&api.Call{Request: &api.Call_Commit{Commit: &api.CommitRequest{Id: txn.id, Writes: writes}}}))
	}
	for _, end := range ends {
		answers = append(answers, end(time.Minute))
	}
	return answers
}

func TestExcessIsRefusedInTimeAndWritesNothing(t *testing.T) {
	s := newStage(t, 3, 1, func(c *Config) { c.Limits = map[string]int{"window": 4} })
	began, refused := s.now, 0
	answers := s.burst("a", 200, strconv.Itoa)
	took := s.now - began
	s.drain()
	for i, answer := range answers {
		if refusal := answer.GetRefusal(); refusal == nil {
			s.wantStored("", strconv.Itoa(i), "v")
		} else if refused++; !refusal.Overloaded || refusal.Cause != api.Refusal_CAUSE_ABORTED || s.the("a").stored(strconv.Itoa(i)).Present {
			t.Fatalf("call %d got %v", i, answer)
		}
	}
	if refused < 100 || refused > 190 || took > 20*wan {
		t.Errorf("%d were refused, and all took %v", refused, took)
	}
}

func TestWritersOfOneKeyTakeTurnsAtTheGateway(t *testing.T) {
	s := newStage(t, 3, 3)
	for i, answer := range s.burst("a1", 8, func(int) string { return "hot" }) {
		if answer.GetEnded().GetOutcome() != committed {
			t.Errorf("call %d got %v", i, answer)
		}
	}
	s.wantProbe(role.ProbeWound, false)
}

func TestRepeatsWaitForTheMeasuredRoundTrip(t *testing.T) {
	s := newStage(t, 3, 1, func(c *Config) { c.Wide, c.Local = wan/10, time.Millisecond })
	s.wait(3 * time.Second)
	s.lose = func(_, _ string, m protocol.Message) bool {
		if repeat, ok := m.(interface{ GetAgain() bool }); ok && repeat.GetAgain() {
			t.Fatalf("%v was repeated", m)
		}
		return false
	}
	s.begin("a").put("x", "1").commit().ends(committed)
}

// Member a3 reports a gap just as the transaction waits to be sealed, with a write that it has yet to send.
func TestRefusedTransactionTakesBackOnlyWhatNoMemberHas(t *testing.T) {
	s := newStage(t, 3, 3, func(c *Config) { c.Limits = map[string]int{"window": 2, "spared": 1} })
	ahead := []*testTxn{s.begin("a1").put("p", "1"), s.begin("a1").put("q", "1"), s.begin("a1").put("r", "1")}
	txn := s.begin("a1").put("x", "1")
	s.lose = func(_, _ string, m protocol.Message) bool { return is[*wire.SiteReport](m) }
	for _, other := range ahead {
		other.commit()
	}
	writes := []*api.Mutation{{Key: []byte("x"), Value: []byte("2")}}
	end := txn.send(&api.Call{Request: &api.Call_Commit{Commit: &api.CommitRequest{Id: txn.id, Writes: writes}}})
	id, _ := wire.ParseID(txn.id)
	s.the("a1").hear(s.the("a3").addr, &wire.Appended{Id: string(id), Gap: true})
	s.wantRefusal(end(time.Second), api.Refusal_CAUSE_ABORTED)
	s.drain()
}

func TestCommitThatNamesACanaryOnlyWaitsForIt(t *testing.T) {
	s := newStage(t, 3, 1)
	s.wait(time.Second)
	s.the("a").status()
	canary := &testTxn{actor: s.the("a"), id: wire.NewID(0, 0, 1, wire.Sequence(1, 1), 0).String()}
	asked := s.now
	if canary.commit().ends(committed); s.now-asked < wan {
		t.Errorf("it ended after %v", s.now-asked)
	}
	s.drain()
}

// The gateway goes on repeating the read, to keep the transaction alive. That is no sign of its client.
func TestAbandonedReaderGivesWayToAWriter(t *testing.T) {
	for late := time.Duration(0); late < 2*time.Second; late += 100 * time.Millisecond {
		s := newStage(t, 1, 3, func(c *Config) { c.Local, c.Wide = 0, 0 })
		s.begin("a1").sees("x", "")
		s.wait(late)
		asked := s.now
		if s.begin("a2").put("x", "1").commit().ends(committed); s.now-asked > 750*time.Millisecond {
			t.Errorf("a writer that came after %v waited for %v", late, s.now-asked)
		}
	}
}

func TestEmptyTransactionSendsNothingAndOutlastsLaterOnes(t *testing.T) {
	s := newStage(t, 1, 3, small)
	empty := s.begin("a1")
	s.lose = func(_, _ string, m protocol.Message) bool {
		if TxnOf(m) == empty.id {
			t.Fatalf("%v was sent", m)
		}
		return false
	}
	s.begin("a1").put("x", "1").commit().ends(committed)
	s.wait(5 * time.Second)
	s.heal()
	empty.put("x", "2").commit().ends(committed)
}

func TestScansThatKeepLosingTakeTurnsAtTheGateway(t *testing.T) {
	for retries, waits := range map[uint32]bool{3: false, 4: true} {
		s := newStage(t, 1, 1)
		scan := func() (*testTxn, func(time.Duration) *api.Answer) {
			txn := &testTxn{actor: s.the("a")}
			txn.id = txn.send(&api.Call{Request: &api.Call_Begin{Begin: &api.BeginRequest{Retries: retries}}})(time.Second).GetBegin().Id
			return txn, txn.send(&api.Call{Request: &api.Call_Scan{Scan: &api.ScanRequest{Id: txn.id}}})
		}
		older, page := scan()
		page(time.Second)
		_, page = scan()
		if waiting := s.the("a").status().Waiting; waiting > 0 != waits {
			t.Errorf("after %d retries, %d wait", retries, waiting)
		}
		older.commit().ends(committed)
		if page(time.Second).GetScan() == nil {
			t.Errorf("after %d retries, the younger got no page", retries)
		}
	}
}

func TestCommitsThatCannotFinishStopNewOnes(t *testing.T) {
	s := newStage(t, 3, 1, func(c *Config) { c.Limits = map[string]int{"open": 8} })
	s.lose = func(_, _ string, m protocol.Message) bool { return is[*wire.Decided](m) }
	for i := range 8 {
		s.begin("a").put(strconv.Itoa(i), "1").commit().ends(committed)
	}
	s.wait(time.Second)
	s.begin("a").put("x", "1").commit().ends(aborted)
	s.heal()
	s.wait(2 * time.Second)
	s.begin("a").put("x", "1").commit().ends(committed)
}

// With a batch of three, the limit on commits is reached only by counting the one that is refused.
func TestCutOffServerKeepsOnlySoManyVerdicts(t *testing.T) {
	for _, batch := range []int{1, 3} {
		s := newStage(t, 3, 1, locking, func(c *Config) { c.Limits, c.Batch = map[string]int{"open": 8}, batch })
		s.isolate("a")
		s.begin("a").put("w", "1").commit()
		last := s.begin("a").put("x", "1").commit()
		s.wait(2 * time.Second)
		for range 64 {
			s.begin("a").put("y", "1").commit().ends(aborted)
		}
		s.wait(lan)
		if answer := s.the("a").send(beginCall())(time.Second); !answer.GetRefusal().GetOverloaded() {
			t.Errorf("with a batch of %d, a Begin got %v", batch, answer)
		}
		s.heal()
		last.ending(time.Minute)
		s.wait(time.Second)
		s.begin("a").put("y", "1").commit().ends(committed)
	}
}

func TestMemberThatCannotFinishTakesOnOnlySoMuchAndCatchesUp(t *testing.T) {
	s := newStage(t, 3, 1, func(c *Config) { c.Limits = map[string]int{"open": 8} })
	s.lose = func(_, to string, m protocol.Message) bool { return to == "c1" && is[*wire.Decided](m) }
	for i := range 100 {
		s.begin("a").put(strconv.Itoa(i), "1").commit().ends(committed)
	}
	if running := s.the("c").machine.(*server).manager.Running(); running != 64 {
		t.Errorf("it has %d in hand", running)
	}
	s.heal()
	s.drain()
	s.wantStored("c", "99", "1")
}

func (s *stage) beginAged(at string, age uint64, retries uint32) *testTxn {
	t := &testTxn{actor: s.the(at)}
	t.id = t.do(&api.Call{Request: &api.Call_Begin{Begin: &api.BeginRequest{Age: age, Retries: retries}}}).GetBegin().Id
	return t
}

func TestOlderScanTakesTheTurnBetweenTwoPagesOfAYounger(t *testing.T) {
	s := newStage(t, 1, 1)
	page := func(txn *testTxn) func(time.Duration) *api.Answer {
		return txn.send(&api.Call{Request: &api.Call_Scan{Scan: &api.ScanRequest{Id: txn.id}}})
	}
	younger, older := s.beginAged("a", 2, 4), s.beginAged("a", 1, 4)
	if page(younger)(lan) == nil || page(older)(lan) == nil {
		t.Fatal("a first page was held back")
	}
	next := page(younger)
	if next(10*lan) != nil {
		t.Error("they scan side by side")
	}
	if older.commit().ends(committed); next(time.Second).GetScan() == nil {
		t.Error("the younger never got the turn back")
	}
}

func TestFullLineLosesItsYoungest(t *testing.T) {
	s := newStage(t, 1, 1, func(c *Config) { c.Limits = map[string]int{"line": 8} })
	s.beginAged("a", 1, 0).put("x", "held")
	var last func(time.Duration) *api.Answer
	for age := range uint64(8) {
		txn := s.beginAged("a", 10+age, 0)
		last = txn.send(txn.putCall("x", "young"))
	}
	old := s.beginAged("a", 2, 1)
	if answer := old.send(old.putCall("x", "old"))(0); answer != nil || !last(0).GetRefusal().GetOverloaded() {
		t.Errorf("the old one got %v, and the youngest %v", answer, last(0))
	}
}

func TestWindowHasRoomForTwiceTheUsualLoad(t *testing.T) {
	s := newStage(t, 3, 1)
	for round := range 10 {
		s.burst("a", 5, func(i int) string { return fmt.Sprint(round, "-", i) })
	}
	began := s.now
	s.burst("a", 10, strconv.Itoa)
	if took, window := s.now-began, s.the("a").status().Window; took > 3*wan || window > 40 {
		t.Errorf("they took %v, with a window of %d", took, window)
	}
}

func TestBusyReplicasCompareSeldomUntilTheyFindAMissedWrite(t *testing.T) {
	s, comparisons := newStage(t, 3, 1, func(c *Config) { c.Partitions, c.Heartbeat = 1, 10*wan }), 0
	s.preload([]string{"x"}, "old")
	s.lose = func(from, _ string, m protocol.Message) bool {
		if compare, ok := m.(*wire.Compare); ok && from == "a1" && len(compare.Spans) == 1 {
			comparisons++
		}
		return false
	}
	load := func(beats int, meanwhile func()) int {
		comparisons = 0
		for end := s.now + time.Duration(beats)*10*wan; s.now < end; meanwhile() {
			s.begin("a").put(s.now.String(), "v").commit().ends(committed)
		}
		return comparisons
	}
	if begun := load(40, func() {}); begun < 8 || begun > 12 {
		t.Errorf("it began %d comparisons in 40 heartbeats", begun)
	}
	miss := func() {
		s.plant("b", []*wire.Record{{Key: cluster.StoredKey(0, []byte("missed "+s.now.String())), Version: 1, Present: true}})
	}
	if begun := load(40, miss); begun < 20 {
		t.Errorf("it began %d comparisons in 40 heartbeats, while it kept missing writes", begun)
	}
}

func TestGatewayThatIsOutOfMemoryStopsItsYoungest(t *testing.T) {
	s := newStage(t, 1, 1, func(c *Config) { c.Limits = map[string]int{"open_bytes": 100_000, "txn": 50_000, "value": 50_000} })
	value := strings.Repeat("v", 40_000)
	oldest, middle, youngest := s.begin("a"), s.begin("a"), s.begin("a")
	middle.put("m", value)
	youngest.put("y", value)
	oldest.put("o", value).commit().ends(committed)
	middle.commit().ends(committed)
	if answer := youngest.commit().ending(time.Second); !answer.GetRefusal().GetOverloaded() {
		t.Errorf("the youngest got %v", answer)
	}
	s.drain()
	s.wantStored("", "y", "")
}
