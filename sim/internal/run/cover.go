package run

import (
	"context"
	"time"

	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/scenario"
)

// Sighting is the first time in a run that something was seen: a probe, one probe after another at
// a server, a probe while so many servers are down or after a restart, or a mix of roles.
type Sighting struct {
	What   uint64
	At     time.Duration
	Server string
}

// Cover is Run, and also returns what was seen during the load, in order. A run that fails has seen nothing.
func Cover(ctx context.Context, system scenario.System, s scenario.Scenario, seed uint64) (*Result, []Sighting, error) {
	plan, err := scenario.Plan(s, system, seed)
	if err != nil {
		return nil, nil, err
	}
	r, err := build(ctx, system, plan, seed, Options{})
	if err != nil {
		return nil, nil, err
	}
	l := &lookout{run: r, seen: map[uint64]bool{}, latest: make([]uint64, len(r.Processes))}
	r.Audits.Probed = l.onProbe
	if stepped := r.Audits.Stepped; system.Role != nil {
		r.Audits.Stepped = func(p *engine.Process) error {
			l.onStep(p)
			return stepped(p)
		}
	}
	result, err := r.finish(ctx)
	if err != nil || result.Failure != nil {
		return result, nil, err // a machine that hangs may still be running
	}
	return result, l.sightings, nil
}

// lookout notes the sightings of one run.
type lookout struct {
	*run
	sightings []Sighting
	seen      map[uint64]bool
	latest    []uint64 // the last probe of each process
}

func (l *lookout) see(what uint64, p *engine.Process) {
	if l.Now < time.Duration(l.plan.Duration) && !l.seen[what] {
		l.seen[what] = true
		l.sightings = append(l.sightings, Sighting{what, l.Now, p.Name})
	}
}

func (l *lookout) onProbe(p *engine.Process, name string) {
	const scatter = 0x9e3779b97f4a7c15
	probe, down := dice.Hash(name), 0
	for _, server := range l.Servers {
		if server.Machine == nil {
			down++
		}
	}
	l.see(probe, p)
	l.see(probe+uint64(1+min(down, 2)+3*min(p.Life(), 1)), p)
	l.see(probe^l.latest[p.Addr]*scatter, p)
	l.latest[p.Addr] = probe
}

func (l *lookout) onStep(p *engine.Process) {
	mix := uint64(0)
	for _, server := range l.Servers {
		if server.Machine != nil {
			mix += dice.Hash(l.system.Role(server.Machine))
		}
	}
	l.see(mix, p)
}
