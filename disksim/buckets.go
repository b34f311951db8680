package disksim

import (
	"slices"

	"github.com/google/btree"

	"example.com/consus/protocol"
)

// buckets is an ordered map made for keys that mostly die young. A key takes its
// place in the order only once a range read comes near it. Keys go in buckets by their
// first two bytes, which keeps a busy kind of record apart from the bulk of the data.
type buckets struct {
	prefixes []uint16 // in order
	buckets  []*bucket
	order    *btree.BTreeG[string]
}

type bucket struct {
	items    map[string]stored
	unlisted []string // some have been deleted since
}

type stored struct {
	value  []byte
	listed bool // its key is in the order
}

// minUnlisted is how many deleted keys even an empty bucket may remember.
const minUnlisted = 256

func prefixOf(key string) uint16 {
	var prefix [2]byte
	copy(prefix[:], key)
	return uint16(prefix[0])<<8 | uint16(prefix[1])
}

func (s *buckets) of(key string) *bucket {
	i, found := slices.BinarySearch(s.prefixes, prefixOf(key))
	if !found {
		s.prefixes, s.buckets = slices.Insert(s.prefixes, i, prefixOf(key)), slices.Insert(s.buckets, i, &bucket{items: map[string]stored{}})
	}
	return s.buckets[i]
}

func (s *buckets) value(key string) []byte { return s.of(key).items[key].value }

func (s *buckets) apply(w protocol.Write) (undo protocol.Write) {
	bucket := s.of(w.Key)
	old, existed := bucket.items[w.Key]
	if w.Delete {
		if delete(bucket.items, w.Key); old.listed {
			s.order.Delete(w.Key)
		}
	} else if bucket.items[w.Key] = (stored{w.Value, old.listed}); !existed {
		if bucket.unlisted = append(bucket.unlisted, w.Key); len(bucket.unlisted) > 2*len(bucket.items)+minUnlisted {
			s.list(w.Key, w.Key)
		}
	}
	return protocol.Write{Key: w.Key, Value: old.value, Delete: !existed}
}

// list brings the order up to date, at least between two keys.
func (s *buckets) list(from, to string) {
	for i, _ := slices.BinarySearch(s.prefixes, prefixOf(from)); i < len(s.prefixes) && s.prefixes[i] <= prefixOf(to); i++ {
		bucket := s.buckets[i]
		for _, key := range bucket.unlisted {
			if item, ok := bucket.items[key]; ok && !item.listed {
				bucket.items[key] = stored{item.value, true}
				s.order.ReplaceOrInsert(key)
			}
		}
		bucket.unlisted = bucket.unlisted[:0]
	}
}
