// Package rebalance is the paper's plan for moving partitions: cut them into
// equal ranges, marry servers to ranges, and get there one partition at a time.
//
// Invariant: after every step, the partitions that a server owns are contiguous.
// So any map on the way is a valid start for another plan.
package rebalance

import "slices"

// Goal lists the servers in the order of the ranges that they are to own.
type Goal []uint32

// RangeOf returns which of n ranges holds a partition. The first ones are the larger.
func RangeOf(partition, partitions, n int) int {
	size, larger := partitions/n, partitions%n
	if partition < larger*(size+1) {
		return partition / (size + 1)
	}
	return larger + (partition-larger*(size+1))/size
}

// Ring returns the owner of a partition and its next neighbours, at most size in all.
func (g Goal) Ring(partition, partitions, size int) []uint32 {
	return g.From(RangeOf(partition, partitions, len(g)), size)
}

// From returns at most size servers, from one place on and round the end.
func (g Goal) From(first, size int) []uint32 {
	ring := make([]uint32, min(size, len(g)))
	for i := range ring {
		ring[i] = g[(first+i)%len(g)]
	}
	return ring
}

// Marry matches servers to ranges, given the owner of each partition. Both sides
// prefer a larger overlap, so taking the largest that is left, again and again,
// gives the stable matching. Servers that overlap nothing get the rest.
func Marry(owners, servers []uint32) Goal {
	type couple struct{ server, place, overlap int }
	var couples []couple
	for partition, owner := range owners {
		c := couple{slices.Index(servers, owner), RangeOf(partition, len(owners), len(servers)), 1}
		if last := len(couples) - 1; last >= 0 && couples[last].server == c.server && couples[last].place == c.place {
			couples[last].overlap++
		} else if c.server >= 0 {
			couples = append(couples, c)
		}
	}
	slices.SortStableFunc(couples, func(a, b couple) int { return b.overlap - a.overlap })

	goal, wed, taken := make(Goal, len(servers)), make([]bool, len(servers)), make([]bool, len(servers))
	for _, c := range couples {
		if !wed[c.server] && !taken[c.place] {
			goal[c.place], wed[c.server], taken[c.place] = servers[c.server], true, true
		}
	}
	for place := range goal {
		if !taken[place] {
			single := slices.Index(wed, false)
			goal[place], wed[single] = servers[single], true
		}
	}
	return goal
}

// MayMove reports whether a partition can go to its owner in the goal now, and
// leave every range in one piece. Until the goal is reached, some partition can.
func (g Goal) MayMove(owners []uint32, partition int) bool {
	from, to := owners[partition], g[RangeOf(partition, len(owners), len(g))]
	owns := func(server uint32, p int) bool { return p >= 0 && p < len(owners) && owners[p] == server }
	atEdge := !owns(from, partition-1) || !owns(from, partition+1)
	adjoins := owns(to, partition-1) || owns(to, partition+1) || !slices.Contains(owners, to)
	return from == to || atEdge && adjoins
}
