package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"example.com/consus/checker"
	"example.com/consus/protocol"
)

// wakeTag is the worker's own timer. Lower tags belong to its Client.
const wakeTag = 1 << 63

// worker is the machine of a client process. It runs one transaction after
// another, retries those that abort, and records what it sees.
type worker struct {
	*process
	isReader bool
	tenancy  tenancy
	order    *Order      // what an operator has yet to get done
	inquiry  string      // the transaction whose outcome a reader has yet to learn
	next     func() *job // nil when there are no more
	pauses   *rand.Rand

	client  Client
	out     *protocol.Effects
	onReply func(Reply)

	job     *job
	attempt *attempt
	// thread is its number in the history. As in Jepsen, it changes after an
	// unknown outcome, since that transaction may still be running.
	thread int
	// closed is set by a commit after the load has ended.
	closed bool
	// backoff is the wait that the latest reply asked for.
	backoff time.Duration
}

// job is a transaction to be tried until it commits.
type job struct {
	ops     []op
	at      time.Duration
	began   time.Duration
	retries int
	// overtaken counts the younger jobs that have written its keys.
	overtaken int
	// once means that it is not retried.
	once bool
	// tooLarge means that it has been refused for good.
	tooLarge bool
}

func (r *run) addWorker(p *process) *worker {
	p.worker = &worker{process: p, pauses: stream(r.result.Seed, "pauses "+p.name), thread: r.ledger.newThread()}
	return p.worker
}

func (r *run) addReader(p *process) {
	w := r.addWorker(p)
	w.isReader, w.next, r.readers = true, func() *job { return nil }, append(r.readers, p)
}

func (r *run) addClient(p *process, t tenancy) {
	w := r.addWorker(p)
	w.tenancy = t
	if w.next = w.random(); len(r.plan.Txns) > 0 {
		w.next = w.scripted()
	}
}

func (w *worker) scripted() func() *job {
	script := slices.DeleteFunc(slices.Clone(w.run.plan.Txns), func(t Txn) bool { return t.Client != w.name })
	return func() *job {
		if len(script) == 0 {
			return nil
		}
		txn := script[0]
		script = script[1:]
		ops, _ := parseOps(txn.Ops, w.run.plan.Workload.Kind) // the plan is valid
		return &job{ops: ops, at: time.Duration(txn.At)}
	}
}

func (w *worker) random() func() *job {
	load, chance := w.run.plan.Workload, stream(w.run.result.Seed, "workload "+w.name)
	return func() *job {
		j := &job{ops: load.nextOps(chance, keyspace{load.Keys, cmp.Or(load.Skew, workloads[load.Kind].skew)}), at: w.run.now}
		j.at += time.Duration(float64(load.Think) * 2 * chance.Float64()).Truncate(time.Microsecond)
		if w.closed || !load.Finish && j.at >= time.Duration(w.run.plan.Duration) {
			return nil
		}
		return j
	}
}

// Step implements protocol.Machine.
func (w *worker) Step(ev protocol.Event, out *protocol.Effects) {
	w.out = out
	switch {
	case ev.Kind == protocol.Started:
		w.client, w.onReply = w.run.cluster.NewClient(w.addr, w.site), nil
		w.client.Step(ev, out)
		if w.takeJob(); w.order != nil {
			w.SetTimer(time.Duration(w.order.At)-w.run.now, wakeTag)
		}
	case ev.Kind == protocol.TimerFired && ev.Tag == wakeTag && w.order != nil:
		w.operate()
	case ev.Kind == protocol.TimerFired && ev.Tag == wakeTag && w.inquiry != "":
		w.ask()
	case ev.Kind == protocol.TimerFired && ev.Tag == wakeTag:
		w.client.Step(ev, out)
		w.begin()
	default:
		w.hear(w.client.Step(ev, out))
	}
}

func (w *worker) do(r Request, then func(Reply)) {
	w.onReply, r.Mischief = then, w.mischievous()
	w.hear(w.client.Do(r, w.out))
}

func (w *worker) hear(reply *Reply) {
	if reply != nil {
		then := w.onReply
		protocol.Assert(then != nil, "a client replies once to each request")
		w.onReply, w.backoff = nil, reply.Backoff
		if reply.Backoff > 0 {
			w.run.result.Refused++
		}
		if reply.TooLarge && w.job != nil {
			w.job.tooLarge = true
			w.run.result.TooLarge++
		}
		then(*reply)
	}
}

func (w *worker) takeJob() {
	if w.job = w.next(); w.job != nil {
		w.run.ledger.script = append(w.run.ledger.script, scripted{w.name, w.job})
		w.SetTimer(w.job.at-w.run.now, wakeTag)
	}
}

// read gives a reader a job.
func (w *worker) read(keys []int, once bool) {
	w.job = &job{ops: each(verbGet, keys), once: once}
	w.SetTimer(0, wakeTag)
}

func (w *worker) begin() {
	if w.job.retries == 0 {
		w.job.began = w.run.now
	}
	a := newAttempt(w)
	request := Request{Kind: Begin, Retries: w.job.retries, Table: w.tenancy.Name, Ahead: a.firstGets()}
	request.ReadOnly = !slices.ContainsFunc(w.job.ops, op.writes)
	w.do(request, func(reply Reply) {
		if reply.Status != OK {
			w.retry()
			return
		}
		w.attempt = a
		a.run(reply.ID)
	})
}

// ended moves on from an attempt.
func (w *worker) ended(status checker.Status, byChoice bool) {
	w.attempt = nil
	switch {
	case status == checker.Committed:
		w.closed = w.run.now >= time.Duration(w.run.plan.Duration)
		w.run.lastCommit = w.run.now
		w.watchCommit()
		w.takeJob()
	case byChoice || status == checker.Unknown && !w.isReader:
		w.takeJob()
	default:
		w.retry()
	}
}

// retry pauses only briefly, unless it was told to back off: a store may be keeping the keys for it.
func (w *worker) retry() {
	w.job.retries++
	plan := &w.run.plan
	if w.job.once || w.job.tooLarge || w.run.now >= time.Duration(plan.Duration) && !plan.Workload.Finish && !w.isReader {
		w.takeJob()
		return
	}
	pause := 1 + time.Duration(w.pauses.Float64()*float64(min(w.job.retries, 10))*float64(time.Millisecond))
	w.SetTimer(max(pause, w.backoff), wakeTag)
}

// die drops the job.
func (w *worker) die() {
	if a := w.attempt; a != nil {
		a.record(a.statusIfAbandoned())
	}
	w.job, w.attempt = nil, nil
}
