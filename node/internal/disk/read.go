package disk

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"example.com/consus/protocol"
)

// Read returns what r asks for. It sees unsynced writes.
func (d *Disk) Read(r protocol.Read) ([]protocol.Item, error) { return d.Look(r).Fetch() }

// Lookup is a read that shows the disk as it was when the read began.
type Lookup struct {
	disk    *Disk
	read    protocol.Read
	waiting []waiting // by key, or nil if Pebble has them all
	// The view is known at once, unless a range has to wait until Pebble takes a layer.
	view  *view
	after *layer
}

// waiting is the last change to a key, if that has yet to reach Pebble.
type waiting struct {
	change
	found bool
}

// Look begins a read, without reading the device. Fetch or Drop must follow, before Close.
func (d *Disk) Look(r protocol.Read) Lookup {
	d.mu.Lock()
	defer d.mu.Unlock()
	l := Lookup{disk: d, read: r}
	if len(r.Keys) == 0 {
		if l.after = d.freeze(); l.after != nil {
			l.after.readers++
			return l
		}
	}
	l.view = d.base
	l.view.users.Add(1)
	for i, key := range r.Keys {
		if c, found := d.latest(key); found {
			if l.waiting == nil {
				l.waiting = make([]waiting, len(r.Keys))
			}
			l.waiting[i] = waiting{c, true}
		}
	}
	return l
}

func (d *Disk) latest(key string) (change, bool) {
	fleeting := d.fleeting.has(key)
	c, found := d.active.find(key, fleeting)
	for i := len(d.frozen) - 1; i >= 0 && !found; i-- {
		c, found = d.frozen[i].find(key, fleeting)
	}
	if !found && isOwn(key) {
		return change{deleted: true}, true
	}
	return c, found
}

// await sees that the lookup has its view.
func (l *Lookup) await() error {
	if l.view != nil {
		return nil
	}
	err := l.disk.commitThrough(l.after)
	if err == nil {
		l.view = l.after.view
	}
	return err
}

// Drop ends the read, and finds nothing.
func (l Lookup) Drop() error {
	if err := l.await(); err != nil {
		return err
	}
	return l.view.release()
}

// Fetch ends the read. It may run beside the disk's methods.
func (l Lookup) Fetch() (found []protocol.Item, err error) {
	if err := l.await(); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, l.view.release()) }()
	if len(l.read.Keys) == 0 {
		return l.scan()
	}
	size := 0
	keep := func(key string, value []byte) {
		value = bytes.Clone(l.read.Cut(value, size))
		found = append(found, protocol.Item{Key: key, Value: value})
		size += len(value)
	}
	for i, key := range l.read.Keys {
		if l.waiting != nil && l.waiting[i].found {
			if !l.waiting[i].deleted {
				keep(key, l.waiting[i].value)
			}
			continue
		}
		value, closer, err := l.view.Get([]byte(key))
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
	iter, err := l.view.NewIter(bounds)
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
