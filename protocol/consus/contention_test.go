package consus

import (
	"testing"
	"time"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// commitWith sends a write in the call to commit, so it does not wait for the lock.
func (t *testTxn) commitWith(key, value string) *testTxn {
	writes := []*api.Mutation{{Key: []byte(key), Value: []byte(value)}}
	t.ending = t.send(&api.Call{Request: &api.Call_Commit{Commit: &api.CommitRequest{Id: t.id, Writes: writes}}})
	return t
}

func TestRetryThatNeverComesDoesNotShutOutItsDataCenter(t *testing.T) {
	for name, read := range map[string]func(*testTxn){
		"key":   func(loser *testTxn) { loser.sees("x", "") },
		"range": func(loser *testTxn) { loser.scan(&api.ScanRequest{Prefix: []byte("x")}) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t, 3, 3, locking, func(c *Config) { c.Wide = time.Second })
			loser := s.begin("a")
			read(loser)
			s.begin("b").commitWith("x", "won").ends(committed)
			s.wait(3 * wan)
			loser.commitWith("y", "lost").ends(aborted)
			s.wait(wan)

			waiter := s.begin("a").commitWith("x", "waited")
			if waiter.ending(10*wan) != nil {
				t.Fatal("nothing was kept for the loser")
			}
			for range 3 {
				s.begin("b").commitWith("x", "quick").ending(time.Minute) // the last may lose to the waiter
			}
			if waiter.ending(10*wan) == nil {
				t.Error("the other data centers go on writing, and this one still waits")
			}
			s.wantProbe(role.ProbeFutile, true)
		})
	}
}

func TestReadOnlyRetryEndsItsReservation(t *testing.T) {
	s := newStage(t, 1, 1, func(c *Config) { c.Wide = time.Second })
	writer := s.begin("a")
	begin := func(age uint64) *testTxn {
		return &testTxn{actor: writer.actor, id: writer.do(&api.Call{Request: &api.Call_Begin{Begin: &api.BeginRequest{Age: age}}}).GetBegin().Id}
	}
	age := uint64(s.now)
	begin(age).sees("x", "")
	writer.put("x", "1").commit().ends(committed)
	begin(age).sees("x", "1").commit().ends(committed)
	s.wait(wan)
	began := s.now
	if s.begin("a").put("x", "2").commit().ends(committed); s.now-began > wan {
		t.Errorf("a younger writer waited for %v", s.now-began)
	}
}

func TestSlowTransactionIsNotStarvedByQuickOnesElsewhere(t *testing.T) {
	s := newStage(t, 3, 1)
	const thinking = 30 * wan
	var age uint64
	var quick *testTxn
	// think keeps a blind writer at work in b meanwhile. It is never waited for.
	think := func() {
		for until := s.now + thinking; s.now < until; s.wait(wan) {
			if quick == nil || quick.ending(0) != nil {
				quick = s.begin("b").commitWith("x", "quick")
			}
		}
	}
	for retries := range uint32(16) {
		slow := &testTxn{actor: s.the("a")}
		began := slow.do(&api.Call{Request: &api.Call_Begin{Begin: &api.BeginRequest{Age: age, Retries: retries}}}).GetBegin()
		slow.id, age = began.Id, began.Age
		slow.try(&api.Call{Request: &api.Call_Get{Get: &api.GetRequest{Id: slow.id, Key: []byte("x")}}})
		think()
		slow.try(slow.putCall("x", "slow"))
		if slow.commit().ending(time.Minute).GetEnded().GetOutcome() == committed {
			s.wantProbe(role.ProbePlea, true)
			return
		}
	}
	t.Error("it has lost every time")
}

func TestSlowReaderGivesWayToAYoungerWriterUnlessItMayHaveDoneSoOften(t *testing.T) {
	for name, c := range map[string]struct {
		retries      uint32
		firstRelease bool
		want         api.Outcome
	}{
		"an early retry":                 {retries: 2, want: aborted},
		"a late retry":                   {retries: 16, want: committed},
		"a retry with no count":          {want: committed},
		"a gateway of the first release": {retries: 2, firstRelease: true, want: committed},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t, 1, 5, locking) // so many that a1 keeps no copy of m
			// The first release says nothing of ids, and its own member lets a younger writer wait.
			s.lose = func(from, to string, m protocol.Message) bool {
				if beat, ok := m.(*wire.Heartbeat); ok && from == "a1" && c.firstRelease {
					beat.Issued, beat.Unsent = "", ""
				}
				_, challenge := m.(*wire.Challenge)
				return challenge && to == "a1"
			}
			s.wait(time.Second)
			reader := s.beginAged("a1", 1, c.retries).sees("m", "")
			writer := s.begin("a2")
			writer.send(writer.putCall("m", "young"))
			s.wait(3 * time.Second)
			reader.commitWith("y", "slow").ends(c.want)
		})
	}
}

// retry begins a transaction's n-th attempt, with the age of a first one.
func (s *stage) retry(at string, n uint32) *testTxn { return s.beginAged(at, 1, n-1) }

// plead has an old transaction in a lose x to a younger one there, which it returns.
func (s *stage) plead() *testTxn {
	s.wait(time.Second) // so its attempts have been slow, and it asks for long
	loser := s.retry("a", 4).sees("x", "")
	winner := s.begin("a").sees("x", "").commitWith("x", "won")
	s.until(wan, func() bool { return s.probes[role.AbortConflict] > 0 })
	loser.commit().ends(aborted)
	return winner
}

func TestPleaDoesNotHoldBackTheTransactionThatWon(t *testing.T) {
	s := newStage(t, 3, 3)
	if s.plead().ending(3*wan).GetEnded().GetOutcome() != committed {
		t.Error("the winner waits elsewhere for the retry, which waits here for the winner")
	}
	s.wantProbe(role.ProbePlea, true)
}

func TestClientThatGivesUpEndsItsPlea(t *testing.T) {
	s := newStage(t, 3, 1)
	s.plead().ends(committed)
	s.wantProbe(role.ProbePlea, true)
	last := s.retry("a", 5).sees("x", "won")
	last.do(&api.Call{Request: &api.Call_Abort{Abort: &api.AbortRequest{Id: last.id}}})
	s.wait(3 * wan)
	began := s.now
	if s.begin("b").put("x", "next").commit().ends(committed); s.now-began > 3*wan {
		t.Errorf("the key was kept for %v more", s.now-began)
	}
}

func TestPleaDoesNotAskForTheTimeThatWasSpentWaiting(t *testing.T) {
	s := newStage(t, 3, 1)
	s.isolate("a")
	s.begin("b").put("x", "won").commit().ends(committed)
	loser := s.retry("a", 4).sees("x", "").commitWith("x", "lost")
	s.wait(time.Second)
	var asked time.Duration
	s.lose = func(_, _ string, m protocol.Message) bool {
		if plea, ok := m.(*wire.Plea); ok {
			asked = time.Duration(plea.ExtraNanoseconds)
		}
		return false
	}
	if loser.ends(aborted); asked == 0 || asked > 20*wan {
		t.Errorf("it asked for %v", asked)
	}
}
