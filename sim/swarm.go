package sim

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// Swarm testing (Groce and others, 2012) finds more bugs than turning on every
// fault at once, since one fault often hides what another would show. So each
// seed picks a few kinds, and how hard they strike.

// drainTempos is how long a swarm's cluster has to drain, in tempos.
const drainTempos = 500

// favourites are the kinds of fault that a swarm picks three times as often.
var favourites = []string{kindCrash, kindLoss, kindDelay, kindCutAtProbe, kindCensor, kindClientStall, kindClientHaste, kindClockRush}

// apart are the kinds that a swarm picks by rules of their own.
var apart = []string{kindLoseDisk, kindOldConfig, kindHaunt, kindMischief}

// dice returns a number from 0 to n-1. Low numbers give simple scenarios.
type dice func(n int) int

func (d dice) share() float64 { return float64(d(1<<20)) / (1 << 20) }

func (d dice) shuffled(n int) []int {
	order := make([]int, n)
	for i := range order {
		j := d(i + 1)
		order[i], order[j] = order[j], i
	}
	return order
}

func pick[T any](d dice, choices ...T) T { return choices[d(len(choices))] }

func (d dice) oneIn(n int) bool { return d(n) == 0 }

// scaled returns unit times a factor between low and high.
func (d dice) scaled(unit Duration, low, high float64) Duration {
	factor := low * doublings(high/low, d)
	return max(Duration(time.Duration(float64(unit)*factor).Round(time.Microsecond)), Duration(time.Microsecond))
}

// doublings returns a number from 1 to limit, as likely in any doubling as in any
// other. It uses only products, which come out the same on every processor.
func doublings(limit float64, d dice) float64 {
	factor := 1.0
	for range d(int(math.Ceil(math.Log2(limit)))) {
		factor *= 2
	}
	return min(limit, factor*(1+d.share()))
}

// swarmShape picks whatever s leaves out, but for the faults. One seed in twelve
// is calm, and is to have none. Half of those fight over one key instead.
func (s *Scenario) swarmShape(d dice, system System) (calm bool) {
	calm = d.oneIn(12) && !s.Churn
	hot := calm && !d.oneIn(2)
	crowded := system.Bounds != nil && !s.Churn && d.oneIn(overloadEvery)
	if crowded {
		calm, hot = d.oneIn(2), false
		s.crowd(d)
	}
	mayFill := system.Bounds != nil && s.Workload.Kind == "" && slices.Contains(system.workloads(), kindFill)
	filled := mayFill && !hot && !crowded && d.oneIn(fillEvery)
	if filled {
		s.stock(d)
	}
	s.Churn = s.Churn || system.Grows && !calm && d.oneIn(3)
	const us, ms = Duration(time.Microsecond), Duration(time.Millisecond)

	names := []string{"a", "b", "c", "d", "e", "f", "g"}[:pick(d, 1, 1, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 4, 4, 5, 5, 5, 6, 7)]
	if s.Cluster.Datacenters == nil {
		s.Cluster.Datacenters = names
	}
	dcs := len(s.Cluster.Datacenters)
	servers := pick(d, 1, 1, 1, 2, 3, 3, 3, 3, 4, 5)
	if dcs > 3 {
		servers = pick(d, 1, 1, 1, 1, 1, 2, 3)
	}
	s.Cluster.Servers = cmp.Or(s.Cluster.Servers, servers)

	net := &s.Network
	net.LAN = cmp.Or(net.LAN, pick(d, 50*us, 100*us, 500*us, 2*ms))
	net.Jitter = cmp.Or(net.Jitter, pick(d, 0, 0.1, 0.5, 1, 3))
	net.Encode = d.oneIn(16) || net.Encode
	if wan := pick(d, 1*ms, 5*ms, 20*ms, 50*ms); net.WAN == 0 && d.oneIn(2) {
		net.RTT = unevenLinks(d, dcs, wan)
	} else {
		net.WAN = cmp.Or(net.WAN, wan)
	}
	s.Disk.Sync = cmp.Or(s.Disk.Sync, pick(d, 100*us, 500*us, 500*us, 2*ms))
	s.Disk.Read = cmp.Or(s.Disk.Read, pick(d, 10*us, 10*us, 200*us))
	s.Disk.Jitter = cmp.Or(s.Disk.Jitter, pick(d, 0, 0.5, 3))

	load := &s.Workload
	kinds := slices.DeleteFunc(slices.Clone(system.workloads()), func(kind string) bool { return kind == "read-only" || workloads[kind].benchmark })
	// Those that delete have the most kinds of operation, and count twice.
	kinds = append(kinds, slices.DeleteFunc(slices.Clone(kinds), func(kind string) bool { return !workloads[kind].deletes })...)
	load.Kind = cmp.Or(load.Kind, pick(d, kinds...))
	load.Clients = cmp.Or(load.Clients, 1+d(max(1, 6/max(dcs, 1))))
	if hot {
		load.Keys = cmp.Or(load.Keys, 1)
	} else if s.Churn && d.oneIn(2) {
		load.Keys = cmp.Or(load.Keys, pick(d, 20, 100)) // so that no later write hides a lost one
	}
	load.Keys = cmp.Or(load.Keys, pick(d, 1, 2, 2, 3, 3, 5, 8, 20, 100))
	load.Witness = cmp.Or(load.Witness, pick(d, 0, 0, 0.5, 1))
	load.Finish = true

	given := s.Tuning
	s.Tuning = map[string]int{}
	for _, knob := range system.Knobs {
		if !knob.Limit {
			s.Tuning[knob.Name] = pick(d, knob.Choices...)
		}
	}
	shrunk := system.Bounds != nil && !hot && (d.oneIn(3) || crowded && d.oneIn(3))
	if shrunk {
		s.shrinkLimits(d, system)
	}
	for name, value := range given {
		s.Tuning[name] = value
	}

	if dcs > 0 && dcs <= maxDatacenters && (net.RTT == nil || len(net.RTT) == dcs) {
		// A longer run has time for expiry and forgetting, so it thinks more.
		tempo, stretch := s.tempo(), pick(d, 1, 1, 2, 4)
		length := d.scaled(tempo*Duration(stretch), 8, 30)
		if hot {
			length, stretch = 40*tempo, 1
		} else if dcs > 3 {
			length /= 2 // each transaction costs many more events
		}
		switch {
		case crowded:
			stretch = 1
			s.overload(calm, shrunk)
		case filled:
			stretch = 1
			s.fill(system, given)
		case !hot && system.Bounds != nil:
			if d.oneIn(longEvery) {
				length *= longFactor
			}
			s.swarmSizes(d, system)
			s.swarmCosts(d)
		}
		s.Duration = cmp.Or(s.Duration, length)
		s.Drain = cmp.Or(s.Drain, drainTempos*tempo)
		load.Think = cmp.Or(load.Think, tempo*Duration(stretch-1))
		if calm && load.Keys == 1 && load.Bulk == 0 && net.Loss == 0 && system.Overtakes != nil {
			load.Overtakes = cmp.Or(load.Overtakes, system.Overtakes(s.setup()))
		}
	}
	return calm
}

func unevenLinks(d dice, dcs int, wan Duration) [][]float64 {
	rtt := make([][]float64, dcs)
	for a := range rtt {
		rtt[a] = make([]float64, dcs)
		for b := range a {
			rtt[a][b] = millis(time.Duration(d.scaled(2*wan, 0.1, 2)))
			rtt[b][a] = rtt[a][b]
		}
	}
	return rtt
}

// tempo is about the time of one transaction, and the unit of a swarm's times.
func (s *Scenario) tempo() Duration {
	setup := s.setup()
	return Duration((2*setup.Wide + 12*(setup.Local+setup.Sync)).Round(time.Microsecond))
}

// swarmFaults picks the faults.
func (s *Scenario) swarmFaults(d dice, system System) {
	if system.Grows {
		s.swarmChanges(d, system)
	}
	lost := len(s.Faults) > 0
	kinds := slices.DeleteFunc(faultNames(), func(kind string) bool { return slices.Contains(apart, kind) })
	kinds = slices.Concat(kinds, favourites, favourites, []string{kindIsolate})
	if system.Faults != nil {
		kinds = system.Faults
	}
	for range pick(d, 1, 2, 2, 3, 3, 4, 6) {
		kind := pick(d, kinds...)
		for range pick(d, 1, 1, 2, 3, 5) {
			f := s.swarmFault(d, system, kind)
			if len(s.Faults) > 0 && f.For > 0 && d.oneIn(3) {
				// It ends just as another begins, which leaves no time to recover in between.
				end := pick(d, s.Faults[0], pick(d, s.Faults...)).At
				f.At, f.For = max(end-f.For, 0), max(min(f.For, end), 1)
			}
			s.Faults = append(s.Faults, f)
		}
	}
	if s.Changes != nil && d.oneIn(2) {
		s.leaveBehind(d)
	}
	if s.Changes != nil && system.Configures != nil && d.oneIn(3) {
		// It misses a change, and perhaps all that follow.
		at, length := pick(d, s.Changes...).At, pick(d, 0, d.scaled(s.tempo(), 1, 60))
		s.Faults = append(s.Faults, Fault{Kind: kindOldConfig, At: at, For: length, Target: s.swarmPlace(d)})
	}
	if system.Spare != nil && d.oneIn(5) && !lost {
		s.breakMinority(d, system)
	}
	// These hide no other fault's effect, so they come on top of the rest.
	if system.Faults == nil && d.oneIn(5) {
		s.Faults = append(s.Faults, s.swarmFault(d, system, kindHaunt))
	}
	if system.Faults == nil && d.oneIn(3) {
		s.Faults = append(s.Faults, s.swarmFault(d, system, kindMischief))
	}
	slices.SortStableFunc(s.Faults, func(a, b Fault) int { return cmp.Compare(a.At, b.At) })
}

func (s *Scenario) swarmTime(d dice) Duration {
	return Duration(time.Duration(d.share() * float64(s.Duration)).Truncate(time.Microsecond))
}

func (s *Scenario) swarmPlace(d dice) string {
	return pick(d, pick(d, s.serverNames()...), pick(d, s.Cluster.Datacenters...))
}

func (s *Scenario) swarmFault(d dice, system System, name string) Fault {
	kind, tempo := faultKinds[name], s.tempo()
	f := Fault{Kind: name, At: s.swarmTime(d), For: d.scaled(tempo, 0.1, 60), Target: s.swarmPlace(d)}
	steady := kind.perMessage || kind.aim != never || kind.clock != nil || kind.slowsDisk || kind.rushes
	if steady && d.oneIn(2) {
		f.At, f.For = f.At/4, 0
	}
	if steady && d.oneIn(2) || name == kindCrash && d.oneIn(6) {
		f.Target = everything
	}
	switch {
	case kind.ofClients:
		f.Target = pick(d, s.clientNames()...)
		if steady && d.oneIn(2) {
			f.Target = everything
		}
	case name == kindBridge, kind.trouble != nil && name != kindIsolate && d.oneIn(3):
		f.Other = s.swarmPlace(d)
	case kind.aimsACrash() && d.oneIn(4):
		f.Other = pick(d, s.swarmPlace(d), everything)
	}
	switch {
	case kind.censors:
		f.Rate = pick(d, 0.1, 0.2, 0.4)
	case kind.rushes:
		f.Rate = pick(d, 0.5, 0.2, 0.1, 0.03)
	case kind.aim == atCall, kind.aim == atRequest:
		f.Rate = pick(d, 0.1, 0.3, 1)
	case kind.perMessage:
		f.Rate = pick(d, 0.02, 0.1, 0.3, 0.5)
	case kind.aim == atProbe && len(system.Pivots) > 0 && !d.oneIn(3):
		f.Rate, f.Probe = pick(d, 0.3, 1), pick(d, system.Pivots...)
	case kind.rate != 0 && kind.rate != 1:
		f.Rate = kind.rate * pick(d, 0.25, 1, 1.25)
	}
	switch {
	case kind.by == 0:
	case kind.aim == atCall:
		f.By = d.scaled(tempo, 2, 30)
	case kind.signed:
		f.By = d.scaled(tempo, 0.1, 1e5) * pick[Duration](d, 1, -1)
	case name == kindHaunt:
		f.By = max(d.scaled(tempo, 1, 10), Duration(time.Millisecond))
	case name == kindCutAtProbe:
		f.By = d.scaled(tempo, 0.3, 10)
	case kind.aim != never && kind.rate == 1:
		f.By = d.scaled(tempo, 0.5, 4) // it strikes at every start
	case kind.aim != never:
		f.By = d.scaled(tempo, 0.02, 3)
	case kind.slowsDisk:
		f.By = d.scaled(tempo, 0.05, 3)
	default:
		f.By = max(d.scaled(tempo, 0.2, 40), Duration(time.Millisecond))
	}
	return f
}

// leaveBehind cuts off a server or a data center from early on until a change or the loss
// of a disk, which then finds replicas that differ.
func (s *Scenario) leaveBehind(d dice) {
	end, target := pick(d, s.Changes...).At, s.swarmPlace(d)
	if f := s.Faults[0]; f.Kind == kindLoseDisk {
		end = min(f.At+pick(d, 0, f.By), s.Duration)
		if i := slices.Index(s.Cluster.Datacenters, f.Target); i >= 0 {
			target = pick(d, slices.Delete(slices.Clone(s.Cluster.Datacenters), i, i+1)...)
		}
	}
	start := end / Duration(2+d(8))
	s.Faults = append(s.Faults, Fault{Kind: kindIsolate, At: start, For: max(end-start, 1), Target: target})
}

// breakMinority leaves only a bare majority to finish the work.
func (s *Scenario) breakMinority(d dice, system System) {
	spareDCs, spareServers := system.Spare(s.setup())
	if s.Changes != nil {
		spareServers = 0 // a group may end up with too many of them
	}
	servers := s.serverNames()
	for i, dc := range d.shuffled(len(s.Cluster.Datacenters)) {
		targets := []string{s.Cluster.Datacenters[dc]}
		if i >= spareDCs {
			targets = nil
			for _, server := range d.shuffled(s.Cluster.Servers)[:spareServers] {
				targets = append(targets, servers[dc*s.Cluster.Servers+server])
			}
		}
		for _, target := range targets {
			s.Faults = append(s.Faults, Fault{At: s.swarmTime(d), Kind: pick(d, kindCrash, kindIsolate, kindPause), Target: target, Lasting: true})
		}
	}
}
