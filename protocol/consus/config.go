package consus

import (
	"cmp"
	"fmt"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
)

// The largest cluster.
const (
	MaxDatacenters = 7
	MaxServers     = cluster.Partitions // in one data center

	maxReplication = 7
	maxBatch       = 512 // so that a repair of the largest values fits in a frame
)

// Config describes a cluster. Every server needs the same Servers and
// Replication for as long as it keeps its disk. Only speed and liveness depend
// on the rest. Zero values stand for the defaults in brackets.
type Config struct {
	// Servers holds the size of each data center. Addresses count through them
	// in order.
	Servers []int
	// Replication is the size of a group, and the number of copies of a key in
	// each data center that has that many servers [3].
	Replication int
	// Local is a generous round trip inside a data center, with syncs [50ms].
	Local time.Duration
	// Wide is the longest one-way delay between data centers [150ms].
	Wide time.Duration
	// Heartbeat paces failure detection and background work [250ms].
	Heartbeat time.Duration
	// Idle is how long a transaction lives without a call from its client [10s].
	Idle time.Duration
	// Retention is how long a client can ask for an outcome [1m].
	Retention time.Duration
	// Batch caps the items of one background read or message, and the commits
	// that a server takes on while it is cut off from a majority [256].
	Batch int
}

// Cluster is a checked Config.
type Cluster struct{ layout *cluster.Map }

// NewCluster checks a configuration and fills in its defaults.
func NewCluster(c Config) (*Cluster, error) {
	if len(c.Servers) < 1 || len(c.Servers) > MaxDatacenters {
		return nil, fmt.Errorf("a cluster has 1 to %d data centers, not %d", MaxDatacenters, len(c.Servers))
	}
	for _, n := range c.Servers {
		if n < 1 || n > MaxServers {
			return nil, fmt.Errorf("a data center has 1 to %d servers, not %d", MaxServers, n)
		}
	}
	if c.Replication < 0 || c.Replication > maxReplication {
		return nil, fmt.Errorf("replication is 1 to %d, not %d", maxReplication, c.Replication)
	}
	if min(c.Local, c.Wide, c.Heartbeat, c.Idle, c.Retention) < 0 || c.Batch < 0 || c.Batch > maxBatch {
		return nil, fmt.Errorf("no time-out can be negative, and a batch has at most %d items", maxBatch)
	}
	timing := cluster.Timing{
		Local:     cmp.Or(c.Local, 50*time.Millisecond),
		Wide:      cmp.Or(c.Wide, 150*time.Millisecond),
		Heartbeat: cmp.Or(c.Heartbeat, 250*time.Millisecond),
		Idle:      cmp.Or(c.Idle, 10*time.Second),
		Retention: cmp.Or(c.Retention, time.Minute),
	}
	return &Cluster{cluster.New(c.Servers, cmp.Or(c.Replication, 3), timing, cmp.Or(c.Batch, 256))}, nil
}

// NewServer returns the machine for one life of a server.
func (c *Cluster) NewServer(self protocol.Addr) protocol.Machine {
	return newServer(role.NewEnv(c.layout, self))
}

// Probes lists the rare paths that servers report.
func Probes() []string { return role.Probes() }
