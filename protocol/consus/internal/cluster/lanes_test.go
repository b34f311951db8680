package cluster

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"example.com/consus/protocol"
)

func TestLanesPairMembersWithReplicas(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		servers := rapid.Permutation([]protocol.Addr{0, 1, 2, 3, 4, 5, 6, 7, 8})
		n := rapid.IntRange(1, MaxReplication).Draw(t, "size")
		group, holders := servers.Draw(t, "group")[:n], Holders{Resident: servers.Draw(t, "ring")[:n]}
		var lanes []protocol.Addr
		for i, member := range group {
			lanes = With(lanes, holders.Lane(group, i)...)
			if len(lanes) != i+1 || !holders.Has(lanes[i]) || holders.Has(member) && lanes[i] != member {
				t.Fatalf("member %d has the lane %v", member, holders.Lane(group, i))
			}
		}
		moving, wider := Holders{Resident: holders.Resident, Next: group}, Holders{Resident: append(slices.Clone(group), 9)}
		if moving.Lane(group, 0) != nil || wider.Lane(group, 0) != nil {
			t.Fatal("there are lanes that a majority of members could hold without a quorum")
		}
	})
}
