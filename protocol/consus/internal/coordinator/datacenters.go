package coordinator

import (
	"errors"
	"fmt"
	"slices"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// DCs come and go one at a time, so that any majority of the voters before meets any majority of those after.
// A new DC gets its partitions when all its servers run, and its groups and its vote when it has copied them.

func (d draft) voters() cluster.Voters { return cluster.VotersIn(d.Config, d.Epoch) }

// dc returns the number of the one that has a name now, or -1. A name is free again once its DC has gone.
func (d draft) dc(name string) int {
	for dc, its := range d.Datacenters {
		if its == name && cluster.Present(d.Config, dc) {
			return dc
		}
	}
	return -1
}

func (d draft) leaving(dc int) bool { return cluster.TermOf(d.Config, dc).Ended != 0 }

// term returns a DC's, to be changed.
func (d draft) term(dc int) *wire.Term {
	for len(d.Terms) < len(d.Datacenters) {
		d.Terms = append(d.Terms, &wire.Term{Began: 1})
	}
	return d.Terms[dc]
}

// checkAlone sees that no other DC is coming or going.
func (d draft) checkAlone() error {
	if d.Format < cluster.HistoryFormat {
		return errors.New(needsFormat)
	}
	for dc, name := range d.Datacenters {
		if cluster.Joining(d.Config, dc) {
			return fmt.Errorf("data centers change one at a time, and %s is still joining; wait for it, or call that off by removing it", name)
		}
	}
	if cluster.Shifting(d.Config) {
		return errors.New("data centers change one at a time, and a majority of them have yet to catch up with the last change; wait for that")
	}
	return nil
}

func (d draft) addDatacenter(r *consusv1.AddDatacenter) error {
	switch err := checkName("data center", r.Name, d.dc(r.Name) >= 0); {
	case err != nil:
		return err
	case len(r.Servers) == 0:
		return errors.New("a data center needs at least one server")
	case len(d.voters()) >= cluster.MaxVoters:
		return fmt.Errorf("a cluster has at most %d data centers; remove one first", cluster.MaxVoters)
	case len(d.Datacenters) >= cluster.MaxDatacenters:
		return fmt.Errorf("a cluster can have at most %d data centers in all its life", cluster.MaxDatacenters)
	}
	if err := d.checkAlone(); err != nil {
		return err
	}
	before := slices.Clone(d.Servers)
	for _, s := range r.Servers {
		joiner := &consusv1.AddServer{Name: s.Name, Number: s.Number, Clients: s.Clients, Peers: s.Peers}
		if err := d.enlist(joiner, len(d.Datacenters), cluster.Default); err != nil {
			d.Servers = before
			return err
		}
	}
	d.term(0)
	d.Datacenters, d.Terms = append(d.Datacenters, r.Name), append(d.Terms, &wire.Term{})
	return nil
}

// removeDatacenter needs no word from the DC. Its servers go as any that leave do, once nothing names them.
func (d draft) removeDatacenter(name string) error {
	dc := d.dc(name)
	switch {
	case dc < 0:
		return unknown("data center", name)
	case d.leaving(dc):
		return nil
	case cluster.Joining(d.Config, dc):
		d.probe(role.ProbeJoinCalledOff)
	default:
		if err := d.checkRetirement(dc); err != nil {
			return err
		}
		d.probe(role.ProbeDatacenterRetired)
		d.beginShift()
	}
	d.term(dc).Ended = d.Epoch
	for _, s := range d.Servers {
		if int(s.Datacenter) == dc {
			s.State = wire.Server_LEAVING
		}
	}
	return nil
}

func (d draft) checkRetirement(dc int) error {
	rest := slices.DeleteFunc(d.voters(), func(other int) bool { return other == dc })
	if len(rest) == 0 {
		return fmt.Errorf("%s is the only data center that votes", d.Datacenters[dc])
	}
	if err := d.checkAlone(); err != nil {
		return err
	}
	if rest.Enough(cluster.Majority, d.works) {
		return nil
	}
	down := rest[slices.IndexFunc(rest, func(other int) bool { return !d.works(other) })]
	return fmt.Errorf("without %s, there would be no quorum: it takes %d of the %d data centers that are left, and %s is down; mend or remove that one first",
		d.Datacenters[dc], cluster.Majority(len(rest)), len(rest), d.Datacenters[down])
}

// works reports whether a DC's seats, groups and rings all have majorities that are up.
func (d draft) works(dc int) bool {
	up := func(servers []uint32) bool { return those(servers, d.up).MajorityOf(len(servers)) }
	broken := func(g *wire.Group) bool { return int(g.Datacenter) == dc && g.Retired == 0 && !up(g.Members) }
	return up(seatsIn(d.Config, dc)) && !slices.ContainsFunc(d.Groups, broken) && d.inEveryRing(dc, d.up)
}

// inEveryRing reports whether something holds for a quorum of each partition's replicas in a DC. It goes by
// the layout that has been chosen, which is the one that servers report on.
func (d draft) inEveryRing(dc int, holds func(server uint32) bool) bool {
	return !slices.ContainsFunc(d.leader.env.Layout.Placements, func(p *wire.Placement) bool {
		lacking := func(ring *wire.Ring) bool { return !d.forEveryTable(p.Tenant, ring.Servers, holds) }
		return int(p.Datacenter) == dc && (slices.ContainsFunc(p.Rings, lacking) || p.Move != nil && lacking(p.Move.To))
	})
}

// completeAt returns how far a server has said that it is complete, in the layout that has been chosen.
func (d draft) completeAt(server uint32) uint64 {
	if p := d.progress(server); p.GetLayout() == d.leader.env.Layout.Since {
		return p.Complete
	}
	return 0
}

func (d draft) beginShift() { d.Shift, d.Closing = &wire.Shift{Began: d.Epoch}, d.Epoch }

// watchDatacenters takes those that come or go through their steps.
func (d draft) watchDatacenters() {
	for dc, term := range d.Terms {
		switch {
		case term.Ended != 0 && (term.Began == 0 || term.Ended <= d.Closed):
			d.dropPlacements(func(p *wire.Placement) bool { return int(p.Datacenter) == dc })
		case !cluster.Joining(d.Config, dc):
		case !cluster.Placed(d.Config, dc):
			d.placeOnceStarted(dc)
		case d.mayVote(dc):
			d.probe(role.ProbeDatacenterAdmitted)
			term.Began = d.Epoch
			d.beginShift()
		}
	}
}

func (d draft) placeOnceStarted(dc int) {
	awaited := func(s *wire.Server) bool { return int(s.Datacenter) == dc && s.State == wire.Server_JOINING }
	if slices.ContainsFunc(d.Servers, awaited) || len(d.own(cluster.Default, uint32(dc))) == 0 {
		return
	}
	for _, tenant := range d.Tenants {
		d.placeIn(tenant, uint32(dc))
	}
}

// mayVote reports whether a joining DC has all but the latest commits, and would cost no quorum. Only speed rests
// on the first: each majority of the new list includes a DC of the old one that has any given commit.
func (d draft) mayVote(dc int) bool {
	var newest uint64
	for _, s := range d.Servers {
		newest = max(newest, d.completeAt(s.Addr))
	}
	caughtUp := func(server uint32) bool {
		complete := d.completeAt(server)
		return d.up(server) && complete != 0 && wire.TimeBetween(complete, newest) <= d.leader.env.Expiry()
	}
	awaited := func(s *wire.Server) bool {
		return int(s.Datacenter) == dc && s.State == wire.Server_ACTIVE && d.up(s.Addr) && !caughtUp(s.Addr)
	}
	copied := cluster.Placed(d.leader.env.Config, dc) && d.inEveryRing(dc, caughtUp) && !slices.ContainsFunc(d.Servers, awaited)
	return copied && d.checkDatacenter(uint32(dc)) == nil && d.works(dc) && append(d.voters(), dc).Enough(cluster.Majority, d.works)
}

// endShift waits until the earlier epochs are closed, and then until a majority of the voters know so and have all their
// commits. Those replicas then refuse any gateway that goes by the old list, and the clock passes the read marks that it left.
func (d draft) endShift() {
	shift, env := d.Shift, d.leader.env
	switch {
	case !cluster.Shifting(d.Config) || d.Closed < shift.Began:
	case shift.Version == 0:
		shift.Version = d.Clock
	default:
		caughtUp := func(server uint32) bool {
			return d.completeAt(server) >= shift.Version && d.progress(server).Closed >= shift.Began
		}
		if env.Voters.Enough(cluster.Majority, func(dc int) bool { return d.inEveryRing(dc, caughtUp) }) {
			d.probe(role.ProbeShiftEnded)
			shift.Ended, d.Clock = d.Epoch, env.Version() // each of those reports came with its sender's clock
		}
	}
}

func (d draft) dcState(dc int) string {
	switch {
	case d.leaving(dc):
		return "leaving"
	case !cluster.Joining(d.Config, dc):
		return "voting"
	case cluster.Placed(d.Config, dc):
		return "copying"
	}
	return "joining"
}
