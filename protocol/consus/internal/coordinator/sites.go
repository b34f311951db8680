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

// Sites come and go one at a time, so that any majority of the voters before meets any majority of those after.
// A new site gets its partitions when all its servers run, and its groups and its vote when it has copied them.

func (d draft) voters() cluster.Voters { return cluster.VotersIn(d.Config, d.Epoch) }

// site returns the number of the one that has a name now, or -1. A name is free again once its site has gone.
func (d draft) site(name string) int {
	for site, its := range d.Sites {
		if its == name && cluster.Present(d.Config, site) {
			return site
		}
	}
	return -1
}

func (d draft) leaving(site int) bool { return cluster.TermOf(d.Config, site).Ended != 0 }

// term returns a site's, to be changed.
func (d draft) term(site int) *wire.Term {
	for len(d.Terms) < len(d.Sites) {
		d.Terms = append(d.Terms, &wire.Term{Began: 1})
	}
	return d.Terms[site]
}

// checkAlone sees that no other site is coming or going.
func (d draft) checkAlone() error {
	if d.Format < cluster.HistoryFormat {
		return errors.New(needsFormat)
	}
	for site, name := range d.Sites {
		if cluster.Joining(d.Config, site) {
			return fmt.Errorf("data centers change one at a time, and %s is still joining; wait for it, or call that off by removing it", name)
		}
	}
	if cluster.Shifting(d.Config) {
		return errors.New("data centers change one at a time, and a majority of them have yet to catch up with the last change; wait for that")
	}
	return nil
}

func (d draft) addSite(r *consusv1.AddDatacenter) error {
	switch err := checkName("data center", r.Name, d.site(r.Name) >= 0); {
	case err != nil:
		return err
	case len(r.Servers) == 0:
		return errors.New("a data center needs at least one server")
	case len(d.voters()) >= cluster.MaxVoters:
		return fmt.Errorf("a cluster has at most %d data centers; remove one first", cluster.MaxVoters)
	case len(d.Sites) >= cluster.MaxSites:
		return fmt.Errorf("a cluster can have at most %d data centers in all its life", cluster.MaxSites)
	}
	if err := d.checkAlone(); err != nil {
		return err
	}
	before := slices.Clone(d.Servers)
	for _, s := range r.Servers {
		joiner := &consusv1.AddServer{Name: s.Name, Number: s.Number, Clients: s.Clients, Peers: s.Peers}
		if err := d.enlist(joiner, len(d.Sites), cluster.Default); err != nil {
			d.Servers = before
			return err
		}
	}
	d.term(0)
	d.Sites, d.Terms = append(d.Sites, r.Name), append(d.Terms, &wire.Term{})
	return nil
}

// removeSite needs no word from the site. Its servers go as any that leave do, once nothing names them.
func (d draft) removeSite(name string) error {
	site := d.site(name)
	switch {
	case site < 0:
		return unknown("data center", name)
	case d.leaving(site):
		return nil
	case cluster.Joining(d.Config, site):
		d.probe(role.ProbeJoinCalledOff)
	default:
		if err := d.checkRetirement(site); err != nil {
			return err
		}
		d.probe(role.ProbeSiteRetired)
		d.beginShift()
	}
	d.term(site).Ended = d.Epoch
	for _, s := range d.Servers {
		if int(s.Site) == site {
			s.State = wire.Server_LEAVING
		}
	}
	return nil
}

func (d draft) checkRetirement(site int) error {
	rest := slices.DeleteFunc(d.voters(), func(other int) bool { return other == site })
	if len(rest) == 0 {
		return fmt.Errorf("%s is the only data center that votes", d.Sites[site])
	}
	if err := d.checkAlone(); err != nil {
		return err
	}
	if rest.Enough(cluster.Majority, d.works) {
		return nil
	}
	down := rest[slices.IndexFunc(rest, func(other int) bool { return !d.works(other) })]
	return fmt.Errorf("without %s, there would be no quorum: it takes %d of the %d data centers that are left, and %s is down; mend or remove that one first",
		d.Sites[site], cluster.Majority(len(rest)), len(rest), d.Sites[down])
}

// works reports whether a site's seats, groups and rings all have majorities that are up.
func (d draft) works(site int) bool {
	up := func(servers []uint32) bool { return those(servers, d.up).MajorityOf(len(servers)) }
	broken := func(g *wire.Group) bool { return int(g.Site) == site && g.Retired == 0 && !up(g.Members) }
	return up(seatsIn(d.Config, site)) && !slices.ContainsFunc(d.Groups, broken) && d.inEveryRing(site, d.up)
}

// inEveryRing reports whether something holds for a quorum of each partition's replicas in a site. It goes by
// the layout that has been chosen, which is the one that servers report on.
func (d draft) inEveryRing(site int, holds func(server uint32) bool) bool {
	return !slices.ContainsFunc(d.leader.env.Layout.Placements, func(p *wire.Placement) bool {
		lacking := func(ring *wire.Ring) bool { return !d.forEveryTable(p.Tenant, ring.Servers, holds) }
		return int(p.Site) == site && (slices.ContainsFunc(p.Rings, lacking) || p.Move != nil && lacking(p.Move.To))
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

// watchSites takes those that come or go through their steps.
func (d draft) watchSites() {
	for site, term := range d.Terms {
		switch {
		case term.Ended != 0 && (term.Began == 0 || term.Ended <= d.Closed):
			d.dropPlacements(func(p *wire.Placement) bool { return int(p.Site) == site })
		case !cluster.Joining(d.Config, site):
		case !cluster.Placed(d.Config, site):
			d.placeOnceStarted(site)
		case d.mayVote(site):
			d.probe(role.ProbeSiteAdmitted)
			term.Began = d.Epoch
			d.beginShift()
		}
	}
}

func (d draft) placeOnceStarted(site int) {
	awaited := func(s *wire.Server) bool { return int(s.Site) == site && s.State == wire.Server_JOINING }
	if slices.ContainsFunc(d.Servers, awaited) || len(d.own(cluster.Default, uint32(site))) == 0 {
		return
	}
	for _, tenant := range d.Tenants {
		d.placeIn(tenant, uint32(site))
	}
}

// mayVote reports whether a joining site has all but the latest commits, and would cost no quorum. Only speed rests
// on the first: each majority of the new list includes a site of the old one that has any given commit.
func (d draft) mayVote(site int) bool {
	var newest uint64
	for _, s := range d.Servers {
		newest = max(newest, d.completeAt(s.Addr))
	}
	caughtUp := func(server uint32) bool {
		complete := d.completeAt(server)
		return d.up(server) && complete != 0 && wire.TimeBetween(complete, newest) <= d.leader.env.Expiry()
	}
	awaited := func(s *wire.Server) bool {
		return int(s.Site) == site && s.State == wire.Server_ACTIVE && d.up(s.Addr) && !caughtUp(s.Addr)
	}
	copied := cluster.Placed(d.leader.env.Config, site) && d.inEveryRing(site, caughtUp) && !slices.ContainsFunc(d.Servers, awaited)
	return copied && d.checkSite(uint32(site)) == nil && d.works(site) && append(d.voters(), site).Enough(cluster.Majority, d.works)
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
		if env.Voters.Enough(cluster.Majority, func(site int) bool { return d.inEveryRing(site, caughtUp) }) {
			d.probe(role.ProbeShiftEnded)
			shift.Ended, d.Clock = d.Epoch, env.Version() // each of those reports came with its sender's clock
		}
	}
}

func (d draft) siteState(site int) string {
	switch {
	case d.leaving(site):
		return "leaving"
	case !cluster.Joining(d.Config, site):
		return "voting"
	case cluster.Placed(d.Config, site):
		return "copying"
	}
	return "joining"
}
