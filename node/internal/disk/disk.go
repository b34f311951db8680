// Package disk keeps the disk contract of package protocol on Pebble. Its
// write-ahead log is replayed in order, so a crash keeps a prefix of the batches.
package disk

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"example.com/consus/protocol"
)

// Disk is an open database. Sync may run beside the other methods.
//
// Batches wait in memory until something needs them in Pebble, and then go in as one, in
// key order, with only the last write of each key. To keep all of them or none is still a prefix.
type Disk struct {
	db      *pebble.DB
	mu      sync.Mutex
	waiting map[string]protocol.Write
	ranges  []protocol.Write // deletions of ranges, which come before all that is in waiting
	size    int
}

// maxWaiting is in bytes.
const maxWaiting = 1 << 20

// Create makes an empty database.
func Create(fs vfs.FS, dir string) error {
	options := options(fs, func(err error) { panic(err) })
	options.ErrorIfExists = true
	db, err := pebble.Open(dir, options)
	if err != nil {
		return err
	}
	return db.Close()
}

// ErrCorrupt is wrapped when more is wrong than a torn end of the log.
var ErrCorrupt = errors.New("the database is damaged")

// Open opens a database that exists. fatal is called on errors that cannot be returned, such
// as a failed write of the log, and must not return.
func Open(fs vfs.FS, dir string, fatal func(error)) (*Disk, error) {
	options := options(fs, fatal)
	options.ErrorIfNotExists = true
	db, err := pebble.Open(dir, options)
	if pebble.IsCorruptionError(err) || errors.Is(err, pebble.ErrDBDoesNotExist) {
		err = fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	if err != nil {
		return nil, err
	}
	return &Disk{db: db, waiting: map[string]protocol.Write{}}, nil
}

func options(fs vfs.FS, fatal func(error)) *pebble.Options {
	o := &pebble.Options{
		FS: fs,
		// From this format on, a torn log tail can be told from corruption.
		FormatMajorVersion: pebble.FormatWALSyncChunks,
		CacheSize:          128 << 20, // the memtables count against it
		MemTableSize:       16 << 20,
		// Much of a memtable is dead by the time that it is flushed. With Pebble's 4 and 12,
		// the next level would be rewritten for every few megabytes of news.
		L0CompactionThreshold: 12,
		L0StopWritesThreshold: 36,
		Logger:                logger{fatal},
		// Left alone, a flush that finds the disk full tries for ever, and writes stall.
		EventListener: &pebble.EventListener{
			BackgroundError: fatal,
			DataCorruption:  func(info pebble.DataCorruptionInfo) { fatal(fmt.Errorf("%w: %w", ErrCorrupt, info.Details)) },
		},
	}
	o.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	// Each transaction deletes its locks and logs, so every flush would set one of these off.
	o.Experimental.TombstoneDenseCompactionThreshold = -1
	return o
}

// logger keeps Pebble's routine news out of the server's log.
type logger struct{ fatal func(error) }

func (logger) Infof(format string, args ...any)    { slog.Debug(fmt.Sprintf(format, args...)) }
func (logger) Errorf(format string, args ...any)   { slog.Error(fmt.Sprintf(format, args...)) }
func (l logger) Fatalf(format string, args ...any) { l.fatal(fmt.Errorf(format, args...)) }

// Write applies one atomic batch, which is not yet durable.
func (d *Disk) Write(writes []protocol.Write) error {
	d.mu.Lock()
	for _, w := range writes {
		d.size += len(w.Key) + len(w.Value) + len(w.To)
		if w.To == "" {
			d.waiting[w.Key] = w
		} else if w.Key < w.To {
			maps.DeleteFunc(d.waiting, func(key string, _ protocol.Write) bool { return covers(w, key) })
			d.ranges = append(d.ranges, w)
		}
	}
	full := d.size >= maxWaiting
	d.mu.Unlock()
	if full {
		return d.flush()
	}
	return nil
}

func covers(w protocol.Write, key string) bool { return w.Key <= key && key < w.To }

func (d *Disk) flush() (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.waiting) == 0 && len(d.ranges) == 0 {
		return nil
	}
	batch := d.db.NewBatch()
	for _, w := range d.ranges {
		err = errors.Join(err, batch.DeleteRange([]byte(w.Key), []byte(w.To), nil))
	}
	for _, key := range slices.Sorted(maps.Keys(d.waiting)) {
		if w := d.waiting[key]; w.Delete {
			err = errors.Join(err, batch.Delete([]byte(key), nil))
		} else {
			err = errors.Join(err, batch.Set([]byte(key), w.Value, nil))
		}
	}
	if err == nil {
		err = batch.Commit(pebble.NoSync)
	}
	if err == nil {
		clear(d.waiting)
		d.ranges, d.size = nil, 0
	}
	return errors.Join(err, batch.Close())
}

// Sync returns when every batch written before the call is durable.
func (d *Disk) Sync() error {
	if err := d.flush(); err != nil {
		return err
	}
	return d.db.LogData(nil, pebble.Sync)
}

// Close closes the database.
func (d *Disk) Close() error { return d.db.Close() }
