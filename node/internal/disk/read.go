package disk

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"example.com/consus/protocol"
)

// Read returns what r asks for. It sees unsynced writes.
func (d *Disk) Read(r protocol.Read) ([]protocol.Item, error) {
	if len(r.Keys) == 0 {
		return d.scan(r)
	}
	return d.Look(r.Keys).Fetch()
}

// Lookup is a read of keys that shows the disk as it was when the read began.
type Lookup struct {
	keys     []string
	waiting  map[string]protocol.Write // those of its keys that had yet to reach Pebble
	snapshot *pebble.Snapshot
}

// Look begins a read, without waiting for the device. Fetch must follow, before Close.
func (d *Disk) Look(keys []string) Lookup {
	d.mu.Lock()
	defer d.mu.Unlock()
	l := Lookup{keys: keys, snapshot: d.db.NewSnapshot()}
	for _, key := range keys {
		if w, waits := d.waiting[key]; waits {
			if l.waiting == nil {
				l.waiting = map[string]protocol.Write{}
			}
			l.waiting[key] = w
		}
	}
	return l
}

// Fetch ends the read. It may run beside the disk's methods.
func (l Lookup) Fetch() (found []protocol.Item, err error) {
	defer func() { err = errors.Join(err, l.snapshot.Close()) }()
	for _, key := range l.keys {
		if w, waits := l.waiting[key]; waits {
			if !w.Delete {
				found = append(found, protocol.Item{Key: key, Value: w.Value})
			}
			continue
		}
		value, closer, err := l.snapshot.Get([]byte(key))
		if errors.Is(err, pebble.ErrNotFound) {
			continue
		}
		if err != nil {
			return nil, err
		}
		found = append(found, protocol.Item{Key: key, Value: bytes.Clone(value)})
		if err := closer.Close(); err != nil {
			return nil, err
		}
	}
	return found, nil
}

func (d *Disk) scan(r protocol.Read) ([]protocol.Item, error) {
	if err := d.flush(); err != nil || r.From >= r.To {
		return nil, err
	}
	bounds := &pebble.IterOptions{UpperBound: []byte(r.To)}
	if r.From != "" { // Pebble's own checks, which the race detector turns on, cannot take an empty one
		bounds.LowerBound = []byte(r.From)
	}
	iter, err := d.db.NewIter(bounds)
	if err != nil {
		return nil, err
	}
	var found []protocol.Item
	first, next, size := iter.First, iter.Next, 0
	if r.Reverse {
		first, next = iter.Last, iter.Prev
	}
	for ok := first(); ok; ok = !r.Full(len(found), size) && next() {
		found = append(found, protocol.Item{Key: string(iter.Key()), Value: bytes.Clone(iter.Value())})
		size += len(iter.Value())
	}
	return found, iter.Close() // which returns any error of the walk
}
