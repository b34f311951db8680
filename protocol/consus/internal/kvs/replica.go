// Package kvs is the key-value store: one server's replicas of its partitions,
// with their locks.
//
// Invariants: no version ever goes down. A lock is cleared only on its group's
// word, and a write lock only together with the write or with proof that there
// is none to miss. Each answer shows a key's lock and version at one instant.
//
// Records and granted locks are durable before anyone hears of them. Waiters
// and reservations are not: requests are repeated, and reservations are a hint.
package kvs

import (
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// maxAnswerSize is where an answer with many values is cut, to go on in another.
const maxAnswerSize = 4 << 20

// Replica is one server's part of the store.
type Replica struct {
	env *role.Env
	cache
	tenants  ordered.Map[wire.TxnID, *tenant]
	released released
	reserved ordered.Map[string, *slot]
	sync     synchroniser
}

// New returns a replica that holds nothing in memory.
func New(env *role.Env) *Replica {
	r := &Replica{env: env, cache: cache{slots: map[string]*slot{}}, tenants: ordered.New[wire.TxnID, *tenant](), reserved: ordered.New[string, *slot]()}
	r.sync.replica = r
	return r
}

// Restore takes back a durable record, if it belongs to this role.
func (r *Replica) Restore(item protocol.Item) {
	if leaf, ok := strings.CutPrefix(item.Key, wire.DigestPrefix); ok {
		r.sync.digests.restore(leaf, item.Value)
	} else if strings.HasPrefix(item.Key, wire.LockPrefix) {
		r.restoreLock(wire.Unmarshal(item.Value, &wire.Lock{}))
	}
}

// Tenants counts the transactions that hold or await locks here.
func (r *Replica) Tenants() int { return r.tenants.Len() }

// Busy reports whether Tick has anything to watch.
func (r *Replica) Busy() bool { return r.tenants.Len() > 0 || r.reserved.Len() > 0 }

// Tick ends reservations, and chases locks that have been held for long.
func (r *Replica) Tick() {
	for _, s := range r.reserved.Values() {
		if r.env.Now >= s.reserved.until {
			r.unreserve(s)
		}
	}
	for _, t := range r.tenants.Values() {
		if t.chase.Due(r.env) {
			r.chase(t)
		}
	}
}

// Heartbeat does the background work.
func (r *Replica) Heartbeat() {
	r.released.expire(r.env.Now - r.env.Expiry())
	r.sync.begin()
}

// Receive handles a message, and reports whether it was meant for this role.
func (r *Replica) Receive(from protocol.Addr, message protocol.Message) bool {
	switch m := message.(type) {
	case *wire.Lock:
		r.withKeys(keysOf(m.Claims), func() { r.onLock(from, m) })
	case *wire.Release:
		r.withKeys(keysOf(m.Writes), func() { r.onRelease(from, m) })
	case *wire.Repair:
		r.repair(m.Records)
	case *wire.Inspect:
		r.withKeys(keysOf(m.Versions), func() { r.onInspect(from, m) })
	case *wire.Inspected:
		if !m.Refresh {
			return false
		}
		r.withKeys(keysOf(m.Newer), func() { r.onRefreshed(from, m) })
	default:
		return r.sync.receive(from, message)
	}
	return true
}

func (r *Replica) repair(records []*wire.Record) {
	r.withKeys(keysOf(records), func() { r.storeAll(records) })
}

// storeAll keeps those of the committed records that are news.
func (r *Replica) storeAll(records []*wire.Record) {
	for _, record := range records {
		s := r.slots[record.Key]
		if record.Version <= s.record.Version {
			continue
		}
		r.sync.digests.replace(r.env, s.record, record)
		s.record = record
		r.env.Save(wire.DataPrefix+record.Key, &wire.Record{Version: record.Version, Present: record.Present, Value: record.Value})
		r.answerParked(s)
	}
}
