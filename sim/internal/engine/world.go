// Package engine runs machines on one thread, in virtual time, on a simulated network and disks.
//
// Invariant: the seed and the calls made to a World fix every event, and its hash covers them all.
// The engine knows no fault and no workload. Faults come in through Route, a Process's hooks and
// its methods, and a workload is the machines of the clients.
package engine

import (
	"context"
	"fmt"
	"reflect"
	"sync/atomic"
	"time"

	"example.com/consus/netsim"
	"example.com/consus/protocol"
	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/tomlfile"
)

// Config is a healthy world, and who watches it.
type Config struct {
	Seed uint64
	// Delays are one way, between each pair of data centers. Wide is the longest, with its jitter.
	Delays [][]time.Duration
	Jitter float64
	Wide   time.Duration
	// Encode sends each message through the wire codec.
	Encode bool
	Disk   Disk
	Costs  Costs
	Bounds Bounds
	// Drain is how long Await gives the cluster, as its failures tell it.
	Drain time.Duration

	// StopAt, if not zero, is the last event.
	StopAt int
	// Observe, if set, sees each event. For its sake, Describe puts a message into words, and TxnOf, if set, names its transaction.
	Observe  func(Event)
	Describe func(protocol.Message) string
	TxnOf    func(protocol.Message) string
	Audits   Audits
}

// Disk is the time that a healthy disk takes.
type Disk struct {
	Sync, Read time.Duration
	Jitter     float64
	// Throughput is in megabytes a second. Zero means no bound.
	Throughput float64
	// Skip is what a range read pays for each deleted key, until Linger more keys are written.
	Skip   time.Duration
	Linger int
}

// Costs say how long a server is busy with an event, and with each message and kilobyte in it.
type Costs struct{ Step, Message, Kilobyte time.Duration }

// Audits watch the servers. Any may be nil, and an error fails the run.
type Audits struct {
	Sent     func(from, to protocol.Addr, m protocol.Message) error
	Received func(from, at protocol.Addr, m protocol.Message)
	Durable  func(at protocol.Addr, w protocol.Write) error
	Stepped  func(*Process) error
}

// Tally is what has come of a run so far.
type Tally struct {
	Events, Syncs, Skipped int
	Messages               Messages
	Peaks                  Peaks
	Probes                 map[string]int
	Failure                *Failure
	// States is set once the run has reached StopAt.
	States []State
}

// World is one run.
type World struct {
	Config
	Tally
	Now time.Duration
	// Over is set once nothing more is to happen.
	Over bool
	// Processes are in the order of their addresses, and start with the Servers.
	Processes, Servers []*Process
	Network            *netsim.Network
	// Route may change the fate of each message, and Restarted hears of each new life but the first.
	Route     func(*Letter)
	Restarted func(*Process)

	ctx     context.Context
	queue   queue
	hash    traceHash
	letter  Letter // the one being sent
	encoded []byte

	steps         int
	read, written work
	sized         protocol.Message // the latest whose size was taken
	size          int
	weighAt       int // the event from which a server is next weighed

	pulse       atomic.Bool // set for as long as the run makes its way
	observing   atomic.Bool // an observer may take as long as it likes
	stormStart  time.Duration
	stormBefore int
}

// A run with more events than this for each process, in one stormWindow, is a
// livelock: its machines are busy, and time has all but stopped.
const (
	stormEvents = 20_000
	stormWindow = 10 * time.Millisecond
)

// New returns an empty world. Add its servers and then its clients, call Connect, and then Play.
func New(ctx context.Context, config Config) *World {
	return &World{
		Config: config, Tally: Tally{Probes: map[string]int{}},
		ctx: ctx, hash: traceHash{types: map[reflect.Type]uint64{}}, weighAt: weighEvery,
	}
}

// Connect lays the network between the processes.
func (w *World) Connect() {
	config := netsim.Config{Delay: w.Delays, Jitter: w.Jitter}
	for _, p := range w.Processes {
		config.Sites = append(config.Sites, p.Site)
	}
	w.Network = netsim.New(config, dice.Stream(w.Seed, "network").Uint64())
}

// Hash sums up the run so far.
func (w *World) Hash() uint64 { return w.hash.sum }

// At has something done at a time, as an event of its own.
func (w *World) At(when time.Duration, do func()) { w.queue.push(when, event{kind: action, do: do}) }

// Await runs until nothing is pending, and fails the run at the deadline.
func (w *World) Await(deadline time.Duration, pending func() (*Process, error)) {
	for pause := w.Wide; !w.Over; pause += pause/4 + 1 {
		at, err := pending()
		if err == nil {
			return
		}
		if w.Now >= deadline {
			w.Audit(at, fmt.Errorf("%w, %v after the faults healed", err, tomlfile.Duration(w.Drain)))
		}
		w.Advance(min(w.Now+pause, deadline))
	}
}

// Advance runs every event up to a time.
func (w *World) Advance(until time.Duration) {
	for !w.Over && w.queue.due(until) {
		var e event
		w.Now, e = w.queue.pop()
		w.admit(&e)
	}
	if !w.Over {
		w.Now = until
	}
}

// admit runs an event, if its process is in a state to take it.
func (w *World) admit(e *event) {
	switch p := e.to; {
	case p == nil:
		w.dispatch(e)
	case e.kind != deliver && e.life != p.life:
	case p.host == nil:
		w.noteMessage(Dropped, e, "down")
	case e.kind == action:
		w.dispatch(e)
	case e.kind == idle && p.debt > 0:
		p.later(p.debt, event{kind: idle})
		p.debt = 0
	case e.kind == idle:
		for p.busy = false; !p.busy && len(p.waiting) > 0 && !w.Over; {
			next := p.waiting[0]
			p.waiting = p.waiting[1:]
			w.admit(&next)
		}
	case p.pauses > 0:
		p.backlog = append(p.backlog, *e)
	case p.busy:
		p.waiting = append(p.waiting, *e)
	default:
		costs := &w.Costs
		p.busy = !p.IsClient && costs.Step+costs.Message+costs.Kilobyte > 0
		if p.busy {
			p.later(costs.Step, event{kind: idle})
		}
		w.dispatch(e)
	}
}

func (w *World) dispatch(e *event) {
	w.Events++
	w.hash.add(uint64(w.Now))
	if e.kind == action {
		e.do()
	} else {
		w.hash.add(uint64(e.kind)<<56 ^ uint64(e.to.Addr)<<28 ^ uint64(e.from))
		w.hash.add(e.tag)
		if e.kind == deliver {
			w.hash.add(w.TypeOf(e.message))
		}
		w.noteEvent(e)
		e.to.handle(e)
	}
	if w.Events == w.StopAt {
		w.stop()
	}
	if w.Events%1024 == 0 {
		w.checkPulse()
	}
}

func (w *World) checkPulse() {
	w.Over = w.Over || w.ctx.Err() != nil
	w.pulse.Store(true)
	if w.Now-w.stormStart >= stormWindow {
		w.stormStart, w.stormBefore = w.Now, w.Events
	}
	if storm := max(w.Events-w.stormBefore, w.queue.backlog()); storm > stormEvents*len(w.Processes) {
		w.Fail(Failure{Kind: KindLivelock, Message: fmt.Sprintf("%d events crowd in on each other, and time has all but stopped", storm)})
	}
}
