package scenarios

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"example.com/consus/checker"
	"example.com/consus/sim"
)

// costly gives servers a processor and a disk that can be overloaded.
func costly(wan, duration time.Duration) sim.Scenario {
	s := sim.Defaults()
	s.Network.WAN, s.Duration = sim.Duration(wan), sim.Duration(duration)
	s.Cluster.Step, s.Disk.Throughput, s.Tuning = sim.Duration(20*time.Microsecond), 20, map[string]int{}
	return s
}

// fillThenWork has a third client in each data center write 18,000 keys in all. From a
// given time, the other two each run 150 read-modify-writes on them.
func fillThenWork(s *sim.Scenario, from sim.Duration) {
	const batch, batches = 1000, 6
	s.Workload.Clients, s.Tuning[knobBatching] = 3, 1
	chance, keys := rand.New(rand.NewPCG(1, 1)), len(s.Cluster.Datacenters)*batches*batch
	for first := 0; first < keys; first += batch {
		var puts []string
		for key := range batch {
			puts = append(puts, fmt.Sprint("put ", first+key))
		}
		s.Txns = append(s.Txns, sim.Txn{Client: s.Cluster.Datacenters[first/batch/batches] + "-c3", Ops: strings.Join(puts, ", ")})
	}
	for _, dc := range s.Cluster.Datacenters {
		for i := range 2 * 150 {
			ops := fmt.Sprintf("get %d, get %d, put %[1]d, put %[2]d", chance.IntN(keys), chance.IntN(keys))
			s.Txns = append(s.Txns, sim.Txn{Client: fmt.Sprint(dc, "-c", 1+i%2), At: from, Ops: ops})
		}
	}
}

func TestCommitsKeepTheirPaceDuringMigration(t *testing.T) {
	t.Parallel()
	const filled = 2 * time.Second
	s := costly(20*time.Millisecond, 12*time.Second)
	s.Tuning[knobPartitions] = 64
	fillThenWork(&s, sim.Duration(filled))
	var lastMove, lastTxn time.Duration
	watch := func() (*sim.Result, time.Duration) {
		result, err := sim.Run(t.Context(), consusSystem(), s, 1, sim.Options{Observe: func(e sim.Event) {
			if e.Kind == sim.Probed && e.Note == "old-copy-deleted" {
				lastMove = e.At
			} else if e.Kind == sim.TxnEnded && strings.Contains(e.Where, "-c") {
				lastTxn = e.At
			}
		}})
		if err != nil || result.Verdict != checker.Pass {
			t.Fatalf("%v, %v", err, result.Sentence())
		}
		return result, lastTxn - filled
	}
	usual, usualTime := watch()
	for _, dc := range s.Cluster.Datacenters {
		s.Changes = append(s.Changes, sim.Change{At: sim.Duration(filled), Kind: sim.AddServer, Target: dc},
			sim.Change{At: sim.Duration(filled), Kind: sim.ReplaceServer, Target: dc + "-1"})
	}
	moving, movingTime := watch()
	if t.Logf("the work takes %v, and %v while data moves", usualTime, movingTime); movingTime > usualTime*10/9 || lastMove < lastTxn {
		t.Errorf("it is too slow, or outlasts the last move at %v", lastMove)
	}
	for _, name := range s.Cluster.Datacenters {
		before, during := usual.Datacenters[name], moving.Datacenters[name]
		t.Logf("%s: %+v, and while data moves %+v", name, before, during)
		if during.Commit.P50 > 1.1*before.Commit.P50 || during.Txn.P50 > 1.1*before.Txn.P50 {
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
	floodedQuiet, floodedOwn := median(120)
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
		s.Cluster.Servers, s.Workload.Clients, s.Tuning[knobPartitions] = groups, 20*groups, 48
		committed := run(t, consusSystem(), s, 1).Committed
		t.Logf("%d groups in each data center: %d commits", groups, committed)
		if committed < before*13/10 {
			t.Errorf("%d groups are no real gain", groups)
		}
		before = committed
	}
}
