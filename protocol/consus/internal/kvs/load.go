package kvs

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// Each load holds back the job with some number until its slots are filled. No job that
// could change them runs meanwhile: that job is the first to name them, or is at the head of the line.

// loadVersions fills slots from the index.
func (r *Replica) loadVersions(number int, slots []*slot) {
	keys := make([]string, len(slots))
	for i, s := range slots {
		table := r.env.Table(cluster.TableOf(s.key))
		if table == nil { // the index goes by positions, which need the table
			r.loadHeads(number, slots)
			return
		}
		keys[i] = indexKey(r.env.Position(table, s.key), s.key)
	}
	r.jobs[number-r.done].loading = true
	r.env.Read(protocol.Read{Keys: keys}, func(items []protocol.Item) {
		var incomplete []*slot
		for i, s := range slots {
			if len(items) == 0 || items[0].Key != keys[i] {
				continue
			}
			var complete bool
			if s.record.Version, s.record.Present, s.size, complete = readIndexEntry(items[0].Value); !complete {
				incomplete = append(incomplete, s)
			}
			s.whole, s.indexed, items = false, true, items[1:]
		}
		if len(incomplete) > 0 {
			r.loadHeads(number, incomplete)
		} else {
			r.loaded(number)
		}
	})
}

// loadHeads fills slots from their records, and leaves large values on the disk.
func (r *Replica) loadHeads(number int, slots []*slot) {
	keys := make([]string, len(slots))
	for i, s := range slots {
		keys[i], s.indexed = wire.DataPrefix+s.key, false
	}
	r.load(number, protocol.Read{Keys: keys, Head: wire.HeadSize, Bytes: r.env.Limits.Inline})
}

func (r *Replica) load(number int, read protocol.Read) {
	r.jobs[number-r.done].loading = true
	r.env.Read(read, func(items []protocol.Item) {
		for _, item := range items {
			s := r.slots[item.Key[len(wire.DataPrefix):]]
			if s.whole, s.indexed = len(item.Value) != read.Head, false; s.whole {
				s.record, s.due = recordAndDue(item)
				s.record.Key, s.size = s.key, s.record.Weight()
			} else {
				s.record = &wire.Record{Key: s.key}
				s.record.Version, s.record.Present, s.size = wire.ReadHead(item.Value)
			}
		}
		r.loaded(number)
	})
}

func (r *Replica) loaded(number int) {
	r.jobs[number-r.done].loading = false
	r.runJobs()
}

// unloaded returns the slots whose values a job wants, and that an earlier job has filled from the index.
func (j job) unloaded() (slots []*slot) {
	for _, s := range j.slots {
		if j.depth == smallValues && s.indexed && s.size > 0 {
			slots, s.indexed = append(slots, s), false
		}
	}
	return slots
}
