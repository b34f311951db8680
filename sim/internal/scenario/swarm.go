package scenario

import (
	"cmp"
	"slices"
	"time"

	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/workload"
)

// Swarm testing (Groce and others, 2012) finds more bugs than turning on every
// fault at once, since one fault often hides what another would show. So each
// seed picks a few kinds, and how hard they strike.

// drainTempos is how long a swarm's cluster has to drain, in tempos.
const drainTempos = 500

// swarmShape picks whatever s leaves out, but for the faults. One seed in twelve
// is calm, and is to have none. Half of those fight over one key instead.
func (s *Scenario) swarmShape(d dice.Dice, system System) (calm bool) {
	s.Churn = s.Churn || s.Regions
	calm = d.OneIn(12) && !s.Churn && s.Faults == nil
	hot := calm && !d.OneIn(2)
	s.takeShape(d, system.Shape)
	crowded := system.Bounds != nil && !s.Churn && d.OneIn(overloadEvery)
	if crowded {
		calm, hot = d.OneIn(2) && s.Faults == nil, false
		s.crowd(d)
	}
	mayFill := system.Bounds != nil && s.Workload.Kind == "" && slices.Contains(system.workloads(), workload.Fill)
	filled := mayFill && !hot && !crowded && d.OneIn(fillEvery)
	if filled {
		s.stock(d)
	}
	s.Churn = s.Churn || len(system.changes()) > 0 && !calm && d.OneIn(3)
	if s.Churn && !filled && !crowded && system.founding() != "" && system.retiring() != "" {
		s.Regions = s.Regions || d.OneIn(regionsEvery)
	}
	const us, ms = Duration(time.Microsecond), Duration(time.Millisecond)

	names := datacenterNames(dice.Pick(d, 1, 1, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 4, 4, 5, 5, 5, 6, 7))
	if s.Regions {
		names = datacenterNames(dice.Pick(d, 1, 2, 2, 3, 3, 3, 3, 3, 4, 4, 5))
	}
	if s.Cluster.Datacenters == nil {
		s.Cluster.Datacenters = names
	}
	dcs := len(s.Cluster.Datacenters)
	servers := dice.Pick(d, 1, 1, 1, 2, 3, 3, 3, 3, 4, 5)
	if dcs > 3 || s.Regions {
		servers = dice.Pick(d, 1, 1, 1, 1, 1, 2, 3)
	}
	s.Cluster.Servers = cmp.Or(s.Cluster.Servers, servers)

	net := &s.Network
	net.LAN = cmp.Or(net.LAN, dice.Pick(d, 50*us, 100*us, 500*us, 2*ms))
	net.Jitter = cmp.Or(net.Jitter, dice.Pick(d, 0, 0.1, 0.5, 1, 3))
	net.Encode = d.OneIn(16) || net.Encode
	if wan := dice.Pick(d, 1*ms, 5*ms, 20*ms, 50*ms); net.WAN == 0 && (dcs > 1 || !s.Regions) && d.OneIn(2) {
		net.RTT = unevenLinks(d, dcs, wan)
	} else {
		net.WAN = cmp.Or(net.WAN, wan)
	}
	s.Disk.Sync = cmp.Or(s.Disk.Sync, dice.Pick(d, 100*us, 500*us, 500*us, 2*ms))
	s.Disk.Read = cmp.Or(s.Disk.Read, dice.Pick(d, 10*us, 10*us, 200*us))
	s.Disk.Jitter = cmp.Or(s.Disk.Jitter, dice.Pick(d, 0, 0.5, 3))

	load := &s.Workload
	kinds := slices.DeleteFunc(slices.Clone(system.workloads()), func(kind string) bool { return kind == "read-only" || system.kind(kind).Benchmark })
	if len(kinds) == 0 {
		kinds = slices.Clone(system.workloads())
	}
	// Those that delete have the most kinds of operation, and count twice.
	kinds = append(kinds, slices.DeleteFunc(slices.Clone(kinds), func(kind string) bool { return !system.kind(kind).Deletes })...)
	load.Kind = cmp.Or(load.Kind, dice.Pick(d, kinds...))
	load.Clients = cmp.Or(load.Clients, 1+d(max(1, 6/max(dcs, 1))))
	if hot {
		load.Keys = cmp.Or(load.Keys, 1)
	} else if s.Churn && d.OneIn(2) {
		load.Keys = cmp.Or(load.Keys, dice.Pick(d, 20, 100)) // so that no later write hides a lost one
	}
	load.Keys = cmp.Or(load.Keys, dice.Pick(d, 1, 2, 2, 3, 3, 5, 8, 20, 100))
	load.Witness = cmp.Or(load.Witness, dice.Pick(d, 0, 0, 0.5, 1))
	load.Finish = true

	given := s.Tuning
	s.Tuning = map[string]int{}
	for _, knob := range system.Knobs {
		if !knob.Limit {
			s.Tuning[knob.Name] = dice.Pick(d, knob.Choices...)
		}
	}
	shrunk := system.Bounds != nil && !hot && (d.OneIn(3) || crowded && d.OneIn(3))
	if shrunk {
		s.shrinkLimits(d, system)
	}
	for name, value := range given {
		s.Tuning[name] = value
	}

	if dcs > 0 && dcs <= maxDatacenters && (net.RTT == nil || len(net.RTT) == dcs) {
		// A longer run has time for expiry and forgetting, so it thinks more.
		tempo, stretch := s.tempo(system), dice.Pick(d, 1, 1, 2, 4)
		length := d.Scaled(tempo*Duration(stretch), 8, 30)
		switch {
		case hot:
			length, stretch = 40*tempo, 1
		case s.Regions:
			length, stretch = d.Scaled(tempo*regionsFactor, 12, 40), regionsFactor*stretch
		case dcs > 3:
			length /= 2 // each transaction costs many more events
		}
		switch {
		case crowded:
			stretch = 1
			s.overload(system, calm, shrunk)
		case filled:
			stretch = 1
			s.fill(system, given)
		case !hot && system.Bounds != nil:
			if d.OneIn(longEvery) && !s.Regions {
				length *= longFactor
			}
			s.swarmSizes(d, system)
			s.swarmCosts(d)
		}
		s.Duration = cmp.Or(s.Duration, length+s.lastPinned())
		s.Drain = cmp.Or(s.Drain, drainTempos*tempo)
		load.Think = cmp.Or(load.Think, tempo*Duration(stretch-1))
		if calm && load.Keys == 1 && load.Bulk == 0 && net.Loss == 0 && system.Overtakes != nil {
			load.Overtakes = cmp.Or(load.Overtakes, system.Overtakes(SetupOf(s, system)))
		}
	}
	return calm
}

// takeShape picks from the sizes that a system has listed.
func (s *Scenario) takeShape(d dice.Dice, shape Shape) {
	take := func(size *int, choices []int) {
		if *size == 0 && len(choices) > 0 {
			*size = dice.Pick(d, choices...)
		}
	}
	if s.Cluster.Datacenters == nil && len(shape.Datacenters) > 0 {
		s.Cluster.Datacenters = datacenterNames(dice.Pick(d, shape.Datacenters...))
	}
	take(&s.Cluster.Servers, shape.Servers)
	take(&s.Workload.Clients, shape.Clients)
	take(&s.Workload.Keys, shape.Keys)
}

func unevenLinks(d dice.Dice, dcs int, wan Duration) [][]float64 {
	rtt := make([][]float64, dcs)
	for a := range rtt {
		rtt[a] = make([]float64, dcs)
		for b := range a {
			rtt[a][b] = engine.Millis(time.Duration(d.Scaled(2*wan, 0.1, 2)))
			rtt[b][a] = rtt[a][b]
		}
	}
	return rtt
}
