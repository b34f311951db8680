package consus

import (
	"math"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/wire"
)

func ops(all ...*api.Operation) []*api.Operation { return all }

func opGet(key string) *api.Operation {
	return &api.Operation{Operation: &api.Operation_Get{Get: &api.Key{Key: []byte(key)}}}
}

func opPut(key, value string, ttl time.Duration) *api.Operation {
	put := &api.Operation_Put{Key: []byte(key), Value: []byte(value)}
	if ttl != 0 {
		put.Ttl = durationpb.New(ttl)
	}
	return &api.Operation{Operation: &api.Operation_Put_{Put: put}}
}

func opAdd(key string, amount int64) *api.Operation {
	return &api.Operation{Operation: &api.Operation_Add_{Add: &api.Operation_Add{Key: []byte(key), Amount: amount}}}
}

func (a *actor) startDo(r *api.DoRequest) func(time.Duration) *api.Answer {
	return a.send(&api.Call{Request: &api.Call_Do{Do: r}})
}

func (a *actor) done(r *api.DoRequest) *api.DoResponse {
	a.Helper()
	answer := a.startDo(r)(time.Minute)
	if answer.GetDo() == nil {
		a.Fatalf("%v got %v", r, answer)
	}
	return answer.GetDo()
}

func TestOneOfManyTakesALock(t *testing.T) {
	s := newStage(t, 3, 3)
	var answers []func(time.Duration) *api.Answer
	for _, a := range s.actors {
		absent := &api.Condition{Key: []byte("lock"), Test: &api.Condition_Absent{Absent: true}}
		answers = append(answers, a.startDo(&api.DoRequest{If: []*api.Condition{absent}, Then: ops(opPut("lock", a.name, 0)), Else: ops(opGet("lock"))}))
	}
	holders := map[string]int{}
	for i, answer := range answers {
		switch done := answer(time.Minute).GetDo(); {
		case done == nil:
			t.Fatalf("%s got %v", s.actors[i].name, answer(0))
		case done.Succeeded:
			holders[s.actors[i].name]++
		default:
			holders[string(done.Results[0].Value)]++
		}
	}
	if len(holders) != 1 {
		t.Errorf("the lock is held by %v", holders)
	}
}

func TestAddsShareATransactionAndFailAlone(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	var answers []func(time.Duration) *api.Answer
	for _, amount := range []int64{1, 2, math.MaxInt64, 3} {
		answers = append(answers, s.the("a").startDo(&api.DoRequest{Then: ops(opAdd("n", amount))}))
	}
	second, overflow, last := answers[1](time.Minute).GetDo(), answers[2](0).GetRefusal(), answers[3](0).GetDo()
	if second.GetVersion() != last.GetVersion() || last.Results[0].Sum != 6 || !strings.Contains(overflow.GetMessage(), "overflow") {
		t.Errorf("the adds got %v, %v and %v", second, overflow, last)
	}
	failed := s.the("a").startDo(&api.DoRequest{Then: ops(opPut("n", "text", 0), opAdd("n", 1))})(time.Minute)
	if s.begin("a").sees("n", "6"); !strings.Contains(failed.GetRefusal().GetMessage(), "not a 64-bit integer") {
		t.Errorf("an add to text got %v", failed)
	}
}

func TestDoWithoutAnOutcomeIsUnknownAndIsNotTriedAgain(t *testing.T) {
	s := newStage(t, 3, 1)
	s.wait(time.Second)
	s.lose = func(_, to string, m protocol.Message) bool { return to == "a1" && !is[*wire.Heartbeat](m) }
	if got := s.the("a").startDo(&api.DoRequest{Then: ops(opAdd("n", 1))})(time.Minute); got.GetRefusal().GetCause() != api.Refusal_CAUSE_UNKNOWN_OUTCOME {
		t.Errorf("it got %v", got)
	}
	s.drain()
	s.wantStored("", "n", "1")
}

func TestRangeDeleteIsAtomicOrSaysWhereItStopped(t *testing.T) {
	s := newStage(t, 3, 1, func(c *Config) { c.Limits = map[string]int{"txn": 8 << 10} })
	s.fill(200)
	a := s.the("a")
	deletion := func(r *api.Operation_DeleteRange) *api.DoRequest {
		return &api.DoRequest{Then: ops(&api.Operation{Operation: &api.Operation_DeleteRange_{DeleteRange: r}})}
	}
	if got := a.startDo(deletion(&api.Operation_DeleteRange{}))(time.Minute); got.GetRefusal().GetCause() != api.Refusal_CAUSE_TOO_LARGE {
		t.Errorf("deleting all got %v", got)
	}
	deleted := a.done(deletion(&api.Operation_DeleteRange{Prefix: []byte("7")})).Results[0].Deleted
	if deleted != 11 {
		t.Errorf("%d keys had the prefix", deleted)
	}
	for r := (&api.Operation_DeleteRange{Limit: 1000}); r != nil; {
		result := a.done(deletion(r)).Results[0]
		if deleted, r = deleted+result.Deleted, (&api.Operation_DeleteRange{Limit: 1000, Start: result.Next}); result.Next == nil {
			r = nil
		}
	}
	if keys, _ := s.begin("a").scan(&api.ScanRequest{}); deleted != 200 || len(keys) > 0 {
		t.Errorf("%d keys were deleted, and %q are left", deleted, keys)
	}
}

func TestKeyExpiresOnTimeAndNeverEarlyByOneWrongClock(t *testing.T) {
	const ttl = 10 * time.Second
	for name, story := range map[string]struct {
		meanwhile func(*stage)
		late      time.Duration
	}{
		"all is well":                   {func(*stage) {}, time.Second / 2},
		"wall clocks jump":              {func(s *stage) { s.the("a").skew += time.Hour; s.the("c").skew -= time.Hour }, time.Second / 2},
		"a's monotonic clock runs fast": {func(s *stage) { s.the("a").ahead += 200 * time.Millisecond }, time.Second / 2},
		"b's monotonic clock runs fast": {func(s *stage) { s.the("b").ahead += 200 * time.Millisecond }, time.Second / 2},
		"a is down":                     {func(s *stage) { s.crash("a") }, time.Second},
		"all restart": {func(s *stage) {
			if s.now%(4*time.Second) < 100*time.Millisecond {
				s.crash("")
				s.start("")
			}
		}, 8 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t, 3, 1, newest)
			began := s.now
			s.the("a").done(&api.DoRequest{Then: ops(opPut("x", "1", ttl))})
			s.wait(3 * wan)
			for s.the("b").stored("x").Present && s.now-began < time.Minute {
				story.meanwhile(s)
				s.wait(100 * time.Millisecond)
			}
			if lasted := s.now - began; lasted < ttl || lasted > ttl+story.late {
				t.Errorf("it lasted %v", lasted)
			}
		})
	}
}

func TestExpiryIsADeleteOfJustThatVersion(t *testing.T) {
	s := newStage(t, 3, 3, newest, longHistory)
	a := s.the("a1")
	put := a.done(&api.DoRequest{Then: ops(opPut("gone", "", time.Second), opPut("kept", "1", time.Second), opPut("renewed", "1", time.Second))}).Version
	s.wait(900 * time.Millisecond)
	again := a.done(&api.DoRequest{Then: ops(opPut("kept", "2", 0), opPut("renewed", "2", time.Minute))}).Version
	s.wait(10 * time.Second)
	s.begin("c1").sees("kept", "2").sees("renewed", "2").commit().ends(committed)
	changes := a.changes(&api.ChangesRequest{After: again})(time.Minute).GetChanges().GetTransactions()
	if len(changes) != 1 || len(changes[0].Changes) != 1 || !changes[0].Changes[0].Deleted || changes[0].Version < put+wire.Ticks(time.Second) {
		t.Errorf("a watch sees %v", changes)
	}
	if due := a.count(wire.DuePrefix); due != 1 {
		t.Errorf("%d keys are due", due)
	}
}
