package audit

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// config is one epoch's configuration. Its Map serves only to look up servers and tables, and
// the partition of a key, which is part of the disk format.
type config struct {
	*cluster.Map
	encoded string
	voters  voters
}

func (c *config) group(id uint32) *wire.Group {
	if i := slices.IndexFunc(c.Groups, func(g *wire.Group) bool { return g.Id == id }); i >= 0 {
		return c.Groups[i]
	}
	return nil
}

func (c *config) hasGroup(id uint32) bool { return c.group(id) != nil }

// server is what one server has durably become, and what it has reported.
type server struct {
	addr uint32
	name string
	dc   int

	adoptions   []adoption
	incarnation uint32
	streams     map[wire.StreamID]stream
	vetoes      map[wire.StreamID]wire.TxnID
	supports    []*txn  // those that have its success, and have not finished here
	erased      *txn    // whose verdict is due
	scans       []*hold // the range locks that it holds
	seat        *wire.SeatReport

	pulled map[uint32]int // the moment of the last answer that a copy had from each server

	speaks, labelled uint32 // the newest format that it has offered, and that of its folder

	drained                     uint64
	swept                       map[uint64]uint64 // by layout: a leader that is behind may act on an earlier one
	ceiling, finished, complete uint64
	whole                       uint64 // how far it has told the coordinator that it is complete
	stoodAt                     int    // the moment of its last standing
	copied                      []uint32
	lastSent                    protocol.Message
}

type adoption struct {
	*config
	moment int
}

func (a *Auditor) server(addr protocol.Addr) *server {
	for len(a.servers) <= int(addr) {
		a.servers = append(a.servers, &server{
			addr: uint32(len(a.servers)), adoptions: []adoption{{config: a.configs[0]}},
			streams: map[wire.StreamID]stream{}, vetoes: map[wire.StreamID]wire.TxnID{}, pulled: map[uint32]int{}, swept: map[uint64]uint64{},
		})
	}
	return a.servers[addr]
}

// numbered is server, for an address as configurations hold it.
func (a *Auditor) numbered(addr uint32) *server { return a.server(protocol.Addr(addr)) }

func (s *server) config() *config { return s.adoptions[len(s.adoptions)-1].config }

func (s *server) configAt(moment int) *config {
	i := len(s.adoptions) - 1
	for s.adoptions[i].moment > moment {
		i--
	}
	return s.adoptions[i].config
}

// configsFrom returns the server's configuration at a moment, and all its later ones.
func (s *server) configsFrom(moment int) []*config {
	configs := []*config{s.configAt(moment)}
	for _, later := range s.adoptions {
		if later.moment > moment {
			configs = append(configs, later.config)
		}
	}
	return configs
}

// since returns the moment from which the server's configurations have all had some property.
func (s *server) since(holds func(*config) bool) int {
	moment := forever
	for i := len(s.adoptions) - 1; i >= 0 && holds(s.adoptions[i].config); i-- {
		moment = s.adoptions[i].moment
	}
	return moment
}

// enrol takes the next configuration into the chain.
func (a *Auditor) enrol(next *wire.Config) {
	if a.latest != nil {
		for _, p := range a.latest.Layout.GetPlacements() {
			after := placementIn(next.Layout, p.Tenant, int(p.Datacenter))
			goesOn := after.GetMove() != nil && after.Move.Id == p.Move.GetId()
			if p.Move != nil && !goesOn && (after == nil || after.Rings[p.Move.Partition].Since != next.Epoch) {
				a.cancelled[p.Move.Id] = true
			}
		}
	}
	a.latest = &config{Map: cluster.New(next), encoded: string(wire.Marshal(next)), voters: votersIn(next)}
	a.configs[next.Epoch] = a.latest
	for _, g := range next.Groups {
		a.groups[g.Id] = g
	}
	for _, member := range next.Servers {
		s := a.numbered(member.Addr)
		s.name, s.dc = member.Name, int(member.Datacenter)
	}
}

func placementIn(layout *wire.Layout, tenant string, dc int) *wire.Placement {
	for _, p := range layout.GetPlacements() {
		if int(p.Datacenter) == dc && p.Tenant == tenant {
			return p
		}
	}
	return nil
}

// ring is the replicas of one partition of a table in a DC, and those that it is moving to.
type ring struct{ resident, next []uint32 }

func (r ring) has(server uint32) bool {
	return slices.Contains(r.resident, server) || slices.Contains(r.next, server)
}

// metBy reports whether something holds for a quorum: rule 16. A table that is gone needs none.
func (r ring) metBy(holds func(uint32) bool) bool {
	return (len(r.resident) == 0 || most(r.resident, holds)) && (len(r.next) == 0 || most(r.next, holds))
}

// ringIn leaves out a move that has been cancelled since, as any server may know that by now.
func (a *Auditor) ringIn(layout *wire.Layout, table *wire.Table, dc, partition int) (r ring) {
	p := placementIn(layout, table.GetTenant(), dc)
	if p == nil {
		return r
	}
	r.resident = replicasIn(p.Rings[partition], table)
	if p.Move != nil && int(p.Move.Partition) == partition && !a.cancelled[p.Move.Id] {
		r.next = replicasIn(p.Move.To, table)
	}
	return r
}

func replicasIn(r *wire.Ring, table *wire.Table) []uint32 {
	return r.Servers[:min(len(r.Servers), int(table.Replication))]
}

func (c *config) partitionOf(table *wire.Table, name string) int {
	return cluster.PartitionAt(c.Position(table, name))
}

// place returns a key's table, which is nil if there is none in this configuration, and its partition.
func (c *config) place(k *key) (*wire.Table, int) {
	table := c.Table(k.table)
	if table != nil && k.partition < 0 {
		k.partition = c.partitionOf(table, k.name)
	}
	return table, k.partition
}

// ringOf returns a key's replicas for the transactions of a configuration's epoch.
func (a *Auditor) ringOf(c *config, dc int, k *key) ring {
	table, partition := c.place(k)
	return a.ringIn(c.Layout, table, dc, partition)
}

// keeps reports whether a server is a key's replica in either layout that a configuration has open.
func (a *Auditor) keeps(c *config, s *server, k *key) bool {
	table, partition := c.place(k)
	return a.ringIn(c.Layout, table, s.dc, partition).has(s.addr) || a.ringIn(c.Previous, table, s.dc, partition).has(s.addr)
}

// rangesMet reports whether something holds for a quorum of each partition that may have keys in some ranges.
func (a *Auditor) rangesMet(c *config, dc int, ranges []*wire.Range, holds func(uint32) bool) bool {
	for _, r := range ranges {
		table := c.Table(cluster.TableOf(r.From))
		first, last := 0, int(c.Partitions)-1
		if table.GetOrdered() {
			first = c.partitionOf(table, r.From)
			if cluster.TableOf(r.To) == table.Id {
				last = c.partitionOf(table, r.To)
			}
		}
		for partition := first; partition <= last; partition++ {
			if !a.ringIn(c.Layout, table, dc, partition).metBy(holds) {
				return false
			}
		}
	}
	return true
}
