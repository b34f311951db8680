package kvs

import (
	"math"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// completion works out how far a replica is complete: up to that version it has every commit's
// writes in its partitions. Each such write is at a majority of replicas in a majority of DCs once its
// version is closed. So it is enough to have all that a set which meets those had afterwards, or all that one complete replica had.
//
// What it has learned of its peers holds for one epoch.
type completion struct {
	holdings *wire.Holdings
	share    cluster.Share
	spreads  []cluster.Spread
	partners map[protocol.Addr]*partner
	recent   recentChanges
	listing  bool
	filler   *mender
	fills    int    // the sources that have failed the filler in a row
	mended   uint64 // the versions that its menders have fetched
}

// partner is another replica of some of the same partitions.
type partner struct {
	share cluster.Share // that both have
	// This replica has all that the partner had up to matched. The partner was then complete up to vouched.
	matched, vouched uint64
	mender           *mender
}

func (r *Replica) partnerAt(server protocol.Addr) *partner {
	p := r.partners[server]
	if p == nil {
		p = &partner{share: cluster.Share{}}
		theirs := r.env.ShareOf(server)
		for _, table := range r.env.Tables {
			if both := theirs[table.Id] & r.share[table.Id]; both != 0 {
				p.share[table.Id] = both
			}
		}
		r.partners[server] = p
	}
	return p
}

// SaveHoldings need not follow each change. A replica that forgets how far it was complete only finds that out again.
func (r *Replica) SaveHoldings() { r.env.Save(wire.HoldingsKey, r.holdings) }

// followShare takes up a configuration. A partition that comes here has a gap up to the version at which the replica was
// complete without it. A new table has none, since no transaction that is closed here can have written to it.
func (r *Replica) followShare() {
	if !r.env.KeepsHistory() {
		return
	}
	h, before, known := r.holdings, r.share, r.epoch
	r.share, r.partners, r.epoch = r.env.ShareOf(r.env.Self), map[protocol.Addr]*partner{}, r.env.Epoch
	r.spreads = r.env.Spreads(func(table *wire.Table, partition int) bool { return r.share[table.Id]&(1<<partition) != 0 })
	var gaps []*wire.Holdings_Gap
	for _, table := range r.env.Tables {
		partitions := r.gapsIn(table.Id) & r.share[table.Id]
		if gained := r.share[table.Id] &^ before[table.Id]; gained != 0 && h.Complete > 0 && table.Born <= known {
			partitions, h.GapsThrough = partitions|gained, max(h.GapsThrough, h.Complete)
			r.filler = nil
		}
		if partitions != 0 {
			gaps = append(gaps, &wire.Holdings_Gap{Table: table.Id, Partitions: partitions})
		}
	}
	h.Gaps, h.Oldest = gaps, max(h.Oldest, r.env.Dawn(), r.env.Swept)
	r.recent.startAt(r.env.Dawn()) // the records of an earlier format were never among them
	r.SaveHoldings()
	r.listOldRecords()
}

func (r *Replica) gapsIn(table uint32) uint64 {
	for _, gap := range r.holdings.Gaps {
		if gap.Table == table {
			return gap.Partitions
		}
	}
	return 0
}

// has reports whether this replica has every write up to a version in some partitions, apart from those that are too old to keep.
func (r *Replica) has(table uint32, partitions, version uint64) bool {
	return partitions&^r.share[table] == 0 && partitions&r.gapsIn(table) == 0 && version <= r.holdings.Complete
}

// TellHoldings adds this replica's part to a standing.
func (r *Replica) TellHoldings(m *wire.Standing) {
	h := r.holdings
	m.Oldest, m.Complete, m.Gaps, m.Listed = h.Oldest, h.Complete, len(h.Gaps) > 0, h.Listed
}

// Digest adds to a standing what lets its receiver see that it has missed nothing.
func (r *Replica) Digest(peer protocol.Addr, m *wire.Standing) {
	if theirs := r.timeline.Live(peer); theirs != nil && theirs.Complete >= r.recent.start {
		m.Digested, m.From = true, theirs.Complete
		m.Digest = r.recent.digest(r.partnerAt(peer).share, m.From, m.Closed)
	}
}

// Compare takes a peer's standing. If the digests do not show that nothing is missing, it asks for the peer's list.
func (r *Replica) Compare(peer protocol.Addr, m *wire.Standing) {
	if m.At != r.env.Epoch || !m.Listed {
		return
	}
	p := r.partnerAt(peer)
	have := max(p.matched, r.holdings.Complete)
	switch covered := m.Digested && r.recent.start <= m.From && m.From <= have; {
	case len(p.share) == 0 || m.Closed <= have:
	case covered && m.Digest == r.recent.digest(p.share, m.From, m.Closed):
		r.skipTo(m.Oldest, r.holdings.Complete) // the partner may have skipped what both lacked at an earlier comparison
		r.match(p, m, m.From, m.Closed)
	case p.mender == nil:
		r.mendFrom(peer, m, have)
	}
}

// skipTo gives up the versions that a source, which is read from some version on, no longer keeps.
func (r *Replica) skipTo(oldest, from uint64) {
	if h := r.holdings; oldest > max(from, h.Oldest) {
		r.env.Out.Probe(role.ProbeSkipped)
		h.Oldest = oldest
	}
}

// match notes that this replica has all that a partner had in an interval of versions, when that told its standing. The
// partner vouches only for what has been compared since it was complete, as it may have lacked a write at an earlier comparison.
func (r *Replica) match(p *partner, standing *wire.Standing, from, to uint64) {
	if p.matched = max(p.matched, to); !standing.Gaps && from <= max(r.holdings.Complete, p.vouched) {
		p.vouched = max(p.vouched, min(to, standing.Complete))
	}
	r.Advance()
}

// Advance moves the complete version as far as is known.
func (r *Replica) Advance() {
	complete := r.timeline.Closed
	for _, spread := range r.spreads {
		complete = min(complete, r.reach(spread))
	}
	// The versions before the dawn are no serial order, so half of them mean nothing. A DC that is
	// yet to get its partitions stays at zero, from where the lists of changes bring it everything.
	if complete >= r.env.Dawn() && (r.env.Votes() || cluster.Placed(r.env.Config, r.env.Datacenter)) {
		r.holdings.Complete = max(r.holdings.Complete, complete)
	}
	if own := r.timeline.Of(r.env.Self); own != nil {
		r.TellHoldings(own)
	}
	r.noteCopies()
}

// reach returns how far this replica is complete in the partitions that have these replicas.
func (r *Replica) reach(spread cluster.Spread) uint64 {
	var vouched uint64
	matched := func(replica protocol.Addr) uint64 {
		if replica == r.env.Self {
			return math.MaxUint64
		}
		p := r.partnerAt(replica)
		vouched = max(vouched, p.vouched)
		return p.matched
	}
	enough := cluster.Quorum(cluster.Blocking)
	inDatacenter := func(dc int) uint64 {
		return min(enough.Reach(spread[dc].Resident, matched), enough.Reach(spread[dc].Next, matched))
	}
	if !r.env.Votes() {
		inDatacenter(r.env.Datacenter) // its neighbours count only for what they vouch for
	}
	byQuorum := r.env.Voters.Reach(r.env.Meeting(), inDatacenter)
	return max(byQuorum, vouched)
}

// whole returns the version up to which this replica has every write, in all its partitions.
func (r *Replica) whole() uint64 {
	if len(r.holdings.Gaps) > 0 {
		return 0
	}
	return r.holdings.Complete
}

// forgetChanges drops those that no live peer is going to compare.
func (r *Replica) forgetChanges() {
	needed := r.holdings.Complete
	for _, server := range r.env.Everyone() {
		if m := r.timeline.Live(server); m != nil && server != r.env.Self {
			if needed = min(needed, m.Complete); m.Digested {
				needed = min(needed, m.From)
			}
		}
	}
	r.recent.startAt(needed)
}
