package coordinator

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/rebalance"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// own returns the servers that work for a tenant in a DC.
func (d draft) own(tenant string, dc uint32) (servers []uint32) {
	for _, s := range d.Servers {
		if s.State == wire.Server_ACTIVE && s.Datacenter == dc && s.Tenant == tenant {
			servers = append(servers, s.Addr)
		}
	}
	return servers
}

// pool is own, but a tenant that has no servers in a DC shares the default's.
func (d draft) pool(tenant string, dc uint32) []uint32 {
	if servers := d.own(tenant, dc); len(servers) > 0 {
		return servers
	}
	return d.own(cluster.Default, dc)
}

// copies returns how much of a ring a tenant's tables use.
func (d draft) copies(tenant string) (most int) {
	for _, t := range d.Tables {
		if t.Tenant == tenant {
			most = max(most, int(t.Replication))
		}
	}
	return most
}

// regroup gives each server of a voting DC a group: itself and its next neighbours.
func (d draft) regroup() {
	var wanted []*wire.Group
	voters := d.voters()
	for _, s := range d.Servers {
		if s.State != wire.Server_ACTIVE || !voters.Has(int(s.Datacenter)) {
			continue
		}
		own := rebalance.Goal(d.own(s.Tenant, s.Datacenter))
		members := own.From(slices.Index(own, s.Addr), int(d.Replication))
		i := slices.IndexFunc(d.Groups, func(g *wire.Group) bool {
			return g.Retired == 0 && g.Tenant == s.Tenant && slices.Equal(g.Members, members)
		})
		if i < 0 {
			i, d.Groups = len(d.Groups), append(d.Groups, &wire.Group{Id: d.newID(), Datacenter: s.Datacenter, Tenant: s.Tenant, Members: members, Born: d.Epoch})
			d.Closing = d.Epoch // gateways then need no proof that everyone has heard of it
		}
		wanted = append(wanted, d.Groups[i])
	}
	for _, g := range d.Groups {
		if g.Retired == 0 && !slices.Contains(wanted, g) {
			g.Retired, d.Closing = d.Epoch, d.Epoch
		}
	}
}

func owners(p *wire.Placement) []uint32 {
	owners := make([]uint32, len(p.Rings))
	for i, ring := range p.Rings {
		owners[i] = ring.Servers[0]
	}
	return owners
}

func (d draft) goalRing(p *wire.Placement, partition int) []uint32 {
	return rebalance.Goal(p.Goal).Ring(partition, int(d.Partitions), cluster.MaxReplication)
}

// place lays out the partitions of a new tenant, in each DC that votes or is copying.
func (d draft) place(tenant string) {
	voters := d.voters()
	for dc := range d.Datacenters {
		if voters.Has(dc) || cluster.Joining(d.Config, dc) && cluster.Placed(d.Config, dc) {
			d.placeIn(tenant, uint32(dc))
		}
	}
}

func (d draft) placeIn(tenant string, dc uint32) {
	p := &wire.Placement{Tenant: tenant, Datacenter: dc, Goal: d.pool(tenant, dc)}
	for partition := range int(d.Partitions) {
		p.Rings = append(p.Rings, &wire.Ring{Servers: d.goalRing(p, partition), Since: d.Epoch})
	}
	d.Layout.Placements = append(d.Layout.Placements, p)
}

func (d draft) dropPlacements(unwanted func(*wire.Placement) bool) {
	for _, layout := range []*wire.Layout{d.Layout, d.Previous} {
		if layout != nil {
			layout.Placements = slices.DeleteFunc(layout.Placements, unwanted)
		}
	}
}

// aim sets a new goal wherever the servers have changed. It changes no quorum: a
// ring goes straight to its goal only if no table uses the part that differs.
func (d draft) aim() {
	for _, p := range d.Layout.Placements {
		if d.leaving(int(p.Datacenter)) {
			continue
		}
		if pool := d.pool(p.Tenant, p.Datacenter); !slices.Equal(slices.Sorted(slices.Values(p.Goal)), pool) {
			p.Goal = rebalance.Marry(owners(p), pool)
		}
		p.Remaining = 0
		copies := d.copies(p.Tenant)
		used := func(ring []uint32) []uint32 { return ring[:min(copies, len(ring))] }
		for partition, ring := range p.Rings {
			moving := p.Move != nil && int(p.Move.Partition) == partition
			if goal := d.goalRing(p, partition); !moving && slices.Equal(used(ring.Servers), used(goal)) {
				ring.Servers = goal
			} else {
				p.Remaining++
			}
		}
	}
}

// advanceMoves ends moves and begins the next, one partition at a time in each
// placement. At most two layouts are ever in use, so their quorums meet.
func (d draft) advanceMoves() {
	if d.Previous != nil || cluster.Still(d.Config) {
		return
	}
	before := proto.CloneOf(d.Layout)
	for _, p := range d.Layout.Placements {
		if p.Move != nil {
			d.endMove(p)
		}
		if p.Move == nil && !d.leaving(int(p.Datacenter)) {
			d.beginMove(p)
		}
	}
	if !wire.Same(before, d.Layout) {
		d.Previous, d.Layout.Since, d.Closing = before, d.Epoch, d.Epoch
	}
}

// forEveryTable reports whether the servers for which something holds include a
// majority of the replicas that each of a tenant's tables has in a ring.
func (d draft) forEveryTable(tenant string, ring []uint32, holds func(uint32) bool) bool {
	return !slices.ContainsFunc(d.Tables, func(t *wire.Table) bool {
		replicas := ring[:min(int(t.Replication), len(ring))]
		return t.Tenant == tenant && !those(replicas, holds).MajorityOf(len(replicas))
	})
}

// cancelMoves gives up those that have lost their point, or their new replicas. The old
// ones have missed nothing, and a smaller quorum meets the larger, so no epoch need close.
func (d draft) cancelMoves() {
	for _, p := range d.Layout.Placements {
		move := p.Move
		if move == nil {
			continue
		}
		partition, to := int(move.Partition), move.To.Servers
		wanted := slices.Equal(to, d.goalRing(p, partition)) && rebalance.Goal(p.Goal).MayMove(owners(p), partition)
		if wanted && (d.forEveryTable(p.Tenant, to, d.alive) || !d.forEveryTable(p.Tenant, p.Rings[partition].Servers, d.alive)) {
			continue
		}
		d.probe(role.ProbeMoveCancelled)
		for _, p := range slices.Concat(d.Layout.Placements, d.Previous.GetPlacements()) {
			if p.Move != nil && p.Move.Id == move.Id {
				p.Move = nil
			}
		}
	}
}

func (d draft) endMove(p *wire.Placement) {
	to := p.Move.To.Servers
	copied := func(server uint32) bool { return slices.Contains(d.progress(server).GetCopied(), p.Move.Id) }
	awaited := func(server uint32) bool { return d.alive(server) && !copied(server) }
	if d.forEveryTable(p.Tenant, to, copied) && !slices.ContainsFunc(to, awaited) {
		p.Rings[p.Move.Partition], p.Move = &wire.Ring{Servers: to, Since: d.Epoch}, nil
	}
}

func (d draft) beginMove(p *wire.Placement) {
	owners := owners(p)
	for partition, ring := range p.Rings {
		to := d.goalRing(p, partition)
		if !slices.Equal(ring.Servers, to) && rebalance.Goal(p.Goal).MayMove(owners, partition) && d.forEveryTable(p.Tenant, to, d.alive) {
			p.Move = &wire.Move{Id: d.newID(), Partition: uint32(partition), To: &wire.Ring{Servers: to, Since: d.Epoch}}
			return
		}
	}
}
