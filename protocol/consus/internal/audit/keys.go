package audit

import (
	"bytes"
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// imported is the version of the keys that a cluster is founded with. No transaction wrote them.
const imported = 1

// forever is a moment that never comes.
const forever = math.MaxInt

// key is all that has been durable of one key.
type key struct {
	name      string
	table     uint32
	partition int      // or -1 until it is needed
	servers   []uint32 // of the replicas, which spares a search the pointers
	replicas  []*replica
	values    []*wire.Record // all that have been stored, by version
	decoded   []byte         // the last record on any disk, which the next is likely to equal
	record    *wire.Record

	writers []*txn // whose logs write it, until a replica stores that write
	commits []*txn // those that are lasting
	lasting uint64 // their highest version

	written  []*wire.Record // by all commits, in the order of versions
	readings []reading      // that a later commit could still come before
}

// replica is one server's copy of a key, through time.
type replica struct {
	addr    uint32
	states  []state
	reached uint64   // the highest version that it has ever had
	older   []uint64 // the versions that have come after a later one
	marks   []readMark
	holds   []*hold // the locks on it now
}

// state is how a replica has been from one moment until the next state.
type state struct {
	moment  int
	version uint64
	present bool
	writer  *txn // that holds the write lock
}

// seenAfter returns the version as it looks to a transaction that sees no tombstones up to swept.
func (s state) seenAfter(swept uint64) uint64 {
	if !s.present && s.version <= swept {
		return 0
	}
	return s.version
}

func (a *Auditor) key(name string) *key {
	k, ok := a.keys.Get(name)
	if !ok {
		k = &key{name: name, table: cluster.TableOf(name), partition: -1}
		a.keys.Set(name, k)
	}
	return k
}

// keysIn yields the keys from one up to another that any disk has known.
func (a *Auditor) keysIn(from, to string) iter.Seq[*key] {
	return func(yield func(*key) bool) {
		for name, k := range a.keys.From(from) {
			if name >= to || !yield(k) {
				return
			}
		}
	}
}

func (k *key) String() string { return fmt.Sprintf("%.100q", cluster.ClientKey(k.name)) }

// untouched stands for every replica that has never had the key or a lock on it.
var untouched = &replica{}

// at returns a server's replica, to be read only.
func (k *key) at(server uint32) *replica {
	if i := slices.Index(k.servers, server); i >= 0 {
		return k.replicas[i]
	}
	return untouched
}

func (k *key) touch(server uint32) *replica {
	r := k.at(server)
	if r == untouched {
		r = &replica{addr: server, states: make([]state, 0, 4)}
		k.servers, k.replicas = append(k.servers, server), append(k.replicas, r)
	}
	return r
}

func (r *replica) now() state {
	if len(r.states) == 0 {
		return state{}
	}
	return r.states[len(r.states)-1]
}

// ever reports whether something held at any time from one moment up to another.
func (r *replica) ever(from, until int, holds func(state) bool) bool {
	for _, s := range slices.Backward(r.states) {
		if s.moment < until && holds(s) {
			return true
		}
		if s.moment <= from {
			return false
		}
	}
	return holds(state{})
}

// versionAt returns the version that it had at a moment.
func (r *replica) versionAt(moment int) uint64 {
	for _, s := range slices.Backward(r.states) {
		if s.moment <= moment {
			return s.version
		}
	}
	return 0
}

func (k *key) find(version uint64) (place int, stored bool) {
	return slices.BinarySearchFunc(k.values, version, func(r *wire.Record, version uint64) int { return cmp.Compare(r.Version, version) })
}

// deleted is true of any version that has not been stored with a value.
func (k *key) deleted(version uint64) bool {
	i, stored := k.find(version)
	return !stored || !k.values[i].Present
}

// buried reports whether a tombstone has taken the place of a version, and is no later than limit.
func (k *key) buried(version, limit uint64) bool {
	i, _ := k.find(version)
	return slices.ContainsFunc(k.values[i:], func(r *wire.Record) bool { return !r.Present && r.Version <= limit })
}

// agrees reports whether a record has been stored. It may come without its value.
func (k *key) agrees(r *wire.Record) bool {
	i, stored := k.find(r.Version)
	return stored && (!r.Present || k.values[i].Present && (r.Value == "" || r.Value == k.values[i].Value))
}

// given takes records for committed, though no transaction wrote them.
func (a *Auditor) given(records []*wire.Record) {
	for _, record := range records {
		k := a.key(record.Key)
		if place, known := k.find(record.Version); !known {
			k.values = slices.Insert(k.values, place, record)
		}
	}
}

func (a *Auditor) dataWritten(s *server, k *key, w protocol.Write) {
	r := k.touch(s.addr)
	was := r.now()
	now := state{moment: a.moment, writer: was.writer}
	if w.Delete {
		dropped := !was.present && was.version <= s.config().Dropped
		if !dropped && a.keeps(s.config(), s, k) {
			a.fail("erased too soon: key %s at version %d, of which this server is a replica", k, was.version)
		}
	} else {
		record := a.stored(k, w.Value)
		now.version, now.present = record.Version, record.Present
		if now.version < was.version {
			a.fail("version went down: key %s from %d to %d", k, was.version, now.version)
		} else if now.version < r.reached && r.reached <= a.latest.Dropped && k.deleted(r.reached) {
			a.fail("deleted key returned: key %s at version %d", k, now.version)
		}
	}
	r.states, r.reached = append(r.states, now), max(r.reached, now.version)
}

// stored decodes a record, and checks that it is the one write that committed at its version: rule 7.
func (a *Auditor) stored(k *key, encoded []byte) *wire.Record {
	if k.record != nil && bytes.Equal(encoded, k.decoded) {
		return k.record
	}
	record := wire.Unmarshal(encoded, &wire.Record{})
	k.decoded, k.record = encoded, record
	same := func(r *wire.Record) bool {
		return r.Version == record.Version && r.Present == record.Present && r.Value == record.Value && r.Ttl == record.Ttl
	}
	place, known := k.find(record.Version)
	if known {
		if !same(k.values[place]) {
			a.fail("two values: key %s at version %d", k, record.Version)
		}
		return record
	}
	k.values = slices.Insert(k.values, place, record)
	k.writers = slices.DeleteFunc(k.writers, func(t *txn) bool { return t.outcome == wire.Outcome_ABORTED })
	i := slices.IndexFunc(k.writers, func(t *txn) bool { return same(t.writeOf(k)) && a.outcome(t) == wire.Outcome_COMMITTED })
	if i >= 0 {
		k.writers = slices.Delete(k.writers, i, i+1)
	} else if record.Version != imported {
		a.fail("stored without a commit: key %s at version %d", k, record.Version)
	}
	return record
}
