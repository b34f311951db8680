package coordinator

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// seats are the acceptors, by site.
type seats [][]protocol.Addr

func seatsOf(c *wire.Config) seats {
	all := make(seats, len(c.Sites))
	for _, s := range c.Servers {
		if s.State == wire.Server_ACTIVE && len(all[s.Site]) < max(3, int(c.Replication)) {
			all[s.Site] = append(all[s.Site], protocol.Addr(s.Addr))
		}
	}
	return all
}

// quorum reports whether something holds for a majority of the seats in a majority of sites.
func (s seats) quorum(holds func(protocol.Addr) bool) bool {
	var sites paxos.Set
	for site, seats := range s {
		if those(seats, holds).MajorityOf(len(seats)) {
			sites = sites.With(site)
		}
	}
	return sites.MajorityOf(len(s))
}

// seated reports whether the draft's own seats could choose the configuration after it.
func (d draft) seated() bool { return seatsOf(d.Config).quorum(d.leader.env.Alive) }
