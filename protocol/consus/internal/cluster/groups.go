package cluster

import "example.com/consus/protocol/consus/internal/wire"

// Disbanded returns an epoch by which every group that is gone had been retired.
func Disbanded(c *wire.Config) uint64 {
	if c.DisbandedAsOf != c.Epoch {
		return c.Closed // a leader of the first release chose it, and kept no count
	}
	return c.Disbanded
}

// CanVeto reports whether this configuration shows which groups could still commit a transaction.
func (m *Map) CanVeto(id wire.TxnID) bool {
	began, known := id.Epoch()
	return known && began <= m.Epoch && m.Origin(id).Group != nil
}

// LostGroupsOf reports whether a group that a transaction could have named may have been deleted.
func (m *Map) LostGroupsOf(id wire.TxnID) bool {
	began, _ := id.Epoch()
	return Disbanded(m.Config) > began
}

// GroupsOf returns the groups that may stand for a DC in a transaction: those that were at
// work as it began, and have not been deleted. It holds only if CanVeto does.
func (m *Map) GroupsOf(id wire.TxnID, dc int) (groups []Group) {
	if origin := m.Origin(id); int(origin.Datacenter) == dc {
		return []Group{origin}
	}
	began, _ := id.Epoch()
	for _, g := range m.Groups {
		serves := g.Tenant == Default || Tag(g.Tenant) == id.Tenant()
		if int(g.Datacenter) == dc && serves && g.Born <= began && (g.Retired == 0 || g.Retired > began) {
			groups = append(groups, m.groups[g.Id])
		}
	}
	return groups
}

// NewestGroup returns the epoch in which the last of a sealed transaction's groups was born.
func (m *Map) NewestGroup(txn *wire.Header) (born uint64) {
	for _, id := range txn.Groups {
		born = max(born, m.groups[id].Born)
	}
	return born
}
