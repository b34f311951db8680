package scenario

import (
	"slices"

	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/workload"
)

const (
	// One in regionsEvery of the seeds with changes has data centers come and go. Its load lasts regionsFactor times as long.
	regionsEvery  = 4
	regionsFactor = 3
	// mostRegions bounds the data centers of such a run, those that have gone too.
	mostRegions = 6
)

// swarmRegions has data centers come and go. One of the first may die for good, and is then among those that go. It reports whether one does.
func (s *Scenario) swarmRegions(d dice.Dice, system System, mayLose bool) (lost bool) {
	present := DatacentersOf(s, system)
	count, steps := len(present), dice.Pick(d, 1, 2, 2, 3, 4)
	for step := range steps {
		// Each comes in its own part of the load, and perhaps before the last has run its course.
		at := (Duration(step)*s.Duration + StageOf(s, system).DrawTime(d)/2) / Duration(steps)
		name := "new" + string(rune('a'+count))
		if len(present) == 1 || count < mostRegions && d.OneIn(2) {
			s.Changes = append(s.Changes, workload.Change{At: at, Kind: system.founding(), Target: name})
			present, count = append(present, name), count+1
			continue
		}
		target := dice.Pick(d, present[0], dice.Pick(d, present...), present[len(present)-1])
		spareDCs, _ := s.spare(system)
		if mayLose && !lost && spareDCs > 0 && slices.Contains(s.Cluster.Datacenters, target) && d.OneIn(2) {
			lost = true
			s.Faults = append(s.Faults, dice.Pick(d,
				fault.Fault{Kind: fault.LoseDisk, At: at / Duration(1+d(3)), By: s.Duration, Target: target},
				fault.Fault{Kind: fault.Crash, At: at / Duration(1+d(3)), Lasting: true, Target: target}))
		} else if lost && spareDCs == 0 {
			continue // the dead one may yet be among the voters
		}
		s.Changes = append(s.Changes, workload.Change{At: at, Kind: system.retiring(), Target: target})
		present = slices.DeleteFunc(present, func(other string) bool { return other == target })
	}
	return lost
}

// spare is System.Spare for the fewest data centers that the run may come to have. Any that is to be added may never get there.
func (s *Scenario) spare(system System) (datacenters, servers int) {
	setup := SetupOf(s, system)
	for _, c := range s.Changes {
		if system.change(c.Kind).Retires && slices.Contains(s.Cluster.Datacenters, c.Target) {
			setup.Datacenters = max(setup.Datacenters-1, 1)
		}
	}
	return system.spare(setup)
}
