package gateway

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// pickGroup prefers the group with the most members among some replicas, whose locks then cost no message.
// Of equals it takes this server's own, or else always the same one, so that its messages go to few peers. It passes
// over groups that seem to have lost their majority. It fails if all that are at work were born after an epoch.
func (g *Gateway) pickGroup(tenant string, dc int, bornBy uint64, replicas []protocol.Addr) (id uint32, ok bool) {
	groups := g.env.Serving(tenant, dc)
	first := slices.IndexFunc(groups, func(group cluster.Group) bool { return group.Members[0] == g.env.Self })
	if first < 0 {
		first = int(g.env.Self) % len(groups)
	}
	best := -1
	for i := 0; i < len(groups) && best < len(replicas); i++ {
		group := groups[(first+i)%len(groups)]
		switch shared := cluster.Among(group.Members, replicas).Len(); {
		case group.Born > bornBy:
		case shared > best && g.env.Working(group.Members):
			id, ok, best = group.Id, true, shared
		case !ok:
			id, ok = group.Id, true
		}
	}
	return id, ok
}

// firstReplicas returns, for one DC, those of the first key that the transaction locks.
func (t *txn) firstReplicas(dc int) []protocol.Addr {
	if len(t.reads) > 0 {
		return t.env.Current.Replicas(dc, t.reads[0].Key).Resident
	}
	if first := t.entries[min(1, len(t.entries)-1)].Record; first != nil {
		return t.env.Current.Replicas(dc, first.Key).Resident
	}
	return nil
}

// pickWorkers returns a bare majority of each group, with those first that are likely to answer.
func (g *Gateway) pickWorkers(header *wire.Header) []uint32 {
	workers := make([]uint32, len(header.Groups))
	for place, dc := range g.env.VotersOf(header) {
		group := g.env.Group(header, dc)
		var picked paxos.Set
		pick := func(fits func(protocol.Addr) bool) {
			for i, member := range group {
				if !picked.MajorityOf(len(group)) && fits(member) {
					picked = picked.With(i)
				}
			}
		}
		pick(func(member protocol.Addr) bool { return g.env.Prompt(member, group) })
		pick(g.env.Trusted)
		pick(func(protocol.Addr) bool { return true })
		workers[place] = uint32(picked)
	}
	return workers
}
