package audit

import "math/bits"

// set holds places in a group, DCs, or seats.
type set uint64

func (s set) with(i int) set { return s | 1<<i }
func (s set) has(i int) bool { return s&(1<<i) != 0 }
func (s set) len() int       { return bits.OnesCount64(uint64(s)) }

func (s set) majorityOf(n int) bool { return 2*s.len() > n }

// blocks reports whether the rest are too few to be a majority.
func (s set) blocks(n int) bool { return 2*(n-s.len()) <= n }

// those returns the numbers below n for which something holds.
func those(n int, holds func(int) bool) (s set) {
	for i := range n {
		if holds(i) {
			s = s.with(i)
		}
	}
	return s
}

// most reports whether something holds for a majority of some servers.
func most(servers []uint32, holds func(uint32) bool) bool {
	return those(len(servers), func(i int) bool { return holds(servers[i]) }).majorityOf(len(servers))
}

// anyMajority reports whether something holds for any majority of n that lies within s.
func (s set) anyMajority(n int, holds func(set) bool) bool {
	for subset := s; subset != 0; subset = (subset - 1) & s {
		if subset.majorityOf(n) && holds(subset) {
			return true
		}
	}
	return false
}
