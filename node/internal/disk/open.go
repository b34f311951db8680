package disk

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"syscall"
	"time"

	"github.com/VictoriaMetrics/fastcache"
	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// ErrCorrupt is wrapped when more is wrong than a torn end of the log.
var ErrCorrupt = errors.New("the database is damaged")

// Create makes an empty database. fatal is as for Open.
func Create(fs vfs.FS, dir string, fatal func(error)) error {
	options := options(&device{FS: fs, fatal: fatal}, fatal)
	options.ErrorIfExists = true
	db, err := pebble.Open(dir, options)
	if err != nil {
		return err
	}
	return db.Close()
}

// Open opens a database that exists, and changes nothing in one that it refuses. fatal is called
// on errors that cannot be returned, such as a failed write of the log, and must not return.
func Open(fs vfs.FS, dir string, fatal func(error)) (*Disk, error) {
	lock, err := pebble.LockDirectory(dir, fs)
	if errors.Is(err, syscall.ENOENT) {
		err = fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	if err != nil {
		return nil, err
	}
	d := &Disk{dir: dir, device: &device{FS: fs, fatal: fatal}, lock: lock, active: newLayer(0), due: make(chan struct{}, 1)}
	var rest sequel
	if d.stored, rest, err = inspect(fs, dir, lock); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	if d.witness, err = openWitness(fs, dir); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	options := options(d.device, fatal)
	options.ErrorIfNotExists, options.Lock = true, lock
	if d.db, err = pebble.Open(dir, options); err != nil {
		return nil, errors.Join(err, d.witness.close(), lock.Close())
	}
	var ctx context.Context
	ctx, d.stop = context.WithCancel(context.Background())
	d.cache.entries = fastcache.New(cacheSize)
	d.base, d.records = d.newView(1), records{serial: rest.serial, frozen: d.stored}
	if err := d.adopt(rest); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	d.chores.Go(func() { d.checkpoints(ctx) })
	d.every(ctx, witnessInterval, d.witness.sync)
	recall := sync.OnceValue(d.recall) // not at once, since Pebble is still reading what its tables hold
	d.every(ctx, reclaimInterval, func() error { return errors.Join(recall(), d.reclaim(ctx)) })
	return d, nil
}

// checkpoints makes one each time that it is asked, until ctx ends.
func (d *Disk) checkpoints(ctx context.Context) {
	for {
		select {
		case <-d.due:
			if _, err := d.checkpoint(); err != nil {
				d.device.fatal(err)
			}
		case <-ctx.Done():
			return
		}
	}
}

// every repeats a chore, with a pause after each round, until ctx ends.
func (d *Disk) every(ctx context.Context, pause time.Duration, chore func() error) {
	d.chores.Go(func() {
		for rest(ctx, pause) {
			if err := chore(); err != nil && ctx.Err() == nil {
				d.device.fatal(err)
			}
		}
	})
}

// rest reports whether it waited to the end.
func rest(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
		return true
	case <-ctx.Done():
		return false
	}
}

// inspect returns the serial number of a sound database's last batch, and what its journal adds. It only reads, because Pebble
// deletes the files that a damaged manifest has forgotten as soon as it opens for writing.
func inspect(fs vfs.FS, dir string, lock *pebble.Lock) (serial uint64, rest sequel, err error) {
	defer func() {
		if cause := recover(); cause != nil { // Pebble meets some nonsense in its files with a panic
			err = fmt.Errorf("%v", cause)
		}
		// What the system refuses to do, as when it is out of descriptors, says nothing about the files.
		errno, bySystem := errors.AsType[syscall.Errno](err)
		if err != nil && (!bySystem || errno == syscall.ENOENT) {
			err = fmt.Errorf("%w: %w", ErrCorrupt, err)
		}
	}()
	options := options(fs, func(err error) { panic(err) })
	options.ReadOnly, options.Lock = true, lock
	options.EventListener = &pebble.EventListener{DataCorruption: func(pebble.DataCorruptionInfo) {}} // the read fails too
	db, err := pebble.Open(dir, options)
	if err != nil {
		return 0, rest, err
	}
	serial, err = lastSerial(db)
	if err = errors.Join(err, db.Close()); err == nil {
		rest, err = readJournal(fs, dir, serial)
	}
	if err != nil {
		return 0, rest, err
	}
	return serial, rest, checkWitness(fs, dir, rest.serial)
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
	o.Levels[0].Compression = func() *sstable.CompressionProfile { return sstable.NoCompression } // it is soon rewritten
	o.Levels[1].Compression = func() *sstable.CompressionProfile { return sstable.SnappyCompression }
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
