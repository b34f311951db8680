// Package ordered is a map that can be walked without leaking map order into
// a machine's effects.
package ordered

import (
	"cmp"
	"iter"
	"slices"
)

// Map is an ordered map for keys that mostly die young. A key takes its place in the order only when
// the map is next walked, so a walk after a change takes time for every key. The zero value is
// empty, and takes only Get, Len and From.
type Map[K cmp.Ordered, V any] struct {
	index map[K]*entry[K, V]
	*order[K, V]
}

type entry[K cmp.Ordered, V any] struct {
	key     K
	value   V
	deleted bool
}

type order[K cmp.Ordered, V any] struct {
	entries []*entry[K, V]
	sorted  int // how many of them are, from the first
}

// spareEntries is how many deleted entries even an empty map may keep.
const spareEntries = 32

// New returns an empty map.
func New[K cmp.Ordered, V any]() Map[K, V] {
	return Map[K, V]{map[K]*entry[K, V]{}, &order[K, V]{}}
}

// Get returns the value of key, and whether there is one.
func (m Map[K, V]) Get(key K) (value V, ok bool) {
	if e := m.index[key]; e != nil {
		return e.value, true
	}
	return value, false
}

// Set gives key a value.
func (m Map[K, V]) Set(key K, value V) {
	if e := m.index[key]; e != nil {
		e.value = value
		return
	}
	e := &entry[K, V]{key: key, value: value}
	m.index[key], m.entries = e, append(m.entries, e)
}

// Delete removes key, if it is there.
func (m Map[K, V]) Delete(key K) {
	e := m.index[key]
	if e == nil {
		return
	}
	delete(m.index, key)
	*e = entry[K, V]{deleted: true}
	if len(m.entries) > 2*len(m.index)+spareEntries {
		m.dropDeleted()
	}
}

func (o *order[K, V]) dropDeleted() {
	kept, sorted := o.entries[:0], 0
	for i, e := range o.entries {
		if e.deleted {
			continue
		}
		if kept = append(kept, e); i < o.sorted {
			sorted++
		}
	}
	clear(o.entries[len(kept):])
	o.entries, o.sorted = kept, sorted
}

// inOrder returns the entries, after it has merged the new ones into the rest.
func (m Map[K, V]) inOrder() []*entry[K, V] {
	if m.Len() == 0 {
		return nil
	}
	if len(m.entries) > m.Len() {
		m.dropDeleted()
	}
	fresh, end := slices.Clone(m.entries[m.sorted:]), m.sorted
	slices.SortFunc(fresh, func(a, b *entry[K, V]) int { return cmp.Compare(a.key, b.key) })
	for i, e := range slices.Backward(fresh) {
		place := placeOf(m.entries[:end], e.key)
		copy(m.entries[place+i+1:], m.entries[place:end])
		m.entries[place+i], end = e, place
	}
	m.sorted = len(m.entries)
	return m.entries
}

func placeOf[K cmp.Ordered, V any](sorted []*entry[K, V], key K) int {
	place, _ := slices.BinarySearchFunc(sorted, key, func(e *entry[K, V], key K) int { return cmp.Compare(e.key, key) })
	return place
}

// Len counts the keys.
func (m Map[K, V]) Len() int { return len(m.index) }

// From walks upward from key. The map must not change meanwhile.
func (m Map[K, V]) From(key K) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		entries := m.inOrder()
		for _, e := range entries[placeOf(entries, key):] {
			if !yield(e.key, e.value) {
				return
			}
		}
	}
}

// Values returns a copy of the values in key order, so the caller may change
// the map as it goes through them.
func (m Map[K, V]) Values() []V {
	values := make([]V, m.Len())
	for i, e := range m.inOrder() {
		values[i] = e.value
	}
	return values
}

// Between returns a copy of the keys from first to last, both included.
func (m Map[K, V]) Between(first, last K) []K {
	var keys []K
	for key := range m.From(first) {
		if key > last {
			break
		}
		keys = append(keys, key)
	}
	return keys
}
