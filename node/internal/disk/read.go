package disk

import (
	"bytes"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"example.com/consus/protocol"
)

// Read returns what r asks for. It sees unsynced writes.
func (d *Disk) Read(r protocol.Read) ([]protocol.Item, error) {
	l, err := d.Look(r)
	if err != nil {
		return nil, err
	}
	return l.Fetch()
}

// Lookup is a read that shows the disk as it was when the read began.
type Lookup struct {
	read     protocol.Read
	waiting  map[string]protocol.Write // those of its keys that had yet to reach Pebble
	snapshot *pebble.Snapshot
}

// Look begins a read, without reading the device. Fetch or Drop must follow, before Close.
func (d *Disk) Look(r protocol.Read) (Lookup, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(r.Keys) == 0 {
		if err := d.flush(); err != nil {
			return Lookup{}, err
		}
	}
	l := Lookup{read: r, snapshot: d.db.NewSnapshot()}
	for _, key := range r.Keys {
		if w, waits := d.latest(key); waits {
			if l.waiting == nil {
				l.waiting = map[string]protocol.Write{}
			}
			l.waiting[key] = w
		}
	}
	return l, nil
}

// latest returns the last write of key, if it has yet to reach Pebble.
func (d *Disk) latest(key string) (protocol.Write, bool) {
	if w, waits := d.waiting[key]; waits {
		return w, true
	}
	deleted := isOwn(key) || slices.ContainsFunc(d.ranges, func(w protocol.Write) bool { return covers(w, key) })
	return protocol.Write{Key: key, Delete: true}, deleted
}

// Drop ends the read, and finds nothing.
func (l Lookup) Drop() error { return l.snapshot.Close() }

// Fetch ends the read. It may run beside the disk's methods.
func (l Lookup) Fetch() (found []protocol.Item, err error) {
	defer func() { err = errors.Join(err, l.Drop()) }()
	if len(l.read.Keys) == 0 {
		return l.scan()
	}
	size := 0
	keep := func(key string, value []byte) {
		value = bytes.Clone(l.read.Cut(value, size))
		found = append(found, protocol.Item{Key: key, Value: value})
		size += len(value)
	}
	for _, key := range l.read.Keys {
		if w, waits := l.waiting[key]; waits {
			if !w.Delete {
				keep(key, w.Value)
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
		keep(key, value)
		if err := closer.Close(); err != nil {
			return nil, err
		}
	}
	return found, nil
}

func (l Lookup) scan() ([]protocol.Item, error) {
	r := l.read
	if r.From >= r.To {
		return nil, nil
	}
	bounds := &pebble.IterOptions{UpperBound: []byte(r.To)}
	if r.From != "" { // Pebble's own checks, which the race detector turns on, cannot take an empty one
		bounds.LowerBound = []byte(r.From)
	}
	iter, err := l.snapshot.NewIter(bounds)
	if err != nil {
		return nil, err
	}
	var found []protocol.Item
	first, next, size, keySize := iter.First, iter.Next, 0, 0
	if r.Reverse {
		first, next = iter.Last, iter.Prev
	}
	for ok := first(); ok; ok = !r.Full(len(found), size) && !r.FullOfKeys(keySize) && next() {
		key := string(iter.Key())
		if isOwn(key) {
			continue
		}
		value := bytes.Clone(r.Cut(iter.Value(), size))
		found = append(found, protocol.Item{Key: key, Value: value})
		size, keySize = size+len(value), keySize+len(iter.Key())
	}
	return found, iter.Close() // which returns any error of the walk
}
