// Package kvs is the key-value store: one server's replicas of its partitions,
// with their locks.
//
// Invariants: no version ever goes down, except that a tombstone goes once no
// replica has anything older. A lock is cleared only on its group's word, and a
// write lock only together with the write or with proof that there is none to
// miss. Each answer shows a key's lock and version at one instant.
//
// Records, granted locks and the progress of copies are durable before anyone
// hears of them. Waiters and reservations are not: requests are repeated, and
// reservations are a hint. Nor are read marks, for which the ceiling of the version clock stands after a restart.
package kvs

import (
	"encoding/binary"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/timeline"
	"example.com/consus/protocol/consus/internal/wire"
)

// Replica is one server's part of the store.
type Replica struct {
	env      *role.Env
	timeline *timeline.Timeline
	epoch    uint64 // of the configuration that its share comes from
	cache
	claimants ordered.Map[wire.TxnID, *claimant]
	restoring int // durable locks that have yet to be put back among them
	// released keeps late requests from taking locks again. One that is later still
	// is chased away.
	released recent
	served   recent                             // the ages that have committed
	reserved ordered.Map[uint64, *reservedKeys] // by age
	outbox   outbox
	rangeLocks
	validations []*validation
	marks       marks
	completion
	menders []*mender
	reaper  reaper
	expirer expirer

	digests    digests
	sync       synchroniser
	copiers    []*copier
	tombstones tombstones
	tidier     tidier
	lag        sighting
	missed     sighting // how many writes, too old to be still on their way, it has been found to lack
	// milestones counts the times that Progress has had news for the coordinator.
	milestones int
}

// New returns a replica that holds nothing in memory.
func New(env *role.Env, line *timeline.Timeline) *Replica {
	r := &Replica{
		env: env, timeline: line, cache: cache{slots: map[string]*slot{}}, claimants: ordered.New[wire.TxnID, *claimant](),
		reserved: ordered.New[uint64, *reservedKeys](), digests: digests{Map: ordered.New[part, *partDigest]()},
	}
	r.sync.replica, r.holdings, r.reaper.cursor = r, &wire.Holdings{}, wire.ReapPrefix
	r.outbox = outbox{byTxn: map[string]*granting{}, byAsker: map[*wire.Inspect]*answering{}}
	r.tidier.dropped, r.tombstones.census.cursor = wire.TombstonePrefix, wire.TombstonePrefix
	return r
}

// Restore takes back a durable record, if it belongs to this role.
func (r *Replica) Restore(item protocol.Item) {
	switch leaf, isDigest := strings.CutPrefix(item.Key, wire.DigestPrefix); {
	case isDigest:
		r.digests.toggle(leaf, binary.BigEndian.Uint64(item.Value))
	case item.Key == wire.HoldingsKey:
		r.holdings = wire.Unmarshal(item.Value, &wire.Holdings{})
	case strings.HasPrefix(item.Key, wire.LockPrefix):
		r.restoreLock(wire.Unmarshal(item.Value, &wire.Lock{}))
	case strings.HasPrefix(item.Key, wire.RangePrefix):
		r.restoreRanges(wire.Unmarshal(item.Value, &wire.Lock{}))
	case strings.HasPrefix(item.Key, wire.CopyPrefix):
		r.restoreCopy(wire.Unmarshal(item.Value, &wire.Copy{}))
	}
}

// Start takes up the configuration that the server has recovered.
func (r *Replica) Start() {
	r.marks.blanket, r.recent.start, r.reaper.last = r.inheritedMark(), r.env.Inherited, r.env.Inherited
	r.share, r.epoch = r.env.ShareOf(r.env.Self), r.env.Epoch
	r.findNewestTombstone()
	r.countTombstones()
	r.Reconfigure()
}

// inheritedMark stands for the read marks of earlier lives.
func (r *Replica) inheritedMark() uint64 {
	if !r.env.Ordered() {
		return 0
	}
	return r.env.Inherited
}

// Reconfigure takes up a new configuration.
func (r *Replica) Reconfigure() {
	for _, t := range r.claimants.Values() {
		switch {
		case t.refresh != nil && !t.leaving && t.refresh.outdated():
			r.survey(t)
		case r.env.Lapsed(t.header):
			r.startRefresh(t) // the next chase may be far off
		}
	}
	r.followShare()
	r.followMoves()
	r.tidy()
}

// Claimants counts the transactions that hold or await locks here.
func (r *Replica) Claimants() int { return r.claimants.Len() }

// Busy reports whether Tick has anything to watch.
func (r *Replica) Busy() bool {
	return r.claimants.Len()+r.reserved.Len()+len(r.kept)+len(r.copiers)+len(r.menders) > 0 || r.sync.again
}

// Milestones grows each time that the coordinator should hear Progress at once.
func (r *Replica) Milestones() int { return r.milestones }

// Progress returns what the coordinator waits to hear from this replica.
func (r *Replica) Progress() *wire.Progress {
	p := &wire.Progress{Tombstone: r.tombstones.newest, Backlog: r.backlog(), Lag: r.lag.at(r.env.Now), Layout: r.env.Layout.GetSince(), Swept: r.swept()}
	p.Complete, p.Closed, p.Mended = r.whole(), r.env.Closed, r.mended
	for _, c := range r.copiers {
		if p.Copying, p.Keys = c.Move, c.Keys; c.counts {
			p.Copied = append(p.Copied, c.Move)
		}
	}
	return p
}

// Tick ends reservations, chases locks that have been held for long, repeats what copies have
// asked for, and goes on with a comparison that has found missed writes.
func (r *Replica) Tick() {
	r.expireReservations()
	r.unreserveRanges(func(kept reservedRanges) bool { return r.env.Now >= kept.until })
	for _, t := range r.claimants.Values() {
		if !t.leaving && t.chase.Due(r.env) {
			r.chase(t)
		}
	}
	for _, c := range r.copiers {
		c.tick()
	}
	r.tickMenders()
	r.sync.tick()
}

// Heartbeat does the background work.
func (r *Replica) Heartbeat() {
	r.released.expire(r.env.Now, r.env.Expiry()/2)
	r.served.expire(r.env.Now, r.env.Expiry()/2)
	r.digests.beats++
	r.sync.begin()
	if r.env.Ordered() {
		r.marks.close(r.timeline.Closed)
		r.forgetChanges()
		r.fillGap()
		r.age()
		r.expire()
	}
	if r.tidier.again {
		r.tidy()
	}
}

// Receive handles a message, and reports whether it was meant for this role.
func (r *Replica) Receive(from protocol.Addr, message protocol.Message) bool {
	switch m := message.(type) {
	case *wire.Lock:
		r.lock(from, m)
	case *wire.Peek:
		r.onPeek(from, m)
	case *wire.Release:
		r.store(m.Writes, m.Txn.Swept, func(stored bool) { r.onRelease(from, m, stored) })
	case *wire.Plea:
		withSlices(r, m.Claims, versionsOnly, func(claims []*wire.Claim) bool { return r.onPlea(m, claims) })
	case *wire.Repair:
		r.onRepair(m)
	case *wire.Inspect:
		q := r.newInquiry(from, m)
		withSlices(r, m.Versions, versionsOnly, func(versions []*wire.Record) bool { return r.onInspect(q, versions) })
	case *wire.Inspected:
		if !m.Refresh {
			return false
		}
		r.store(m.Newer, m.Swept, func(bool) { r.onRefreshed(from, m) })
	case *wire.Browse:
		r.onBrowse(from, m)
	case *wire.Expired:
		if len(m.Versions) > 0 {
			return false
		}
		r.expire()
	case *wire.Ripe:
		r.onRipe(from, m)
	case *wire.Ripened:
		r.onRipened(from, m)
	case *wire.Recall:
		r.onRecall(from, m)
	case *wire.Mend:
		r.onMend(from, m)
	case *wire.Mended:
		for _, mender := range r.menders {
			mender.onMended(m)
		}
	case *wire.Pull:
		r.onPull(from, m)
	case *wire.Pulled:
		for _, c := range r.copiers {
			c.onPulled(m)
		}
	default:
		return r.sync.receive(from, message)
	}
	return true
}

func (r *Replica) onRepair(m *wire.Repair) {
	sample := m.Records[:min(len(m.Records), r.env.Limits.Slice)]
	withKeys(r, sample, func() { r.noteLag(sample) })
	r.store(m.Records, m.Swept, func(bool) {})
}

// newToken ties an answer to one request, across this server's lives too.
func (r *Replica) newToken() uint64 { return r.env.Rand.Uint64() | 1 }

// mayBeOnItsWay guesses whether a write is so recent that its commit has yet to reach every replica.
func (r *Replica) mayBeOnItsWay(write *wire.Record) bool {
	return r.env.Age(write.Version) <= r.env.WideWait()
}

func (r *Replica) noteLag(repairs []*wire.Record) {
	for _, record := range repairs {
		lacked := record.Version > max(r.slots[record.Key].record.Version, r.env.Swept)
		age := uint64(r.env.Age(record.Version).Milliseconds())
		if lacked && age >= r.lag.at(r.env.Now) {
			r.lag = sighting{age, r.env.Now + 8*r.env.Heartbeat}
		}
		if lacked && !r.mayBeOnItsWay(record) {
			r.missed = sighting{r.missed.at(r.env.Now) + 1, r.env.Now + 2*r.env.Heartbeat}
		}
	}
}
