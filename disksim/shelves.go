package disksim

import (
	"slices"

	"github.com/google/btree"

	"example.com/consus/protocol"
)

// shelves is an ordered map made for keys that mostly die young. A key takes its
// place in the order only once a range read comes near it. Keys are shelved by their
// first two bytes, which keeps a busy kind of record apart from the bulk of the data.
type shelves struct {
	labels  []uint16 // in order
	shelves []*shelf
	order   *btree.BTreeG[string]
}

type shelf struct {
	items    map[string]stored
	unlisted []string // some have been deleted since
}

type stored struct {
	value  []byte
	listed bool // its key is in the order
}

// minUnlisted is how many deleted keys even an empty shelf may remember.
const minUnlisted = 256

func labelOf(key string) uint16 {
	var label [2]byte
	copy(label[:], key)
	return uint16(label[0])<<8 | uint16(label[1])
}

func (s *shelves) of(key string) *shelf {
	i, found := slices.BinarySearch(s.labels, labelOf(key))
	if !found {
		s.labels, s.shelves = slices.Insert(s.labels, i, labelOf(key)), slices.Insert(s.shelves, i, &shelf{items: map[string]stored{}})
	}
	return s.shelves[i]
}

func (s *shelves) value(key string) []byte { return s.of(key).items[key].value }

func (s *shelves) apply(w protocol.Write) (undo protocol.Write) {
	shelf := s.of(w.Key)
	old, existed := shelf.items[w.Key]
	if w.Delete {
		if delete(shelf.items, w.Key); old.listed {
			s.order.Delete(w.Key)
		}
	} else if shelf.items[w.Key] = (stored{w.Value, old.listed}); !existed {
		if shelf.unlisted = append(shelf.unlisted, w.Key); len(shelf.unlisted) > 2*len(shelf.items)+minUnlisted {
			s.list(w.Key, w.Key)
		}
	}
	return protocol.Write{Key: w.Key, Value: old.value, Delete: !existed}
}

// list brings the order up to date, at least between two keys.
func (s *shelves) list(from, to string) {
	for i, _ := slices.BinarySearch(s.labels, labelOf(from)); i < len(s.labels) && s.labels[i] <= labelOf(to); i++ {
		shelf := s.shelves[i]
		for _, key := range shelf.unlisted {
			if item, ok := shelf.items[key]; ok && !item.listed {
				shelf.items[key] = stored{item.value, true}
				s.order.ReplaceOrInsert(key)
			}
		}
		shelf.unlisted = shelf.unlisted[:0]
	}
}
