package audit

import "slices"

// register is all that has been durable of a Paxos instance that chooses one value:
// a Synod, or a slot of the coordinator.
type register []proposal

type proposal struct {
	ballot uint64
	value  string
	by     set // who has accepted it
}

func (r register) in(ballot uint64) *proposal {
	for i := range r {
		if r[i].ballot == ballot {
			return &r[i]
		}
	}
	return nil
}

// free reports whether a quorum of those who promised a ballot had accepted nothing before it.
func (r register) free(ballot uint64, promisers set, isQuorum func(set) bool) bool {
	for _, p := range r {
		if p.ballot < ballot {
			promisers &^= p.by
		}
	}
	return isQuorum(promisers)
}

// recovers reports whether value is the last that was accepted in some quorum of those who promised a ballot.
func (r register) recovers(ballot uint64, value string, promisers set, isQuorum func(set) bool) bool {
	return slices.ContainsFunc(r, func(highest proposal) bool {
		if highest.ballot >= ballot || highest.value != value {
			return false
		}
		quorum := promisers
		for _, p := range r {
			if highest.ballot < p.ballot && p.ballot < ballot {
				quorum &^= p.by
			}
		}
		return quorum&highest.by != 0 && isQuorum(quorum)
	})
}

// chosen returns the value that a quorum has accepted in one ballot, or the empty string.
func (r register) chosen(isQuorum func(set) bool) string {
	for _, p := range r {
		if isQuorum(p.by) {
			return p.value
		}
	}
	return ""
}
