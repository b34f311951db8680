package scenario

import (
	"cmp"
	"time"

	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/workload"
)

// Size costs real time, so a swarm reaches limits by shrinking them, and keeps large loads for a few seeds.
const (
	overloadEvery = 64
	fillEvery     = 64
	longEvery     = 96
	longFactor    = 10
	// smallBound is the most bytes that a swarm will write just to reach a limit.
	smallBound = 64 << 10
)

// shrinkLimits sets all of a system's limits near their least, or about half of them.
func (s *Scenario) shrinkLimits(d dice.Dice, system System) {
	all := d.OneIn(2)
	for _, knob := range system.Knobs {
		if knob.Limit && (all || d.OneIn(2)) {
			s.Tuning[knob.Name] = min(knob.Max, knob.Min*dice.Pick(d, 1, 1, 2, 4)+d(2))
		}
	}
}

// swarmSizes makes keys, values and transactions large enough to meet the limits that are within
// reach. A transaction of a few keys still fits, so that each client can commit in the end.
func (s *Scenario) swarmSizes(d dice.Dice, system System) {
	load, bounds := &s.Workload, system.Bounds(SetupOf(s, system))
	unlessZero := func(bound int) int { return cmp.Or(bound, maxBytes) }
	txn := unlessZero(bounds.Txn)
	key, value := min(unlessZero(bounds.Key), txn/32), min(unlessZero(bounds.Value), txn/6)
	if value <= smallBound {
		load.ValueBytes = cmp.Or(load.ValueBytes, dice.Pick(d, value/4, value, value, value+1))
	} else if d.OneIn(4) {
		load.ValueBytes = cmp.Or(load.ValueBytes, dice.Pick(d, 64, 500, 4000))
	}
	if !system.kind(load.Kind).Scans() && d.OneIn(4) {
		load.KeyBytes = cmp.Or(load.KeyBytes, min(key, 256))
	}
	bulky := txn <= smallBound && d.OneIn(2) || d.OneIn(16)
	if bulky && !system.kind(load.Kind).Single {
		load.Bulk = cmp.Or(load.Bulk, dice.Pick(d, 4, 12, 40))
	}
}

// stock picks a small cluster, and many keys for its clients to fill.
func (s *Scenario) stock(d dice.Dice) {
	s.keepSmall(d)
	s.Workload.Kind = workload.Fill
	s.Workload.Keys = cmp.Or(s.Workload.Keys, 100)
}

// fill gives every limit its least, but for that on values. One value then nearly fills a transaction,
// while a small request can name a hundred of them. A limit that loosens no bound stays large too:
// if it were small, it could cut a step short and so hide that nothing else does.
func (s *Scenario) fill(system System, given map[string]int) {
	for _, knob := range system.Knobs {
		if _, fixed := given[knob.Name]; knob.Limit && !fixed {
			s.Tuning[knob.Name] = knob.Min
		}
	}
	for _, knob := range system.Knobs {
		if _, fixed := given[knob.Name]; knob.Limit && !fixed {
			before := system.Bounds(SetupOf(s, system))
			s.Tuning[knob.Name] = knob.Max
			after := system.Bounds(SetupOf(s, system))
			onlyValue := after.Value != before.Value && after.Txn == before.Txn
			if !onlyValue && after != before {
				s.Tuning[knob.Name] = knob.Min
			}
		}
	}
	load, bounds := &s.Workload, system.Bounds(SetupOf(s, system))
	load.ValueBytes = cmp.Or(load.ValueBytes, min(bounds.Value, bounds.Txn*7/8, smallBound))
	load.Bulk = cmp.Or(load.Bulk, min(load.Keys, 100))
	s.Duration = cmp.Or(s.Duration, 50*s.tempo(system)+s.lastPinned())
}

// swarmCosts charges for work, though too little to overload a few clients' servers.
func (s *Scenario) swarmCosts(d dice.Dice) {
	if d.OneIn(4) {
		s.Cluster.Message = cmp.Or(s.Cluster.Message, s.Network.LAN/200)
		s.Cluster.Kilobyte = cmp.Or(s.Cluster.Kilobyte, s.Network.LAN/dice.Pick[Duration](d, 20, 200))
	}
	if d.OneIn(6) {
		s.Disk.Skip = cmp.Or(s.Disk.Skip, max(s.Disk.Sync/500, 1))
		s.Disk.Linger = cmp.Or(s.Disk.Linger, dice.Pick(d, 100, 2000))
	}
}

func (s *Scenario) keepSmall(d dice.Dice) {
	if s.Cluster.Datacenters == nil {
		s.Cluster.Datacenters = []string{"a", "b", "c"}[:dice.Pick(d, 1, 3, 3)]
	}
	s.Cluster.Servers = cmp.Or(s.Cluster.Servers, dice.Pick(d, 1, 1, 3))
}

// crowd picks a small cluster and many clients.
func (s *Scenario) crowd(d dice.Dice) {
	s.keepSmall(d)
	s.Workload.Clients = cmp.Or(s.Workload.Clients, dice.Pick(d, 45, 90, 150)/max(len(s.Cluster.Datacenters), 1))
	s.Workload.Keys = cmp.Or(s.Workload.Keys, dice.Pick(d, 10, 100, workload.MaxScanKeys))
}

// overload makes a server's work so dear that it can serve only a small share of its clients in a tempo.
// Without faults, commits must never cease for long.
func (s *Scenario) overload(system System, calm, shrunk bool) {
	tempo, load := s.tempo(system), &s.Workload
	s.Cluster.Step = cmp.Or(s.Cluster.Step, min(tempo/200, Duration(time.Second)))
	s.Cluster.Message = cmp.Or(s.Cluster.Message, min(tempo/400, Duration(time.Second)))
	s.Duration = cmp.Or(s.Duration, 60*tempo+s.lastPinned())
	// Each client has one more transaction to commit, and they may all conflict. The mean
	// scan takes a local round trip for about one key in sixteen.
	each := 4 * tempo
	if system.kind(load.Kind).Scans() {
		each += 2 * s.Network.LAN * Duration(load.Keys) / 16
	}
	// Shrunk limits can cut a page to one key. The scans can then outlast that total even one by one, with none failing.
	if system.kind(load.Kind).Scans() && shrunk {
		load.InTurn = true
	} else {
		s.Drain = cmp.Or(s.Drain, drainTempos*tempo+each*Duration(load.Clients*len(s.Cluster.Datacenters)))
	}
	if calm && s.Network.Loss == 0 {
		load.Stall = cmp.Or(load.Stall, 30*tempo)
	}
}
