package disksim

import (
	"github.com/google/btree"

	"example.com/consus/protocol"
)

// deleted holds the keys that were deleted one by one and have yet to be compacted away.
// As in an LSM tree, it takes later writes to push them out, and time alone does nothing.
type deleted struct {
	linger int // for so many writes
	writes int
	order  *btree.BTreeG[string]
	latest map[string]int // the write that deleted each key
	line   []deletion     // oldest first
}

type deletion struct {
	key   string
	write int
}

// Linger makes the disk keep each deleted key until so many more keys have been written or
// deleted. No read returns such a key, but Skipped counts it. A deleted range leaves none.
func (d *Disk) Linger(writes int) {
	d.deleted = &deleted{linger: writes, order: btree.NewOrderedG[string](16), latest: map[string]int{}}
}

func (d *deleted) note(w protocol.Write) {
	d.writes++
	if w.Delete {
		d.latest[w.Key] = d.writes
		d.line = append(d.line, deletion{w.Key, d.writes})
		d.order.ReplaceOrInsert(w.Key)
	} else if d.latest[w.Key] != 0 {
		d.drop(w.Key)
	}
	for len(d.line) > 0 && d.line[0].write+d.linger <= d.writes {
		if oldest := d.line[0]; d.latest[oldest.key] == oldest.write {
			d.drop(oldest.key)
		}
		d.line = d.line[1:]
	}
}

func (d *deleted) drop(key string) {
	delete(d.latest, key)
	d.order.Delete(key)
}

// Skipped returns how many deleted keys a read has just stepped over, given what it found.
func (d *Disk) Skipped(r protocol.Read, found []protocol.Item) (skipped int) {
	if d.deleted == nil || len(r.Keys) > 0 {
		return 0
	}
	bytes, keyBytes := 0, 0
	for _, item := range found {
		bytes, keyBytes = bytes+len(item.Value), keyBytes+len(item.Key)
	}
	from, to := r.From, r.To
	switch stoppedEarly := r.Full(len(found), bytes) || r.FullOfKeys(keyBytes); {
	case stoppedEarly && r.Reverse:
		from = found[len(found)-1].Key
	case stoppedEarly:
		to = found[len(found)-1].Key
	}
	d.deleted.order.AscendRange(from, to, func(string) bool {
		skipped++
		return true
	})
	return skipped
}
