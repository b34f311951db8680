package disk

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// Pebble frees the room of deleted keys only when later writes push their tombstones down, so an idle
// server would keep it for ever. Reclaiming compacts the spans in which a good share of the keys is deleted.
const (
	reclaimInterval = 5 * time.Second
	// quietBytes is the most that a quiet disk is given between two rounds.
	quietBytes = 256 << 10
	// leastGain is the room below which nothing is worth a flush or a compaction.
	leastGain = 1 << 20
	// maxPiece is about the most that one compaction takes on, since it keeps Pebble's own waiting.
	maxPiece = 256 << 20
	// allLogs is the log in use, and the three that Pebble may keep to reuse.
	allLogs = 4
)

// thrift says when a compaction pays.
type thrift struct {
	entriesPerDelete uint64 // a span with more is too alive to rewrite
	leastBytes       uint64 // of all such spans together
}

var (
	whenQuiet = thrift{entriesPerDelete: 8, leastBytes: leastGain}
	// Every transaction deletes its own logs and locks. Those alone must never set off a compaction under load.
	whenBusy = thrift{entriesPerDelete: 3, leastBytes: 32 << 20}
)

// piece is a span that is worth compacting, and the room that it takes.
type piece struct {
	span
	bytes uint64
}

// reclaim does one round.
func (d *Disk) reclaim(ctx context.Context) error {
	d.mu.Lock()
	deleted, quiet := d.deleted, d.written <= quietBytes
	d.deleted, d.written = deletions{}, 0
	d.mu.Unlock()
	policy := whenBusy
	if quiet {
		policy = whenQuiet
	}
	if quiet && d.logsLoomLarge() {
		if err := d.shedLogs(allLogs); err != nil {
			return err
		}
	}
	pieces, left, err := d.choose(deleted, policy)
	if err != nil {
		return err
	}
	d.remember(left)
	for _, p := range join(pieces) {
		began := time.Now()
		if err := d.db.Compact(ctx, []byte(p.from), []byte(p.to), false); err != nil {
			return err
		}
		if !quiet {
			rest(ctx, time.Since(began)) // commits get the device at least half of the time
		}
	}
	return nil
}

// logsLoomLarge reports whether the logs are a notable part of the database.
func (d *Disk) logsLoomLarge() bool {
	m := d.db.Metrics()
	logs := max(m.WAL.Size, m.WAL.PhysicalSize) + m.WAL.ObsoletePhysicalSize
	return logs >= max(leastGain, m.Table.Local.LiveSize/8)
}

// choose parts the deletions into what is worth compacting now, and what may be later.
func (d *Disk) choose(deleted deletions, policy thrift) (pieces []piece, left deletions, err error) {
	var total, inRanges uint64
	settled := func(s span) bool {
		found, failure := d.measure(s)
		if err = cmp.Or(err, failure); found.bytes == 0 {
			return true
		}
		if s.deletes == 0 {
			inRanges += found.bytes
		} else if uint64(s.deletes)*policy.entriesPerDelete < found.entries {
			return false
		}
		pieces = append(pieces, piece{s, found.bytes})
		total += found.bytes
		return true
	}
	for _, s := range deleted.spans {
		if !settled(s) {
			left.addRange(s)
		}
	}
	for kind, samples := range deleted.samples {
		samples = thin(samples)
		deleted.samples[kind] = samples
		for i, s := range spansOf(samples) {
			if !settled(s) {
				left.add(samples[i])
			}
		}
	}
	if pays := total >= policy.leastBytes || inRanges >= leastGain || len(deleted.spans) == maxSpans; !pays {
		return nil, deleted, err
	}
	return pieces, left, err
}

// contents is an estimate of what the tables hold of one span.
type contents struct {
	bytes      uint64
	entries    uint64 // other than tombstones
	tombstones uint64
}

// leastEntry is the size in bytes at which entries are reckoned, in a table that Pebble has yet to count.
const leastEntry = 8

func (d *Disk) measure(s span) (found contents, err error) {
	levels, err := d.db.SSTables(pebble.WithKeyRangeFilter([]byte(s.from), []byte(s.to)), pebble.WithApproximateSpanBytes())
	for _, table := range slices.Concat(levels...) {
		stats, share := table.TableStats, float64(table.ApproximateSpanBytes)/float64(table.Size)
		found.bytes += table.ApproximateSpanBytes
		found.entries += uint64(share * float64(cmp.Or(stats.NumEntries, table.Size/leastEntry)-stats.NumDeletions))
		found.tombstones += uint64(share * float64(stats.NumDeletions))
	}
	return found, err
}

func (d *Disk) remember(left deletions) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, s := range left.spans {
		d.deleted.addRange(s)
	}
	for _, samples := range left.samples {
		for _, s := range samples {
			d.deleted.add(s)
		}
	}
}

// join makes one piece of neighbours, up to maxPiece, or the files that they share would be rewritten for each.
func join(pieces []piece) (joined []piece) {
	slices.SortFunc(pieces, func(a, b piece) int { return cmp.Compare(a.from, b.from) })
	for _, p := range pieces {
		i := len(joined) - 1
		if i >= 0 && p.from <= joined[i].to && joined[i].bytes+p.bytes <= maxPiece {
			joined[i].to = max(joined[i].to, p.to)
			joined[i].bytes += p.bytes
		} else {
			joined = append(joined, p)
		}
	}
	return joined
}

// shedLogs moves what the logs hold into tables, and puts empty files in the place of so many logs.
func (d *Disk) shedLogs(count int) error {
	d.device.shedding.Store(true)
	defer d.device.shedding.Store(false)
	for range count {
		if err := d.db.Flush(); err != nil { // each begins a new log, with the oldest that is kept
			return err
		}
	}
	return nil
}
