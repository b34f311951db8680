package cluster

import (
	"math"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// Quorum says how many of n are enough.
type Quorum func(n int) int

// Majority is a Quorum, any two of which meet.
func Majority(n int) int { return paxos.Majority(n) }

// Blocking is the least Quorum that meets every majority.
func Blocking(n int) int { return n - paxos.Majority(n) + 1 }

// Reach returns the highest number that a quorum of some servers have all reached. If there are no servers, that is any number.
func (q Quorum) Reach(servers []protocol.Addr, reached func(protocol.Addr) uint64) uint64 {
	var room [MaxReplication]uint64
	numbers := room[:0]
	for _, server := range servers {
		numbers = append(numbers, reached(server))
	}
	return q.Of(numbers)
}

// Of is Reach for the numbers themselves, which it sorts.
func (q Quorum) Of(numbers []uint64) uint64 {
	if len(numbers) == 0 {
		return math.MaxUint64
	}
	slices.Sort(numbers)
	return numbers[len(numbers)-q(len(numbers))]
}

// Share has, by table, a bit for each partition.
type Share map[uint32]uint64

// ShareOf returns the partitions of which a server is a replica in the current layout, or is becoming one.
func (m *Map) ShareOf(server protocol.Addr) Share {
	if m.Server(server) == nil {
		return nil
	}
	share := Share{}
	for _, table := range m.Tables {
		for partition := range int(m.Partitions) {
			if m.Current.Holders(m.DatacenterOf(server), table, partition).Has(server) {
				share[table.Id] |= 1 << partition
			}
		}
	}
	return share
}

// Spread is the replicas of a partition, by DC. One that has yet to copy, or has left, has none.
type Spread []Holders

// Spreads returns those of the partitions that pass a test, and only one of any that have the same replicas.
func (m *Map) Spreads(wanted func(table *wire.Table, partition int) bool) (spreads []Spread) {
	same := func(a, b []protocol.Addr) bool { return len(a) == len(b) && Among(a, b).Len() == len(a) }
	alike := func(a, b Holders) bool { return same(a.Resident, b.Resident) && same(a.Next, b.Next) }
	spread := make(Spread, len(m.Datacenters))
	for _, table := range m.Tables {
		for partition := range int(m.Partitions) {
			if !wanted(table, partition) {
				continue
			}
			for dc := range spread {
				spread[dc] = m.Current.Holders(dc, table, partition)
			}
			if !slices.ContainsFunc(spreads, func(other Spread) bool { return slices.EqualFunc(spread, other, alike) }) {
				spreads = append(spreads, slices.Clone(spread))
			}
		}
	}
	return spreads
}
