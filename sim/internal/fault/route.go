package fault

import (
	"math/rand/v2"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/engine"
)

// route settles the fate of a message, starting from what the network has made of it.
func (in *Injector) route(l *engine.Letter) {
	if !l.BetweenServers() {
		l.Echo = 0 // a client's calls travel as they would over TCP, which never repeats one
	}
	nth := in.record.count(in, l)
	in.strikeSingle(l, nth)
	in.capture(l, nth)
	if l.Cut {
		l.Dropped = "cut"
		return
	}
	if in.filter(l); l.Dropped != "" {
		return
	}
	if l.Lost {
		l.Dropped = "lost"
		in.struck(Loss, l, nth, 0)
		return
	}
	if l.Late {
		in.struck(Delay, l, nth, l.Held)
	}
	if l.Echo != 0 {
		in.struck(Duplicate, l, nth, l.Echo-l.SentAt)
	}
}

func (in *Injector) struck(kind string, l *engine.Letter, nth int, by time.Duration) {
	in.Counts[kind]++
	in.record.add(in, kind, l, nth, by)
}

// touches reports whether a message is between servers, and the fault is on at either end.
func (f *injection) touches(l *engine.Letter) bool {
	return f.on && l.BetweenServers() && (slices.Contains(f.targets, l.From) || slices.Contains(f.targets, l.To))
}

// filter lets the faults that go by what a message says drop or change it.
func (in *Injector) filter(l *engine.Letter) {
	for _, f := range in.filters {
		switch {
		case f.kind.censors && f.touches(l) && f.censors(l.Message):
			l.Dropped = "censored"
		case f.kind.outdates && f.on && slices.Contains(f.targets, l.To) && in.stage.Configures(l.Message):
			l.Dropped = "withheld"
		case f.kind.tamper != nil && f.touches(l) && f.strikes():
			if instead := f.kind.tamper(l.Message, f.chance); instead != nil {
				l.Message = instead
			} else {
				l.Dropped = f.Kind
			}
		default:
			continue
		}
		if in.Counts[f.Kind]++; l.Dropped != "" {
			return
		}
	}
}

// censors reports whether the fault drops every message of this one's type.
// Such a loss lasts, where a repeat soon makes up for a random one.
func (f *injection) censors(m protocol.Message) bool {
	return rand.New(rand.NewPCG(f.salt, f.typeOf(m))).Float64() < f.Rate
}

func (in *Injector) typeOf(m protocol.Message) uint64 {
	if in.stage.Label != nil {
		return dice.Hash(in.stage.LabelOf(m))
	}
	return in.world.TypeOf(m)
}
