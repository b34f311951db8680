package scenarios

import (
	"math"
	"testing"
	"time"

	"example.com/consus/sim"
)

// costly gives servers a processor and a disk that can be overloaded.
func costly(wan, duration time.Duration) sim.Scenario {
	s := sim.Defaults()
	s.Network.WAN, s.Duration = sim.Duration(wan), sim.Duration(duration)
	s.Cluster.Step, s.Disk.Throughput, s.Tuning = sim.Duration(20*time.Microsecond), 20, map[string]int{}
	return s
}

func TestCommitsKeepTheirPaceDuringMigration(t *testing.T) {
	t.Parallel()
	s := costly(20*time.Millisecond, 8*time.Second)
	s.Tuning[knobPartitions] = 64
	usual := run(t, consusSystem(), s, 1)
	for _, dc := range s.Cluster.Datacenters {
		s.Changes = append(s.Changes, sim.Change{Kind: sim.AddServer, Target: dc}, sim.Change{Kind: sim.ReplaceServer, Target: dc + "-1"})
	}
	var lastMove time.Duration
	moving, err := sim.Run(t.Context(), consusSystem(), s, 1, sim.Options{Observe: func(e sim.Event) {
		if e.Kind == sim.Probed && e.Note == "old-copy-deleted" {
			lastMove = e.At
		}
	}})
	if err != nil || moving.Failure != nil || lastMove < time.Duration(s.Duration) {
		t.Fatalf("%v, %v; the last move was at %v, and should outlast the load", err, moving.Sentence(), lastMove)
	}
	for _, name := range s.Cluster.Datacenters {
		before, during := usual.Datacenters[name], moving.Datacenters[name]
		t.Logf("%s: %+v, and while data moves %+v", name, before, during)
		if during.Commit.P50 > 1.1*before.Commit.P50 || during.Txn.P50 > 1.1*before.Txn.P50 || during.Committed < before.Committed*9/10 {
			t.Errorf("%s has slowed down", name)
		}
	}
}

func TestFloodSlowsOnlyTheTenantThatSharesItsServers(t *testing.T) {
	t.Parallel()
	median := func(flood int) (quiet, own float64) {
		s := costly(5*time.Millisecond, 500*time.Millisecond)
		s.Cluster.Servers, s.Workload.Clients, s.Tenants = 6, 2+flood, []sim.Tenant{{Name: "quiet", Servers: 3, Clients: 1}}
		result := run(t, consusSystem(), s, 1)
		return result.Tenants["quiet"].Txn.P50, result.Tenants[sim.DefaultTenant].Txn.P50
	}
	quiet, own := median(0)
	floodedQuiet, floodedOwn := median(40)
	t.Logf("the quiet tenant's median goes from %v to %v ms, and the flooded one's from %v to %v", quiet, floodedQuiet, own, floodedOwn)
	if math.Abs(floodedQuiet/quiet-1) >= 0.1 || floodedOwn < 3*own {
		t.Error("the flood reaches the other tenant, or is no flood")
	}
}

func TestMoreGroupsGiveMoreThroughput(t *testing.T) {
	t.Parallel()
	before := 0
	for _, groups := range []int{3, 6, 12} {
		s := costly(5*time.Millisecond, 300*time.Millisecond)
		s.Cluster.Servers, s.Workload.Clients, s.Tuning[knobPartitions] = groups, 60, 48
		committed := run(t, consusSystem(), s, 1).Committed
		t.Logf("%d groups in each data center: %d commits", groups, committed)
		if committed < before*13/10 {
			t.Errorf("%d groups are no real gain", groups)
		}
		before = committed
	}
}
