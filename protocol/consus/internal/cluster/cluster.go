// Package cluster answers questions about one numbered configuration: which
// servers make up a data center (DC) or a group, and where the
// replicas of a key are.
package cluster

import (
	"hash/crc32"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// Default names the tenant and the table that always exist.
const Default = "default"

// Tag stands for a tenant in a transaction's id.
func Tag(tenant string) uint32 {
	return crc32.ChecksumIEEE([]byte(tenant)) ^ crc32.ChecksumIEEE([]byte(Default))
}

// AdminTag stands in for the default tenant's tag in an administrator's transactions, which may use
// any table. No tenant has this name.
var AdminTag = Tag("*")

// The largest cluster.
const (
	MaxPartitions  = 64
	MaxServers     = 64 // in one DC
	MaxReplication = 7
	MaxAddr        = 1<<16 - 1
)

// A format is what servers may say to each other and store. The first release has format 1.
const (
	// CheapFormat adds the cheap path, and reads that take no lock.
	CheapFormat = 2
	// HistoryFormat makes versions a serial order, and keeps the past.
	HistoryFormat = 3
	NewestFormat  = HistoryFormat
)

// Settings are a server's own. Only liveness and speed depend on them.
type Settings struct {
	Local     time.Duration // a generous round trip inside a DC, syncs included
	Wide      time.Duration // the longest one-way delay between DCs
	Heartbeat time.Duration
	Compare   time.Duration // between the comparisons that a replica begins
	Idle      time.Duration // how long a client may leave a transaction alone
	Lifetime  time.Duration // how long a transaction may stay open
	Retention time.Duration // how long an outcome is kept
	Silence   time.Duration // after which a server is tagged as failed
	Burial    time.Duration // how long swept tombstones are kept for open transactions
	History   time.Duration // how long overwritten versions are kept
	Probation time.Duration // how long a server runs before it offers a newer format
	// Batch caps the items of one background read or message.
	Batch  int
	Limits Limits
	// Clients and Peers are where the server listens. Runtime, if not zero, is the address that hears of each configuration.
	Clients, Peers string
	Runtime        protocol.Addr
}

// Patience is how long a commit may take before something counts as lost.
func (s *Settings) Patience() time.Duration { return 3*s.Wide + 4*s.Local }

// Expiry is how long a group waits, for its gateway or for an outcome, before
// it tries to abort.
func (s *Settings) Expiry() time.Duration { return max(8*s.Heartbeat, 10*s.Patience()) }

// Lease is how long the version of a backup or a scan is kept unread.
func (s *Settings) Lease() time.Duration { return 6 * s.Idle }

// Map is one configuration, indexed. It never changes.
type Map struct {
	*wire.Config
	// Current is the layout for new work.
	Current *View
	// Voters are the DCs that decide it.
	Voters Voters

	previous *View
	addrs    []protocol.Addr
	servers  []*wire.Server // by address
	groups   map[uint32]Group
	serving  map[pool][]Group
	tables   map[uint32]*wire.Table
}

type pool struct {
	tenant string
	dc     int
}

// Group is a transaction manager group.
type Group struct {
	*wire.Group
	Members []protocol.Addr
}

// New indexes a configuration.
func New(c *wire.Config) *Map {
	m := &Map{Config: c, groups: map[uint32]Group{}, serving: map[pool][]Group{}, tables: map[uint32]*wire.Table{}}
	m.Voters = VotersIn(c, c.Epoch)
	for _, s := range c.Servers {
		for len(m.servers) <= int(s.Addr) {
			m.servers = append(m.servers, nil)
		}
		m.servers[s.Addr], m.addrs = s, append(m.addrs, protocol.Addr(s.Addr))
	}
	for _, g := range c.Groups {
		if m.groups[g.Id] = (Group{g, Addrs(g.Members)}); g.Retired == 0 {
			p := pool{g.Tenant, int(g.Datacenter)}
			m.serving[p] = append(m.serving[p], m.groups[g.Id])
		}
	}
	for _, t := range c.Tables {
		m.tables[t.Id] = t
	}
	if m.Current = newView(m, c.Layout); c.Previous != nil {
		m.previous = newView(m, c.Previous)
	}
	return m
}

// Addrs converts addresses from their stored form.
func Addrs(numbers []uint32) []protocol.Addr {
	addrs := make([]protocol.Addr, len(numbers))
	for i, n := range numbers {
		addrs[i] = protocol.Addr(n)
	}
	return addrs
}

// Everyone returns the address of each server.
func (m *Map) Everyone() []protocol.Addr { return m.addrs }

// Server returns nil for a client, and for a server that is gone or yet to come.
func (m *Map) Server(a protocol.Addr) *wire.Server {
	if uint64(a) >= uint64(len(m.servers)) {
		return nil
	}
	return m.servers[a]
}

// DatacenterOf returns a server's data center.
func (m *Map) DatacenterOf(server protocol.Addr) int { return int(m.servers[server].Datacenter) }

// Serving returns the groups that take a tenant's new transactions in a DC. One
// that has no servers there shares the default tenant's.
func (m *Map) Serving(tenant string, dc int) []Group {
	if groups := m.serving[pool{tenant, dc}]; groups != nil {
		return groups
	}
	return m.serving[pool{Default, dc}]
}

// Knows reports whether an id can have been issued under this configuration or an earlier one.
func (m *Map) Knows(id wire.TxnID) bool {
	gateway, origin := m.Server(id.Gateway()), m.Origin(id)
	if gateway != nil && origin.Group != nil {
		return gateway.Datacenter == origin.Datacenter
	}
	return id.Group() < m.NextId && (gateway != nil || slices.Contains(m.Gone, uint32(id.Gateway())))
}

// Origin returns the group that a transaction began in. It has no members if it
// is gone or yet to come.
func (m *Map) Origin(id wire.TxnID) Group { return m.groups[id.Group()] }

// Group returns the members that stand for a DC in a transaction, or none if
// that group is gone or the DC has no vote in it. Until it is sealed, a transaction is only at its origin.
func (m *Map) Group(txn *wire.Header, dc int) []protocol.Addr {
	if !txn.Sealed() {
		return m.Origin(txn.ID()).Members
	}
	place := m.VotersOf(txn).Place(dc)
	if place < 0 {
		return nil
	}
	return m.groups[txn.Groups[place]].Members
}

// Lapsed reports whether a group that a transaction names is gone. A group goes
// only once all such transactions are closed, and their outcomes are old.
func (m *Map) Lapsed(txn *wire.Header) bool {
	return m.Origin(txn.ID()).Group == nil || slices.ContainsFunc(txn.Groups, func(id uint32) bool { return m.groups[id].Group == nil })
}

// Table returns the table with this id, or nil.
func (m *Map) Table(id uint32) *wire.Table { return m.tables[id] }

// TableNamed returns a table that has not been dropped, or nil.
func TableNamed(c *wire.Config, name string) *wire.Table {
	for _, t := range c.Tables {
		if t.Name == name && t.Dropped == 0 {
			return t
		}
	}
	return nil
}

// At returns the layout for the transactions of an epoch. If they are closed, no
// vote depends on it.
func (m *Map) At(epoch uint64) *View {
	if m.previous != nil && epoch < m.Current.Since {
		return m.previous
	}
	return m.Current
}

// Holds reports whether any transaction that is not closed may use a server as a
// replica of a partition.
func (m *Map) Holds(server protocol.Addr, table uint32, partition int) bool {
	s, t := m.Server(server), m.tables[table]
	return s != nil && t != nil && (m.Current.Holders(int(s.Datacenter), t, partition).Has(server) ||
		m.previous != nil && m.previous.Holders(int(s.Datacenter), t, partition).Has(server))
}

// Still reports whether all data is where it should be.
func Still(c *wire.Config) bool {
	return c.Previous == nil && !slices.ContainsFunc(c.Layout.GetPlacements(), func(p *wire.Placement) bool { return p.Remaining > 0 || p.Move != nil })
}

// Settled reports whether every change has run its course.
func Settled(c *wire.Config) bool {
	for dc := range c.Terms {
		if Joining(c, dc) {
			return false
		}
	}
	return Still(c) && !Shifting(c) &&
		!slices.ContainsFunc(c.Servers, func(s *wire.Server) bool { return s.State == wire.Server_JOINING || s.State == wire.Server_LEAVING }) &&
		!slices.ContainsFunc(c.Groups, func(g *wire.Group) bool { return g.Retired != 0 }) &&
		!slices.ContainsFunc(c.Tables, func(t *wire.Table) bool { return t.Dropped != 0 })
}

// KeepsHistory reports whether a server keeps the past. All do so before any gives out an ordered version.
func (m *Map) KeepsHistory() bool { return m.Labelling >= HistoryFormat }

// Ordered reports whether the versions of this epoch's transactions are a serial order.
func (m *Map) Ordered() bool { return m.Format >= HistoryFormat }
