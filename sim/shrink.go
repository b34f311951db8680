package sim

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"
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
	system   System
	best     Replay
	failure  *Failure
	seeds    uint64
	budget   int
	progress func(Replay)
	improved bool
}

// Shrink removes faults, transactions, clients, servers and time for as long as
// a failure with the same cause remains. It calls progress for each gain. If ctx
// ends, it returns the best so far.
func Shrink(ctx context.Context, system System, replay Replay, progress func(Replay)) (Replay, error) {
	result, err := replay.Run(ctx, system, Options{})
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
	for _, s.seeds = range []uint64{1, 1 + reseeds} {
		for s.improved = true; s.improved; {
			s.improved = false
			s.cutLists()
			s.cutCluster()
			s.cutNoise()
			s.cutOps()
			s.narrowFaults()
			s.cutTime()
		}
	}
	return s.best, nil
}

// try keeps a change if the failure stays. The change reports whether it applies.
func (s *shrinker) try(change func(*Scenario) bool) bool {
	candidate := s.best
	candidate.Scenario = s.best.Scenario.clone()
	if !change(&candidate.Scenario) || len(candidate.Scenario.Txns) == 0 {
		return false
	}
	for ; candidate.Seed-s.best.Seed < s.seeds && s.budget > 0; candidate.Seed++ {
		result, err := candidate.Run(s.ctx, s.system, Options{})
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
func cutList[T any](s *shrinker, list func(*Scenario) *[]T) {
	for size := len(*list(&s.best.Scenario)); size > 0; size /= 2 {
		for end := len(*list(&s.best.Scenario)); end > 0; end -= size {
			s.try(func(c *Scenario) bool {
				*list(c) = slices.Delete(*list(c), max(end-size, 0), end)
				return true
			})
		}
	}
}

func (s *shrinker) cutLists() {
	cutList(s, func(c *Scenario) *[]Fault { return &c.Faults })
	cutList(s, func(c *Scenario) *[]Change { return &c.Changes })
	cutList(s, func(c *Scenario) *[]Tenant { return &c.Tenants })
	cutList(s, func(c *Scenario) *[]Txn { return &c.Txns })
}

// prune drops the faults and transactions of processes that are gone.
func (s *Scenario) prune() bool {
	clients := s.clientNames()
	known := slices.Concat([]string{"", everything}, s.Cluster.Datacenters, s.serverNames(), clients)
	s.Faults = slices.DeleteFunc(s.Faults, func(f Fault) bool { return !slices.Contains(known, f.Target) || !slices.Contains(known, f.Other) })
	s.Txns = slices.DeleteFunc(s.Txns, func(t Txn) bool { return !slices.Contains(clients, t.Client) })
	return true
}

func (s *shrinker) cutCluster() {
	if slices.ContainsFunc(s.best.Scenario.Faults, func(f Fault) bool { return f.Kind == kindLoseDisk || f.Lasting }) {
		return // a smaller cluster may have every right to fail
	}
	for dc := len(s.best.Scenario.Cluster.Datacenters) - 1; dc >= 0; dc-- {
		s.try(func(c *Scenario) bool {
			c.Cluster.Datacenters = slices.Delete(c.Cluster.Datacenters, dc, dc+1)
			if rtt := c.Network.RTT; rtt != nil {
				c.Network.RTT = nil
				for _, row := range slices.Concat(rtt[:dc], rtt[dc+1:]) {
					c.Network.RTT = append(c.Network.RTT, slices.Concat(row[:dc], row[dc+1:]))
				}
			}
			return c.prune()
		})
	}
	for n := 1; n < s.best.Scenario.Cluster.Servers; n++ {
		s.try(func(c *Scenario) bool { c.Cluster.Servers = n; return c.prune() })
	}
	for n := 1; n < s.best.Scenario.Workload.Clients; n *= 2 {
		s.try(func(c *Scenario) bool {
			before, each := c.clientNames(), c.Workload.Clients
			c.Workload.Clients = n
			after := c.clientNames()
			for i, txn := range c.Txns {
				client := slices.Index(before, txn.Client)
				c.Txns[i].Client = after[client/each*n+client%each%n]
			}
			return c.prune()
		})
	}
}

// zero clears a field, and reports whether it was set.
func zero[T comparable](field *T) bool {
	var empty T
	was := *field
	*field = empty
	return was != empty
}

func (s *shrinker) cutNoise() {
	s.try(func(c *Scenario) bool { return zero(&c.Network.Loss) })
	s.try(func(c *Scenario) bool { return zero(&c.Network.Duplicate) })
	s.try(func(c *Scenario) bool { return zero(&c.Network.Encode) })
	s.try(func(c *Scenario) bool { return zero(&c.Network.Jitter) })
	s.try(func(c *Scenario) bool { return zero(&c.Disk.Jitter) })
	s.try(func(c *Scenario) bool { return zero(&c.Disk.Throughput) })
	s.try(func(c *Scenario) bool { return zero(&c.Cluster.Step) })
	s.try(func(c *Scenario) bool { return zero(&c.Cluster.Message) })
	s.try(func(c *Scenario) bool { return zero(&c.Cluster.Kilobyte) })
	s.try(func(c *Scenario) bool { c.Disk.Linger = 0; return zero(&c.Disk.Skip) })
	s.try(func(c *Scenario) bool { return zero(&c.Workload.KeyBytes) })
	s.try(func(c *Scenario) bool { return zero(&c.Workload.ValueBytes) })
	s.try(func(c *Scenario) bool { return zero(&c.Workload.Think) })
	s.try(func(c *Scenario) bool { return zero(&c.Workload.Witness) })
	s.try(func(c *Scenario) bool {
		uneven := c.Network.RTT != nil
		c.Network.WAN, c.Network.RTT = Duration(slices.Max(slices.Concat(c.delays()...))), nil
		return uneven
	})
	for _, knob := range slices.Sorted(maps.Keys(s.best.Scenario.Tuning)) {
		s.try(func(c *Scenario) bool { delete(c.Tuning, knob); return true })
	}
}

func (s *shrinker) cutOps() {
	const comma = ", "
	for i, txn := range s.best.Scenario.Txns {
		for j := strings.Count(txn.Ops, comma); j >= 0; j-- {
			s.try(func(c *Scenario) bool {
				ops := slices.Delete(strings.Split(c.Txns[i].Ops, comma), j, j+1)
				c.Txns[i].Ops = strings.Join(ops, comma)
				return len(ops) > 0
			})
		}
	}
}

func (s *shrinker) narrowFaults() {
	for i, f := range s.best.Scenario.Faults {
		s.try(func(c *Scenario) bool { return zero(&c.Faults[i].Lasting) })
		// A fault that strikes more often needs fewer transactions to strike at.
		for _, factor := range []float64{16, 4} {
			s.try(func(c *Scenario) bool {
				rate := cmp.Or(c.Faults[i].Rate, faultKinds[f.Kind].rate)
				c.Faults[i].Rate = min(factor*rate, 1)
				return c.Faults[i].Rate > rate
			})
		}
		s.try(func(c *Scenario) bool { return faultKinds[f.Kind].aim != never && zero(&c.Faults[i].Other) })
		for _, smaller := range slices.Concat(s.best.Scenario.serverNames(), s.best.Scenario.Cluster.Datacenters) {
			inside := f.Target == everything || strings.HasPrefix(smaller, f.Target+"-")
			if inside && s.try(func(c *Scenario) bool { c.Faults[i].Target = smaller; return true }) {
				break
			}
		}
		s.try(func(c *Scenario) bool {
			fault := &c.Faults[i]
			if fault.For == 0 || fault.At+fault.For > c.Duration {
				fault.For = c.Duration - fault.At
			}
			fault.For = halved(fault.For)
			return fault.For > 0
		})
	}
}

// halved rounds down to a time that is easy to read.
func halved(d Duration) Duration { return Duration((time.Duration(d) / 2).Truncate(time.Millisecond)) }

func (s *shrinker) cutTime() {
	// Close each gap between one start and the next, or failing that, halve it.
	for _, keep := range []func(Duration) Duration{func(Duration) Duration { return 0 }, halved} {
		for i := range len(s.best.Scenario.starts()) {
			s.try(func(c *Scenario) bool {
				starts := c.starts()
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
	s.try(func(c *Scenario) bool {
		starts, before := c.starts(), c.Duration
		last := *starts[len(starts)-1]
		c.Duration = last + max(halved(c.Duration-last), Duration(time.Millisecond))
		return c.Duration < before
	})
}

// starts returns the start of each fault, change and transaction, earliest first.
func (s *Scenario) starts() []*Duration {
	var starts []*Duration
	for i := range s.Faults {
		starts = append(starts, &s.Faults[i].At)
	}
	for i := range s.Changes {
		starts = append(starts, &s.Changes[i].At)
	}
	for i := range s.Txns {
		starts = append(starts, &s.Txns[i].At)
	}
	slices.SortStableFunc(starts, func(a, b *Duration) int { return cmp.Compare(*a, *b) })
	return starts
}
