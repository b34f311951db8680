package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/mistake"
)

// A fault that a swarm's scenario gives is pinned: every seed has it, beside those that it draws.

// checkPinned runs before the swarm has picked anything. A pinned fault may name only what every seed has.
func (s *Scenario) checkPinned(m *mistake.Finder, system System) {
	for i, f := range s.Faults {
		path := fmt.Sprintf("fault.%d.", i)
		TraitsOf(system).CheckKind(m, f.Kind, path+"kind")
		bare := f == fault.Fault{Kind: f.Kind}
		m.Unless(bare || f.Target != "", path+"kind", "a swarm's fault needs a target, or else nothing but its kind")
		m.Unless(!bare || f.Kind != fault.LoseDisk, path+"kind", "a swarm's lose-disk fault needs a target")
		for _, place := range []string{f.Target, f.Other} {
			if place == "" || place == fault.Everything || strings.HasPrefix(place, fault.RolePrefix) {
				continue
			}
			m.Unless(s.Cluster.Datacenters != nil, path+"target", "a swarm whose fault names %q needs cluster.datacenters", place)
			sized := s.Cluster.Servers > 0 || strings.HasSuffix(place, "-1")
			if strings.Contains(place, "-"+clientPrefix) {
				sized = s.Workload.Clients > 0 || strings.HasSuffix(place, "-"+clientPrefix+"1")
			}
			m.Unless(sized || slices.Contains(s.Cluster.Datacenters, place), path+"target", "a swarm whose fault names %q needs cluster.servers, or for a client workload.clients", place)
		}
	}
}

// lastPinned returns when the last pinned fault starts.
func (s *Scenario) lastPinned() (at Duration) {
	for _, f := range s.Faults {
		at = max(at, f.At)
	}
	return at
}

// swarmFaults picks the changes and the faults.
func (s *Scenario) swarmFaults(d dice.Dice, system System) {
	traits, pinned := TraitsOf(system), s.Faults
	// The cluster can spare only so much for good.
	spent := slices.ContainsFunc(pinned, func(f fault.Fault) bool { return f.Lasting || f.Kind == fault.LoseDisk })
	s.Faults = nil
	if len(system.changes()) > 0 || system.hasTenants() {
		s.Churn, s.Regions = s.Churn && !spent, s.Regions && !spent
		spent = s.swarmChanges(d, system, traits.Allows(fault.LoseDisk)) || spent
	}
	stage := StageOf(s, system)
	s.drawCommon(d, stage)
	if s.Changes != nil && traits.Allows(fault.Isolate) && d.OneIn(2) {
		s.leaveBehind(d, stage)
	}
	if s.Changes != nil && system.Configures != nil && traits.Allows(fault.OldConfig) && d.OneIn(3) {
		// It misses a change, and perhaps all that follow.
		at, length := dice.Pick(d, s.Changes...).At, dice.Pick(d, 0, d.Scaled(stage.Tempo, 1, 60))
		s.Faults = append(s.Faults, fault.Fault{Kind: fault.OldConfig, At: at, For: length, Target: stage.DrawPlace(d)})
	}
	if system.Spare != nil && d.OneIn(5) && !spent {
		s.breakMinority(d, system, stage)
	}
	// These hide no other fault's effect, so they come on top of the rest.
	if traits.Only == nil && d.OneIn(5) {
		s.Faults = append(s.Faults, stage.Draw(d, fault.Haunt))
	}
	if traits.Only == nil && d.OneIn(3) {
		s.Faults = append(s.Faults, stage.Draw(d, fault.Mischief))
	}
	if traits.Allows(fault.CorruptDisk) && d.OneIn(3) {
		s.Faults = append(s.Faults, stage.Draw(d, fault.CorruptDisk))
	}
	for i, f := range s.Faults {
		if f.Kind == fault.Isolate && !f.Lasting && traits.Only == nil && d.OneIn(3) {
			s.Faults[i].Kind = fault.CutPeers
		}
	}
	slices.SortStableFunc(s.Faults, func(a, b fault.Fault) int { return cmp.Compare(a.At, b.At) })
	for i, f := range pinned {
		if f.Target == "" {
			pinned[i] = stage.Draw(d, f.Kind)
		}
	}
	s.Faults = slices.Concat(pinned, s.Faults) // the pinned keep their places, by which a mistake is found in the file
}

// drawCommon picks a few kinds, and a few faults of each.
func (s *Scenario) drawCommon(d dice.Dice, stage *fault.Stage) {
	kinds := stage.Common()
	for n := dice.Pick(d, 1, 2, 2, 3, 3, 4, 6); n > 0 && len(kinds) > 0; n-- {
		kind := dice.Pick(d, kinds...)
		for range dice.Pick(d, 1, 1, 2, 3, 5) {
			f := stage.Draw(d, kind)
			if len(s.Faults) > 0 && f.For > 0 && d.OneIn(3) {
				// It ends just as another begins, which leaves no time to recover in between.
				end := dice.Pick(d, s.Faults[0], dice.Pick(d, s.Faults...)).At
				f.At, f.For = max(end-f.For, 0), max(min(f.For, end), 1)
			}
			s.Faults = append(s.Faults, f)
		}
	}
}

// leaveBehind cuts off a server or a data center from early on until a change or the loss
// of a disk, which then finds replicas that differ.
func (s *Scenario) leaveBehind(d dice.Dice, stage *fault.Stage) {
	end, target := dice.Pick(d, s.Changes...).At, stage.DrawPlace(d)
	if f := s.Faults[0]; f.Kind == fault.LoseDisk {
		end = min(f.At+dice.Pick(d, 0, f.By), s.Duration)
		if i := slices.Index(s.Cluster.Datacenters, f.Target); i >= 0 {
			target = dice.Pick(d, slices.Delete(slices.Clone(s.Cluster.Datacenters), i, i+1)...)
		}
	}
	start := end / Duration(2+d(8))
	s.Faults = append(s.Faults, fault.Fault{Kind: fault.Isolate, At: start, For: max(end-start, 1), Target: target})
}

// breakMinority leaves only a bare majority to finish the work.
func (s *Scenario) breakMinority(d dice.Dice, system System, stage *fault.Stage) {
	kinds := []string{fault.Crash, fault.Isolate, fault.Pause}
	if !stage.Replaces {
		kinds = append(kinds, fault.LoseDisk) // nobody replaces the server, so that lasts too
	}
	kinds = slices.DeleteFunc(kinds, func(kind string) bool { return !stage.Allows(kind) })
	if len(kinds) == 0 {
		return
	}
	spareDCs, spareServers := s.spare(system)
	if s.Changes != nil {
		spareServers = 0 // a group may end up with too many of them
	}
	for i, dc := range d.Shuffled(len(s.Cluster.Datacenters)) {
		targets := []string{s.Cluster.Datacenters[dc]}
		if i >= spareDCs {
			targets = nil
			for _, server := range d.Shuffled(s.Cluster.Servers)[:spareServers] {
				targets = append(targets, stage.Servers[dc*s.Cluster.Servers+server])
			}
		}
		for _, target := range targets {
			f := fault.Fault{At: stage.DrawTime(d), Kind: dice.Pick(d, kinds...), Target: target}
			f.Lasting = f.Kind != fault.LoseDisk
			s.Faults = append(s.Faults, f)
		}
	}
}
