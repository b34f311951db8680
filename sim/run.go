package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"example.com/consus/checker"
	"example.com/consus/disksim"
	"example.com/consus/netsim"
	"example.com/consus/protocol"
)

// Options are ways to watch a run. None of them changes it.
type Options struct {
	// Observe is called for each event, and each thing of note that it causes.
	Observe func(Event)
	// StopAt, if not zero, ends the run after that event. The result is then
	// undecided, and holds the state of each server.
	StopAt int
	// Twice repeats the run, and fails it at the first event that differs.
	Twice bool
}

// A run with more events than this for each process, in one stormWindow, is a
// livelock: its machines are busy, and time has all but stopped.
const (
	stormEvents = 20_000
	stormWindow = 10 * time.Millisecond
)

type run struct {
	ctx     context.Context
	system  System
	plan    Scenario
	options Options
	cluster Cluster
	auditor Auditor
	// exchanges is the auditor, if it has the methods for that.
	exchanges exchangeAuditor

	wide             time.Duration // the longest healthy delay
	now              time.Duration
	queue            queue
	network          *netsim.Network
	processes        []*process // servers, then clients, then readers, then operators
	servers, readers []*process
	faults, haunts   []*injection
	hash             traceHash
	encoded          []byte

	bounds        Bounds
	steps         int
	read, written work
	sized         protocol.Message // the latest whose size was taken
	size          int
	weighAt       int // the event from which a server is next weighed
	lastCommit    time.Duration

	pulse       atomic.Bool // set for as long as the run makes its way
	observing   atomic.Bool // an observer may take as long as it likes
	stormStart  time.Duration
	stormBefore int

	ledger ledger
	result *Result
	over   bool
}

// Run runs a scenario once. The error is for a bad scenario or a cancelled
// context; whatever the protocol does wrong is in the result.
func Run(ctx context.Context, system System, s Scenario, seed uint64, options Options) (*Result, error) {
	plan, err := s.plan(system, seed)
	if err != nil {
		return nil, err
	}
	if options.Twice {
		return runTwice(ctx, system, plan, seed, options)
	}
	r := &run{ctx: ctx, system: system, plan: plan, options: options, hash: traceHash{types: map[reflect.Type]uint64{}}}
	if r.cluster, err = system.New(plan.setup()); err != nil {
		return nil, err
	}
	r.auditor, _ = r.cluster.(Auditor)
	r.exchanges, _ = r.cluster.(exchangeAuditor)
	r.result = newResult(system, plan, seed)
	r.build()
	hung := r.playWatched()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if hung {
		result := newResult(system, plan, seed)
		result.Verdict, result.Failure = checker.Fail, &Failure{Kind: kindLivelock, Message: "a machine never returned from a step"}
		return result, nil
	}
	r.conclude()
	return r.result, nil
}

func (r *run) build() {
	r.wide = r.plan.setup().Wide
	if r.system.Bounds != nil {
		r.bounds, r.weighAt = r.system.Bounds(r.plan.setup()), weighEvery
	}
	if stall := r.plan.Workload.Stall; stall > 0 && stall < r.plan.Duration {
		r.at(time.Duration(stall), r.watchStall)
	}
	members, orders := r.plan.roster()
	for _, m := range members {
		r.servers = append(r.servers, r.addProcess(m.Name, slices.Index(r.plan.Cluster.Datacenters, m.Datacenter)))
	}
	for i, name := range r.plan.clientNames() {
		each := r.plan.Workload.Clients
		r.addClient(r.addProcess(name, i/each), r.plan.tenantOf(each-i%each, func(t Tenant) int { return t.Clients }))
	}
	for site, name := range r.plan.readerNames() {
		r.addReader(r.addProcess(name, site))
	}
	for _, o := range orders {
		r.addOperator(o)
	}
	config := netsim.Config{Delay: r.plan.delays(), Jitter: r.plan.Network.Jitter}
	for _, p := range r.processes {
		config.Sites = append(config.Sites, p.site)
	}
	r.network = netsim.New(config, stream(r.result.Seed, "network").Uint64())
	for _, fault := range r.plan.Faults {
		r.inject(fault)
	}
	if rate := r.plan.Network.Loss; rate > 0 {
		r.inject(Fault{Kind: kindLoss, Target: everything, Rate: rate})
	}
	if rate := r.plan.Network.Duplicate; rate > 0 {
		r.inject(Fault{Kind: kindDuplicate, Target: everything, Rate: rate, By: r.plan.Network.LAN})
	}
}

// defaultLinger is how many writes a deleted key outlasts, unless the scenario says.
const defaultLinger = 10_000

func (r *run) addProcess(name string, site int) *process {
	p := &process{run: r, addr: protocol.Addr(len(r.processes)), name: name, site: site, chance: stream(r.result.Seed, "process "+name)}
	p.disk = disksim.New(p.chance.Uint64(), func(w protocol.Write) {
		if r.auditor != nil {
			r.audit(p, r.auditor.Durable(p.addr, w))
		}
	})
	if r.plan.Disk.Skip > 0 {
		p.disk.Linger(cmp.Or(r.plan.Disk.Linger, defaultLinger))
	}
	r.processes = append(r.processes, p)
	return p
}

// play runs the load, and then sees the cluster settle: first without whatever
// lasting faults keep broken, and then whole.
func (r *run) play() {
	defer func() {
		if cause := recover(); cause != nil {
			r.fail(Failure{Kind: kindPanic, Message: fmt.Sprint(cause), Stack: string(debug.Stack())})
		}
	}()
	for _, p := range r.processes {
		p.start()
	}
	r.advance(time.Duration(r.plan.Duration))
	if broken := r.heal(false); len(broken) > 0 {
		r.settle(broken)
		r.heal(true)
	}
	r.hauntAll()
	r.settle(nil)
}

// heal stops faults, and returns the processes that lasting ones still hold.
func (r *run) heal(lastingToo bool) (broken map[*process]bool) {
	broken = map[*process]bool{}
	for _, f := range r.faults {
		if f.Lasting && !lastingToo {
			for _, p := range r.named(f.Target) {
				broken[p] = true
			}
		} else if !r.over {
			f.stop()
		}
	}
	return broken
}

func (r *run) at(when time.Duration, do func()) { r.queue.push(when, event{kind: action, do: do}) }

// advance runs every event up to a time.
func (r *run) advance(until time.Duration) {
	for !r.over && r.queue.due(until) {
		var e event
		r.now, e = r.queue.pop()
		r.admit(&e)
	}
	if !r.over {
		r.now = until
	}
}

// admit runs an event, if its process is in a state to take it.
func (r *run) admit(e *event) {
	switch p := e.to; {
	case p == nil:
		r.dispatch(e)
	case e.kind != deliver && e.life != p.life:
	case p.host == nil:
		r.noteMessage(Dropped, e, "down")
	case e.kind == action:
		r.dispatch(e)
	case e.kind == idle && p.debt > 0:
		p.later(p.debt, event{kind: idle})
		p.debt = 0
	case e.kind == idle:
		for p.busy = false; !p.busy && len(p.waiting) > 0 && !r.over; {
			next := p.waiting[0]
			p.waiting = p.waiting[1:]
			r.admit(&next)
		}
	case p.pauses > 0:
		p.backlog = append(p.backlog, *e)
	case p.busy:
		p.waiting = append(p.waiting, *e)
	default:
		costs := &r.plan.Cluster
		p.busy = p.worker == nil && costs.Step+costs.Message+costs.Kilobyte > 0
		if p.busy {
			p.later(time.Duration(costs.Step), event{kind: idle})
		}
		r.dispatch(e)
	}
}

func (r *run) dispatch(e *event) {
	r.result.Events++
	r.hash.add(uint64(r.now))
	if e.kind == action {
		e.do()
	} else {
		r.hash.add(uint64(e.kind)<<56 ^ uint64(e.to.addr)<<28 ^ uint64(e.from))
		r.hash.add(e.tag)
		if e.kind == deliver {
			r.hash.add(r.hash.typeOf(e.message))
		}
		r.noteEvent(e)
		e.to.handle(e)
	}
	if r.result.Events == r.options.StopAt {
		r.stop()
	}
	if r.result.Events%1024 == 0 {
		r.checkPulse()
	}
}

func (r *run) checkPulse() {
	r.over = r.over || r.ctx.Err() != nil
	r.pulse.Store(true)
	if r.now-r.stormStart >= stormWindow {
		r.stormStart, r.stormBefore = r.now, r.result.Events
	}
	if storm := max(r.result.Events-r.stormBefore, r.queue.backlog()); storm > stormEvents*len(r.processes) {
		r.fail(Failure{Kind: kindLivelock, Message: fmt.Sprintf("%d events crowd in on each other, and time has all but stopped", storm)})
	}
}

func (r *run) send(from *process, addr protocol.Addr, m protocol.Message) {
	protocol.Assert(int(addr) < len(r.processes), "a message goes to an address that exists")
	to := r.processes[addr]
	if r.exchanges != nil && from.worker == nil {
		r.audit(from, r.exchanges.SentTo(from.addr, addr, m))
	} else if r.auditor != nil && from.worker == nil {
		r.audit(from, r.auditor.Sent(from.addr, m))
	}
	if from.site == to.site {
		r.result.Messages.LAN++
	} else {
		r.result.Messages.WAN++
	}
	if r.plan.Network.Encode {
		m = r.throughCodec(m)
	}
	e := event{kind: deliver, to: to, from: from.addr, sentAt: r.now, message: m}
	r.capture(from, e)
	fate := r.network.Send(r.now, from.addr, addr)
	switch {
	case fate.Cut:
		r.noteMessage(Dropped, &e, "cut")
		return
	case r.censored(from, to, m):
		r.result.Faults[kindCensor]++
		r.noteMessage(Dropped, &e, "censored")
		return
	case r.outdated(to, m):
		r.result.Faults[kindOldConfig]++
		r.noteMessage(Dropped, &e, "withheld")
		return
	case fate.Lost:
		r.result.Faults[kindLoss]++
		r.noteMessage(Dropped, &e, "lost")
		return
	case fate.Late:
		r.result.Faults[kindDelay]++
	}
	r.queue.push(fate.Arrival, e)
	// A client's calls travel as they would over TCP, which never repeats one.
	if fate.Echo != 0 && from.worker == nil && to.worker == nil {
		r.result.Faults[kindDuplicate]++
		e.echo = true
		r.queue.push(fate.Echo, e)
	}
}

func (r *run) throughCodec(m protocol.Message) protocol.Message {
	var encodeErr, decodeErr error
	r.encoded, encodeErr = protocol.Encode(r.encoded[:0], m)
	m, decodeErr = protocol.Decode(r.encoded)
	if err := errors.Join(encodeErr, decodeErr); err != nil {
		panic(err)
	}
	return m
}

// audit turns an Auditor's complaint into a failure.
func (r *run) audit(at *process, err error) {
	if err == nil {
		return
	}
	kind, _, _ := strings.Cut(err.Error(), ":")
	message := err.Error()
	if at != nil {
		message += ", on " + at.name
	}
	r.fail(Failure{Kind: strings.ReplaceAll(kind, " ", "-"), Message: message})
}

// fail ends the run, unless it has ended.
func (r *run) fail(f Failure) {
	if !r.over {
		f.Event, f.AtMillis = r.result.Events, millis(r.now)
		r.over, r.result.Failure = true, &f
	}
}

func (r *run) stop() {
	r.over = true
	for _, p := range r.servers {
		state := "down"
		if p.machine != nil {
			state = fmt.Sprintf("%+v", p.machine)
		}
		r.result.States = append(r.result.States, State{p.name, state})
	}
}
