// Package cluster says where things are: which servers make up a data center
// (a site, for short), a group, or the replicas of a key.
//
// Each server starts one ring: itself and its next neighbours in its site.
// A ring is both a transaction manager group and the replica set of the
// contiguous range of partitions that its first server owns.
package cluster

import (
	"slices"
	"time"

	"example.com/consus/protocol"
)

// Partitions is the fixed number of partitions in each site.
const Partitions = 64

// Timing holds the time-outs. Only liveness and speed depend on them.
type Timing struct {
	Local     time.Duration // a generous round trip inside a site, syncs included
	Wide      time.Duration // the longest one-way delay between sites
	Heartbeat time.Duration
	Idle      time.Duration // how long a client may leave a transaction alone
	Retention time.Duration // how long an outcome is kept
}

// Patience is how long a commit may take before something counts as lost.
func (t Timing) Patience() time.Duration { return 3*t.Wide + 4*t.Local }

// Expiry is how long a group waits, for its gateway or for an outcome, before
// it tries to abort.
func (t Timing) Expiry() time.Duration { return max(8*t.Heartbeat, 10*t.Patience()) }

// Map is one numbered configuration. It never changes.
type Map struct {
	Epoch uint64
	Timing
	// Batch caps the items of one background read or message.
	Batch int

	sites  [][]protocol.Addr
	siteOf []int
	rings  [][]protocol.Addr
}

// New numbers the servers site by site and lays out their rings.
func New(servers []int, ringSize int, timing Timing, batch int) *Map {
	m := &Map{Epoch: 1, Timing: timing, Batch: batch, sites: make([][]protocol.Addr, len(servers))}
	for site, n := range servers {
		first := len(m.siteOf)
		for i := range n {
			m.sites[site] = append(m.sites[site], protocol.Addr(first+i))
			m.siteOf = append(m.siteOf, site)
			ring := make([]protocol.Addr, min(ringSize, n))
			for j := range ring {
				ring[j] = protocol.Addr(first + (i+j)%n)
			}
			m.rings = append(m.rings, ring)
		}
	}
	return m
}

// Sites counts the data centers.
func (m *Map) Sites() int { return len(m.sites) }

// Size counts the servers.
func (m *Map) Size() int { return len(m.siteOf) }

// IsServer tells servers from clients.
func (m *Map) IsServer(a protocol.Addr) bool { return uint64(a) < uint64(m.Size()) }

// SiteOf returns a server's data center.
func (m *Map) SiteOf(server protocol.Addr) int { return m.siteOf[server] }

// Servers returns the servers of a site.
func (m *Map) Servers(site int) []protocol.Addr { return m.sites[site] }

// Ring returns the ring that starts at first.
func (m *Map) Ring(first protocol.Addr) []protocol.Addr { return m.rings[first] }

// Holders returns the replicas of a partition in a site.
func (m *Map) Holders(site, partition int) []protocol.Addr {
	servers := m.sites[site]
	return m.rings[servers[partition*len(servers)/Partitions]]
}

// Holds reports whether server is a replica of partition.
func (m *Map) Holds(server protocol.Addr, partition int) bool {
	return slices.Contains(m.Holders(m.siteOf[server], partition), server)
}

// Replicas returns the replicas of key in a site.
func (m *Map) Replicas(site int, key string) []protocol.Addr {
	return m.Holders(site, PartitionAt(Position(key)))
}

// Keyed is anything that belongs to one key.
type Keyed interface{ GetKey() string }

// Route calls send once for each server of site that is a replica of some
// items, with those items.
func Route[T Keyed](m *Map, site int, items []T, send func(to protocol.Addr, items []T)) {
	if len(items) == 0 {
		return
	}
	servers := m.sites[site]
	shares := make([][]T, len(servers))
	for _, item := range items {
		for _, replica := range m.Replicas(site, item.GetKey()) {
			shares[replica-servers[0]] = append(shares[replica-servers[0]], item)
		}
	}
	for i, share := range shares {
		if len(share) > 0 {
			send(servers[i], share)
		}
	}
}
