package audit

import (
	"slices"

	"example.com/consus/protocol/consus/internal/wire"
)

// voters are the DCs that vote in some epoch, in order: rule 30.
type voters []int

func votersIn(c *wire.Config) (v voters) {
	for dc := range c.Datacenters {
		if len(c.Terms) == 0 || c.Terms[dc].Began != 0 && c.Terms[dc].Ended == 0 {
			v = append(v, dc)
		}
	}
	return v
}

func (v voters) places(holds func(dc int) bool) set {
	return those(len(v), func(place int) bool { return holds(v[place]) })
}

// most reports whether something holds for a majority of them, and meet whether it holds for one in every majority.
func (v voters) most(holds func(dc int) bool) bool { return v.places(holds).majorityOf(len(v)) }
func (v voters) meet(holds func(dc int) bool) bool { return v.places(holds).blocks(len(v)) }

// Votes reports whether a data center does, in the latest configuration.
func (a *Auditor) Votes(name string) bool {
	return slices.ContainsFunc(a.latest.voters, func(dc int) bool { return a.latest.Datacenters[dc] == name })
}

func shifting(c *wire.Config) bool { return c.Shift != nil && c.Shift.Ended == 0 }

// meetsCommits reports whether the DCs for which something holds are sure to include one that has any given commit.
func (a *Auditor) meetsCommits(c *config, holds func(dc int) bool) bool {
	return c.voters.meet(holds) && (!shifting(c.Config) || a.configs[c.Shift.Began-1].voters.meet(holds))
}

// checkVoters sees that DCs come and go one at a time, each with its data.
func (s step) checkVoters() {
	was, next := s.was, s.next
	before, after := votersIn(was), votersIn(next)
	s.require(len(was.Datacenters) <= len(next.Datacenters) && slices.Equal(was.Datacenters, next.Datacenters[:len(was.Datacenters)]), "a data center keeps its number")
	changed := 0
	for dc := range next.Datacenters {
		voted, votes := slices.Contains(before, dc), slices.Contains(after, dc)
		if voted != votes {
			changed++
		}
		if votes && !voted {
			s.require(dc < len(was.Terms) && was.Terms[dc].Ended == 0, "a data center's number is never used again")
			s.require(s.inEveryRing(dc, func(r *server) bool { return r.whole != 0 }), "a data center votes only when it has copied")
		}
	}
	if changed > 0 {
		s.require(changed == 1 && !shifting(was), "data centers change one at a time")
		s.require(s.closes() && shifting(next) && next.Shift.Began == next.Epoch, "a change of voters closes the epochs before")
	} else if shifting(was) && !shifting(next) {
		s.checkShiftEnd()
	}
}

// checkShiftEnd leaves the commits themselves to checkData.
func (s step) checkShiftEnd() {
	shift := s.was.Shift
	s.require(shift.Began <= s.was.Closed, "a shift ends only when the epochs before it are closed")
	s.require(shift.Version != 0 && s.next.Clock > shift.Version, "a shift takes the version clock past the read marks of the old voters")
	knows := func(r *server) bool {
		return r.config().Closed >= shift.Began && (r == s.leader || r.whole >= shift.Version)
	}
	caughtUp := votersIn(s.was).most(func(dc int) bool { return s.inEveryRing(dc, knows) })
	s.require(caughtUp, "a shift ends only when a majority of the voters have caught up")
}

// inEveryRing reports whether a DC has a quorum of every partition for which something holds.
func (s step) inEveryRing(dc int, holds func(*server) bool) bool {
	for _, table := range s.was.Tables {
		for partition := range int(s.was.Partitions) {
			r := s.ringIn(s.was.Layout, table, dc, partition)
			if len(r.resident) == 0 || !r.metBy(func(replica uint32) bool { return holds(s.numbered(replica)) }) {
				return false
			}
		}
	}
	return true
}

// needsData reports whether a transaction that is not closed may use a DC.
func needsData(c *wire.Config, dc int) bool {
	return len(c.Terms) == 0 || c.Terms[dc].Began != 0 && (c.Terms[dc].Ended == 0 || c.Terms[dc].Ended > c.Closed)
}

// unplaced reports whether a DC has yet to get any partitions.
func unplaced(c *wire.Config, dc int) bool {
	holds := func(p *wire.Placement) bool { return int(p.Datacenter) == dc }
	return len(c.Terms) > 0 && c.Terms[dc].Began == 0 && c.Terms[dc].Ended == 0 && !slices.ContainsFunc(c.Layout.Placements, holds)
}
