package disk

import (
	"bytes"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"example.com/consus/protocol"
)

// Read returns what r asks for. It sees unsynced writes.
func (d *Disk) Read(r protocol.Read) ([]protocol.Item, error) { return d.Look(r).Fetch() }

// Lookup is a read that shows the disk as it was when the read began.
type Lookup struct {
	disk  *Disk
	read  protocol.Read
	known []known // by key
	// The view is nil if all the keys are known, and until Pebble has taken the layer that a range waits for.
	view  *view
	after *layer
}

// known is what a key holds, if that was found in memory.
type known struct {
	change
	found bool
}

// Look begins a read, without reading the device. Fetch or Drop must follow, before Close.
func (d *Disk) Look(r protocol.Read) Lookup {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.looks++
	l, ready := Lookup{disk: d, read: r, known: make([]known, len(r.Keys))}, len(r.Keys) > 0
	if len(r.Keys) == 0 {
		if l.after = d.freeze(); l.after != nil {
			l.after.readers++
			return l
		}
	}
	for i, key := range r.Keys {
		c, found := d.latest(key)
		if !found {
			c, found = d.cache.get(key)
		}
		l.known[i], ready = known{c, found}, ready && found
	}
	if !ready {
		l.view = d.base
		l.view.users.Add(1)
	}
	return l
}

// Ready reports whether Fetch needs nothing but memory.
func (l Lookup) Ready() bool { return l.view == nil && l.after == nil }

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

// await sees that the lookup has its view, if it needs one.
func (l *Lookup) await() error {
	if l.after == nil {
		return nil
	}
	err := l.disk.commitThrough(l.after)
	if err == nil {
		l.view, l.after = l.after.view, nil
	}
	return err
}

// Drop ends the read, and finds nothing.
func (l Lookup) Drop() error {
	if err := l.await(); err != nil || l.view == nil {
		return err
	}
	return l.view.release()
}

// Fetch ends the read. It may run beside the disk's methods. Nobody may change the values.
func (l Lookup) Fetch() (found []protocol.Item, err error) {
	if err := l.await(); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, l.Drop()) }()
	if len(l.read.Keys) == 0 {
		return l.scan()
	}
	size := 0
	for i, key := range l.read.Keys {
		c := l.known[i].change
		if l.known[i].found {
			c.value = l.read.Cut(c.value, size)
		} else if c, err = l.get(key, size); err != nil {
			return nil, err
		}
		if !c.deleted {
			found, size = append(slices.Grow(found, len(l.read.Keys)-i), protocol.Item{Key: key, Value: c.value}), size+len(c.value)
		}
	}
	return found, nil
}

// get reads a key from Pebble, when the read holds so many bytes of values already.
func (l Lookup) get(key string, size int) (change, error) {
	value, closer, err := l.view.Get(bytesOf(key))
	if errors.Is(err, pebble.ErrNotFound) {
		l.disk.learn(l.view, key, change{deleted: true})
		return change{deleted: true}, nil
	}
	if err != nil {
		return change{}, err
	}
	l.disk.learn(l.view, key, change{value: value})
	kept := bytes.Clone(l.read.Cut(value, size))
	return change{value: kept}, closer.Close()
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
