package engine

import (
	"time"

	"example.com/consus/protocol"
)

// Send implements protocol.World.
func (p *Process) Send(to protocol.Addr, m protocol.Message) {
	if p.failing == nil {
		p.world.send(p, to, m)
	}
}

// SetTimer implements protocol.World.
func (p *Process) SetTimer(after time.Duration, tag uint64) {
	for _, h := range p.hooks {
		if h.Timeout != nil && tag != WakeTag {
			after = h.Timeout(after)
		}
	}
	p.later(max(after, 0), event{kind: timer, tag: tag})
}

// Write implements protocol.World.
func (p *Process) Write(batch []protocol.Write) {
	p.world.hash.addWrites(batch)
	for _, h := range p.hooks {
		if h.Refuses != nil && p.failing == nil && h.Refuses() {
			p.failing = h
		}
	}
	if p.failing == nil {
		p.disk.Write(batch)
	}
	for _, w := range batch {
		p.transfer(len(w.Key) + len(w.Value))
		p.handled(&p.world.written, "writes", len(w.Key)+len(w.Value))
	}
}

// Sync implements protocol.World.
func (p *Process) Sync() {
	delay := p.diskDelay(p.world.Disk.Sync)
	p.world.Syncs++
	p.disk.StartSync()
	p.later(delay, event{kind: syncDone})
	p.Reach(AtSync, "", delay)
}

// Read implements protocol.World.
func (p *Process) Read(r protocol.Read) {
	items := p.disk.Read(r)
	for _, item := range items {
		p.transfer(len(item.Key) + len(item.Value))
		p.handled(&p.world.read, "reads", len(item.Key)+len(item.Value))
	}
	if skipped := p.disk.Skipped(r, items); skipped > 0 {
		p.world.Skipped += skipped
		p.diskFree = max(p.diskFree, p.world.Now) + time.Duration(skipped)*p.world.Disk.Skip
	}
	p.later(p.diskDelay(p.world.Disk.Read), event{kind: readDone, tag: r.Tag, items: items, cause: p.world.Events})
}

// transfer puts bytes in line for the disk. Later syncs and reads wait for them.
func (p *Process) transfer(bytes int) {
	if rate := p.world.Disk.Throughput; rate > 0 {
		p.diskFree = max(p.diskFree, p.world.Now) + time.Duration(float64(bytes)*1000/rate)
	}
}

// Locate implements protocol.World. Addresses are all that this network needs.
func (p *Process) Locate(protocol.Addr, string) {}

func (p *Process) diskDelay(healthy time.Duration) time.Duration {
	share := p.chance.Float64()
	delay := max(p.diskFree-p.world.Now, 0) + time.Duration(float64(healthy)*(1+p.world.Disk.Jitter*share))
	for _, h := range p.hooks {
		delay += time.Duration(float64(h.Slowness) * share)
	}
	return delay
}

// Probe implements protocol.World.
func (p *Process) Probe(name string) {
	p.world.Probes[name]++
	p.Note(Probed, name)
	p.Reach(AtProbe, name, 3*p.world.Disk.Sync)
}
