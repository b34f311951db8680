package engine

import (
	"iter"
	"math/rand/v2"
	"time"

	"example.com/consus/disksim"
	"example.com/consus/protocol"
	"example.com/consus/sim/internal/dice"
)

// WallClockStart is what the wall clock reads when a run begins.
const WallClockStart = 55 * 365 * 24 * time.Hour

// WakeTag marks the timers of a workload, which no fault touches. Lower tags belong to machines.
const WakeTag = 1 << 63

// Process is a server or a client through all its lives. It is the protocol.World of its machine.
type Process struct {
	Addr     protocol.Addr
	Name     string
	Site     int
	IsClient bool
	// Machine is nil while it is down.
	Machine protocol.Machine
	// Lost means that it never comes back.
	Lost bool
	// Died, if set, is called at each crash, and Txn, if set, names the transaction that it is running.
	Died func()
	Txn  func() string

	world      *World
	newMachine func() protocol.Machine
	chance     *rand.Rand
	disk       *disksim.Disk
	host       *protocol.Host
	life       int
	born       time.Duration     // by its own clock, so a rush moves it back
	stepped    time.Duration     // when it last took an event
	made       map[addressed]int // the cause of each message that has yet to leave, if anyone observes

	hooks           []*Hook
	failing         *Hook // that which refused a write, until the end of the step
	damaging        bool  // the disk's writes are not the machine's
	crashes, pauses int   // how many faults hold it down, or still
	backlog         []event

	busy     bool
	received work          // from the server that is taking a step
	debt     time.Duration // what its step costs beyond the price of any step
	waiting  []event       // for its processor
	diskFree time.Duration // when its disk has moved all the bytes that it was given
}

// AddServer adds a process with a new machine for each life.
func (w *World) AddServer(name string, site int, newMachine func(protocol.Addr) protocol.Machine) {
	p := w.add(name, site)
	p.newMachine = func() protocol.Machine { return newMachine(p.Addr) }
	w.Servers = append(w.Servers, p)
}

// AddClient adds a process whose machine outlives its crashes.
func (w *World) AddClient(name string, site int, machine protocol.Machine) *Process {
	p := w.add(name, site)
	p.IsClient, p.newMachine = true, func() protocol.Machine { return machine }
	return p
}

func (w *World) add(name string, site int) *Process {
	p := &Process{world: w, Addr: protocol.Addr(len(w.Processes)), Name: name, Site: site, chance: dice.Stream(w.Seed, "process "+name)}
	p.disk = disksim.New(p.chance.Uint64(), func(write protocol.Write) {
		if w.Audits.Durable != nil && !p.damaging {
			w.Audit(p, w.Audits.Durable(p.Addr, write))
		}
	})
	if w.Disk.Skip > 0 {
		p.disk.Linger(w.Disk.Linger)
	}
	w.Processes = append(w.Processes, p)
	return p
}

// Life counts its crashes.
func (p *Process) Life() int { return p.life }

// Scan yields the items on its disk whose keys start with prefix.
func (p *Process) Scan(prefix string) iter.Seq[protocol.Item] { return p.disk.Scan(prefix) }

func (p *Process) start() {
	w := p.world
	p.born, p.stepped = w.Now, w.Now
	p.Machine = p.newMachine()
	p.host = protocol.NewHost(p.Addr, p.Machine, p)
	if !p.IsClient {
		p.host.Watch = p.sending
	}
	if w.Observe != nil {
		p.made = map[addressed]int{}
	}
	p.step(protocol.Event{Kind: protocol.Started, Seed: p.chance.Uint64()})
	p.Reach(AtStart, "", 4*(w.Disk.Read+w.Disk.Sync))
}

func (p *Process) handle(e *event) {
	switch e.kind {
	case deliver:
		p.receiving(e.message)
		if received := p.world.Audits.Received; received != nil && !p.IsClient {
			received(e.from, p.Addr, e.message)
		}
		p.step(protocol.Event{Kind: protocol.Received, From: e.from, Message: e.message})
	case timer:
		p.step(protocol.Event{Kind: protocol.TimerFired, Tag: e.tag})
	case readDone:
		p.step(protocol.Event{Kind: protocol.ReadDone, Tag: e.tag, Items: e.items})
	case syncDone:
		p.disk.FinishSync()
		p.host.Synced()
	case action, idle:
	}
}

func (p *Process) step(ev protocol.Event) {
	w := p.world
	ev.Clock = WallClockStart + w.Now
	for _, h := range p.hooks {
		if h.Clock != nil {
			ev.Clock = h.Clock(ev.Clock)
		}
		if h.Gain != nil {
			p.born -= h.Gain(p.stepped)
		}
	}
	ev.Now, p.stepped = w.Now-p.born, w.Now
	w.steps++
	p.host.Step(ev)
	if !p.IsClient {
		p.checkMemory()
	}
	if p.failing != nil {
		p.failing.Refused(p)
	} else if w.Audits.Stepped != nil && !p.IsClient {
		w.Audit(p, w.Audits.Stepped(p))
	}
}

func (p *Process) later(delay time.Duration, e event) {
	e.to, e.life = p, p.life
	p.world.queue.push(p.world.Now+delay, e)
}
