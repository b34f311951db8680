// Package disk keeps the disk contract of package protocol on Pebble. Its
// write-ahead log is replayed in order, so a crash keeps a prefix of the batches.
// A database that holds less than it had synced is refused: see witness.go.
package disk

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"example.com/consus/protocol"
)

// Disk is an open database. Sync may run beside the other methods.
//
// Batches wait in memory until something needs them in Pebble, and then go in as one, in
// key order, with only the last write of each key. To keep all of them or none is still a prefix.
type Disk struct {
	dir     string
	db      *pebble.DB
	device  *device
	lock    *pebble.Lock
	witness *witness
	stop    context.CancelFunc // ends the chores
	chores  sync.WaitGroup

	mu      sync.Mutex
	waiting map[string]protocol.Write
	ranges  []protocol.Write // deletions of ranges, which come before all that is in waiting
	size    int
	serial  uint64 // of the last batch that Pebble took
	written int    // bytes that Pebble took since the last round of reclaiming
	deleted deletions
}

// maxWaiting is in bytes.
const maxWaiting = 1 << 20

// Write applies one atomic batch, which is not yet durable.
func (d *Disk) Write(writes []protocol.Write) error {
	for _, w := range writes {
		if w.To == "" && isOwn(w.Key) {
			return fmt.Errorf("the key %q is reserved for the disk's own use", w.Key)
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, w := range writes {
		d.size += len(w.Key) + len(w.Value) + len(w.To)
		if w.To == "" {
			d.waiting[w.Key] = w
			continue
		}
		d.deleteRange(w.Key, min(w.To, ownPrefix))
		d.deleteRange(max(w.Key, ownEnd), w.To)
	}
	if d.size >= maxWaiting {
		return d.flush()
	}
	return nil
}

func (d *Disk) deleteRange(from, to string) {
	if from < to {
		w := protocol.Write{Key: from, Delete: true, To: to}
		maps.DeleteFunc(d.waiting, func(key string, _ protocol.Write) bool { return covers(w, key) })
		d.ranges = append(d.ranges, w)
	}
}

func covers(w protocol.Write, key string) bool { return w.Key <= key && key < w.To }

// flush hands what waits to Pebble. The caller holds mu.
func (d *Disk) flush() (err error) {
	if len(d.waiting) == 0 && len(d.ranges) == 0 {
		return nil
	}
	batch := d.db.NewBatch()
	for _, w := range d.ranges {
		err = errors.Join(err, batch.DeleteRange([]byte(w.Key), []byte(w.To), nil))
		d.deleted.addRange(span{from: w.Key, to: w.To})
	}
	for _, key := range slices.Sorted(maps.Keys(d.waiting)) {
		w := d.waiting[key]
		if w.Delete {
			err = errors.Join(err, batch.Delete([]byte(key), nil))
		} else {
			err = errors.Join(err, batch.Set([]byte(key), w.Value, nil))
		}
		if w.Delete || len(w.Value) <= tinyValue {
			d.deleted.add(sample{key, 1})
		}
	}
	if err == nil {
		err = d.commit(batch)
	}
	if err == nil {
		clear(d.waiting)
		d.written += d.size
		d.ranges, d.size = nil, 0
	}
	return errors.Join(err, batch.Close())
}

// commit gives batch the next serial number, and applies it.
func (d *Disk) commit(batch *pebble.Batch) error {
	if err := number(batch, d.serial+1); err != nil {
		return err
	}
	if err := batch.Commit(pebble.NoSync); err != nil {
		return err
	}
	d.serial++
	return nil
}

// Sync returns when every batch written before the call is durable.
func (d *Disk) Sync() error {
	d.mu.Lock()
	err := d.flush()
	serial := d.serial
	d.mu.Unlock()
	if err != nil {
		return err
	}
	if err := d.db.LogData(nil, pebble.Sync); err != nil {
		return err
	}
	return d.witness.record(serial)
}

// Close closes the database.
func (d *Disk) Close() error {
	d.stop()
	d.chores.Wait()
	return errors.Join(d.db.Close(), d.witness.close(), d.lock.Close())
}
