package disk

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"example.com/consus/protocol"
)

// layer is some batches in a row, with only the last write of each key. To keep all
// of them or none is still a prefix. Once it is frozen, its writes never change.
type layer struct {
	lasting, fleeting map[string]change
	ranges            []protocol.Write // deletions of ranges, which come before all the rest
	size              int              // in bytes
	serial            uint64           // of its last record, once it is frozen

	// readers counts the lookups that are to get its view, which shows the database just after it.
	readers int32
	view    *view
}

type change struct {
	value   []byte
	deleted bool
}

// changeOverhead is about what a key takes in memory, beyond its bytes.
const changeOverhead = 64

func newLayer(room int) *layer {
	return &layer{lasting: make(map[string]change, room), fleeting: map[string]change{}}
}

func (l *layer) changes(fleeting bool) map[string]change {
	if fleeting {
		return l.fleeting
	}
	return l.lasting
}

// find returns the last change to a key, if the layer has one.
func (l *layer) find(key string, fleeting bool) (change, bool) {
	if c, found := l.changes(fleeting)[key]; found || len(l.ranges) == 0 {
		return c, found
	}
	return change{deleted: true}, slices.ContainsFunc(l.ranges, func(w protocol.Write) bool { return covers(w, key) })
}

func covers(w protocol.Write, key string) bool { return w.Key <= key && key < w.To }

// fleeting is the keys that are soon deleted again. The disk knows which of them lie
// below the active layer, so any other can go without leaving a tombstone.
type fleeting struct {
	prefixes []string
	below    map[string]struct{}
}

func (f *fleeting) has(key string) bool {
	return slices.ContainsFunc(f.prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
}

// SetFleeting names the prefixes of keys that are few at any time, and soon deleted. It must come before the first write.
func (d *Disk) SetFleeting(prefixes []string) error {
	known := fleeting{prefixes, map[string]struct{}{}}
	for _, prefix := range prefixes {
		iter, err := d.db.NewIter(nil)
		if err != nil {
			return err
		}
		for ok := iter.SeekGE([]byte(prefix)); ok && strings.HasPrefix(string(iter.Key()), prefix); ok = iter.Next() {
			known.below[string(iter.Key())] = struct{}{}
		}
		if err := iter.Close(); err != nil {
			return err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fleeting = known
	return nil
}

// apply adds a write to the active layer. The caller holds mu.
func (d *Disk) apply(w protocol.Write) {
	if w.To != "" {
		d.deleteRange(w.Key, min(w.To, ownPrefix))
		d.deleteRange(max(w.Key, ownEnd), w.To)
		return
	}
	l, fleeting := d.active, d.fleeting.has(w.Key)
	changes := l.changes(fleeting)
	if fleeting {
		if old, found := changes[w.Key]; found {
			l.size -= changeOverhead + len(w.Key) + len(old.value)
		}
		if _, below := d.fleeting.below[w.Key]; w.Delete && !below {
			delete(changes, w.Key)
			return
		}
	}
	changes[w.Key] = change{w.Value, w.Delete}
	l.size += changeOverhead + len(w.Key) + len(w.Value)
}

func (d *Disk) deleteRange(from, to string) {
	if from >= to {
		return
	}
	l, w := d.active, protocol.Write{Key: from, Delete: true, To: to}
	covered := func(key string, _ change) bool { return covers(w, key) }
	maps.DeleteFunc(l.lasting, covered)
	maps.DeleteFunc(l.fleeting, covered)
	maps.DeleteFunc(d.fleeting.below, func(key string, _ struct{}) bool { return covers(w, key) })
	l.ranges, l.size = append(l.ranges, w), l.size+changeOverhead+len(from)+len(to)
}

// freeze ends the active layer, and returns the last that is frozen, or nil. The caller holds mu.
func (d *Disk) freeze() *layer {
	l := d.active
	if l.serial = d.records.seal(); l.serial > d.records.frozen {
		for key, c := range l.fleeting {
			if c.deleted {
				delete(d.fleeting.below, key)
			} else {
				d.fleeting.below[key] = struct{}{}
			}
		}
		d.records.frozen, d.frozen, d.active = l.serial, append(d.frozen, l), newLayer(len(l.lasting))
		d.frozenSize += l.size
	}
	if len(d.frozen) == 0 {
		return nil
	}
	return d.frozen[len(d.frozen)-1]
}

// view is Pebble as it was after some layer.
type view struct {
	*pebble.Snapshot
	users atomic.Int32
}

func (d *Disk) newView(users int32) *view {
	v := &view{Snapshot: d.db.NewSnapshot()}
	v.users.Store(users)
	return v
}

func (v *view) release() error {
	if v.users.Add(-1) > 0 {
		return nil
	}
	return v.Close()
}

// flush hands Pebble all that has been written, and returns the serial number of its end.
func (d *Disk) flush() (serial uint64, err error) {
	d.mu.Lock()
	last := d.freeze()
	serial = d.records.frozen
	d.mu.Unlock()
	return serial, d.commitThrough(last)
}

// checkpoint is flush, and makes it all durable there.
func (d *Disk) checkpoint() (serial uint64, err error) {
	if serial, err = d.flush(); err != nil {
		return 0, err
	}
	if err = d.db.LogData(nil, pebble.Sync); err == nil {
		d.checkpointed.Store(serial) // if two race, the lower only puts off a turn of the journal
	}
	return serial, err
}

// commitThrough returns when Pebble has taken a frozen layer, and all before it.
func (d *Disk) commitThrough(last *layer) error {
	d.committing.Lock()
	defer d.committing.Unlock()
	for last != nil && last.view == nil {
		d.mu.Lock()
		l := d.frozen[0]
		d.mu.Unlock()
		if err := d.commit(l); err != nil {
			return err
		}
		old, next := d.base, d.newView(1)
		d.mu.Lock()
		next.users.Add(l.readers)
		l.view, d.base, d.frozen = next, next, slices.Delete(d.frozen, 0, 1)
		l.lasting, l.fleeting, d.frozenSize = nil, nil, d.frozenSize-l.size
		d.mu.Unlock()
		if err := old.release(); err != nil {
			return err
		}
	}
	return nil
}

// commit gives Pebble a layer as one batch, in key order. The caller holds committing.
func (d *Disk) commit(l *layer) (err error) {
	batch := d.db.NewBatchWithSize(l.size)
	if len(l.ranges) > 0 {
		d.cache.entries.Reset()
	}
	for _, w := range l.ranges {
		err = errors.Join(err, batch.DeleteRange([]byte(w.Key), []byte(w.To), nil))
		d.deleted.addRange(span{from: w.Key, to: w.To})
	}
	for _, changes := range []map[string]change{l.lasting, l.fleeting} {
		all := sorted(changes)
		for _, c := range all {
			d.cache.follow(c.key, c.change)
			err = cmp.Or(err, c.addTo(batch, c.key))
		}
		d.deleted.addSorted(all)
	}
	if err = errors.Join(err, number(batch, d.stored, l.serial)); err == nil {
		err = batch.Commit(pebble.NoSync)
	}
	if err == nil {
		d.stored, d.written = l.serial, d.written+l.size
	}
	return errors.Join(err, batch.Close())
}

type keyed struct {
	key string
	change
}

// sorted first copies the keys side by side. Where they were, nearly each comparison would wait for memory.
func sorted(changes map[string]change) []keyed {
	all, size := make([]keyed, 0, len(changes)), 0
	for key, c := range changes {
		all, size = append(all, keyed{key, c}), size+len(key)
	}
	var keys strings.Builder
	keys.Grow(size)
	for i, c := range all {
		keys.WriteString(c.key)
		all[i].key = keys.String()[keys.Len()-len(c.key):]
	}
	slices.SortFunc(all, func(a, b keyed) int { return strings.Compare(a.key, b.key) })
	return all
}

func (c change) addTo(batch *pebble.Batch, key string) error {
	var op *pebble.DeferredBatchOp
	if c.deleted {
		op = batch.DeleteDeferred(len(key))
	} else {
		op = batch.SetDeferred(len(key), len(c.value))
		copy(op.Value, c.value)
	}
	copy(op.Key, key)
	return op.Finish()
}
