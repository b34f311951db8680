package client

import "sync/atomic"

// seen is the highest version that a client knows of. Its snapshots are no older, and its commits come later.
type seen struct {
	version atomic.Uint64
	// unknown counts the commits whose versions it never heard, and covered those that a fresh snapshot has since made up for.
	unknown, covered atomic.Uint64
}

func (s *seen) note(version uint64) { raise(&s.version, version) }

func raise(number *atomic.Uint64, to uint64) {
	for old := number.Load(); old < to && !number.CompareAndSwap(old, to); {
		old = number.Load()
	}
}
