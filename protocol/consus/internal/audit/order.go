package audit

import (
	"cmp"
	"slices"

	"example.com/consus/protocol/consus/internal/wire"
)

// serial is the commits in the order of their versions. Replaying them in that order must reproduce every read: rule 24.
type serial struct {
	ordered []*txn // those that have an ordered version
	scans   []scan // that a later commit could still come before
	// sealedAt has the transactions by version. One whose gateway crashed before it left can share that with another.
	sealedAt map[uint64][]*txn
	// acknowledged is the highest version that a client has been told has committed.
	acknowledged uint64
}

// reading is a read of one key, which has to come after all the commits up to a version and before the rest.
type reading struct {
	by      *txn
	saw, at uint64
}

type scan struct {
	*wire.Range
	by *txn
	at uint64
}

func byVersion(r *wire.Record, version uint64) int { return cmp.Compare(r.Version, version) }

// asOf returns the last write of a key up to a version, or nil.
func (k *key) asOf(version uint64) (last *wire.Record) {
	for _, writes := range [][]*wire.Record{k.values, k.written} {
		if i, _ := slices.BinarySearchFunc(writes, version+1, byVersion); i > 0 && writes[i-1].Version > last.GetVersion() {
			last = writes[i-1]
		}
	}
	return last
}

// between returns the commits above one version and up to another.
func (s *serial) between(from, to uint64) []*txn {
	above := func(version uint64) int {
		place, _ := slices.BinarySearchFunc(s.ordered, version+1, func(t *txn, version uint64) int { return cmp.Compare(t.header.Version, version) })
		return place
	}
	return s.ordered[above(min(from, to)):above(to)]
}

// order puts a commit in its place.
func (a *Auditor) order(t *txn) {
	version := t.header.GetVersion()
	if a.closed != 0 && version <= a.closed {
		a.fail("closed too soon: version %d, before transaction %s committed at %d", a.closed, t.id, version)
	}
	if version != 0 {
		if same := a.between(version-1, version); len(same) > 0 {
			a.fail("version used twice: %d, by transactions %s and %s", version, same[0].id, t.id)
		}
		a.ordered = slices.Insert(a.ordered, len(a.between(0, version)), t)
		a.placeReads(t, t.log.GetReads(), t.log.GetRanges(), version-1)
	}
	a.scans = slices.DeleteFunc(a.scans, func(s scan) bool { return s.at <= a.closed })
	for _, write := range t.log.GetWrites() {
		k := a.key(write.Key)
		place, _ := slices.BinarySearchFunc(k.written, write.Version, byVersion)
		k.written = slices.Insert(k.written, place, write)
		k.readings = slices.DeleteFunc(k.readings, func(r reading) bool { return r.at <= a.closed })
		for _, r := range k.readings {
			a.replayRead(k, r)
		}
		for _, s := range a.scans {
			if s.From <= k.name && k.name < s.To {
				a.replayScan(k, s)
			}
		}
	}
}

// placeReads checks a transaction's reads against the commits so far, and keeps them for those to come.
func (a *Auditor) placeReads(t *txn, reads []*wire.Record, ranges []*wire.Range, at uint64) {
	for _, read := range reads {
		k, r := a.key(read.Key), reading{t, read.Version, at}
		k.readings = append(k.readings, r)
		a.replayRead(k, r)
	}
	for _, r := range ranges {
		s := scan{r, t, at}
		a.scans = append(a.scans, s)
		for k := range a.keysIn(r.From, r.To) {
			a.replayScan(k, s)
		}
	}
}

// replayRead allows for a tombstone that the reader took for no record at all.
func (a *Auditor) replayRead(k *key, r reading) {
	if last := k.asOf(r.at); last.GetVersion() != r.saw && (r.saw != 0 || last.Present) {
		a.fail("versions out of order: transaction %s read key %s at %d, and its place is after version %d", r.by.id, k, r.saw, last.GetVersion())
	}
}

func (a *Auditor) replayScan(k *key, s scan) {
	r := reading{by: s.by, at: s.at}
	if i, found := slices.BinarySearchFunc(s.Seen, k.name, compareKey); found && s.Seen[i].Present {
		r.saw = s.Seen[i].Version
	}
	a.replayRead(k, r)
}

// placeValidation gives a transaction that only read the place that its client is told.
func (a *Auditor) placeValidation(t *txn, version uint64) {
	if !a.isOrdered(version) {
		return
	}
	r := t.questioned()
	var reads []*wire.Record
	for _, name := range r.keys {
		reads = append(reads, &wire.Record{Key: name, Version: r.versions[name]})
	}
	a.placeReads(t, reads, r.ranges, version)
}

func (a *Auditor) isOrdered(version uint64) bool {
	return a.latest.Format >= historyFormat && version >= firstVersionOf(a.latest.Generation+1)
}

// firstVersionOf returns the bound between a generation's versions and all earlier ones.
func firstVersionOf(generation uint32) uint64 { return wire.VersionAt(generation, 0) - 1 }

// readMark is a replica's word that a key was unchanged at a reader's version.
type readMark struct {
	by      *txn
	version uint64
	at      int
}

// markLeft notes that a replica has vouched for a key at a version, which its ceiling must cover.
func (a *Auditor) markLeft(s *server, t *txn, k *key, version uint64) {
	if !a.isOrdered(version) {
		return
	}
	r := k.touch(s.addr)
	r.marks = append(r.marks, readMark{t, version, a.moment})
	if version > s.ceiling {
		a.fail("read mark not durable: key %s at version %d, above the ceiling", k, version)
	}
}

// checkMark sees that a write lock shows any read mark that was left before it was taken, by a reader that may commit on this DC's vote.
func (a *Auditor) checkMark(s *server, t *txn, k *key, shown uint64) {
	r := k.touch(s.addr)
	r.marks = slices.DeleteFunc(r.marks, func(m readMark) bool { return a.outcome(m.by) == wire.Outcome_ABORTED || m.by.votes(s.dc, abortVote) })
	for _, m := range r.marks {
		earlier := func(h *hold) bool { return h.at == s && h.exclusive && h.from <= m.at }
		if shown < m.version && !slices.ContainsFunc(t.holds[k], earlier) {
			a.fail("read mark lost: key %s was read at version %d, and transaction %s is told %d", k, m.version, t.id, shown)
		}
	}
}
