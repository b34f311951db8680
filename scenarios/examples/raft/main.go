// Raft puts go.etcd.io/raft/v3 into the simulator. docs/tutorial-raft.md walks through it.
//
//	go run . fuzz --runs 5000 --fail-fast                       # v3.6.0: finds a stale read
//	go run -modfile fixed.mod -tags fixed . fuzz --runs 5000    # v3.7.0: passes
package main

import (
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/plain"
	"example.com/consus/scenarios/examples/raft/kv"
	"example.com/consus/sim"
	"example.com/consus/sim/simcli"
)

func main() { simcli.Main(system) }

var system = sim.System{
	Name:      "raft",
	New:       newCluster,
	Workloads: []string{"register"},
	Shape:     sim.Shape{Datacenters: []int{3, 3, 5}, Servers: []int{1}, Clients: []int{1, 2, 3}, Keys: []int{1, 2}, Tempo: election},
	Spare:     func(s sim.Setup) (datacenters, servers int) { return (s.Datacenters - 1) / 2, 0 },
	Roles:     []string{"leader", "follower", "candidate"},
	Role:      kv.Role,
	Label:     kv.Label,
	Invariant: kv.OneLeaderInEachTerm,
}

// tick is a healthy round trip, with a sync at each end.
func tick(s sim.Setup) time.Duration { return 2 * (s.Wide + s.Sync) }

func election(s sim.Setup) time.Duration { return kv.ElectionTicks * tick(s) }

func newCluster(s sim.Setup) (sim.Cluster, error) {
	config := kv.Config{Servers: len(s.Members), Tick: tick(s)}
	return sim.Service{
		Server:  func(self protocol.Addr) protocol.Machine { return kv.NewServer(config, self) },
		Timeout: 2 * election(s),
		Ask: func(r sim.Request) protocol.Message {
			if r.Kind == sim.Get {
				return plain.Pack(kv.Get{ID: r.Serial, Key: r.Key})
			}
			return plain.Pack(kv.Put{ID: r.Serial, Key: r.Key, Value: r.Value})
		},
		Answer: func(m protocol.Message) (uint64, sim.Reply) {
			done, _ := plain.Unpack[kv.Done](m)
			return done.ID, sim.Reply{Found: done.Found, Value: done.Value}
		},
	}, nil
}
