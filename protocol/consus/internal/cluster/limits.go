package cluster

import (
	"iter"

	"example.com/consus/protocol/consus/internal/wire"
)

// EntryOverhead is what each operation adds to the size of its transaction, beyond its key and value.
const EntryOverhead = 32

// SizeOf returns what some records add to the size of a transaction.
func SizeOf(records ...*wire.Record) (bytes int) {
	for _, r := range records {
		bytes += EntryOverhead + len(r.Key) + len(r.Value)
	}
	return bytes
}

// Chunks yields records in order, some at a time. Each chunk ends with the record that brings it to a size.
func Chunks(records []*wire.Record, size int) iter.Seq[[]*wire.Record] {
	return func(yield func([]*wire.Record) bool) {
		first, bytes := 0, 0
		for i, r := range records {
			if bytes += SizeOf(r); bytes < size && i < len(records)-1 {
				continue
			}
			if !yield(records[first : i+1 : i+1]) {
				return
			}
			first, bytes = i+1, 0
		}
	}
}

// Limits bound what a server takes on, in bytes or in counts. They are settings
// so that a simulation can shrink them, and reach them with little data.
type Limits struct {
	Key, Value int
	Txn        int // all that one transaction reads and writes
	Open       int // transactions at one gateway, and as many queries
	OpenSize   int // all that those read and write
	Callers    int // that wait for one outcome, or for the coordinator
	Answer     int // where an answer with many values is cut, to go on in another
	Inline     int // the bytes of values that a replica loads or sends before they are known to be needed
	Slice      int // the keys of one request that a replica goes through in one step
	Early      int // messages kept during recovery, or until their configuration comes

	Window  int // transactions that one gateway has at work
	Line    int // transactions that wait for their turn there
	Spared  int // the oldest of those, which are not refused however long they wait
	Tracked int // the keys of a transaction by which it waits for others there
	Stretch int // how many times as long measured round trips may make a time-out
	Turns   int // of background work in each tick, while commits are under way

	Pairs      int // in one page of a scan
	PageSize   int // where a page of a scan or a backup is cut
	Ranges     int // that one transaction scans
	Stride     int // records in one read of a range
	StrideSize int // where such a read is cut, in bytes of keys or of values
	Strides    int // for one page of a scan
	Tombstones int // the size of those that one transaction's ranges list
	Erase      int // keys that a replica erases in one step

	Readers int // snapshot reads and watches that wait at one gateway
	Haste   int // how many standings a server sends for each heartbeat, while a reader waits
}

// Limit describes one of the Limits.
type Limit struct {
	Name           string
	Default, Least int
	Value          *int
}

// List describes each limit, and points to it.
func (l *Limits) List() []Limit {
	return []Limit{
		{"key", 10 << 10, 32, &l.Key},
		{"value", 1 << 20, 256, &l.Value},
		{"txn", 10 << 20, 4 << 10, &l.Txn},
		{"open", 10_000, 8, &l.Open},
		{"open_bytes", 256 << 20, 16 << 10, &l.OpenSize},
		{"callers", 64, 1, &l.Callers},
		{"answer", 4 << 20, 1, &l.Answer},
		{"inline", 64 << 10, 0, &l.Inline},
		{"slice", 2048, 1, &l.Slice},
		{"early", 4096, 1, &l.Early},
		{"window", 4096, 2, &l.Window},
		{"line", 2048, 8, &l.Line},
		{"spared", 8, 1, &l.Spared},
		{"tracked", 16, 0, &l.Tracked},
		{"stretch", 16, 1, &l.Stretch},
		{"turns", 4, 1, &l.Turns},
		{"pairs", 1000, 100, &l.Pairs},
		{"page_bytes", 2 << 20, 1, &l.PageSize},
		{"ranges", 1000, 16, &l.Ranges},
		{"stride", 4096, 1, &l.Stride},
		{"stride_bytes", 1 << 20, 1, &l.StrideSize},
		{"strides", 64, 1, &l.Strides},
		{"tombstone_bytes", 256 << 10, 1, &l.Tombstones},
		{"erase", 1024, 1, &l.Erase},
		{"readers", 10_000, 2, &l.Readers},
		{"haste", 10, 1, &l.Haste},
	}
}

// Handful is how many records go in one background message. Each may be large.
func (s *Settings) Handful() int { return max(1, s.Batch/16) }

// PageBytes is where a page of a snapshot, or an answer to a watch, is cut.
func (s *Settings) PageBytes() int { return min(s.Limits.PageSize, s.Limits.Txn) }

// Marks is how many keys a replica keeps read marks for, and how many bytes of ranges.
func (s *Settings) Marks() int { return s.Limits.OpenSize >> 10 }

// RecentChanges is how many a replica remembers, to compare them with those of others.
func (s *Settings) RecentChanges() int { return s.Limits.OpenSize >> 11 }

// StepSize is the bytes at which a step stops taking up more waiting work. It is about that of the largest message.
func (s *Settings) StepSize() int { return 4 * s.Limits.Txn }

// MaxMessage bounds the encoded size of any message about keys and values.
func (s *Settings) MaxMessage() int {
	const headers = 1 << 10
	key := s.Limits.Key + EntryOverhead
	record := key + s.Limits.Value
	return headers + record + max(
		4*s.Limits.Txn+s.Limits.Tombstones, // a log that is sent whole names each read twice
		max(s.Limits.Answer, s.Limits.Inline)+s.Limits.Txn,
		s.Handful()*record,
		s.Limits.Pairs*key, // the keys of a snapshot read
		s.Limits.Answer+4*s.Batch*key,
		2*s.Limits.StrideSize+max(s.Limits.Stride, 4*s.Batch)*EntryOverhead,
	)
}
