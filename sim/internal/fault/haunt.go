package fault

import (
	"slices"
	"time"

	"example.com/consus/sim/internal/engine"
)

// ghostsOfAType is how many messages of each type a haunt keeps, so that the common types
// cannot crowd out the rare.
const ghostsOfAType = 12

// ghosts is a fair sample of the messages of one type that a haunt has struck.
type ghosts struct {
	kind   uint64
	seen   int
	sample []ghost
}

// ghost is a copy of a message, and its place as a record counts it.
type ghost struct {
	engine.Letter
	nth int
}

// capture lets each haunt at either end keep a copy of a message between servers.
func (in *Injector) capture(l *engine.Letter, nth int) {
	for _, f := range in.haunts {
		if f.touches(l) && f.strikes() {
			f.keep(ghost{*l, nth})
		}
	}
}

func (f *injection) keep(e ghost) {
	kind := f.typeOf(e.Message)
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
	w := f.world
	w.At(w.Now+1+time.Duration(2*f.chance.Float64()*float64(f.By)), func() {
		if w.Now < time.Duration(f.stage.Duration) {
			f.raise(0, func(ghost) bool { return f.chance.IntN(ghostsOfAType) == 0 })
			f.haunt()
		}
	})
}

// raise delivers some of the copies again, each at a moment of its own within a time.
func (f *injection) raise(within time.Duration, chosen func(ghost) bool) {
	w := f.world
	within += time.Duration(f.stage.LAN)
	for _, g := range f.ghosts {
		for _, e := range g.sample {
			if chosen(e) {
				at := w.Now + time.Duration(f.chance.Float64()*float64(within))
				f.Counts[Haunt]++
				f.record.add(f.Injector, Duplicate, &e.Letter, e.nth, at-e.SentAt)
				w.Repeat(&e.Letter, at)
			}
		}
	}
}

// hauntRestart meets a server that has just lost its memory with messages to its earlier lives.
func (in *Injector) hauntRestart(p *engine.Process) {
	for _, f := range in.haunts {
		f.raise(time.Duration(in.stage.Tempo), func(e ghost) bool { return e.To == p && f.chance.IntN(2) == 0 })
	}
}

// HauntAll has every copy return, and waits until they have.
func (in *Injector) HauntAll() {
	if len(in.haunts) == 0 {
		return
	}
	tempo := time.Duration(in.stage.Tempo)
	for _, f := range in.haunts {
		f.raise(tempo, func(ghost) bool { return true })
	}
	in.world.Advance(in.world.Now + 2*tempo)
}

// Haunted reports whether the run has a haunt.
func (in *Injector) Haunted() bool { return len(in.haunts) > 0 }
