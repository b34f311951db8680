package scenarios

import (
	"cmp"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus"
	"example.com/consus/sim"
)

// The keys of a scenario's [tuning] table.
const (
	knobReplication = "replication"
	knobBatch       = "batch"
	// knobTimeouts scales every time-out, in percent of one that suits the delays.
	knobTimeouts = "timeouts_percent"
	// knobRetention is how long outcomes are kept, in heartbeats.
	knobRetention = "retention_beats"
)

func consusSystem() sim.System {
	return sim.System{
		Name:     "consus",
		New:      newConsus,
		Probes:   consus.Probes(),
		TxnOf:    consus.TxnOf,
		Describe: consus.Describe,
		Knobs: []sim.Knob{
			{Name: knobReplication, Min: 1, Max: 7, Choices: []int{1, 2, 3, 3, 3, 3, 3, 5}},
			{Name: knobBatch, Min: 1, Max: 512, Choices: []int{1, 4, 32, 256}},
			{Name: knobTimeouts, Min: 20, Max: 1000, Choices: []int{25, 25, 50, 100, 100, 200}},
			{Name: knobRetention, Min: 1, Max: 10_000, Choices: []int{1, 1, 4, 20}},
		},
		Overtakes: func(s sim.Setup) int {
			if cmp.Or(s.Tuning[knobTimeouts], 100) < 100 {
				return 0 // reservations end before a retry can arrive
			}
			// Each older transaction has its turn first, and a few slip in after each.
			return 10 + 3*s.Datacenters*s.Clients
		},
		Spare: func(s sim.Setup) (datacenters, servers int) {
			return (s.Datacenters - 1) / 2, (min(replication(s), s.Servers) - 1) / 2
		},
	}
}

func replication(s sim.Setup) int { return cmp.Or(s.Tuning[knobReplication], 3) }

type consusCluster struct {
	*consus.Cluster
	*consus.Auditor
	setup    sim.Setup
	local    time.Duration
	patience time.Duration
}

func newConsus(s sim.Setup) (sim.Cluster, error) {
	scaled := func(d time.Duration) time.Duration {
		return d * time.Duration(cmp.Or(s.Tuning[knobTimeouts], 100)) / 100
	}
	local := max(16*(s.Local+s.Sync), s.Wide/4, time.Millisecond)
	patience := 3*s.Wide + 4*local
	cluster, err := consus.NewCluster(consus.Config{
		Servers:     slices.Repeat([]int{s.Servers}, s.Datacenters),
		Replication: replication(s),
		Batch:       s.Tuning[knobBatch],
		Local:       scaled(local),
		Wide:        scaled(s.Wide),
		Heartbeat:   scaled(patience),
		Idle:        scaled(15 * patience),
		Retention:   scaled(patience) * time.Duration(cmp.Or(s.Tuning[knobRetention], 20)),
	})
	if err != nil {
		return nil, err
	}
	return &consusCluster{cluster, cluster.NewAuditor(), s, local, patience}, nil
}

func (c *consusCluster) NewClient(_ protocol.Addr, datacenter int) sim.Client {
	return &consusClient{consusCluster: c, first: datacenter * c.setup.Servers}
}
