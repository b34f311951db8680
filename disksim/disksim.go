// Package disksim is a disk that misbehaves on a seed, within the contract of
// package protocol: a crash keeps every synced batch and any prefix of the rest.
package disksim

import (
	"iter"
	"math/rand/v2"
	"strings"

	"github.com/google/btree"

	"example.com/consus/protocol"
)

// Disk is an ordered map with atomic batches.
type Disk struct {
	items    buckets
	unsynced []change
	ends     []int // of each unsynced batch, in unsynced
	syncing  int   // how many of those batches the running sync covers
	chance   *rand.Rand
	durable  func(protocol.Write)
	deleted  *deleted // nil unless deleted keys linger
}

// change is a write, and the write that would undo it.
type change struct{ write, undo protocol.Write }

// New returns an empty disk. It calls durable for each write, in order, once no
// crash can take that write back. The deletion of a range comes as one deletion for each key that was there.
func New(seed uint64, durable func(protocol.Write)) *Disk {
	return &Disk{items: buckets{order: btree.NewOrderedG[string](16)}, chance: rand.New(rand.NewPCG(seed, 0)), durable: durable}
}

// Write applies one batch, which is not yet durable.
func (d *Disk) Write(batch []protocol.Write) {
	for _, w := range batch {
		if w.To == "" {
			d.apply(w)
			if d.deleted != nil {
				d.deleted.note(w)
			}
			continue
		}
		for _, item := range d.readRange(protocol.Read{From: w.Key, To: w.To}) {
			d.apply(protocol.Write{Key: item.Key, Delete: true})
		}
	}
	d.ends = append(d.ends, len(d.unsynced))
}

func (d *Disk) apply(w protocol.Write) {
	d.unsynced = append(d.unsynced, change{write: w, undo: d.items.apply(w)})
}

// StartSync begins a sync, which covers only the batches written so far.
func (d *Disk) StartSync() { d.syncing = len(d.ends) }

// FinishSync makes those batches durable.
func (d *Disk) FinishSync() { d.keep(d.syncing) }

// Crash takes back some of the latest unsynced batches: often all of them.
func (d *Disk) Crash() {
	if d.chance.IntN(2) == 0 {
		d.keep(d.chance.IntN(len(d.ends) + 1))
	}
	for i := len(d.unsynced) - 1; i >= 0; i-- {
		d.items.apply(d.unsynced[i].undo)
	}
	d.unsynced, d.ends, d.syncing = nil, nil, 0
}

func (d *Disk) keep(batches int) {
	if d.syncing = 0; batches == 0 {
		return
	}
	end := d.ends[batches-1]
	for _, c := range d.unsynced[:end] {
		d.durable(c.write)
	}
	d.unsynced = append(d.unsynced[:0], d.unsynced[end:]...)
	d.ends = append(d.ends[:0], d.ends[batches:]...)
	for i := range d.ends {
		d.ends[i] -= end
	}
}

// Read returns what r asks for. It sees unsynced writes.
func (d *Disk) Read(r protocol.Read) []protocol.Item {
	if len(r.Keys) == 0 {
		return d.readRange(r)
	}
	var found []protocol.Item
	bytes := 0
	for _, key := range r.Keys {
		if item, ok := d.items.of(key).items[key]; ok {
			value := r.Cut(item.value, bytes)
			found = append(found, protocol.Item{Key: key, Value: value})
			bytes += len(value)
		}
	}
	return found
}

func (d *Disk) readRange(r protocol.Read) (found []protocol.Item) {
	bytes, keyBytes := 0, 0
	visit := func(key string) bool {
		if key == r.To {
			return r.Reverse
		}
		if key < r.From || key > r.To {
			return false
		}
		value := r.Cut(d.items.value(key), bytes)
		found = append(found, protocol.Item{Key: key, Value: value})
		bytes, keyBytes = bytes+len(value), keyBytes+len(key)
		return !r.Full(len(found), bytes) && !r.FullOfKeys(keyBytes)
	}
	if d.items.list(r.From, r.To); r.Reverse {
		d.items.order.DescendLessOrEqual(r.To, visit)
	} else {
		d.items.order.AscendGreaterOrEqual(r.From, visit)
	}
	return found
}

// Scan yields the items whose keys start with prefix.
func (d *Disk) Scan(prefix string) iter.Seq[protocol.Item] {
	return func(yield func(protocol.Item) bool) {
		d.items.list(prefix, prefix+"\xff\xff")
		d.items.order.AscendGreaterOrEqual(prefix, func(key string) bool {
			return strings.HasPrefix(key, prefix) && yield(protocol.Item{Key: key, Value: d.items.value(key)})
		})
	}
}
