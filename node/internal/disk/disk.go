// Package disk keeps the disk contract of package protocol on Pebble.
//
// Writes gather in memory, in layers, and go into Pebble a layer at a time. Once the disk has a
// journal, a sync writes only that. So what is overwritten or deleted soon after it was written never
// reaches Pebble. Until then a sync goes through Pebble, and the first release can open the folder.
//
// Invariant: Pebble holds a prefix of the batches, and the journal continues it to at least the last
// that was synced. A database that holds less than it had synced is refused: see witness.go.
package disk

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"example.com/consus/protocol"
)

// Disk is an open database. Sync may run beside the other methods.
type Disk struct {
	dir     string
	db      *pebble.DB
	device  *device
	lock    *pebble.Lock
	witness *witness
	cache   cache
	stop    context.CancelFunc // ends the chores
	chores  sync.WaitGroup
	due     chan struct{} // asks for a checkpoint
	// checkpointed is a serial number up to which Pebble is durable.
	checkpointed atomic.Uint64

	// The locks are taken in this order.
	syncing sync.Mutex
	journal *journal
	broken  error // why the journal could not be renewed

	committing sync.Mutex
	stored     uint64 // the serial number of the last layer that Pebble took
	written    int    // bytes that Pebble took since the last round of reclaiming
	deleted    deletions

	mu         sync.Mutex
	active     *layer
	frozen     []*layer // oldest first
	frozenSize int
	base       *view
	fleeting   fleeting
	records    records
	looks      int // reads since the last round of reclaiming
}

const (
	// layerSize is the bytes at which a layer is frozen. At maxFrozen in all, or maxLayers, a writer waits for Pebble.
	layerSize = 4 << 20
	maxFrozen = 4 * layerSize
	maxLayers = 64
)

// Write applies one atomic batch, which is not yet durable.
func (d *Disk) Write(writes []protocol.Write) error {
	for _, w := range writes {
		if w.To == "" && isOwn(w.Key) {
			return fmt.Errorf("the key %q is reserved for the disk's own use", w.Key)
		}
	}
	d.mu.Lock()
	d.records.add(writes)
	for _, w := range writes {
		d.apply(w)
	}
	if d.active.size >= layerSize {
		d.freeze()
		d.askForCheckpoint()
	}
	var awaited *layer
	if d.frozenSize >= maxFrozen || len(d.frozen) >= maxLayers {
		awaited = d.frozen[len(d.frozen)-1]
	}
	d.mu.Unlock()
	if awaited != nil {
		return d.commitThrough(awaited)
	}
	return nil
}

func (d *Disk) askForCheckpoint() {
	select {
	case d.due <- struct{}{}:
	default:
	}
}

// Sync returns when every batch written before the call is durable.
func (d *Disk) Sync() error {
	d.syncing.Lock()
	defer d.syncing.Unlock()
	if d.broken != nil {
		return d.broken
	}
	if d.journal == nil {
		serial, err := d.checkpoint()
		if err != nil {
			return err
		}
		return d.witness.record(serial)
	}
	d.mu.Lock()
	data, serial := d.records.take(d.journal.spare)
	d.mu.Unlock()
	if err := d.journal.append(data, serial); err != nil {
		return err
	}
	if d.journal.turn(d.checkpointed.Load()) {
		d.askForCheckpoint()
	}
	return d.witness.record(serial)
}

// StartJournal has later syncs go to a journal. A release that knows of none would lose them.
func (d *Disk) StartJournal() error {
	d.syncing.Lock()
	defer d.syncing.Unlock()
	if d.journal != nil {
		return nil
	}
	return d.renewJournal()
}

// renewJournal puts all that has been written into Pebble, and starts with empty files. The caller holds syncing.
func (d *Disk) renewJournal() error {
	d.mu.Lock()
	d.records.kept = true
	d.mu.Unlock()
	_, err := d.checkpoint()
	if err = errors.Join(err, d.journal.close()); err == nil {
		d.journal, err = createJournal(d.device, d.dir)
	}
	d.broken = err
	return err
}

// Close closes the database. What has not been synced may be lost.
func (d *Disk) Close() error {
	d.stop()
	d.chores.Wait()
	d.cache.entries.Reset() // which gives its memory to the next
	return errors.Join(d.journal.close(), d.base.release(), d.db.Close(), d.witness.close(), d.lock.Close())
}
