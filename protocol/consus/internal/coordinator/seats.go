package coordinator

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// seats are the acceptors of each voting site.
type seats [][]protocol.Addr

func seatsOf(c *wire.Config) (all seats) {
	for _, site := range cluster.VotersIn(c, c.Epoch) {
		all = append(all, cluster.Addrs(seatsIn(c, site)))
	}
	return all
}

// seatsIn returns the servers that have a site's seats, if it votes.
func seatsIn(c *wire.Config, site int) (servers []uint32) {
	for _, s := range c.Servers {
		if int(s.Site) == site && s.State == wire.Server_ACTIVE && len(servers) < max(3, int(c.Replication)) {
			servers = append(servers, s.Addr)
		}
	}
	return servers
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
