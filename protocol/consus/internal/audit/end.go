package audit

import (
	"fmt"
	"iter"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// Member reports whether a server is part of the cluster.
func (a *Auditor) Member(server protocol.Addr) bool { return a.latest.Server(server) != nil }

// Leftover reports any transaction or lock that is still on a disk.
func Leftover(scan func(prefix string) iter.Seq[protocol.Item]) error {
	for item := range scan(wire.TxnPrefix) {
		return fmt.Errorf("unfinished transaction: %s", wire.TxnID(item.Key[len(wire.TxnPrefix):][:wire.IDSize]))
	}
	for item := range scan(wire.LockPrefix) {
		lock := wire.Unmarshal(item.Value, &wire.Lock{})
		return fmt.Errorf("lock left: transaction %s holds key %.100q", lock.Txn.ID(), cluster.ClientKey(lock.Claims[0].Key))
	}
	for item := range scan(wire.RangePrefix) {
		return fmt.Errorf("lock left: transaction %s holds its ranges", wire.TxnID(item.Key[len(wire.RangePrefix):]))
	}
	return nil
}

// Diverged reports a key whose replicas among these servers differ. If no other server
// is going to come back, it also reports whatever the coordinator has yet to see to.
func (a *Auditor) Diverged(servers []protocol.Addr, whole bool) error {
	c := a.latest
	for _, s := range c.Servers {
		if whole && (s.State == wire.Server_SILENT || !slices.Contains(servers, protocol.Addr(s.Addr))) {
			return fmt.Errorf("not settled: server %s is %v", s.Name, s.State)
		}
	}
	if whole && !cluster.Settled(c.Config) {
		return fmt.Errorf("not settled: epoch %d has changes under way", c.Epoch)
	}
	if !whole && !cluster.Still(c.Config) {
		return nil
	}
	var versions []uint64
	for _, k := range a.keys.From("") {
		versions = versions[:0]
		for _, addr := range servers {
			if !a.Member(addr) {
				continue
			}
			s := a.server(addr)
			held, belongs := k.at(s.addr).now(), a.ringOf(c, s.dc, k).has(s.addr)
			switch {
			case !whole || held.version == 0:
			case !belongs:
				return fmt.Errorf("old copy left: key %s on %s", k, s.name)
			case k.asOf(held.version).Ttl != 0:
				return fmt.Errorf("key left: %s on %s, whose time to live must be up", k, s.name)
			case !held.present && c.Format >= historyFormat:
				return fmt.Errorf("tombstone left: key %s on %s", k, s.name)
			}
			if belongs {
				versions = append(versions, held.version)
			}
		}
		if len(versions) > 1 && slices.Min(versions) != slices.Max(versions) {
			return fmt.Errorf("replicas differ: key %s has versions %v", k, versions)
		}
	}
	return nil
}

// Retained reports a verdict that a server still has on its disk. Once the time for keeping
// outcomes is up there must be none, whether or not its id was ever issued.
func (a *Auditor) Retained(self protocol.Addr, scan func(prefix string) iter.Seq[protocol.Item]) error {
	if !a.Member(self) {
		return nil
	}
	for item := range scan(wire.VerdictPrefix) {
		return fmt.Errorf("verdict left: transaction %s", wire.TxnID(item.Key[len(wire.VerdictPrefix):]))
	}
	return nil
}
