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
	items    *btree.BTreeG[protocol.Item]
	unsynced []change
	ends     []int // of each unsynced batch, in unsynced
	syncing  int   // how many of those batches the running sync covers
	chance   *rand.Rand
	durable  func(protocol.Write)
}

// change is a write, and the write that would undo it.
type change struct{ write, undo protocol.Write }

// New returns an empty disk. It calls durable for each write, in order, once no
// crash can take that write back.
func New(seed uint64, durable func(protocol.Write)) *Disk {
	byKey := func(a, b protocol.Item) bool { return a.Key < b.Key }
	return &Disk{items: btree.NewG(16, byKey), chance: rand.New(rand.NewPCG(seed, 0)), durable: durable}
}

// Write applies one batch, which is not yet durable.
func (d *Disk) Write(batch []protocol.Write) {
	for _, w := range batch {
		d.unsynced = append(d.unsynced, change{write: w, undo: d.apply(w)})
	}
	d.ends = append(d.ends, len(d.unsynced))
}

func (d *Disk) apply(w protocol.Write) (undo protocol.Write) {
	var old protocol.Item
	var existed bool
	if w.Delete {
		old, existed = d.items.Delete(protocol.Item{Key: w.Key})
	} else {
		old, existed = d.items.ReplaceOrInsert(protocol.Item{Key: w.Key, Value: w.Value})
	}
	return protocol.Write{Key: w.Key, Value: old.Value, Delete: !existed}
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
		d.apply(d.unsynced[i].undo)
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
	var found []protocol.Item
	for _, key := range r.Keys {
		if item, ok := d.items.Get(protocol.Item{Key: key}); ok {
			found = append(found, item)
		}
	}
	bytes := 0
	visit := func(item protocol.Item) bool {
		if item.Key == r.To {
			return r.Reverse
		}
		if item.Key < r.From || item.Key > r.To {
			return false
		}
		found, bytes = append(found, item), bytes+len(item.Value)
		return !r.Full(len(found), bytes)
	}
	if len(r.Keys) == 0 && r.Reverse {
		d.items.DescendLessOrEqual(protocol.Item{Key: r.To}, visit)
	} else if len(r.Keys) == 0 {
		d.items.AscendGreaterOrEqual(protocol.Item{Key: r.From}, visit)
	}
	return found
}

// Scan yields the items whose keys start with prefix.
func (d *Disk) Scan(prefix string) iter.Seq[protocol.Item] {
	return func(yield func(protocol.Item) bool) {
		d.items.AscendGreaterOrEqual(protocol.Item{Key: prefix}, func(item protocol.Item) bool {
			return strings.HasPrefix(item.Key, prefix) && yield(item)
		})
	}
}
