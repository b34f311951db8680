package kvs

import (
	"time"

	"example.com/consus/protocol/consus/internal/cluster"
)

// recent is a set that forgets, a generation at a time. It keeps each member for between one and two spans.
type recent struct {
	young, old map[uint64]struct{}
	since      time.Duration
}

func (r *recent) has(item uint64) bool {
	if _, found := r.young[item]; found {
		return true
	}
	_, found := r.old[item]
	return found
}

func (r *recent) add(item uint64) {
	if r.young == nil {
		r.young = make(map[uint64]struct{}, len(r.old))
	}
	r.young[item] = struct{}{}
}

func (r *recent) expire(now, span time.Duration) {
	if now-r.since >= span {
		r.young, r.old, r.since = nil, r.young, now
	}
}

// fingerprint stands for an id. If two shared one, the later would only fail to get its locks, and be retried.
func fingerprint(id string) (sum uint64) {
	for ; id != ""; id = id[8:] {
		sum = cluster.Mix(sum ^ numberIn(id))
	}
	return sum
}

// sighting is a value that counts as zero after a time.
type sighting struct {
	value uint64
	until time.Duration
}

func (s sighting) at(now time.Duration) uint64 {
	if now < s.until {
		return s.value
	}
	return 0
}
