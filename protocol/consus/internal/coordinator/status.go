package coordinator

import (
	"math"
	"slices"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// Status returns this server's view of the cluster.
func (c *Coordinator) Status() *consusv1.StatusResponse {
	env, d := c.env, draft{c.env.Config, c}
	status := &consusv1.StatusResponse{
		Server: env.Server(env.Self).GetName(), Epoch: env.Epoch, Settled: cluster.Settled(env.Config), Tenants: env.Tenants,
		WanMs: uint64(env.Wide.Milliseconds()), FailAfterMs: uint64(env.Silence.Milliseconds()), KeepOutcomesMs: uint64(env.Retention.Milliseconds()),
		NextNumber: 1 + slices.Max(append([]uint32{env.Servers[len(env.Servers)-1].Addr}, env.Gone...)),
	}
	for _, s := range env.Servers {
		status.Servers = append(status.Servers, d.serverStatus(s))
	}
	for _, t := range env.Tables {
		table := &consusv1.Table{Name: t.Name, Tenant: t.Tenant, Replication: t.Replication, Ordered: t.Ordered}
		for _, split := range t.Splits {
			table.Splits = append(table.Splits, []byte(split))
		}
		if t.Dropped == 0 {
			status.Tables = append(status.Tables, table)
		}
	}
	for _, p := range env.Layout.Placements {
		m := &consusv1.Migration{Datacenter: env.Config.Sites[p.Site], Tenant: p.Tenant, Remaining: p.Remaining, Total: env.Partitions, Moving: p.Move != nil, Partition: p.Move.GetPartition()}
		for _, server := range p.Move.GetTo().GetServers() {
			if progress := d.progress(server); progress.GetCopying() == p.Move.Id {
				m.Keys = max(m.Keys, uint32(min(progress.GetKeys(), math.MaxUint32)))
			}
		}
		if m.Remaining > 0 {
			status.Migrations = append(status.Migrations, m)
		}
	}
	return status
}

func (d draft) serverStatus(s *wire.Server) *consusv1.ServerStatus {
	status := &consusv1.ServerStatus{
		Name: s.Name, Datacenter: d.Sites[s.Site], Tenant: s.Tenant, State: strings.ToLower(s.State.String()), Clients: s.Clients, Peers: s.Peers,
		Up: d.progress(s.Addr) != nil && d.leader.env.Alive(protocol.Addr(s.Addr)),
	}
	for _, g := range d.Groups {
		if g.Retired == 0 && slices.Contains(g.Members, s.Addr) {
			status.Groups++
		}
	}
	for _, p := range d.Layout.Placements {
		for _, ring := range p.Rings {
			if place := slices.Index(ring.Servers, s.Addr); place >= 0 && place < d.copies(p.Tenant) {
				status.Partitions++
			}
		}
	}
	return status
}
