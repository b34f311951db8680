package scenarios

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"example.com/consus/sim"
)

func TestBuiltInScenariosPass(t *testing.T) {
	for _, name := range Names() {
		if strings.HasSuffix(name, "-bug") {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			system, s, err := Load(name)
			if err != nil {
				t.Fatal(err)
			}
			result := run(t, system, s, 1)
			if name == "deadlock" && (result.Committed != 3 || result.Probes["wound"] == 0) {
				t.Errorf("%d committed, after %d wounds", result.Committed, result.Probes["wound"])
			}
		})
	}
}

// Unlike a swarm's, these clients stop with the load, so every commit that counts
// here began among the faults.
func TestCrashesAndPartitions(t *testing.T) {
	const seeds, shards = 500, 4
	const ms = sim.Duration(time.Millisecond)
	for shard := range uint64(shards) {
		t.Run(fmt.Sprint(shard), func(t *testing.T) {
			t.Parallel()
			for seed := 1 + shard; seed <= seeds; seed += shards {
				chance := rand.New(rand.NewPCG(seed, 0))
				s := sim.Defaults()
				s.Duration, s.Network.WAN, s.Network.Jitter, s.Network.Loss, s.Network.Duplicate = 2000*ms, 20*ms, 0.5, 0.01, 0.01
				s.Cluster.Servers, s.Workload.Clients, s.Workload.Keys = []int{1, 3}[seed%2], 1, 10
				s.Workload.Kind = []string{"rmw", "append", "bank", "mixed", "append"}[seed%5]
				targets := []string{"a", "b", "c", "a-1", "b-1", "c-1", "all"}
				for _, kind := range []string{"crash", "isolate", "crash", "isolate"} {
					at, length := sim.Duration(chance.IntN(1800))*ms, sim.Duration(1+chance.IntN(300))*ms
					s.Faults = append(s.Faults, sim.Fault{Kind: kind, Target: targets[chance.IntN(len(targets))], At: at, For: length})
				}
				if result := run(t, consusSystem(), s, seed); result.Committed < 5 || result.Faults["crash"] != 2 || result.Faults["isolate"] != 2 {
					t.Errorf("seed %d: %d committed, under %v", seed, result.Committed, result.Faults)
				}
			}
		})
	}
}
