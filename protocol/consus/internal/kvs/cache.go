package kvs

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// cache holds just the keys that are in use, and runs requests one at a time in
// the order they came. So reading, checking and writing a key is one step,
// although a disk read takes two.
type cache struct {
	slots   map[string]*slot
	jobs    []job
	done    int // jobs that have run
	running bool
	// older is the bytes that jobs have put into the history, and that no step's budget has been charged for yet.
	older int
}

// slot is a key in use. Its record is loaded before any job that names it runs. Locks need
// only versions, so it comes from the index, which is small, unless the job wants values.
type slot struct {
	key    string
	record *wire.Record
	due    uint64 // the uptime at which the record expires, if it is whole
	queue
	parked []parked
	size   int   // the record's weight
	jobs   int32 // that name this key and have not yet run
	whole  bool  // the value is in memory
	// indexed means that it came from the index, and no read of the record itself has been tried.
	indexed bool
}

// newSlot takes one allocation for the slot and its first record.
func newSlot(key string) *slot {
	both := &struct {
		slot
		first wire.Record
	}{}
	both.key, both.record, both.whole, both.first.Key = key, &both.first, true, key
	return &both.slot
}

// GetKey implements cluster.Keyed.
func (s *slot) GetKey() string { return s.key }

type job struct {
	slots   []*slot
	depth   depth
	loading bool
	// run may return slots that it needs whole. It then runs again, before any later job.
	run func() []*slot
}

// depth says whether a job wants the small values of its keys in memory.
type depth bool

const versionsOnly, smallValues depth = false, true

func keysOf[T cluster.Keyed](items []T) []string {
	keys := make([]string, len(items))
	for i, item := range items {
		keys[i] = item.GetKey()
	}
	return keys
}

// withKeys calls run once the keys of items are in memory and all earlier jobs have run.
func withKeys[T cluster.Keyed](r *Replica, items []T, run func()) {
	withJob(r, items, versionsOnly, func() []*slot {
		run()
		return nil
	})
}

// inSlices goes through items a slice in each step, so that a bulk request holds up no other.
// It calls do at least once. To go on, do calls next, which is nil for the last slice.
func inSlices[T any](r *Replica, items []T, do func(some []T, next func())) {
	n := r.env.Limits.Slice
	if len(items) <= n {
		do(items, nil)
		return
	}
	do(items[:n], func() { r.env.Yield(func() { inSlices(r, items[n:], do) }) })
}

// withSlices calls run for each slice of items once its keys are in memory, for as long as run returns true.
func withSlices[T cluster.Keyed](r *Replica, items []T, d depth, run func(some []T) bool) {
	inSlices(r, items, func(some []T, next func()) {
		withJob(r, some, d, func() []*slot {
			if run(some) && next != nil {
				next()
			}
			return nil
		})
	})
}

// withJob is withKeys for a job that may need values.
func withJob[T cluster.Keyed](r *Replica, items []T, d depth, run func() []*slot) {
	j := job{slots: make([]*slot, len(items)), depth: d, run: run}
	var wanted []*slot
	for i, item := range items {
		s := r.slots[item.GetKey()]
		if s == nil {
			s = newSlot(item.GetKey())
			r.slots[s.key] = s
			wanted = append(slices.Grow(wanted, len(items)-i), s)
		}
		s.jobs++
		j.slots[i] = s
	}
	number := r.done + len(r.jobs)
	switch r.jobs = append(r.jobs, j); {
	case len(wanted) == 0:
		r.runJobs()
	case d == smallValues:
		r.loadHeads(number, wanted)
	default:
		r.loadVersions(number, wanted)
	}
}

func dataKeys(keys []string) []string {
	stored := make([]string, len(keys))
	for i, key := range keys {
		stored[i] = wire.DataPrefix + key
	}
	return stored
}

func recordsOf(items []protocol.Item) []*wire.Record {
	records := make([]*wire.Record, len(items))
	for i, item := range items {
		records[i] = recordOf(item)
	}
	return records
}

func recordOf(item protocol.Item) *wire.Record {
	record, _ := recordAndDue(item)
	return record
}

// recordAndDue takes out of a stored record what concerns only this server.
func recordAndDue(item protocol.Item) (record *wire.Record, due uint64) {
	record = wire.Unmarshal(item.Value, &wire.Record{})
	record.Key, record.Before, record.Due, due = item.Key[len(wire.DataPrefix):], nil, 0, record.Due
	return record, due
}

// runJobs runs up to a transaction's worth of keys and values, and leaves the rest
// for a later step. It may be called by a job, which then only adds to the line.
func (r *Replica) runJobs() {
	if r.running {
		return
	}
	r.running = true
	defer func() { r.running = false }()
	for bytes := 0; len(r.jobs) > 0 && !r.jobs[0].loading; {
		if bytes >= r.env.Limits.Txn {
			r.jobs[0].loading = true
			r.env.Yield(func() {
				r.jobs[0].loading = false
				r.runJobs()
			})
			return
		}
		j := r.jobs[0]
		if wanted := j.unloaded(); len(wanted) > 0 {
			r.loadHeads(r.done, wanted)
			return
		}
		if wanted := j.run(); len(wanted) > 0 {
			r.env.Out.Probe(role.ProbeLoadedForHistory)
			r.load(r.done, protocol.Read{Keys: dataKeys(keysOf(wanted))})
			return
		}
		if r.jobs[0], r.done = (job{}), r.done+1; len(r.jobs) == 1 {
			r.jobs = r.jobs[:0] // which keeps its room
		} else {
			r.jobs = r.jobs[1:]
		}
		bytes, r.older = bytes+r.older, 0
		for _, s := range j.slots {
			bytes += cluster.SizeOf(s.record)
			s.jobs--
			r.evictIfUnused(s)
		}
	}
}

func (r *Replica) evictIfUnused(s *slot) {
	if s.jobs == 0 && s.unused() {
		delete(r.slots, s.key)
	}
}
