package sim

import (
	"slices"
	"time"
)

// ghostsOfAType is how many messages of each type a haunt keeps, so that the common types
// cannot crowd out the rare.
const ghostsOfAType = 12

// ghosts is a fair sample of the messages of one type that a haunt has struck.
type ghosts struct {
	kind   uint64
	seen   int
	sample []event
}

// capture lets each haunt at either end keep a copy of a message between servers.
func (r *run) capture(from *process, e event) {
	if from.worker != nil || e.to.worker != nil {
		return
	}
	for _, f := range r.haunts {
		if f.on && (slices.Contains(from.faults, f) || slices.Contains(e.to.faults, f)) && f.strikes() {
			f.keep(e)
		}
	}
}

func (f *injection) keep(e event) {
	kind := f.run.hash.typeOf(e.message)
	i := slices.IndexFunc(f.ghosts, func(g ghosts) bool { return g.kind == kind })
	if i < 0 {
		i, f.ghosts = len(f.ghosts), append(f.ghosts, ghosts{kind: kind})
	}
	g := &f.ghosts[i]
	g.seen++
	if len(g.sample) < ghostsOfAType {
		g.sample = append(g.sample, e)
	} else if place := f.chance.IntN(g.seen); place < ghostsOfAType {
		g.sample[place] = e
	}
}

// haunt has some of the copies return now and then, until the load ends.
func (f *injection) haunt() {
	r := f.run
	r.at(r.now+1+time.Duration(2*f.chance.Float64()*float64(f.By)), func() {
		if r.now < time.Duration(r.plan.Duration) {
			f.raise(0, func(event) bool { return f.chance.IntN(ghostsOfAType) == 0 })
			f.haunt()
		}
	})
}

// raise delivers some of the copies again, each at a moment of its own within a time.
func (f *injection) raise(within time.Duration, chosen func(event) bool) {
	r := f.run
	within += time.Duration(r.plan.Network.LAN)
	for _, g := range f.ghosts {
		for _, e := range g.sample {
			if chosen(e) {
				r.result.Faults[kindHaunt]++
				e.echo = true
				r.queue.push(r.now+time.Duration(f.chance.Float64()*float64(within)), e)
			}
		}
	}
}

// hauntRestart meets a server that has just lost its memory with messages to its earlier lives.
func (r *run) hauntRestart(p *process) {
	for _, f := range r.haunts {
		f.raise(time.Duration(r.plan.tempo()), func(e event) bool { return e.to == p && f.chance.IntN(2) == 0 })
	}
}

// hauntAll has every copy return, and waits until they have.
func (r *run) hauntAll() {
	if len(r.haunts) == 0 {
		return
	}
	tempo := time.Duration(r.plan.tempo())
	for _, f := range r.haunts {
		f.raise(tempo, func(event) bool { return true })
	}
	r.advance(r.now + 2*tempo)
}
