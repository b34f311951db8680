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
	// A quiet disk is given at most so many bytes, and so many reads, between two rounds.
	quietBytes = 256 << 10
	quietLooks = 4096
	// leastGain is the room below which nothing is worth a flush or a compaction.
	leastGain = 1 << 20
	// maxPiece is about the most that one compaction takes on, since it keeps Pebble's own waiting.
	maxPiece = 256 << 20
	// lookBytes is how much of a span is read to see how dead it is.
	lookBytes = 32 << 10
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

// reclaim does one round.
func (d *Disk) reclaim(ctx context.Context) error {
	if _, err := d.flush(); err != nil {
		return err
	}
	d.mu.Lock()
	looks := d.looks
	d.looks = 0
	d.mu.Unlock()
	d.committing.Lock()
	deleted, quiet := d.deleted, d.written <= quietBytes && looks <= quietLooks
	d.deleted, d.written = deletions{}, 0
	d.committing.Unlock()
	policy := whenBusy
	if quiet {
		policy = whenQuiet
		if err := d.shedJournal(); err != nil {
			return err
		}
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

func (d *Disk) shedJournal() error {
	d.syncing.Lock()
	defer d.syncing.Unlock()
	if d.journal.size() < leastGain {
		return nil
	}
	return d.renewJournal()
}

// logsLoomLarge reports whether the logs are a notable part of the database.
func (d *Disk) logsLoomLarge() bool {
	m := d.db.Metrics()
	logs := max(m.WAL.Size, m.WAL.PhysicalSize) + m.WAL.ObsoletePhysicalSize
	return logs >= max(leastGain, m.Table.Local.LiveSize/8)
}

// choose parts the deletions into what is worth compacting now, and what may be later. It forgets the rest.
func (d *Disk) choose(deleted deletions, policy thrift) (pieces []piece, left deletions, err error) {
	for _, p := range deleted.pieces() {
		found, err := d.measure(p.span)
		switch p.bytes = found.bytes; {
		case err != nil:
			return nil, left, err
		case p.bytes == 0:
		case p.isRange() || uint64(p.deletes)*policy.entriesPerDelete >= found.entries:
			pieces = append(pieces, p)
		default:
			left.putBack(p)
		}
	}
	crowded := len(deleted.spans) == maxSpans
	// The counts cannot tell a new key from an old one, nor what Pebble has compacted already. A look can, but costs more.
	if crowded || policy.pays(pieces) {
		pieces = slices.DeleteFunc(pieces, func(p piece) bool {
			if p.isRange() || err != nil {
				return false
			}
			var dead float64
			dead, err = d.deadShare(p.span)
			return 2*dead*float64(policy.entriesPerDelete) < 1
		})
	}
	if crowded || policy.pays(pieces) {
		return pieces, left, err
	}
	for _, p := range pieces {
		left.putBack(p)
	}
	return nil, left, err
}

func (t thrift) pays(pieces []piece) bool {
	var total, inRanges uint64
	for _, p := range pieces {
		if total += p.bytes; p.isRange() {
			inRanges += p.bytes
		}
	}
	return total >= t.leastBytes || inRanges >= leastGain
}

// deadShare returns the share of the bytes, at the start of a span, that no read can see.
func (d *Disk) deadShare(s span) (float64, error) {
	bounds := &pebble.IterOptions{UpperBound: []byte(s.to)}
	if s.from != "" {
		bounds.LowerBound = []byte(s.from)
	}
	iter, err := d.db.NewIter(bounds)
	if err != nil {
		return 0, err
	}
	passed := func() uint64 {
		stats := iter.Stats().InternalStats
		return stats.KeyBytes + stats.ValueBytes
	}
	var live uint64
	for ok, first := iter.First(), true; ok; ok, first = iter.Next(), false {
		live += uint64(len(iter.Key()) + len(iter.Value()))
		if !first && passed() >= lookBytes { // a key's older values are passed only on the way to the next key
			break
		}
	}
	dead := 1 - float64(live+1)/float64(passed()+1)
	return dead, iter.Close()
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
	d.committing.Lock()
	defer d.committing.Unlock()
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
