package kvs

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// cache holds just the keys that are in use, and runs requests one at a time in
// the order they came. So reading, checking and writing a key is one step,
// although a disk read takes two.
type cache struct {
	slots map[string]*slot
	jobs  []job
	done  int // jobs that have run
}

// slot is a key in use. Its record is loaded before any job that names it runs.
type slot struct {
	key    string
	onDisk string // its name there
	record *wire.Record
	before *wire.Record // what a backup is to see, if that is an earlier version
	queue
	parked []parked
	jobs   int // that name this key and have not yet run
}

type job struct {
	slots   []*slot
	loading bool
	run     func()
}

func keysOf[T cluster.Keyed](items []T) []string {
	keys := make([]string, len(items))
	for i, item := range items {
		keys[i] = item.GetKey()
	}
	return keys
}

// withKeys calls run once the keys of items are in memory and all earlier jobs have run.
func withKeys[T cluster.Keyed](r *Replica, items []T, run func()) {
	j := job{slots: make([]*slot, len(items)), run: run}
	var wanted []string
	for i, item := range items {
		s := r.slots[item.GetKey()]
		if s == nil {
			s = newSlot(item.GetKey())
			r.slots[s.key] = s
			wanted = append(slices.Grow(wanted, len(items)-i), s.onDisk)
		}
		s.jobs++
		j.slots[i] = s
	}
	j.loading = len(wanted) > 0
	if r.jobs = append(r.jobs, j); !j.loading {
		r.runJobs()
		return
	}
	number := r.done + len(r.jobs) - 1
	r.env.Read(protocol.Read{Keys: wanted}, func(items []protocol.Item) {
		for _, item := range items {
			record, before := recordOf(item)
			s := r.slots[record.Key]
			s.record, s.before = record, before
		}
		r.jobs[number-r.done].loading = false
		r.runJobs()
	})
}

func newSlot(key string) *slot {
	return &slot{key: key, onDisk: wire.DataPrefix + key, record: &wire.Record{Key: key}}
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
		records[i], _ = recordOf(item)
	}
	return records
}

func recordOf(item protocol.Item) (record, before *wire.Record) {
	record = wire.Unmarshal(item.Value, &wire.Record{})
	record.Key, record.Before, before = item.Key[len(wire.DataPrefix):], nil, record.Before
	return record, before
}

func (r *Replica) runJobs() {
	for len(r.jobs) > 0 && !r.jobs[0].loading {
		j := r.jobs[0]
		if r.jobs[0], r.done = (job{}), r.done+1; len(r.jobs) == 1 {
			r.jobs = r.jobs[:0] // which keeps its room
		} else {
			r.jobs = r.jobs[1:]
		}
		j.run()
		for _, s := range j.slots {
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
