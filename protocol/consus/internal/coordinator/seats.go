package coordinator

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// seats are the acceptors of each voting DC.
type seats [][]protocol.Addr

func seatsOf(c *wire.Config) (all seats) {
	for _, dc := range cluster.VotersIn(c, c.Epoch) {
		all = append(all, cluster.Addrs(seatsIn(c, dc)))
	}
	return all
}

// seatsIn returns the servers that have a DC's seats, if it votes.
func seatsIn(c *wire.Config, dc int) (servers []uint32) {
	for _, s := range c.Servers {
		if int(s.Datacenter) == dc && s.State == wire.Server_ACTIVE && len(servers) < max(3, int(c.Replication)) {
			servers = append(servers, s.Addr)
		}
	}
	return servers
}

// quorum reports whether something holds for a majority of the seats in a majority of DCs.
func (s seats) quorum(holds func(protocol.Addr) bool) bool {
	var dcs paxos.Set
	for dc, seats := range s {
		if those(seats, holds).MajorityOf(len(seats)) {
			dcs = dcs.With(dc)
		}
	}
	return dcs.MajorityOf(len(s))
}

// seated reports whether the draft's own seats could choose the configuration after it.
func (d draft) seated() bool { return seatsOf(d.Config).quorum(d.leader.env.Alive) }
