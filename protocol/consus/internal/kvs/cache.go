package kvs

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// cache holds just the keys that are in use, and runs requests one at a time in
// the order they came. So reading, checking and writing a key is one step,
// although a disk read takes two.
type cache struct {
	slots map[string]*slot
	jobs  []*job
}

// slot is a key in use. Its record is loaded before any job that names it runs.
type slot struct {
	key    string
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

// withKeys calls run once keys are in memory and all earlier jobs have run.
func (r *Replica) withKeys(keys []string, run func()) {
	j := &job{slots: make([]*slot, len(keys)), run: run}
	var wanted []string
	for i, key := range keys {
		s := r.slots[key]
		if s == nil {
			s = &slot{key: key, record: &wire.Record{Key: key}}
			r.slots[key] = s
			wanted = append(wanted, wire.DataPrefix+key)
		}
		s.jobs++
		j.slots[i] = s
	}
	r.jobs = append(r.jobs, j)
	if j.loading = len(wanted) > 0; !j.loading {
		r.runJobs()
		return
	}
	r.env.Read(protocol.Read{Keys: wanted}, func(items []protocol.Item) {
		for _, item := range items {
			record, before := recordOf(item)
			s := r.slots[record.Key]
			s.record, s.before = record, before
		}
		j.loading = false
		r.runJobs()
	})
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
		r.jobs[0], r.jobs = nil, r.jobs[1:]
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
