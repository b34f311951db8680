package disk

import (
	"context"
	"errors"
	"log/slog"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
)

// recall finds in the tables the deletions that an earlier life had yet to reclaim.
func (d *Disk) recall() error {
	levels, err := d.db.SSTables()
	if err != nil {
		return err
	}
	var recalled deletions
	var bounds []string
	for _, table := range slices.Concat(levels...) {
		bounds = append(bounds, string(table.Smallest.UserKey), string(table.Largest.UserKey)+"\x00")
		if table.TableStats.NumDeletions == 0 {
			continue
		}
		// A compaction may just have removed the table. If it is damaged, Pebble's own reads will say so.
		if err := d.recallRanges(table, &recalled); err != nil {
			slog.Debug("skipped a table's deletions", "why", err)
		}
	}
	slices.Sort(bounds)
	bounds = slices.Compact(bounds)
	for i, step := 0, len(bounds)/resolution+1; i < len(bounds)-1; i += step {
		s := span{from: bounds[i], to: bounds[min(i+step, len(bounds)-1)]}
		found, err := d.measure(s)
		if err != nil {
			return err
		}
		if s.deletes = int(found.tombstones); s.deletes > 0 {
			recalled.addRange(s)
		}
	}
	d.remember(recalled)
	return nil
}

// recallRanges adds the deletions of ranges that one table holds.
func (d *Disk) recallRanges(table pebble.SSTableInfo, recalled *deletions) (err error) {
	f, err := d.device.Open(d.device.PathJoin(d.dir, table.BackingSSTNum.String()+".sst"))
	if err != nil {
		return err
	}
	readable, err := sstable.NewSimpleReadable(f)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	reader, err := sstable.NewReader(context.Background(), readable, sstable.ReaderOptions{})
	if err != nil {
		return errors.Join(err, readable.Close())
	}
	defer func() { err = errors.Join(err, reader.Close()) }()
	iter, err := reader.NewRawRangeDelIter(context.Background(), sstable.NoFragmentTransforms, sstable.NoReadEnv)
	if err != nil || iter == nil {
		return err
	}
	defer iter.Close()
	s, err := iter.First()
	for ; s != nil; s, err = iter.Next() {
		recalled.addRange(span{from: string(s.Start), to: string(s.End)})
	}
	return err
}
