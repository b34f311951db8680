package audit

import (
	"slices"

	"example.com/consus/protocol/consus/internal/wire"
)

// step is a leader's proposal of the configuration that is to follow another.
type step struct {
	*Auditor
	leader    *server
	was, next *wire.Config
}

// checkStep checks that each thing that a proposal changes is justified.
func (a *Auditor) checkStep(leader *server, was *config, next *wire.Config) {
	s := step{a, leader, was.Config, next}
	s.checkCounters()
	s.checkClosing()
	s.checkSweep()
	s.checkBackup()
	s.checkGroups()
	s.checkTables()
	s.checkLayout()
	s.checkServers()
	s.checkFormat()
	s.checkVoters()
}

func (s step) require(holds bool, rule string) {
	if !holds {
		s.fail("unjustified configuration: epoch %d breaks the rule that %s", s.next.Epoch, rule)
	}
}

// closes reports whether the step begins to close all earlier epochs.
func (s step) closes() bool { return s.next.Closing == s.next.Epoch }

func (s step) checkCounters() {
	was, next := s.was, s.next
	s.require(next.Epoch == was.Epoch+1, "epochs count up by one")
	s.require(was.Closing <= next.Closing && next.Closing <= next.Epoch, "closing only rises, and not past the epoch")
	s.require(was.Closed <= next.Closed && next.Closed <= was.Closing, "only epochs that were closing are closed")
	s.require(was.NextId <= next.NextId, "no id is used again")
	s.require(was.Base <= next.Base && was.Swept <= next.Swept && was.Dropped <= next.Dropped, "no sweep is taken back")
	s.require(was.Clock <= next.Clock, "the version clock only rises")
	for i, receipt := range next.Receipts {
		sameOrder := func(earlier *wire.Receipt) bool { return earlier.Id == receipt.Id }
		s.require(!slices.ContainsFunc(next.Receipts[:i], sameOrder), "an order is taken once")
	}
}

// checkClosing is rule 15. The leader hears itself unseen, so it counts if it truly has drained.
func (s step) checkClosing() {
	closed := s.next.Closed
	if closed == s.was.Closed {
		return
	}
	undrained := func(member uint32) bool {
		if member == s.leader.addr {
			return s.leader.supporting(closed) != nil
		}
		return s.numbered(member).drained < closed
	}
	var open []int
	for _, g := range s.was.Groups {
		worked := g.Born < closed && (g.Retired == 0 || g.Retired > s.was.Closed)
		if worked && most(g.Members, undrained) {
			open = append(open, int(g.Datacenter))
		}
	}
	for epoch := s.was.Closed; epoch < closed; epoch++ {
		if s.configs[epoch].voters.most(func(dc int) bool { return slices.Contains(open, dc) }) {
			s.fail("closed too soon: epoch %d, in which a majority of data centers could still commit", epoch)
		}
	}
}

// checkSweep is rule 18. The leader hears itself unseen.
func (s step) checkSweep() {
	was, next := s.was, s.next
	s.require(next.Dropped <= was.Swept, "tombstones are swept, and then dropped")
	if next.Swept == was.Swept {
		return
	}
	s.require(was.Layout.Since <= next.Closed, "a sweep waits for old copies to go")
	for _, p := range was.Layout.Placements {
		s.require(p.Move == nil, "no sweep ends while data moves")
	}
	for _, member := range was.Servers {
		replica := s.numbered(member.Addr)
		empty := member.State == wire.Server_JOINING || unplaced(was, replica.dc)
		if !empty && replica != s.leader && replica.swept[was.Layout.Since] < next.Swept {
			s.fail("swept too soon: epoch %d, before %s is complete past version %d", next.Epoch, member.Name, next.Swept)
		}
	}
}

// checkGroups is rules 14 and 15.
func (s step) checkGroups() {
	for _, g := range s.next.Groups {
		old := s.groups[g.Id]
		if !s.configs[s.was.Epoch].hasGroup(g.Id) {
			s.require(g.Id >= s.was.NextId && g.Id < s.next.NextId && g.Born == s.next.Epoch, "a new group has a new id, and is born now")
			continue
		}
		s.require(slices.Equal(g.Members, old.Members) && g.Born == old.Born, "a group never changes its members")
	}
	for _, old := range s.was.Groups {
		i := slices.IndexFunc(s.next.Groups, func(g *wire.Group) bool { return g.Id == old.Id })
		if i < 0 {
			s.require(old.Retired != 0 && old.Retired <= s.next.Closed, "a group is deleted only once its transactions are closed")
			counted := s.next.DisbandedAsOf == s.next.Epoch
			s.require(!counted || old.Retired <= s.next.Disbanded, "a query for vetoes can tell that a group is gone")
		} else if retired := s.next.Groups[i].Retired; retired != old.Retired {
			s.require(old.Retired == 0 && retired == s.next.Epoch && s.closes(), "retiring a group closes the epochs before")
		}
	}
}

func tableIn(c *wire.Config, id uint32) *wire.Table {
	if i := slices.IndexFunc(c.Tables, func(t *wire.Table) bool { return t.Id == id }); i >= 0 {
		return c.Tables[i]
	}
	return nil
}

func (s step) checkTables() {
	for _, old := range s.was.Tables {
		if t := tableIn(s.next, old.Id); t == nil {
			s.require(old.Dropped != 0 && old.Dropped <= s.next.Closed, "a table is deleted only once its transactions are closed")
		} else if t.Dropped != old.Dropped {
			s.require(old.Dropped == 0 && t.Dropped == s.next.Epoch && s.closes(), "dropping a table closes the epochs before")
		}
	}
	for _, t := range s.next.Tables {
		if tableIn(s.was, t.Id) == nil {
			s.require(t.Id >= s.was.NextId && t.Id < s.next.NextId && t.Born == s.next.Epoch, "a new table has a new id, and is born now")
			namesake := func(other *wire.Table) bool { return other != t && other.Name == t.Name }
			s.require(!slices.ContainsFunc(s.next.Tables, namesake), "a name means one table in all open epochs")
		}
	}
}

// checkLayout is rule 16.
func (s step) checkLayout() {
	was, next := s.was, s.next
	changed := false
	for _, table := range was.Tables {
		for dc := range was.Datacenters {
			before, after := placementIn(was.Layout, table.Tenant, dc), placementIn(next.Layout, table.Tenant, dc)
			if tableIn(next, table.Id) != nil && (before != nil && after != nil || needsData(next, dc)) {
				changed = s.checkPlacement(table, before, after) || changed
			}
		}
	}
	if changed || next.Layout.Since != was.Layout.Since {
		s.require(next.Layout.Since == next.Epoch && s.closes(), "a new layout closes the epochs before it")
		s.require(was.Layout.Since <= next.Closed, "at most two layouts are open")
		s.require(next.Previous.GetSince() == was.Layout.Since, "the layout before is the one that is kept")
	}
	s.require(next.Previous != nil || next.Layout.Since <= next.Closed, "a layout is kept until its transactions are closed")
}

// checkPlacement reports whether a table's quorums change in a DC.
func (s step) checkPlacement(table *wire.Table, before, after *wire.Placement) (changed bool) {
	if before == nil || after == nil {
		s.require(false, "a table has replicas in every data center that votes in an open epoch")
		return false
	}
	if move := after.Move; move != nil && (before.Move == nil || before.Move.Id != move.Id) {
		s.require(move.Id >= s.was.NextId && move.To.Since == s.next.Epoch, "a new move has a new id, and begins now")
		changed = true
	}
	for partition, ring := range after.Rings {
		replicas := replicasIn(ring, table)
		if slices.Equal(replicas, replicasIn(before.Rings[partition], table)) {
			continue
		}
		changed = true
		move := before.Move
		if move == nil || int(move.Partition) != partition || !slices.Equal(replicas, replicasIn(move.To, table)) {
			s.require(false, "a ring changes only at the end of its move")
			continue
		}
		copied := func(replica uint32) bool { return slices.Contains(s.numbered(replica).copied, move.Id) }
		if !most(replicas, copied) {
			s.fail("moved too soon: partition %d of table %s, which too few new replicas have copied", partition, table.Name)
		}
	}
	return changed
}

// checkServers is rule 13, and sees that no server goes while anything rests on it.
func (s step) checkServers() {
	present := func(addr uint32) bool {
		return slices.ContainsFunc(s.next.Servers, func(member *wire.Server) bool { return member.Addr == addr })
	}
	allPresent := func(addrs []uint32) bool {
		return !slices.ContainsFunc(addrs, func(addr uint32) bool { return !present(addr) })
	}
	for _, member := range s.was.Servers {
		s.require(present(member.Addr) || slices.Contains(s.next.Gone, member.Addr), "a removed server's number is remembered")
	}
	for _, addr := range s.was.Gone {
		s.require(!present(addr) && slices.Contains(s.next.Gone, addr), "a server's number is never used again")
	}
	for _, g := range s.next.Groups {
		s.require(allPresent(g.Members), "a server stays for as long as its groups")
	}
	for _, p := range slices.Concat(s.next.Layout.Placements, s.next.Previous.GetPlacements()) {
		for _, ring := range append(slices.Clip(p.Rings), p.Move.GetTo()) {
			s.require(allPresent(ring.GetServers()), "a server stays for as long as its rings")
		}
	}
}
