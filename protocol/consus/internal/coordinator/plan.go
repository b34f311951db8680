package coordinator

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// draft is the next configuration while the leader works it out. That of a new
// cluster has no leader.
type draft struct {
	*wire.Config
	leader *Coordinator
}

// plan returns the next configuration, or nil if nothing needs to change.
func (c *Coordinator) plan() *wire.Config {
	if c.idle() {
		return nil
	}
	d := draft{proto.CloneOf(c.env.Config), c}
	d.Epoch++
	d.close()
	d.cancelMoves()
	d.watchBackup()
	d.reclaimTombstones()
	d.advanceMoves()
	if i := slices.IndexFunc(c.orders, d.ripe); i >= 0 {
		d.take(c.orders[i])
	}
	d.watchServers()
	d.watchDatacenters()
	d.endShift()
	d.followAddresses()
	d.regroup()
	d.aim()
	d.tidy()
	d.upgrade()
	if d.Epoch--; wire.Same(d.Config, c.env.Config) {
		return nil
	}
	d.Epoch++
	d.noteDisbanded()
	return d.Config
}

func (d draft) noteDisbanded() {
	before := d.leader.env.Config
	d.Disbanded, d.DisbandedAsOf = cluster.Disbanded(before), d.Epoch
	for _, old := range before.Groups {
		if !slices.ContainsFunc(d.Groups, func(g *wire.Group) bool { return g.Id == old.Id }) {
			d.Disbanded = max(d.Disbanded, old.Retired)
		}
	}
}

// idle spares a healthy cluster the work of a draft.
func (c *Coordinator) idle() bool {
	return len(c.orders) == 0 && cluster.Settled(c.env.Config) && c.env.Closed == c.env.Closing && c.env.BackupAt == 0 &&
		!c.mayDrop() && c.sweepable() <= c.env.Swept && !c.mayLabel(c.env.Config) && !c.mayUse(c.env.Config) &&
		!slices.ContainsFunc(c.env.Servers, func(s *wire.Server) bool { return s.State == wire.Server_SILENT || c.silent(s) || c.moved(s) })
}

func (d draft) newID() uint32 {
	d.NextId++
	return d.NextId - 1
}

func (d draft) progress(server uint32) *wire.Progress {
	return d.leader.progress[protocol.Addr(server)]
}

func (d draft) alive(server uint32) bool { return d.leader.env.Alive(protocol.Addr(server)) }

func (d draft) probe(name string) { d.leader.env.Out.Probe(name) }

// those returns the places of the servers for which something holds.
func those[T any](servers []T, holds func(T) bool) (places paxos.Set) {
	for i, server := range servers {
		if holds(server) {
			places = places.With(i)
		}
	}
	return places
}

// close declares the closing epochs over. A commit needs successes from a
// majority of a group in a majority of DCs, and so from a member that has
// drained: it has seen that commit finish, and supports no more.
func (d draft) close() {
	if d.Closed == d.Closing {
		return
	}
	drained := func(member protocol.Addr) uint64 { return d.leader.progress[member].GetDrained() }
	if env := d.leader.env; env.GroupsReach(cluster.Blocking, env.Meeting(), d.Closing, drained) < d.Closing {
		return
	}
	d.Closed, d.Previous = d.Closing, nil
	if d.leader.env.Ordered() {
		d.Clock = d.leader.env.Version() // each of those reports came with its sender's clock
	}
}

func (c *Coordinator) silent(s *wire.Server) bool {
	return s.State == wire.Server_ACTIVE && c.env.Quiet(protocol.Addr(s.Addr)) >= c.env.Silence
}

// watchServers puts to work those that have been heard, and tags as failed those
// that are silent, where another can take their place.
func (d draft) watchServers() {
	for _, s := range d.Servers {
		heard := d.progress(s.Addr) != nil && d.alive(s.Addr) && d.leader.env.Quiet(protocol.Addr(s.Addr)) < d.leader.env.Silence/2
		labelled := d.progress(s.Addr).GetLabelled() >= d.Labelling
		switch {
		case s.State == wire.Server_JOINING && (heard && labelled || s.Addr == uint32(d.leader.env.Self)):
			d.activate(s)
		case s.State == wire.Server_SILENT && heard:
			d.probe(role.ProbeWrongTag)
			s.State = wire.Server_ACTIVE
		case d.leader.silent(s) && len(d.own(s.Tenant, s.Datacenter)) > max(d.copies(s.Tenant), int(d.Replication)):
			if d.retire(s, wire.Server_SILENT) == nil {
				d.probe(role.ProbeSilenceTag)
			}
		}
	}
}

// moved reports whether a server has said that it listens elsewhere than the configuration says.
func (c *Coordinator) moved(s *wire.Server) bool {
	p := c.progress[protocol.Addr(s.Addr)]
	return p.GetPeers() != "" && (p.Peers != s.Peers || p.Clients != s.Clients)
}

func (d draft) followAddresses() {
	for _, s := range d.Servers {
		if p := d.progress(s.Addr); d.leader.moved(s) {
			s.Clients, s.Peers = p.Clients, p.Peers
		}
	}
}

// activate waits if the server that is replaced is all that keeps the coordinator going.
func (d draft) activate(s *wire.Server) {
	s.State = wire.Server_ACTIVE
	if old := d.server(s.Replaces); old != nil {
		was := old.State
		if old.State = wire.Server_LEAVING; !d.seated() {
			s.State, old.State = wire.Server_JOINING, was
			return
		}
		s.Tenant = old.Tenant
	}
	s.Replaces = ""
}

// tidy deletes what nothing depends on any more. A group stays for as long as
// outcomes are kept, since an id is all that a client has to ask with.
func (d draft) tidy() {
	env := d.leader.env
	d.Tables = slices.DeleteFunc(d.Tables, func(t *wire.Table) bool { return t.Dropped != 0 && t.Dropped <= d.Closed })
	d.Groups = slices.DeleteFunc(d.Groups, func(g *wire.Group) bool {
		at, closed := d.leader.closedAt[g.Id]
		return closed && env.Now-at >= env.Retention
	})
	d.Servers = slices.DeleteFunc(d.Servers, func(s *wire.Server) bool {
		gone := s.State == wire.Server_LEAVING && !d.uses(s.Addr)
		if gone {
			d.Gone = append(d.Gone, s.Addr)
		}
		return gone
	})
	for _, s := range d.Servers {
		if d.server(s.Replaces) == nil {
			s.Replaces = "" // or it would mean the next server of that name
		}
	}
}

func (d draft) uses(server uint32) bool {
	has := func(ring *wire.Ring) bool { return slices.Contains(ring.GetServers(), server) }
	return slices.ContainsFunc(d.Groups, func(g *wire.Group) bool { return slices.Contains(g.Members, server) }) ||
		slices.ContainsFunc(slices.Concat(d.Layout.Placements, d.Previous.GetPlacements()), func(p *wire.Placement) bool {
			return slices.ContainsFunc(p.Rings, has) || has(p.Move.GetTo())
		})
}
