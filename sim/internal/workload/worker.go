package workload

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"example.com/consus/checker"
	"example.com/consus/protocol"
	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/engine"
)

// worker is the machine of a client process. It runs one transaction after
// another, retries those that abort, and records what it sees.
type worker struct {
	*engine.Process
	load     *Load
	isReader bool
	tenancy  tenancy
	order    *Order      // what an operator has yet to get done
	inquiry  string      // the transaction whose outcome a reader has yet to learn
	next     func() *job // nil when there are no more
	pauses   *rand.Rand
	routes   *rand.Rand // nil unless it picks the servers

	client  Client
	out     *protocol.Effects
	request Request // the latest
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
	// via is the server of its first attempt, if the worker picks that. Each retry goes to the next.
	via *engine.Process
	// overtaken counts the younger jobs that have written its keys.
	overtaken int
	// once means that it is not retried.
	once bool
	// tooLarge means that it has been refused for good.
	tooLarge bool
}

func (w *worker) scripted() func() *job {
	script := slices.DeleteFunc(slices.Clone(w.load.Txns), func(t Txn) bool { return t.Client != w.Name })
	return func() *job {
		if len(script) == 0 {
			return nil
		}
		txn := script[0]
		script = script[1:]
		ops, _ := w.load.Kind.parse(txn.Ops) // the plan is valid
		j := &job{ops: ops, at: time.Duration(txn.At)}
		if i := slices.IndexFunc(w.load.world.Servers, func(p *engine.Process) bool { return p.Name == txn.Via }); i >= 0 {
			j.via = w.load.world.Servers[i]
		}
		return j
	}
}

func (w *worker) random(from time.Duration) func() *job {
	load, chance := w.load.Workload, dice.Stream(w.load.world.Seed, "workload "+w.Name)
	kind, turns := w.load.Kind, 0
	keys := keyspace{load.Keys, cmp.Or(load.Skew, kind.skew)}
	return func() *job {
		j := &job{at: max(w.load.world.Now, from)}
		if kind.model == nil {
			j.ops = load.nextOps(kind, chance, keys)
		} else {
			client := slices.Index(w.load.workers, w)
			j.ops = kind.model.draw(Turn{Chance: chance, Client: client, Key: keys.pick(chance), Fresh: turns*len(w.load.workers) + client + 1})
			turns++
		}
		j.at += time.Duration(float64(load.Think) * 2 * chance.Float64()).Truncate(time.Microsecond)
		if w.closed || !load.Finish && j.at >= w.load.Duration {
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
		w.client, w.onReply = w.load.NewClient(w.Addr, w.Site), nil
		w.client.Step(ev, out)
		if w.takeJob(); w.order != nil {
			w.SetTimer(time.Duration(w.order.At)-w.load.world.Now, engine.WakeTag)
		}
	case ev.Kind == protocol.TimerFired && ev.Tag == engine.WakeTag && w.order != nil:
		w.operate()
	case ev.Kind == protocol.TimerFired && ev.Tag == engine.WakeTag && w.inquiry != "":
		w.ask()
	case ev.Kind == protocol.TimerFired && ev.Tag == engine.WakeTag:
		w.client.Step(ev, out)
		w.begin()
	default:
		w.hear(w.client.Step(ev, out))
	}
}

func (w *worker) do(r Request, then func(Reply)) {
	w.load.requests++
	w.onReply, r.Serial, r.Mischief = then, w.load.requests, w.Provoked()
	if servers := w.load.world.Servers; w.routes != nil && w.job != nil {
		if w.job.via == nil {
			w.job.via = servers[w.routes.IntN(len(servers))]
		}
		r.Server = w.serverAfter(w.job.via.Addr, w.job.retries)
	}
	w.request = r
	w.hear(w.client.Do(r, w.out))
}

func (w *worker) serverAfter(server protocol.Addr, steps int) protocol.Addr {
	return protocol.Addr((int(server) + steps) % len(w.load.world.Servers))
}

func (w *worker) hear(reply *Reply) {
	if reply != nil && reply.Repeat {
		w.request.Server = w.serverAfter(w.request.Server, 1)
		w.hear(w.client.Do(w.request, w.out))
	} else if reply != nil {
		then := w.onReply
		protocol.Assert(then != nil, "a client replies once to each request")
		w.onReply, w.backoff = nil, reply.Backoff
		if reply.Backoff > 0 && w.order == nil {
			w.load.Refused++
		}
		if reply.TooLarge && w.job != nil {
			w.job.tooLarge = true
			w.load.TooLarge++
		}
		then(*reply)
	}
}

func (w *worker) takeJob() {
	if w.job = w.next(); w.job != nil {
		w.load.ledger.script = append(w.load.ledger.script, scripted{w.Name, w.job})
		w.SetTimer(w.job.at-w.load.world.Now, engine.WakeTag)
	}
}

// read gives a reader a job.
func (w *worker) read(keys []int, once bool) {
	w.job = &job{ops: each(verbGet, keys), once: once}
	w.SetTimer(0, engine.WakeTag)
}

func (w *worker) begin() {
	if w.job.retries == 0 {
		w.job.began = w.load.world.Now
	}
	a := newAttempt(w)
	if w.load.Kind.model != nil {
		a.call()
		return
	}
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
		w.closed = w.load.world.Now >= w.load.Duration
		w.load.lastCommit = w.load.world.Now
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
	if w.job.once || w.job.tooLarge || !w.load.loading() && !w.load.Workload.Finish && !w.isReader {
		w.takeJob()
		return
	}
	pause := 1 + time.Duration(w.pauses.Float64()*float64(min(w.job.retries, 10))*float64(time.Millisecond))
	w.SetTimer(max(pause, w.backoff), engine.WakeTag)
}

// die drops the job.
func (w *worker) die() {
	if a := w.attempt; a != nil {
		a.record(a.statusIfAbandoned())
	}
	w.job, w.attempt = nil, nil
}

func (w *worker) operate() {
	o := w.order
	w.Note(engine.Ordered, o.Kind+" "+o.Target)
	w.do(Request{Kind: Operate, Order: o}, func(reply Reply) {
		if reply.Status == Unknown {
			w.SetTimer(max(time.Millisecond, reply.Backoff), engine.WakeTag)
			return
		}
		w.order, w.load.Changes = nil, append(w.load.Changes, Changed{o.Kind, o.Target, engine.Millis(w.load.world.Now), reply.Value})
		w.Note(engine.Ordered, o.Kind+" "+o.Target+": "+cmp.Or(reply.Value, "done"))
	})
}

func (w *worker) running() string {
	if w.attempt == nil {
		return ""
	}
	return w.attempt.txn.Name
}
