// Package ordered is a map that can be walked without leaking map order into
// a machine's effects.
package ordered

import (
	"cmp"
	"iter"

	"github.com/google/btree"
)

type pair[K cmp.Ordered, V any] struct {
	key   K
	value V
}

// Map is an ordered map. Most calls are to Get, which an index spares the tree. The zero value is empty, and takes only Get, Len and From.
type Map[K cmp.Ordered, V any] struct {
	tree  *btree.BTreeG[pair[K, V]]
	index map[K]V
}

// New returns an empty map.
func New[K cmp.Ordered, V any]() Map[K, V] {
	less := func(a, b pair[K, V]) bool { return a.key < b.key }
	return Map[K, V]{btree.NewWithFreeListG(8, less, btree.NewFreeListG[pair[K, V]](2)), map[K]V{}}
}

// Get returns the value of key, and whether there is one.
func (m Map[K, V]) Get(key K) (V, bool) {
	value, ok := m.index[key]
	return value, ok
}

// Set gives key a value.
func (m Map[K, V]) Set(key K, value V) {
	m.index[key] = value
	m.tree.ReplaceOrInsert(pair[K, V]{key, value})
}

// Delete removes key, if it is there.
func (m Map[K, V]) Delete(key K) {
	delete(m.index, key)
	m.tree.Delete(pair[K, V]{key: key})
}

// Len counts the keys.
func (m Map[K, V]) Len() int { return len(m.index) }

// From walks upward from key. The map must not change meanwhile.
func (m Map[K, V]) From(key K) iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		if m.Len() == 0 {
			return
		}
		m.tree.AscendGreaterOrEqual(pair[K, V]{key: key}, func(p pair[K, V]) bool { return yield(p.key, p.value) })
	}
}

// Values returns a copy of the values in key order, so the caller may change
// the map as it goes through them.
func (m Map[K, V]) Values() []V {
	values := make([]V, 0, m.Len())
	m.tree.Ascend(func(p pair[K, V]) bool {
		values = append(values, p.value)
		return true
	})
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
