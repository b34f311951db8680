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
// reservations are a hint.
package kvs

import (
	"encoding/binary"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// Replica is one server's part of the store.
type Replica struct {
	env *role.Env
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

	digests digests
	sync    synchroniser
	copiers []*copier
	graves  graves
	tidier  tidier
	dumped  sighting // the snapshot that was last read
	lag     sighting
	missed  sighting // how many writes, too old to be still on their way, it has been found to lack
	// milestones counts the times that Progress has had news for the coordinator.
	milestones int
}

// New returns a replica that holds nothing in memory.
func New(env *role.Env) *Replica {
	r := &Replica{
		env: env, cache: cache{slots: map[string]*slot{}}, claimants: ordered.New[wire.TxnID, *claimant](),
		reserved: ordered.New[uint64, *reservedKeys](), digests: digests{Map: ordered.New[part, *partDigest]()},
	}
	r.sync.replica = r
	r.outbox = outbox{byTxn: map[string]*granting{}, byAsker: map[*wire.Inspect]*answering{}}
	r.tidier.dropped, r.graves.census.cursor = wire.GravePrefix, wire.GravePrefix
	return r
}

// Restore takes back a durable record, if it belongs to this role.
func (r *Replica) Restore(item protocol.Item) {
	switch leaf, isDigest := strings.CutPrefix(item.Key, wire.DigestPrefix); {
	case isDigest:
		r.digests.toggle(leaf, binary.BigEndian.Uint64(item.Value))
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
	r.findNewestTombstone()
	r.countTombstones()
	r.Reconfigure()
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
	r.followMoves()
	r.followSweep()
	r.tidy()
}

// Claimants counts the transactions that hold or await locks here.
func (r *Replica) Claimants() int { return r.claimants.Len() }

// Busy reports whether Tick has anything to watch.
func (r *Replica) Busy() bool {
	return r.claimants.Len()+r.reserved.Len()+len(r.kept)+len(r.copiers) > 0 || r.sync.again
}

// Milestones grows each time that the coordinator should hear Progress at once.
func (r *Replica) Milestones() int { return r.milestones }

// Progress returns what the coordinator waits to hear from this replica.
func (r *Replica) Progress() *wire.Progress {
	p := &wire.Progress{Tombstone: r.graves.newest, SweptAt: r.graves.finished, Backlog: r.backlog()}
	p.Dumping, p.Lag = uint32(r.dumped.at(r.env.Now)), r.lag.at(r.env.Now)
	for _, c := range r.copiers {
		if p.Copying, p.Keys = c.Move, c.Keys; c.Done {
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
	r.sync.tick()
}

// Heartbeat does the background work.
func (r *Replica) Heartbeat() {
	r.released.expire(r.env.Now, r.env.Expiry()/2)
	r.served.expire(r.env.Now, r.env.Expiry()/2)
	r.digests.beats++
	r.sync.begin()
	r.repeatPushes()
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
		if m.Token != 0 && len(m.Records) > 0 {
			r.onPushed(from, m)
		} else {
			r.onRepair(from, m)
		}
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
	case *wire.Stored:
		r.onStored(m.Token)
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

func (r *Replica) onRepair(from protocol.Addr, m *wire.Repair) {
	sample := m.Records[:min(len(m.Records), r.env.Limits.Slice)]
	withKeys(r, sample, func() { r.noteLag(sample) })
	r.store(m.Records, m.Swept, func(bool) {
		if m.Token != 0 {
			r.env.Out.Send(from, &wire.Stored{Token: m.Token})
		}
	})
}

// mayBeOnItsWay guesses whether a write is so recent that its commit has yet to reach every replica.
func (r *Replica) mayBeOnItsWay(write *wire.Record) bool {
	return write.Age(r.env.Clock) <= uint64(r.env.WideWait().Milliseconds())
}

func (r *Replica) noteLag(repairs []*wire.Record) {
	for _, record := range repairs {
		lacked := record.Version > max(r.slots[record.Key].record.Version, r.env.Swept)
		age := record.Age(r.env.Clock)
		if lacked && age >= r.lag.at(r.env.Now) {
			r.lag = sighting{age, r.env.Now + 8*r.env.Heartbeat}
		}
		if lacked && !r.mayBeOnItsWay(record) {
			r.missed = sighting{r.missed.at(r.env.Now) + 1, r.env.Now + 2*r.env.Heartbeat}
		}
	}
}

// storeOne is store for one record, whose slot has all that it needs.
func (r *Replica) storeOne(record *wire.Record, swept uint64) (trusted bool) {
	s, table := r.slots[record.Key], r.env.Table(cluster.TableOf(record.Key))
	if table == nil {
		return true // what the cache has of it may be erased already
	}
	defer s.trim()
	r.keepForBackup(s, record)
	if record.Version <= s.record.Version || record.SeenAfter(r.env.Dropped).Version == 0 {
		return true
	}
	switch position := r.env.Position(table, record.Key); {
	case !partAt(table.Id, position).heldBy(r.env, r.env.Self):
	case record.Version <= r.env.Swept && swept < r.env.Swept:
		r.env.Out.Probe(role.ProbeSweptRecord)
		return false
	default:
		r.replace(s, position, record)
	}
	return true
}

// replace writes a record and all that points to it. One with no version erases the key.
func (r *Replica) replace(s *slot, position uint64, record *wire.Record) {
	r.digests.replace(r.env.Out, position, s.record, record)
	r.graves.replace(r.env.Out, position, s.record, record)
	if !r.backsUp(record) {
		s.before = nil
	} else if s.record.Generation() < record.Generation() {
		s.before = s.record
	}
	s.record, s.size, s.whole = record, len(record.Value), true
	s.indexed = false
	r.save(s)
	r.answerParked(s)
}

func (r *Replica) save(s *slot) {
	if s.record.Version == 0 {
		r.env.Out.Delete(wire.DataPrefix + s.key)
	} else {
		stored := wire.Record{Version: s.record.Version, Present: s.record.Present, Value: s.record.Value, Before: s.before}
		r.env.Out.Put(wire.DataPrefix+s.key, wire.Encoded(stored.MarshalVT()))
	}
}
