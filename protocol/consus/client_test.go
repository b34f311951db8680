package consus

import (
	"time"

	api "example.com/consus/protocol/consus/consusv1"
)

// send makes a call, and returns a way to wait for its answer.
func (a *actor) send(call *api.Call) func(limit time.Duration) *api.Answer {
	a.serial++
	call.Serial = a.serial
	if a.watch != nil {
		a.watch(theClient, a.addr, call)
	}
	a.hear(theClient, call)
	return func(limit time.Duration) *api.Answer {
		a.until(limit, func() bool { return a.answers[call.Serial] != nil })
		return a.answers[call.Serial]
	}
}

func (a *actor) outcome(id string) api.Outcome {
	return a.send(&api.Call{Request: &api.Call_Outcome{Outcome: &api.OutcomeRequest{Id: id}}})(time.Minute).GetEnded().GetOutcome()
}

type testTxn struct {
	*actor
	id     string
	table  string
	ending func(time.Duration) *api.Answer
}

func (s *stage) begin(at string) *testTxn {
	a := s.the(at)
	return &testTxn{actor: a, id: a.send(&api.Call{Request: &api.Call_Begin{Begin: &api.BeginRequest{}}})(time.Second).GetBegin().Id}
}

func (t *testTxn) in(table string) *testTxn {
	t.table = table
	return t
}

func (t *testTxn) try(call *api.Call) *api.Answer { return t.send(call)(time.Minute) }

func (t *testTxn) do(call *api.Call) *api.Answer {
	t.Helper()
	answer := t.try(call)
	if answer == nil || answer.GetRefusal() != nil {
		t.Fatalf("%v got %v", call, answer)
	}
	return answer
}

func (t *testTxn) putCall(key, value string) *api.Call {
	return &api.Call{Request: &api.Call_Put{Put: &api.PutRequest{Id: t.id, Table: t.table, Key: []byte(key), Value: []byte(value)}}}
}

func (t *testTxn) put(key, value string) *testTxn {
	t.Helper()
	t.do(t.putCall(key, value))
	return t
}

func (t *testTxn) del(key string) *testTxn {
	t.do(&api.Call{Request: &api.Call_Delete{Delete: &api.DeleteRequest{Id: t.id, Table: t.table, Key: []byte(key)}}})
	return t
}

// sees gets a key. The empty value stands for none.
func (t *testTxn) sees(key, want string) *testTxn {
	t.Helper()
	got := t.do(&api.Call{Request: &api.Call_Get{Get: &api.GetRequest{Id: t.id, Table: t.table, Key: []byte(key)}}}).GetGet()
	if string(got.Value) != want || got.Found != (want != "") {
		t.Fatalf("%s read %v in %s, want %q", t.name, got, key, want)
	}
	return t
}

func (t *testTxn) commit() *testTxn {
	t.ending = t.send(&api.Call{Request: &api.Call_Commit{Commit: &api.CommitRequest{Id: t.id}}})
	return t
}

func (t *testTxn) ends(want api.Outcome) *testTxn {
	t.Helper()
	if got := t.ending(time.Minute).GetEnded().GetOutcome(); got != want {
		t.Fatalf("transaction %s ended %v, want %v", t.id, got, want)
	}
	return t
}
