package gateway

import (
	"fmt"
	"slices"
	"time"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
)

// job runs some tasks in one transaction, and retries it on conflict. It is a client like any other,
// whose calls are messages from this server to itself. So it has no rights and no shortcuts of its own.
type job struct {
	gateway *Gateway
	client  caller // whose credentials it uses
	tenant  string
	tasks   []*task
	// more, if set, returns further tasks for the next attempt. ended, if set, is called after the last.
	more  func() []*task
	ended func()

	serial  uint64
	then    func(*consusv1.Answer)
	id      string
	age     uint64
	retries uint32
	began   time.Duration // the attempt
	draft
}

// task is one Do. Its tell gets a response or a refusal.
type task struct {
	*consusv1.DoRequest
	until    time.Duration
	tell     func(*consusv1.Answer)
	response *consusv1.DoResponse
	refusal  *consusv1.Refusal
}

func refusal(r *consusv1.Refusal) *consusv1.Answer {
	return &consusv1.Answer{Response: &consusv1.Answer_Refusal{Refusal: r}}
}

func (j *job) call(call *consusv1.Call, then func(*consusv1.Answer)) {
	g := j.gateway
	g.serial++
	call.Serial, call.Tenant, call.Confined = g.serial, j.client.certified, j.client.confined
	j.serial, j.then = call.Serial, then
	g.jobs.Set(j.serial, j)
	g.env.Out.Send(g.env.Self, call)
}

func (g *Gateway) onAnswer(a *consusv1.Answer) {
	j, ok := g.jobs.Get(a.Serial)
	if !ok {
		return
	}
	g.jobs.Delete(a.Serial)
	switch r := a.GetRefusal(); {
	case r == nil:
		j.then(a)
	case r.Overloaded:
		j.fail(r)
	case r.Cause == consusv1.Refusal_CAUSE_ABORTED, r.Cause == consusv1.Refusal_CAUSE_NOT_OPEN:
		j.retry()
	default:
		j.fail(r)
	}
}

func (j *job) fail(r *consusv1.Refusal) {
	for _, t := range j.tasks {
		t.tell(refusal(r))
	}
	j.end()
}

func (j *job) end() {
	if j.tasks, j.draft = nil, (draft{}); j.ended != nil {
		j.ended()
	}
}

// retry waits for a tick after an attempt that failed at once, as the next may well do the same.
func (j *job) retry() {
	g := j.gateway
	j.tasks = slices.DeleteFunc(j.tasks, func(t *task) bool {
		if g.env.Now >= t.until {
			why := fmt.Sprintf("the transaction aborted %d times in a row, and wrote nothing", j.retries+1)
			t.tell(refusal(&consusv1.Refusal{Cause: consusv1.Refusal_CAUSE_ABORTED, Message: why}))
		}
		return g.env.Now >= t.until
	})
	switch j.retries++; {
	case len(j.tasks) == 0:
		j.end()
	case g.env.Now-j.began < g.env.Local/2 && (j.retries > 2 || g.env.Now == j.began):
		g.resting = append(g.resting, j)
	default:
		j.begin()
	}
}

// begin reads the keys of the conditions, and those of the operations that are sure to run.
func (j *job) begin() {
	g := j.gateway
	if j.more != nil {
		j.tasks = append(j.tasks, j.more()...)
	}
	j.began, j.draft = g.env.Now, newDraft()
	begin := &consusv1.BeginRequest{Age: j.age, Retries: j.retries, Tenant: j.tenant}
	for _, t := range j.tasks {
		for _, condition := range t.If {
			begin.Reads = j.lacking(begin.Reads, condition.Table, condition.Key)
		}
		if len(t.If) == 0 {
			begin.Reads = j.lackingFor(begin.Reads, t.Then)
		}
	}
	if j.age == 0 {
		j.age = g.newAge() // for a retry, if this call is refused
	}
	j.call(&consusv1.Call{Request: &consusv1.Call_Begin{Begin: begin}}, func(a *consusv1.Answer) {
		j.id, j.age = a.GetBegin().Id, a.GetBegin().Age
		j.learn(begin.Reads, a.GetBegin().Values)
		j.choose()
	})
}

// choose tests the conditions, and reads what the chosen operations need.
func (j *job) choose() {
	var keys []*consusv1.Key
	var deletions []*consusv1.Operation_DeleteRange
	for _, t := range j.tasks {
		t.refusal, t.response = nil, &consusv1.DoResponse{Succeeded: !slices.ContainsFunc(t.If, j.fails)}
		keys = j.lackingFor(keys, t.chosen())
		for _, op := range t.chosen() {
			if op.GetDeleteRange() != nil {
				deletions = append(deletions, op.GetDeleteRange())
			}
		}
	}
	if len(keys) == 0 {
		j.scan(deletions)
		return
	}
	j.call(&consusv1.Call{Request: &consusv1.Call_Read{Read: &consusv1.ReadRequest{Id: j.id, Keys: keys}}}, func(a *consusv1.Answer) {
		j.learn(keys, a.GetRead().Values)
		j.scan(deletions)
	})
}

func (t *task) chosen() []*consusv1.Operation {
	if t.response.Succeeded {
		return t.Then
	}
	return t.Else
}

// scan finds the keys of each range that is to be deleted, a page at a time.
func (j *job) scan(deletions []*consusv1.Operation_DeleteRange) {
	if len(deletions) == 0 {
		j.commit()
		return
	}
	d, limits := deletions[0], j.gateway.env.Limits
	if j.scanned[d] == nil {
		j.scanned[d] = &scannedRange{next: d.Start}
	}
	found := j.scanned[d]
	request := &consusv1.ScanRequest{Id: j.id, Table: d.Table, Start: found.next, End: d.End, Prefix: d.Prefix, Limit: uint32(limits.Pairs)}
	room := limits.Txn/4 - found.size // each key counts twice, as it is read and written
	if d.Limit != 0 {
		request.Limit = min(request.Limit, d.Limit-uint32(len(found.keys)), uint32(room/cluster.EntryOverhead+1))
	}
	j.call(&consusv1.Call{Request: &consusv1.Call_Scan{Scan: request}}, func(a *consusv1.Answer) {
		page := a.GetScan()
		found.next = page.Next
		for _, pair := range page.Pairs {
			if d.Limit != 0 && room <= 0 {
				found.next = pair.Key
				break
			}
			size := cluster.EntryOverhead + len(pair.Key)
			found.keys, found.size, room = append(found.keys, string(pair.Key)), found.size+size, room-size
		}
		if found.size > limits.Txn/2 {
			j.giveUp(fmt.Sprintf("the range has too many keys to delete within the limit of %d bytes for a transaction", limits.Txn))
			return
		}
		if len(found.next) == 0 || d.Limit != 0 && (room <= 0 || len(found.keys) == int(d.Limit)) {
			deletions = deletions[1:]
		}
		j.scan(deletions)
	})
}

func (j *job) giveUp(tooLarge string) {
	j.call(&consusv1.Call{Request: &consusv1.Call_Abort{Abort: &consusv1.AbortRequest{Id: j.id}}}, func(*consusv1.Answer) {
		j.fail(&consusv1.Refusal{Cause: consusv1.Refusal_CAUSE_TOO_LARGE, Message: tooLarge})
	})
}

func (j *job) commit() {
	commit := &consusv1.CommitRequest{Id: j.id}
	for _, t := range j.tasks {
		j.run(t, j.gateway.env.Limits.Txn)
		commit.After = max(commit.After, t.After)
	}
	for _, write := range j.writes.From("") {
		commit.Writes = append(commit.Writes, write)
	}
	j.call(&consusv1.Call{Request: &consusv1.Call_Commit{Commit: commit}}, func(a *consusv1.Answer) {
		switch ended := a.GetEnded(); {
		case ended.Outcome == consusv1.Outcome_OUTCOME_COMMITTED:
			j.succeed(max(ended.Version, ended.ReadVersion))
		case ended.Outcome == consusv1.Outcome_OUTCOME_ABORTED || len(commit.Writes) == 0:
			j.retry()
		default:
			why := fmt.Sprintf("transaction %s had no outcome in time, and may yet commit", j.id)
			j.fail(&consusv1.Refusal{Cause: consusv1.Refusal_CAUSE_UNKNOWN_OUTCOME, Message: why})
		}
	})
}

// succeed also tells the tasks that failed, now that the values which failed them are confirmed.
func (j *job) succeed(version uint64) {
	for _, t := range j.tasks {
		if t.response.Version = version; t.refusal != nil {
			t.tell(refusal(t.refusal))
		} else {
			t.tell(&consusv1.Answer{Response: &consusv1.Answer_Do{Do: t.response}})
		}
	}
	j.end()
}

func (g *Gateway) tickJobs() {
	resting := g.resting
	g.resting = nil
	for _, j := range resting {
		j.begin()
	}
	for _, line := range g.adders.Values() {
		line.start()
	}
}
