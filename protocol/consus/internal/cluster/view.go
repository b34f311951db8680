package cluster

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// View is one layout: where the replicas are, for the transactions of some epochs.
type View struct {
	Since    uint64
	m        *Map
	byTenant map[string][][]Holders // then by DC and partition
}

// Holders are the replicas of a partition in one DC. While it moves, a quorum
// is a majority of the old ones and a majority of the new, and so meets the
// quorums both before and after.
type Holders struct {
	Resident, Next []protocol.Addr
	// Since is when the resident ones took over, and Moving when the move began.
	Since, Moving uint64
}

func newView(m *Map, layout *wire.Layout) *View {
	v := &View{Since: layout.GetSince(), m: m, byTenant: map[string][][]Holders{}}
	for _, p := range layout.GetPlacements() {
		holders := make([]Holders, len(p.Rings))
		for i, ring := range p.Rings {
			holders[i] = Holders{Resident: Addrs(ring.Servers), Since: ring.Since}
		}
		if p.Move != nil {
			h := &holders[p.Move.Partition]
			h.Next, h.Moving = Addrs(p.Move.To.Servers), p.Move.To.Since
		}
		if v.byTenant[p.Tenant] == nil {
			v.byTenant[p.Tenant] = make([][]Holders, len(m.Datacenters))
		}
		v.byTenant[p.Tenant][p.Datacenter] = holders
	}
	return v
}

// Has reports whether server is one of the holders.
func (h Holders) Has(server protocol.Addr) bool {
	return slices.Contains(h.Resident, server) || slices.Contains(h.Next, server)
}

// MetBy reports whether servers include a quorum. A table that is gone has no
// holders, and needs none.
func (h Holders) MetBy(servers []protocol.Addr) bool {
	majority := func(of []protocol.Addr) bool { return len(of) == 0 || Among(of, servers).MajorityOf(len(of)) }
	return majority(h.Resident) && majority(h.Next)
}

// All returns the holders. The caller must not change them.
func (h Holders) All() []protocol.Addr { return With(slices.Clip(h.Resident), h.Next...) }

// AddTo returns servers, and after them the holders that they lack.
func (h Holders) AddTo(servers []protocol.Addr) []protocol.Addr {
	return With(With(servers, h.Resident...), h.Next...)
}

// With returns servers, and after them those of more that they lack.
func With(servers []protocol.Addr, more ...protocol.Addr) []protocol.Addr {
	for _, server := range more {
		if servers == nil {
			servers = make([]protocol.Addr, 0, 8) // enough for most, in one allocation
		}
		if !slices.Contains(servers, server) {
			servers = append(servers, server)
		}
	}
	return servers
}

// Among returns the places in ring that servers have.
func Among(ring, servers []protocol.Addr) (places paxos.Set) {
	for i, server := range ring {
		if slices.Contains(servers, server) {
			places = places.With(i)
		}
	}
	return places
}

// Holders returns the replicas of one partition of a table. A DC that holds no data has none.
func (v *View) Holders(dc int, table *wire.Table, partition int) Holders {
	dcs := v.byTenant[table.Tenant]
	if dcs == nil || dcs[dc] == nil {
		return Holders{}
	}
	h, n := dcs[dc][partition], int(table.Replication)
	return Holders{h.Resident[:min(n, len(h.Resident))], h.Next[:min(n, len(h.Next))], h.Since, h.Moving}
}

// Replicas returns the replicas of key in a DC.
func (v *View) Replicas(dc int, key string) Holders {
	table := v.m.Table(TableOf(key))
	if table == nil {
		return Holders{}
	}
	return v.Holders(dc, table, PartitionAt(v.m.Position(table, key)))
}

// across returns the replicas of each partition that may have keys in some ranges.
func (v *View) across(dc int, ranges []*wire.Range) (all []Holders) {
	seen := map[uint32]uint64{} // a bit for each partition of a table
	for _, r := range ranges {
		table := v.m.Table(TableOf(r.From))
		if table == nil {
			continue
		}
		wanted, had := v.m.PartitionsOf(table, r), seen[table.Id]
		for partition := range int(v.m.Partitions) {
			if wanted&^had&(1<<partition) != 0 {
				all = append(all, v.Holders(dc, table, partition))
			}
		}
		seen[table.Id] = had | wanted
	}
	return all
}

// Covering returns every replica of any part of some ranges.
func (v *View) Covering(dc int, ranges ...*wire.Range) (servers []protocol.Addr) {
	for _, h := range v.across(dc, ranges) {
		servers = h.AddTo(servers)
	}
	return servers
}

// Covered reports whether servers include a quorum for every part of some ranges.
func (v *View) Covered(dc int, servers []protocol.Addr, ranges ...*wire.Range) bool {
	return !slices.ContainsFunc(v.across(dc, ranges), func(h Holders) bool { return !h.MetBy(servers) })
}

// Keyed is anything that belongs to one key.
type Keyed interface{ GetKey() string }

// Route calls send once for each server of a DC that is a replica of some
// items, with those items. Nobody may change items afterwards.
func Route[T Keyed](v *View, dc int, items []T, send func(to protocol.Addr, items []T)) {
	RouteBy(items, func(item T) []protocol.Addr { return v.Replicas(dc, item.GetKey()).All() }, send)
}

// RouteBy is Route for items that go only to some of their replicas.
func RouteBy[T any](items []T, replicas func(T) []protocol.Addr, send func(to protocol.Addr, items []T)) {
	type share struct {
		to    protocol.Addr
		items []T
	}
	shares := make([]share, 0, 8)
	for n, item := range items {
		for _, replica := range replicas(item) {
			i := slices.IndexFunc(shares, func(s share) bool { return s.to == replica })
			if i < 0 {
				i, shares = len(shares), append(shares, share{to: replica})
			}
			if s := &shares[i]; len(s.items) == n { // it has had them all so far, and needs no copy
				s.items = slices.Clip(items[:n+1])
			} else {
				s.items = append(s.items, item)
			}
		}
	}
	for _, s := range shares {
		send(s.to, s.items)
	}
}
