package coordinator

import (
	"cmp"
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
		Server: env.Server(env.Self).GetName(), Epoch: env.Epoch, Settled: cluster.Settled(env.Config), Tenants: env.Tenants, Format: max(env.Format, 1),
		WanMs: uint64(env.Wide.Milliseconds()), FailAfterMs: uint64(env.Silence.Milliseconds()), KeepOutcomesMs: uint64(env.Retention.Milliseconds()),
		KeepHistoryMs: uint64(env.History.Milliseconds()), Revoked: env.Revoked, Shifting: cluster.Shifting(env.Config),
	}
	for env.Server(protocol.Addr(status.NextNumber)) != nil || slices.Contains(env.Gone, status.NextNumber) {
		status.NextNumber++
	}
	for _, s := range env.Servers {
		status.Servers, status.FreeNumbers = append(status.Servers, d.serverStatus(s)), s.Addr+1
	}
	for _, gone := range env.Gone {
		status.FreeNumbers = max(status.FreeNumbers, gone+1)
	}
	for dc := range env.Datacenters {
		if cluster.Present(env.Config, dc) {
			status.Datacenters = append(status.Datacenters, d.dcStatus(dc, status.Servers))
		}
	}
	status.Ready = env.Votes() && d.dcUp(env.Datacenter) && env.Voters.Enough(cluster.Majority, d.dcUp) && env.Server(env.Self).State != wire.Server_LEAVING
	for _, t := range env.Tables {
		table := &consusv1.Table{Name: t.Name, Tenant: t.Tenant, Replication: t.Replication, Ordered: t.Ordered, Granted: t.Granted, Created: uint32(t.Born)}
		for _, split := range t.Splits {
			table.Splits = append(table.Splits, []byte(split))
		}
		if t.Dropped == 0 {
			status.Tables = append(status.Tables, table)
		}
	}
	for _, p := range env.Layout.Placements {
		m := &consusv1.Migration{Datacenter: env.Datacenters[p.Datacenter], Tenant: p.Tenant, Remaining: p.Remaining, Total: env.Partitions, Moving: p.Move != nil, Partition: p.Move.GetPartition()}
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

// Upgrading guesses whether a server that is up runs a release that knows nothing of omitted tombstones.
func (c *Coordinator) Upgrading() bool {
	return slices.ContainsFunc(c.env.Everyone(), func(server protocol.Addr) bool {
		progress := c.progress[server]
		return progress != nil && progress.Backlog == nil && c.env.Alive(server)
	})
}

func (d draft) up(server uint32) bool { return d.progress(server) != nil && d.alive(server) }

// dcUp reports whether each of a DC's groups has a majority that is up.
func (d draft) dcUp(dc int) bool {
	return !slices.ContainsFunc(d.Groups, func(g *wire.Group) bool {
		return int(g.Datacenter) == dc && g.Retired == 0 && !those(g.Members, d.up).MajorityOf(len(g.Members))
	})
}

func (d draft) dcStatus(dc int, servers []*consusv1.ServerStatus) *consusv1.DatacenterStatus {
	status := &consusv1.DatacenterStatus{Name: d.Datacenters[dc], Up: d.dcUp(dc), State: d.dcState(dc)}
	for _, s := range servers {
		if s.Datacenter != status.Name {
			continue
		}
		status.LagMs, status.RoundTripMs = max(status.LagMs, s.LagMs), max(status.RoundTripMs, s.RoundTripMs)
		if status.Servers++; s.Up {
			status.ServersUp++
		}
	}
	if !d.leader.env.Voters.Has(dc) { // it has no groups
		status.Up = 2*status.ServersUp > status.Servers
	}
	if cluster.Joining(d.Config, dc) {
		d.noteCopying(dc, status)
	}
	return status
}

func (d draft) noteCopying(dc int, status *consusv1.DatacenterStatus) {
	slowest := uint64(math.MaxUint64)
	for _, s := range d.Servers {
		if int(s.Datacenter) == dc {
			slowest = min(slowest, d.completeAt(s.Addr))
			status.Copied = max(status.Copied, uint32(min(d.progress(s.Addr).GetMended(), math.MaxUint32)))
		}
	}
	if slowest != 0 {
		status.BehindMs = float64(d.leader.env.Age(slowest).Milliseconds())
	}
}

func (d draft) serverStatus(s *wire.Server) *consusv1.ServerStatus {
	status := &consusv1.ServerStatus{
		Name: s.Name, Datacenter: d.Datacenters[s.Datacenter], Tenant: s.Tenant, State: strings.ToLower(s.State.String()), Clients: s.Clients, Peers: s.Peers,
		Up: d.up(s.Addr), LagMs: float64(d.progress(s.Addr).GetLag()), RoundTripMs: float64(d.leader.env.RoundTrip(protocol.Addr(s.Addr)).Microseconds()) / 1000,
	}
	if p := d.progress(s.Addr); p != nil {
		status.NewestFormat, status.Clients, status.Peers = max(p.Speaks, 1), cmp.Or(p.Clients, s.Clients), cmp.Or(p.Peers, s.Peers)
	}
	backlog := d.progress(s.Addr).GetBacklog()
	status.Tombstones, status.PartitionsToErase = backlog.GetTombstones(), backlog.GetPartitions()
	if !status.Up && s.State != wire.Server_JOINING {
		status.LagMs, status.RoundTripMs = float64(d.leader.env.Quiet(protocol.Addr(s.Addr)).Milliseconds()), 0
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
