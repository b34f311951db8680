package search

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/run"
	"example.com/consus/sim/internal/scenario"
	"example.com/consus/sim/internal/workload"
)

// ErrNoFailure is returned for a replay that no longer fails.
var ErrNoFailure = errors.New("the replay does not fail on this code, so there is nothing to shrink")

const (
	// shrinkEvents bounds the work of shrinking, in events, so that its result
	// does not depend on the speed of the machine.
	shrinkEvents = 60_000_000
	// reseeds is how many other seeds a smaller scenario gets once nothing else
	// helps. Each cut moves the timing, and another seed may move it back.
	reseeds = 8
)

type shrinker struct {
	ctx      context.Context
	system   scenario.System
	best     run.Replay
	failure  *engine.Failure
	seeds    uint64
	budget   int
	progress func(run.Replay)
	improved bool
}

// Shrink is sim.Shrink.
func Shrink(ctx context.Context, system scenario.System, replay run.Replay, progress func(run.Replay)) (run.Replay, error) {
	result, err := replay.Run(ctx, system, run.Options{})
	if err != nil {
		return replay, err
	}
	if result.Failure == nil {
		return replay, ErrNoFailure
	}
	s := &shrinker{ctx: ctx, system: system, best: result.Replay(), failure: result.Failure, budget: shrinkEvents, progress: progress}
	if result.Events == 0 {
		return s.best, nil // it hangs, and each try would leave a goroutine spinning
	}
	s.cutAll(1)
	s.cutAll(1 + reseeds)
	if s.pickMessages() {
		s.cutAll(1) // another seed would send other messages
	}
	return s.best, nil
}

// cutAll goes on until nothing helps. Each smaller scenario gets so many seeds.
func (s *shrinker) cutAll(seeds uint64) {
	for s.seeds, s.improved = seeds, true; s.improved; {
		s.improved = false
		s.cutLists()
		s.cutCluster()
		s.cutNoise()
		s.cutOps()
		s.narrowFaults()
		s.cutTime()
	}
}

// try keeps a change if the failure stays. The change reports whether it applies.
func (s *shrinker) try(change func(*scenario.Scenario) bool) bool {
	candidate := s.best
	candidate.Scenario = scenario.Clone(s.best.Scenario)
	if !change(&candidate.Scenario) || len(candidate.Scenario.Txns) == 0 {
		return false
	}
	for ; candidate.Seed-s.best.Seed < s.seeds && s.budget > 0; candidate.Seed++ {
		result, err := candidate.Run(s.ctx, s.system, run.Options{})
		if err != nil {
			return false // the change made the scenario invalid, or time is up
		}
		if s.budget -= result.Events + 1000; result.Events == 0 {
			s.budget = 0
		} else if result.Failure != nil && result.Failure.Cause() == s.failure.Cause() {
			s.best, s.failure, s.improved = result.Replay(), result.Failure, true
			s.progress(s.best)
			return true
		}
	}
	return false
}

// cutList tries to do without ever smaller stretches of a list, last first.
func cutList[T any](s *shrinker, list func(*scenario.Scenario) *[]T) {
	for size := len(*list(&s.best.Scenario)); size > 0; size /= 2 {
		for end := len(*list(&s.best.Scenario)); end > 0; end -= size {
			s.try(func(c *scenario.Scenario) bool {
				*list(c) = slices.Delete(*list(c), max(end-size, 0), end)
				return s.prune(c)
			})
		}
	}
}

func (s *shrinker) cutLists() {
	cutList(s, func(c *scenario.Scenario) *[]fault.Fault { return &c.Faults })
	cutList(s, func(c *scenario.Scenario) *[]workload.Change { return &c.Changes })
	cutList(s, func(c *scenario.Scenario) *[]scenario.Tenant { return &c.Tenants })
	cutList(s, func(c *scenario.Scenario) *[]workload.Txn { return &c.Txns })
}

func (s *shrinker) clients(c *scenario.Scenario) []string {
	return scenario.NamesOf(scenario.CastOf(c, s.system).Clients)
}

// prune drops the faults and transactions of processes that are gone. It reports whether the size suits the system.
func (s *shrinker) prune(c *scenario.Scenario) bool {
	known := slices.Concat([]string{"", fault.Everything}, scenario.DatacentersOf(c, s.system), scenario.CastOf(c, s.system).Names())
	gone := func(name string) bool {
		return !slices.Contains(known, name) && !strings.HasPrefix(name, fault.RolePrefix)
	}
	c.Faults = slices.DeleteFunc(c.Faults, func(f fault.Fault) bool { return gone(f.Target) || gone(f.Other) })
	c.Txns = slices.DeleteFunc(c.Txns, func(t workload.Txn) bool { return gone(t.Client) || gone(t.Via) })
	suits := func(choices []int, n, before int) bool {
		return len(choices) == 0 || n == before || slices.Contains(choices, n)
	}
	shape, before := s.system.Shape, s.best.Scenario.Cluster
	return suits(shape.Datacenters, len(c.Cluster.Datacenters), len(before.Datacenters)) && suits(shape.Servers, c.Cluster.Servers, before.Servers)
}

func (s *shrinker) cutCluster() {
	if slices.ContainsFunc(s.best.Scenario.Faults, func(f fault.Fault) bool { return f.Kind == fault.LoseDisk || f.Lasting }) {
		return // a smaller cluster may have every right to fail
	}
	names := s.best.Scenario.Cluster.Datacenters
	for _, name := range slices.Backward(names) {
		s.try(func(c *scenario.Scenario) bool { return cutDatacenter(c, name) && s.prune(c) })
	}
	for i := len(names) - 1; i > 0 && len(s.system.Shape.Datacenters) > 0; i-- { // it may suit only odd numbers
		for _, other := range names[:i] {
			s.try(func(c *scenario.Scenario) bool {
				return cutDatacenter(c, names[i]) && cutDatacenter(c, other) && s.prune(c)
			})
		}
	}
	for n := 1; n < s.best.Scenario.Cluster.Servers; n++ {
		s.try(func(c *scenario.Scenario) bool { c.Cluster.Servers = n; return s.prune(c) })
	}
	for n := 1; n < s.best.Scenario.Workload.Clients; n *= 2 {
		s.try(func(c *scenario.Scenario) bool {
			before, each := s.clients(c), c.Workload.Clients
			c.Workload.Clients = n
			after := s.clients(c)
			for i, txn := range c.Txns {
				client := slices.Index(before, txn.Client)
				c.Txns[i].Client = after[client/each*n+client%each%n]
			}
			return s.prune(c)
		})
	}
}

// cutDatacenter reports whether the data center was there, beside another.
func cutDatacenter(c *scenario.Scenario, name string) bool {
	dc := slices.Index(c.Cluster.Datacenters, name)
	if dc < 0 || len(c.Cluster.Datacenters) == 1 {
		return false
	}
	c.Cluster.Datacenters = slices.Delete(c.Cluster.Datacenters, dc, dc+1)
	if rtt := c.Network.RTT; rtt != nil {
		c.Network.RTT = nil
		for _, row := range slices.Concat(rtt[:dc], rtt[dc+1:]) {
			c.Network.RTT = append(c.Network.RTT, slices.Concat(row[:dc], row[dc+1:]))
		}
	}
	return true
}

// zero clears a field, and reports whether it was set.
func zero[T comparable](field *T) bool {
	var empty T
	was := *field
	*field = empty
	return was != empty
}

func (s *shrinker) cutNoise() {
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Network.Loss) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Network.Duplicate) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Network.Encode) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Network.Jitter) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Disk.Jitter) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Disk.Throughput) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Cluster.Step) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Cluster.Message) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Cluster.Kilobyte) })
	s.try(func(c *scenario.Scenario) bool { c.Disk.Linger = 0; return zero(&c.Disk.Skip) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Workload.KeyBytes) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Workload.ValueBytes) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Workload.Think) })
	s.try(func(c *scenario.Scenario) bool { return zero(&c.Workload.Witness) })
	s.try(func(c *scenario.Scenario) bool {
		uneven := c.Network.RTT != nil
		c.Network.WAN, c.Network.RTT = scenario.Duration(slices.Max(slices.Concat(scenario.Delays(c, s.system)...))), nil
		return uneven
	})
	for _, knob := range slices.Sorted(maps.Keys(s.best.Scenario.Tuning)) {
		s.try(func(c *scenario.Scenario) bool { delete(c.Tuning, knob); return true })
	}
}

func (s *shrinker) cutOps() {
	const comma = ", "
	for i, txn := range s.best.Scenario.Txns {
		for j := strings.Count(txn.Ops, comma); j >= 0; j-- {
			s.try(func(c *scenario.Scenario) bool {
				ops := slices.Delete(strings.Split(c.Txns[i].Ops, comma), j, j+1)
				c.Txns[i].Ops = strings.Join(ops, comma)
				return len(ops) > 0
			})
		}
	}
}

func (s *shrinker) narrowFaults() {
	for i, f := range s.best.Scenario.Faults {
		if f.Message != "" {
			s.roundMessage(i)
			continue
		}
		s.try(func(c *scenario.Scenario) bool { return zero(&c.Faults[i].Lasting) })
		// A fault that strikes more often needs fewer transactions to strike at.
		for _, factor := range []float64{16, 4} {
			s.try(func(c *scenario.Scenario) bool {
				rate := cmp.Or(c.Faults[i].Rate, scenario.TraitsOf(s.system).Rate(f.Kind))
				c.Faults[i].Rate = min(factor*rate, 1)
				return c.Faults[i].Rate > rate
			})
		}
		s.try(func(c *scenario.Scenario) bool {
			return scenario.TraitsOf(s.system).Aims(f.Kind) && zero(&c.Faults[i].Other)
		})
		for _, smaller := range slices.Concat(scenario.CastOf(&s.best.Scenario, s.system).ServerNames(), s.best.Scenario.Cluster.Datacenters) {
			inside := f.Target == fault.Everything || strings.HasPrefix(f.Target, fault.RolePrefix) || strings.HasPrefix(smaller, f.Target+"-")
			if inside && s.try(func(c *scenario.Scenario) bool { c.Faults[i].Target = smaller; return true }) {
				break
			}
		}
		s.try(func(c *scenario.Scenario) bool {
			shorter := &c.Faults[i]
			if shorter.For == 0 || shorter.At+shorter.For > c.Duration {
				shorter.For = c.Duration - shorter.At
			}
			shorter.For = halved(shorter.For)
			return shorter.For > 0
		})
	}
}

// halved rounds down to a time that is easy to read.
func halved(d scenario.Duration) scenario.Duration {
	return scenario.Duration((time.Duration(d) / 2).Truncate(time.Millisecond))
}

func (s *shrinker) cutTime() {
	// Close each gap between one start and the next, or failing that, halve it.
	for _, keep := range []func(scenario.Duration) scenario.Duration{func(scenario.Duration) scenario.Duration { return 0 }, halved} {
		for i := range len(startsOf(&s.best.Scenario)) {
			s.try(func(c *scenario.Scenario) bool {
				starts := startsOf(c)
				gap := *starts[i]
				if i > 0 {
					gap -= *starts[i-1]
				}
				for _, later := range starts[i:] {
					*later -= gap - keep(gap)
				}
				return gap > 0
			})
		}
	}
	s.try(func(c *scenario.Scenario) bool {
		starts, before := startsOf(c), c.Duration
		last := *starts[len(starts)-1]
		c.Duration = last + max(halved(c.Duration-last), scenario.Duration(time.Millisecond))
		return c.Duration < before
	})
}

// startsOf returns the start of each fault, change and transaction, earliest first.
func startsOf(s *scenario.Scenario) []*scenario.Duration {
	var starts []*scenario.Duration
	for i := range s.Faults {
		starts = append(starts, &s.Faults[i].At)
	}
	for i := range s.Changes {
		starts = append(starts, &s.Changes[i].At)
	}
	for i := range s.Txns {
		starts = append(starts, &s.Txns[i].At)
	}
	slices.SortStableFunc(starts, func(a, b *scenario.Duration) int { return cmp.Compare(*a, *b) })
	return starts
}
