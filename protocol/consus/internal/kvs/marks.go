package kvs

import (
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// marks are the highest versions at which keys and ranges have been read here. A writer with a lower
// version fails, since it would come before a transaction that has not seen it.
//
// They are only in memory. The blanket stands for all that are gone: those of earlier lives, those that
// are closed, and those for which there was no room. Two keys that share a hash share a mark.
type marks struct {
	blanket    uint64
	young, old markSet
}

type markSet struct {
	keys    map[uint64]uint64
	ranges  []markedRanges
	size    int // one for a key, and the bytes of a range
	highest uint64
}

type markedRanges struct {
	ranges  []*wire.Range
	version uint64
}

func (m *marks) of(key string) uint64 {
	mark := m.blanket
	if m.young.size+m.old.size == 0 {
		return mark
	}
	hash := cluster.Hash(key)
	for _, set := range []*markSet{&m.young, &m.old} {
		mark = max(mark, set.keys[hash])
		for _, marked := range set.ranges {
			if marked.version > mark && wire.Covered(marked.ranges, key) {
				mark = marked.version
			}
		}
	}
	return mark
}

func (m *marks) turn() { m.blanket, m.old, m.young = max(m.blanket, m.old.highest), m.young, markSet{} }

// close drops what no writer can fall below any more.
func (m *marks) close(closed uint64) {
	if m.blanket = max(m.blanket, closed); m.old.highest <= m.blanket {
		m.turn()
	}
}

// setFor returns where a mark of some size goes, or nil if the blanket covers it. The
// ceiling of the version clock is then above the mark, before any answer leaves.
func (r *Replica) setFor(version uint64, size int) *markSet {
	m := &r.marks
	if version <= m.blanket {
		return nil
	}
	r.env.HearVersion(version)
	if m.young.size >= r.env.Marks() {
		r.env.Out.Probe(role.ProbeMarksMerged)
		m.turn()
	}
	m.young.size, m.young.highest = m.young.size+size, max(m.young.highest, version)
	return &m.young
}

func (r *Replica) markKey(key string, version uint64) {
	set := r.setFor(version, 1)
	if set == nil {
		return
	}
	if set.keys == nil {
		set.keys = map[uint64]uint64{}
	}
	hash := cluster.Hash(key)
	set.keys[hash] = max(set.keys[hash], version)
}

func (r *Replica) markRanges(ranges []*wire.Range, version uint64) {
	size := 0
	for _, keys := range ranges {
		size += cluster.EntryOverhead + len(keys.From) + len(keys.To)
	}
	if set := r.setFor(version, size); set != nil {
		set.ranges = append(set.ranges, markedRanges{wire.BoundsOf(ranges), version})
	}
}
