package cluster

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// Lane returns the one replica that stands for a member of a group, or none if the holders have no lanes.
// No two members share one, so the lanes of any majority are a quorum. A member
// that is a replica is its own lane, and the others take the rest in order.
func (h Holders) Lane(group []protocol.Addr, member int) []protocol.Addr {
	if len(h.Next) > 0 || len(h.Resident) != len(group) {
		return nil
	}
	if place := slices.Index(h.Resident, group[member]); place >= 0 {
		return h.Resident[place : place+1 : place+1]
	}
	before := member - Among(group[:member], h.Resident).Len()
	for place, replica := range h.Resident {
		if slices.Contains(group, replica) {
			continue
		}
		if before == 0 {
			return h.Resident[place : place+1 : place+1]
		}
		before--
	}
	panic("broken rule: there are as many replicas outside a group as it has members that are none")
}

// Addressees returns those who get the first word of anything about a transaction in a DC: its workers
// if it is cheap, and otherwise its whole group. Workers are a majority, so one is up if the group can do anything.
func (m *Map) Addressees(txn *wire.Header, dc int) []protocol.Addr {
	if txn.Cheap() {
		return m.Workers(txn, dc)
	}
	return m.Group(txn, dc)
}

// Workers returns the members that work on a cheap transaction in a DC. The first is the lead.
func (m *Map) Workers(txn *wire.Header, dc int) []protocol.Addr {
	group := m.Group(txn, dc)
	if group == nil {
		return nil
	}
	working := paxos.Set(txn.Workers[m.VotersOf(txn).Place(dc)])
	if n := working.Len(); working == 1<<n-1 && n <= len(group) {
		return group[:n:n]
	}
	var workers []protocol.Addr
	for i, member := range group {
		if working.Has(i) {
			workers = append(workers, member)
		}
	}
	return workers
}
