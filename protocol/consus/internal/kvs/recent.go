package kvs

import "time"

// recent is a set that forgets.
type recent[T comparable] struct {
	has   map[T]bool
	order []added[T]
}

type added[T any] struct {
	item T
	at   time.Duration
}

func (r *recent[T]) add(item T, now time.Duration) {
	if r.has == nil {
		r.has = map[T]bool{}
	}
	if !r.has[item] {
		r.has[item], r.order = true, append(r.order, added[T]{item, now})
	}
}

func (r *recent[T]) expire(before time.Duration) {
	for len(r.order) > 0 && r.order[0].at < before {
		delete(r.has, r.order[0].item)
		r.order = r.order[1:]
	}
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
