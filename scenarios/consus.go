package scenarios

import (
	"cmp"
	"time"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus"
	"example.com/consus/protocol/consus/consusv1"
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
	// knobSilence is how long a server may go unheard before it is tagged as failed.
	knobSilence = "silence_beats"
	// knobBurial is how long swept tombstones are kept.
	knobBurial = "burial_beats"
	// knobCompare is the pause between a replica's background comparisons. A long one keeps
	// them from hiding what another path has missed.
	knobCompare    = "compare_beats"
	knobPartitions = "partitions"
	// knobTables spreads the keys over so many of the tables that tablesOf lists.
	// Scans use the last of them.
	knobTables = "tables"
	// knobBatching, if 1, has clients read keys together, and keep writes until they commit.
	knobBatching = "batching"
	// knobDoubts, if 1, has clients ask again for outcomes that they have heard.
	knobDoubts = "doubts"
	// knobCalls is plainCalls, updateCalls or singleCalls. The last two imply their own batching.
	knobCalls = "calls"
	// knobUpgrade, if not 0, founds the cluster in the first release's format. Each server offers
	// the newest when it has run for so many heartbeats.
	knobUpgrade = "upgrade_beats"
	// knobHistory is how long overwritten versions are kept, in heartbeats.
	knobHistory = "history_beats"
	// knobAsides is how often, in percent, a client reads a snapshot, watches or calls Do as it begins a transaction.
	knobAsides = "asides_percent"
)

func consusSystem() sim.System {
	return sim.System{
		Name:       "consus",
		New:        newConsus,
		Probes:     consus.Probes(),
		Pivots:     consus.Pivots(),
		TxnOf:      consus.TxnOf,
		Describe:   consus.Describe,
		Scans:      true,
		Changes:    changeKinds,
		Tenants:    true,
		Inquiries:  true,
		Configures: configures,
		Bounds:     boundsOf,
		Knobs: append([]sim.Knob{
			{Name: knobReplication, Min: 1, Max: 7, Choices: []int{1, 2, 3, 3, 3, 3, 3, 5}},
			{Name: knobBatch, Min: 1, Max: 512, Choices: []int{1, 4, 32, 256}},
			{Name: knobTimeouts, Min: 20, Max: 1000, Choices: []int{25, 25, 25, 50, 100, 100, 200}},
			{Name: knobRetention, Min: 1, Max: 10_000, Choices: []int{1, 1, 4, 20}},
			{Name: knobSilence, Min: 4, Max: 1_000_000, Choices: []int{1000, 1000, 1000, 4, 10}},
			{Name: knobBurial, Min: 1, Max: 10_000, Choices: []int{1, 1, 1, 1, 4, 20}},
			{Name: knobCompare, Min: 0, Max: 100, Choices: []int{0, 0, 3, 12, 12}},
			{Name: knobPartitions, Min: 1, Max: 64, Choices: []int{1, 2, 4, 4, 8}},
			{Name: knobBatching, Min: 0, Max: 1, Choices: []int{0, 1}},
			{Name: knobDoubts, Min: 0, Max: 1, Choices: []int{0, 0, 1}},
			{Name: knobTables, Min: 1, Max: 4, Choices: []int{1, 1, 1, 2, 2, 3, 4}},
			{Name: knobCalls, Min: plainCalls, Max: singleCalls, Choices: []int{plainCalls, updateCalls, updateCalls, singleCalls}},
			{Name: knobUpgrade, Min: 0, Max: 1_000_000, Choices: []int{0, 0, 0, 0, 0, 1, 4, 12}},
			{Name: knobHistory, Min: 1, Max: 1_000_000, Choices: []int{1, 1, 1, 2, 4, 20}},
			{Name: knobAsides, Min: 0, Max: 100, Choices: []int{0, 0, 10, 30, 100}},
		}, limitKnobs()...),
		Overtakes: func(s sim.Setup) int {
			if cmp.Or(s.Tuning[knobTimeouts], 100) < 100 {
				return 0 // reservations end before a retry can arrive
			}
			// Each older transaction has its turn first, and a few slip in after each.
			return 10 + 3*s.Datacenters*s.Clients
		},
		Keeps: func(s sim.Setup) time.Duration {
			config := configOf(s)
			// A tombstone may just miss one sweep, and wait for an abandoned backup. A replica
			// compares with one peer at a time.
			return config.Retention + 2*(config.History+config.Burial) + 9*config.Idle + time.Duration(len(s.Members)*len(s.DatacenterNames))*config.Compare
		},
		Spare: func(s sim.Setup) (datacenters, servers int) {
			copies := min(replication(s), s.Servers)
			for _, table := range tablesOf(s) {
				copies = min(copies, cmp.Or(int(table.Replication), copies))
			}
			if s.Tenants != nil {
				copies = 1
			}
			return (s.Datacenters - 1) / 2, (copies - 1) / 2
		},
	}
}

// configures picks out a configuration, and the reports by which seats choose the next.
func configures(m protocol.Message) bool {
	name := proto.MessageName(m).Name()
	return name == "Config" || name == "SeatReport"
}

func replication(s sim.Setup) int { return cmp.Or(s.Tuning[knobReplication], 3) }

// tablesOf returns those that hold the default tenant's keys. The first is the default table.
func tablesOf(s sim.Setup) []*consusv1.Table {
	return []*consusv1.Table{
		{},
		{Name: "ordered", Ordered: true, Splits: [][]byte{{0, 0}, {0, 0xff}, []byte("k"), []byte("k1"), []byte("k3"), {0xff}, {0xff, 0}}},
		{Name: "wide", Ordered: true, Replication: 5},
		{Name: "single", Replication: 1},
	}[:cmp.Or(s.Tuning[knobTables], 1)]
}

// founding returns the first servers, tenants and tables.
func founding(s sim.Setup) (config consus.Config) {
	for _, m := range s.Members[:s.Datacenters*s.Servers] {
		config.Servers = append(config.Servers, consus.Server{Name: m.Name, Datacenter: m.Datacenter})
	}
	tables := tablesOf(s)[1:]
	if s.Tuning[knobAsides] > 0 {
		tables = append(tables, &consusv1.Table{Name: asideTable})
	}
	for _, name := range s.Tenants {
		tenant := &consusv1.CreateTenant{Name: name}
		for _, m := range s.Members {
			if m.Tenant == name {
				tenant.Servers = append(tenant.Servers, m.Name)
			}
		}
		config.Schema = append(config.Schema, &consusv1.ChangeRequest{Change: &consusv1.ChangeRequest_CreateTenant{CreateTenant: tenant}})
		tables = append(tables, &consusv1.Table{Name: name, Tenant: name})
	}
	for _, table := range tables {
		config.Schema = append(config.Schema, &consusv1.ChangeRequest{Change: &consusv1.ChangeRequest_CreateTable{CreateTable: table}})
	}
	return config
}

type consusCluster struct {
	tables []*consusv1.Table
	*consus.Cluster
	*consus.Auditor
	setup    sim.Setup
	local    time.Duration
	patience time.Duration
	// queueing is how long a server may keep a call waiting before it takes or refuses it.
	queueing time.Duration
	limits   map[string]int
	calls    int
	batching bool

	// Its clients share these.
	begun        []begun
	unwritten    []string // the ids of which a caller has heard that they wrote nothing
	keysWritten  map[string]bool
	largestValue int
	zeroes       []byte
	counter      counter
	versions     []uint64 // some of the latest that they have heard of
}

// delaysOf returns a round trip inside a data center, and the time of a commit, both generous.
func delaysOf(s sim.Setup) (local, patience time.Duration) {
	local = max(16*(s.Local+s.Sync), s.Wide/4, time.Millisecond)
	return local, 3*s.Wide + 4*local
}

func configOf(s sim.Setup) consus.Config {
	local, patience := delaysOf(s)
	scaled := func(d time.Duration) time.Duration {
		return d * time.Duration(cmp.Or(s.Tuning[knobTimeouts], 100)) / 100
	}
	beats := func(knob string, otherwise int) time.Duration {
		return scaled(patience) * time.Duration(cmp.Or(s.Tuning[knob], otherwise))
	}
	config := founding(s)
	config.Replication, config.Partitions, config.Batch = replication(s), cmp.Or(s.Tuning[knobPartitions], 16), s.Tuning[knobBatch]
	config.Local, config.Wide, config.Heartbeat, config.Idle = scaled(local), scaled(s.Wide), scaled(patience), scaled(15*patience)
	config.Retention, config.Silence, config.Burial = beats(knobRetention, 20), beats(knobSilence, 1000), beats(knobBurial, 20)
	config.Compare, config.History, config.Limits = beats(knobCompare, 0), beats(knobHistory, 4), limitsOf(s)
	if config.Probation = beats(knobUpgrade, 0); config.Probation == 0 {
		config.Format = consus.NewestFormat
	}
	return config
}

func newConsus(s sim.Setup) (sim.Cluster, error) {
	config := configOf(s)
	cluster, err := consus.NewCluster(config)
	if err != nil {
		return nil, err
	}
	c := &consusCluster{Cluster: cluster, Auditor: cluster.NewAuditor(), setup: s, tables: tablesOf(s)}
	c.local, c.patience = delaysOf(s)
	c.queueing = 3*config.Wide + 5*config.Local // its patience, and the tick that notices
	c.limits, c.calls, c.keysWritten = config.Limits, s.Tuning[knobCalls], map[string]bool{}
	c.batching = c.calls == updateCalls || c.calls == plainCalls && s.Tuning[knobBatching] == 1
	return c, nil
}

func (c *consusCluster) NewClient(self protocol.Addr, datacenter int) sim.Client {
	client := &consusClient{consusCluster: c, datacenter: c.setup.DatacenterNames[datacenter]}
	client.mayConfine = int(self) < len(c.setup.Members)+len(c.setup.DatacenterNames)*c.setup.Clients // readers and operators come after
	return client
}
