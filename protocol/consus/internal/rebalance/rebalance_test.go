package rebalance

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func holding(counts ...int) (owners []uint32) {
	for server, n := range counts {
		owners = append(owners, slices.Repeat([]uint32{uint32(server)}, n)...)
	}
	return owners
}

func TestThePapersFigure(t *testing.T) {
	sizes := make([]int, 7)
	for partition := range 16 {
		sizes[RangeOf(partition, 16, 7)]++
	}
	if !slices.Equal(sizes, []int{3, 3, 2, 2, 2, 2, 2}) {
		t.Errorf("the ranges have sizes %v", sizes)
	}
	// The old servers, 0 to 4, take ranges 1, 2, 4, 5 and 7.
	if goal := Marry(holding(4, 3, 3, 3, 3), []uint32{0, 1, 2, 3, 4, 5, 6}); !slices.Equal(goal, Goal{0, 1, 5, 2, 3, 6, 4}) {
		t.Errorf("the ranges go to %v", goal)
	}
}

func contiguous(owners []uint32) bool {
	runs := slices.Compact(slices.Clone(owners))
	return len(runs) == len(slices.Compact(slices.Sorted(slices.Values(runs))))
}

func checkStable(t *rapid.T, owners []uint32, goal Goal) {
	overlap := func(server uint32, place int) (n int) {
		for partition, owner := range owners {
			if owner == server && RangeOf(partition, len(owners), len(goal)) == place {
				n++
			}
		}
		return n
	}
	for own, server := range goal {
		for place, holder := range goal {
			if n := overlap(server, place); n > overlap(server, own) && n > overlap(holder, place) {
				t.Fatalf("server %d and range %d would both do better together", server, place)
			}
		}
	}
}

// Each plan but the last is cut short at any step, and the next starts from there.
func TestPlansAreStableAndKeepRangesWhole(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		owners := holding(rapid.SliceOfN(rapid.IntRange(1, 9), 1, 7).Draw(t, "counts")...)
		for plans := rapid.IntRange(1, 4).Draw(t, "plans"); plans > 0; plans-- {
			servers := slices.Sorted(slices.Values(rapid.SliceOfNDistinct(rapid.Uint32Range(0, 11), 1, 12, rapid.ID).Draw(t, "servers")))
			goal := Marry(owners, servers)
			if !slices.Equal(slices.Sorted(slices.Values(goal)), servers) {
				t.Fatalf("%v is no matching of %v", goal, servers)
			}
			checkStable(t, owners, goal)
			for plans == 1 || rapid.IntRange(0, 9).Draw(t, "go on") > 0 {
				var astray, movable []int
				for partition, owner := range owners {
					if owner != goal.Ring(partition, len(owners), 1)[0] {
						if astray = append(astray, partition); goal.MayMove(owners, partition) {
							movable = append(movable, partition)
						}
					}
				}
				if astray == nil {
					break
				}
				if movable == nil {
					t.Fatalf("%v is stuck on the way to %v", owners, goal)
				}
				partition := rapid.SampledFrom(movable).Draw(t, "partition")
				if owners[partition] = goal.Ring(partition, len(owners), 1)[0]; !contiguous(owners) {
					t.Fatalf("%v has a range in pieces", owners)
				}
			}
		}
	})
}
