package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	"example.com/consus/disksim"
	"example.com/consus/protocol"
)

// wallClockStart is what the wall clock reads when a run begins.
const wallClockStart = 55 * 365 * 24 * time.Hour

// process is a server or a client through all its lives. It is the World of its
// machine.
type process struct {
	run    *run
	addr   protocol.Addr
	name   string
	site   int
	worker *worker // nil for a server
	chance *rand.Rand
	disk   *disksim.Disk

	machine protocol.Machine
	host    *protocol.Host // nil while it is down
	life    int
	born    time.Duration // by its own clock, so a rush moves it back
	stepped time.Duration // when it last took an event
	// failing is the fault that refused a write, until the end of that step.
	failing *injection

	crashes, pauses int // how many faults hold it down, or still
	backlog         []event
	lost            bool         // its disk is, and it never comes back
	faults          []*injection // those that act on what it does

	busy     bool
	received work          // from the server that is taking a step
	debt     time.Duration // what its step costs beyond the price of any step
	waiting  []event       // for its processor
	diskFree time.Duration // when its disk has moved all the bytes that it was given
}

func (p *process) start() {
	p.born, p.stepped = p.run.now, p.run.now
	if p.machine = p.worker; p.worker == nil {
		p.machine = p.run.cluster.NewServer(p.addr)
	}
	p.host = protocol.NewHost(p.addr, p.machine, p)
	if p.worker == nil {
		p.host.Watch = p.sending
	}
	p.step(protocol.Event{Kind: protocol.Started, Seed: p.chance.Uint64()})
	p.aim(atStart, "", 4*time.Duration(p.run.plan.Disk.Read+p.run.plan.Disk.Sync))
}

// crash takes the process down, until as many calls of revive.
func (p *process) crash() {
	if p.crashes++; p.host == nil {
		return
	}
	p.run.note(Crashed, p, "")
	p.life++
	p.machine, p.host, p.backlog, p.failing = nil, nil, nil, nil
	p.busy, p.waiting, p.diskFree, p.debt = false, nil, 0, 0
	p.disk.Crash()
	if p.worker != nil {
		p.worker.die()
	}
}

func (p *process) revive() {
	if p.crashes--; p.crashes == 0 {
		p.run.note(Restarted, p, "")
		p.start()
		p.run.hauntRestart(p)
	}
}

func (p *process) resume() {
	if p.pauses--; p.pauses == 0 {
		for _, e := range p.backlog {
			p.run.queue.push(p.run.now, e)
		}
		p.backlog = nil
	}
}

func (p *process) handle(e *event) {
	switch e.kind {
	case deliver:
		p.receiving(e.message)
		if p.run.exchanges != nil && p.worker == nil {
			p.run.exchanges.Received(e.from, p.addr, e.message)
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

func (p *process) step(ev protocol.Event) {
	ev.Clock = wallClockStart + p.run.now
	for _, f := range p.faults {
		if f.kind.clock != nil {
			ev.Clock = f.kind.clock(f, ev.Clock)
		} else if f.kind.rushes {
			p.born -= f.gain(p.run.now - max(p.stepped, time.Duration(f.At)))
		}
	}
	ev.Now, p.stepped = p.run.now-p.born, p.run.now
	p.run.steps++
	p.host.Step(ev)
	if p.worker == nil {
		p.checkMemory()
	}
	if p.failing != nil {
		p.failing.ambush(p)
	}
}

func (p *process) later(delay time.Duration, e event) {
	e.to, e.life = p, p.life
	p.run.queue.push(p.run.now+delay, e)
}

// Send implements protocol.World.
func (p *process) Send(to protocol.Addr, m protocol.Message) {
	if p.failing == nil {
		p.run.send(p, to, m)
	}
}

// SetTimer implements protocol.World.
func (p *process) SetTimer(after time.Duration, tag uint64) {
	for _, f := range p.faults {
		if f.kind.aim == atTimeout && tag != wakeTag && f.strikes() {
			after = f.hasten(after)
		}
	}
	p.later(max(after, 0), event{kind: timer, tag: tag})
}

// Write implements protocol.World.
func (p *process) Write(batch []protocol.Write) {
	p.run.hash.addWrites(batch)
	for _, f := range p.faults {
		if f.kind.aim == atWrite && p.failing == nil && f.strikes() {
			p.failing = f
		}
	}
	if p.failing == nil {
		p.disk.Write(batch)
	}
	for _, w := range batch {
		p.transfer(len(w.Key) + len(w.Value))
		p.handled(&p.run.written, "writes", len(w.Key)+len(w.Value))
	}
}

// Sync implements protocol.World.
func (p *process) Sync() {
	delay := p.diskDelay(p.run.plan.Disk.Sync)
	p.run.result.Syncs++
	p.disk.StartSync()
	p.later(delay, event{kind: syncDone})
	p.aim(atSync, "", delay)
}

// Read implements protocol.World.
func (p *process) Read(r protocol.Read) {
	items := p.disk.Read(r)
	for _, item := range items {
		p.transfer(len(item.Key) + len(item.Value))
		p.handled(&p.run.read, "reads", len(item.Key)+len(item.Value))
	}
	if skipped := p.disk.Skipped(r, items); skipped > 0 {
		p.run.result.Skipped += skipped
		p.diskFree = max(p.diskFree, p.run.now) + time.Duration(skipped)*time.Duration(p.run.plan.Disk.Skip)
	}
	p.later(p.diskDelay(p.run.plan.Disk.Read), event{kind: readDone, tag: r.Tag, items: items})
}

// transfer puts bytes in line for the disk. Later syncs and reads wait for them.
func (p *process) transfer(bytes int) {
	if rate := p.run.plan.Disk.Throughput; rate > 0 {
		p.diskFree = max(p.diskFree, p.run.now) + time.Duration(float64(bytes)*1000/rate)
	}
}

// Locate implements protocol.World. Addresses are all that this network needs.
func (p *process) Locate(protocol.Addr, string) {}

// Probe implements protocol.World.
func (p *process) Probe(name string) {
	p.run.result.Probes[name]++
	p.run.note(Probed, p, name)
	if len(p.faults) > 0 && slices.Contains(p.run.system.Probes, name) {
		p.aim(atProbe, name, 3*time.Duration(p.run.plan.Disk.Sync))
	}
}

func (p *process) diskDelay(healthy Duration) time.Duration {
	share := p.chance.Float64()
	delay := max(p.diskFree-p.run.now, 0) + time.Duration(float64(healthy)*(1+p.run.plan.Disk.Jitter*share))
	for _, f := range p.faults {
		if f.kind.slowsDisk {
			delay += time.Duration(float64(f.By) * share)
		}
	}
	return delay
}

// aim lets the faults that wait for this moment strike the process, soon after. One that
// names no probe favours those that the run has seldom reached.
func (p *process) aim(at moment, probe string, within time.Duration) {
	for _, f := range p.faults {
		if f.kind.aim != at || f.Probe != "" && f.Probe != probe || !f.strikes() {
			continue
		}
		if at == atProbe && f.Probe == "" && f.chance.IntN(p.run.result.Probes[probe]) >= fewVisits {
			continue
		}
		switch {
		case f.Kind == kindCutAtProbe:
			f.cutOff(p)
		case at == atCall:
			f.stall(p)
		default:
			p.later(time.Duration(f.chance.Float64()*float64(within)), event{kind: action, do: func() { f.ambush(p) }})
		}
	}
}

const fewVisits = 4
