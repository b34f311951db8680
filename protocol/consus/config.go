package consus

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/coordinator"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// The largest cluster.
const (
	MaxDatacenters = cluster.MaxVoters
	MaxServers     = cluster.MaxServers // in one data center
	MaxPartitions  = cluster.MaxPartitions

	maxBatch = 512 // so that a repair of the largest values fits in a frame
)

// NewestFormat is that of the messages and records that this release can use. The first release has format 1.
const NewestFormat = cluster.NewestFormat

// Default names the tenant and the table that always exist.
const Default = cluster.Default

// Server is a founding member of a cluster.
type Server struct {
	Name, Datacenter string
	// Clients and Peers are where it listens, as host:port. A simulation has no use for them.
	Clients, Peers string
}

// Config describes a new cluster, and a server's settings. The founders all need
// the same Servers, Replication, Partitions and Schema. After their first start,
// and for a server that joins, those come from the coordinator. Only speed and
// liveness depend on the rest. Zero values stand for the defaults in brackets.
type Config struct {
	// Servers are the founders, by address.
	Servers []Server
	// Partitions is the number that each table has, for good [64].
	Partitions int
	// Schema creates the tenants and tables that are there from the start.
	Schema []*consusv1.ChangeRequest
	// Replication is the size of a group, and the number of copies of a key in
	// each data center that has that many servers [3].
	Replication int
	// Local is a generous round trip inside a data center, with syncs [50ms].
	Local time.Duration
	// Wide is the longest one-way delay between data centers [150ms].
	Wide time.Duration
	// Heartbeat paces failure detection and background work [250ms].
	Heartbeat time.Duration
	// Compare paces background synchronisation [each heartbeat].
	Compare time.Duration
	// Idle is how long a transaction lives without a call from its client [10s].
	Idle time.Duration
	// Lifetime is how long a transaction may stay open [5m].
	Lifetime time.Duration
	// Retention is how long a client can ask for an outcome [1m].
	Retention time.Duration
	// Silence is how long a server may go unheard before it is tagged as failed [5m].
	Silence time.Duration
	// Burial is how long a transaction is sure to find the tombstones that were
	// there as it began. One that outlives them aborts [5m].
	Burial time.Duration
	// History is how long snapshots and watches can go back [5m].
	History time.Duration

	// Format is the one that the founders start in, and they all need the same [1]. A cluster moves
	// to NewestFormat by itself, once every server has run for its Probation [0].
	Format    int
	Probation time.Duration
	// Batch caps the items of one background read or message, and the commits
	// that a server takes on while it is cut off from a majority [256].
	Batch int
	// Limits lowers some of the bounds that the function Limits lists, by name. It is for
	// simulations, and every server needs the same.
	Limits map[string]int

	// Clients and Peers are where this server listens now, if that is known. The cluster follows it there.
	Clients, Peers string
	// Runtime, if not zero, is a client's address. It gets a consusv1.Notice at the start, and with each new configuration.
	Runtime protocol.Addr
}

// Cluster is a checked Config.
type Cluster struct {
	genesis  *cluster.Map
	settings *cluster.Settings
}

// NewCluster checks a configuration and fills in its defaults.
func NewCluster(c Config) (*Cluster, error) {
	if min(c.Local, c.Wide, c.Heartbeat, c.Compare, c.Idle, c.Lifetime, c.Retention, c.Silence, c.Burial, c.History, c.Probation) < 0 || c.Batch < 0 || c.Batch > maxBatch {
		return nil, fmt.Errorf("no time-out can be negative, and a batch has at most %d items", maxBatch)
	}
	limits, err := c.limits()
	if err != nil {
		return nil, err
	}
	genesis, err := c.genesis()
	if err != nil {
		return nil, err
	}
	return &Cluster{cluster.New(genesis), &cluster.Settings{
		Local:     cmp.Or(c.Local, 50*time.Millisecond),
		Wide:      cmp.Or(c.Wide, 150*time.Millisecond),
		Heartbeat: cmp.Or(c.Heartbeat, 250*time.Millisecond),
		Compare:   c.Compare,
		Idle:      cmp.Or(c.Idle, 10*time.Second),
		Lifetime:  cmp.Or(c.Lifetime, 5*time.Minute),
		Retention: cmp.Or(c.Retention, time.Minute),
		Silence:   cmp.Or(c.Silence, 5*time.Minute),
		Burial:    cmp.Or(c.Burial, max(c.Lifetime, 5*time.Minute)),
		History:   cmp.Or(c.History, 5*time.Minute),
		Probation: c.Probation,
		Batch:     cmp.Or(c.Batch, 256),
		Limits:    limits,
		Clients:   c.Clients,
		Peers:     c.Peers,
		Runtime:   c.Runtime,
	}}, nil
}

func (c Config) genesis() (*wire.Config, error) {
	var dcs []string
	var servers []*wire.Server
	sizes := map[string]int{}
	for addr, s := range c.Servers {
		if sizes[s.Datacenter]++; sizes[s.Datacenter] == 1 {
			dcs = append(dcs, s.Datacenter)
		} else if sizes[s.Datacenter] > MaxServers {
			return nil, fmt.Errorf("a data center has at most %d servers", MaxServers)
		}
		servers = append(servers, &wire.Server{
			Addr: uint32(addr), Name: s.Name, Datacenter: uint32(slices.Index(dcs, s.Datacenter)), Tenant: cluster.Default, Clients: s.Clients, Peers: s.Peers,
		})
	}
	switch {
	case len(servers) == 0:
		return &wire.Config{}, nil
	case len(dcs) > MaxDatacenters:
		return nil, fmt.Errorf("a cluster has 1 to %d data centers, not %d", MaxDatacenters, len(dcs))
	case c.Replication < 0 || c.Replication > cluster.MaxReplication:
		return nil, fmt.Errorf("replication is 1 to %d, not %d", cluster.MaxReplication, c.Replication)
	case c.Partitions < 0 || c.Partitions > cluster.MaxPartitions:
		return nil, fmt.Errorf("a table has 1 to %d partitions, not %d", cluster.MaxPartitions, c.Partitions)
	case c.Format < 0 || c.Format > NewestFormat:
		return nil, fmt.Errorf("the format is 1 to %d, not %d", NewestFormat, c.Format)
	}
	genesis, err := coordinator.Genesis(dcs, servers, cmp.Or(c.Partitions, cluster.MaxPartitions), cmp.Or(c.Replication, 3), c.Schema)
	if err == nil && c.Format > 1 {
		genesis.Labelling, genesis.Format = uint32(c.Format), uint32(c.Format)
	}
	return genesis, err
}

// NewServer returns the machine for one life of a server. One that is not a founder
// waits until the coordinator has added it.
func (c *Cluster) NewServer(self protocol.Addr) protocol.Machine {
	first := c.genesis
	if first.Server(self) == nil {
		first = cluster.New(&wire.Config{})
	}
	return newServer(role.NewEnv(first, c.settings, self))
}

// Import returns a message that gives a founder, before its cluster first runs, its
// share of some keys. The founder must get it from its own address.
func (c *Cluster) Import(table string, keys []*consusv1.DumpedKey) (protocol.Message, error) {
	t := cluster.TableNamed(c.genesis.Config, table)
	if t == nil {
		return nil, fmt.Errorf("there is no table %.100q", table)
	}
	m := &wire.Repair{}
	for _, k := range keys {
		m.Records = append(m.Records, &wire.Record{Key: cluster.StoredKey(t.Id, k.Key), Version: 1, Present: true, Value: string(k.Value), Ttl: k.TtlMs})
	}
	return m, nil
}

// Fleeting lists the prefixes of the disk keys that last only as long as their transactions.
func Fleeting() []string { return []string{wire.LockPrefix, wire.RangePrefix, wire.TxnPrefix} }

// Probes lists the rare paths that servers report.
func Probes() []string { return role.Probes() }

// Pivots lists those at which a server takes over from others.
func Pivots() []string {
	return []string{role.ProbeSynodTakeover, role.ProbeGroupBallot, role.ProbeDatacenterBallot, role.ProbeRetraction, role.ProbeWound, role.ProbeCoordinatorBallot}
}

// Counts lists the common events that servers report in the same way.
func Counts() []string { return role.Counts() }
