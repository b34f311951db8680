package audit

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// beat checks the watermarks and the progress that a server reports.
func (a *Auditor) beat(s *server, m *wire.Heartbeat) {
	a.watermarksSent(s, m.Watermarks)
	s.speaks = max(s.speaks, m.Progress.GetSpeaks())
	if incarnation := wire.Serial(m.Issued).Incarnation(); incarnation > s.incarnation {
		a.fail("id before its incarnation: a heartbeat speaks of incarnation %d", incarnation)
	}
	if drained := m.Progress.GetDrained(); drained > s.drained {
		s.drained = drained
		if drained > s.config().Closing {
			a.fail("drained too soon: the epochs below %d, which a restart would open again", drained)
		} else if t := s.supporting(drained); t != nil {
			a.fail("drained too soon: the epochs below %d, while this member still supports transaction %s", drained, t.id)
		}
	}
	for _, move := range m.Progress.GetCopied() {
		if !slices.Contains(s.copied, move) {
			a.fail("copied too soon: move %d, whose end is not on this replica's disk", move)
		}
	}
	s.whole = max(s.whole, m.Progress.GetComplete())
	s.swept[m.Progress.GetLayout()] = max(s.swept[m.Progress.GetLayout()], m.Progress.GetSwept())
	if m.Standing != nil {
		a.stood(s, m.Standing)
	}
}

// supporting returns a transaction that keeps a member from having drained the epochs below one: rule 15.
func (s *server) supporting(below uint64) *txn {
	for _, t := range s.supports {
		if s.config().Closed <= t.header.GetEpoch() && t.header.GetEpoch() < below {
			return t
		}
	}
	return nil
}

// copyWritten checks a new replica's progress in a move: rule 16.
func (a *Auditor) copyWritten(s *server, w protocol.Write) {
	if w.Delete {
		return
	}
	progress, c := wire.Unmarshal(w.Value, &wire.Copy{}), s.config()
	i := slices.IndexFunc(c.Layout.GetPlacements(), func(p *wire.Placement) bool { return p.Move != nil && p.Move.Id == progress.Move })
	if i < 0 {
		return
	}
	p := c.Layout.Placements[i]
	began := s.since(func(own *config) bool { return own.Closed >= p.Move.To.Since })
	if began == forever {
		a.fail("copied too soon: move %d, while earlier transactions can still write to the old replicas alone", progress.Move)
		return
	}
	if !progress.Done {
		return
	}
	s.copied = append(s.copied, progress.Move)
	for _, table := range c.Tables {
		if table.Tenant == p.Tenant && table.Born <= p.Move.To.Since {
			a.checkSources(s, table, p.Move, began)
		}
	}
	if placementIn(a.latest.Layout, p.Tenant, int(p.Datacenter)).GetMove().GetId() != p.Move.Id {
		return // nobody relies on it any more, and the latest rings may be those of another move
	}
	for _, k := range a.keys.From("") {
		table, partition := c.place(k)
		if table.GetTenant() != p.Tenant || partition != int(p.Move.Partition) {
			continue
		}
		r := a.ringOf(a.latest, s.dc, k)
		if !r.fills(s.addr) {
			continue
		}
		// The old replicas give what a majority of them has, and other DCs give what has finished.
		due := min(k.majorityVersion(r.resident, began), k.lastingBefore(p.Move.To.Since))
		if k.at(s.addr).now().version < due && !k.buried(due, a.latest.Swept) {
			a.fail("copied too soon: move %d, without version %d of key %s", progress.Move, due, k)
		}
	}
}

// fills reports whether a move has anything for a server to copy.
func (r ring) fills(server uint32) bool {
	joins := func(next uint32) bool { return !slices.Contains(r.resident, next) }
	return slices.Contains(r.next, server) && (len(r.next) != len(r.resident) || slices.ContainsFunc(r.next, joins))
}

// checkSources checks that a copy has read from enough replicas to meet every majority: of
// its own DC, or else of enough DCs to meet every majority of those.
func (a *Auditor) checkSources(s *server, table *wire.Table, move *wire.Move, began int) {
	partition, heard := int(move.Partition), s.pulledSince(began)
	if !a.receives || !a.ringIn(s.config().Layout, table, s.dc, partition).fills(s.addr) {
		return
	}
	read := func(dc int) bool {
		return s.inAnyConfigSince(began, func(c *config) bool {
			sources := a.ringIn(c.Layout, table, dc, partition).resident
			return len(sources) > 0 && those(len(sources), func(i int) bool { return heard(sources[i]) }).blocks(len(sources))
		})
	}
	if !read(s.dc) && !a.meetsCommits(s.config(), read) {
		a.fail("copied from too few: move %d, of table %s", move.Id, table.Name)
	}
}

// majorityVersion returns the highest version that a majority of some replicas were at, or past, at a moment.
func (k *key) majorityVersion(replicas []uint32, moment int) uint64 {
	versions := make([]uint64, len(replicas))
	for i, replica := range replicas {
		versions[i] = k.at(replica).versionAt(moment)
	}
	slices.Sort(versions)
	return versions[(len(versions)-1)/2]
}

// lastingBefore returns the highest version that a finished commit of an earlier epoch wrote.
func (k *key) lastingBefore(epoch uint64) (version uint64) {
	if _, stored := k.find(imported); stored {
		version = imported
	}
	for _, t := range k.commits {
		if t.header.Epoch < epoch {
			version = max(version, t.version())
		}
	}
	return version
}
