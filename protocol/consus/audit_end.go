package consus

import (
	"fmt"
	"iter"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// Unfinished reports any transaction or lock that a server still has, given its
// machine and a way to scan its disk.
func (a *Auditor) Unfinished(machine protocol.Machine, scan func(prefix string) iter.Seq[protocol.Item]) error {
	s := machine.(*server)
	if a.layout.Server(s.env.Self) == nil {
		return nil
	}
	for item := range scan(wire.TxnPrefix) {
		return fmt.Errorf("unfinished transaction: %s", wire.TxnID(item.Key[len(wire.TxnPrefix):][:wire.IDSize]))
	}
	for item := range scan(wire.LockPrefix) {
		lock := wire.Unmarshal(item.Value, &wire.Lock{})
		return fmt.Errorf("lock left: transaction %s holds key %s", lock.Txn.ID(), clientKey(lock.Claims[0].Key))
	}
	for item := range scan(wire.RangePrefix) {
		return fmt.Errorf("lock left: transaction %s holds its ranges", wire.TxnID(item.Key[len(wire.RangePrefix):]))
	}
	if !s.recovered || s.manager.Running()+s.replica.Claimants()+s.gateway.Open() > 0 {
		return fmt.Errorf("unfinished transaction: %d in groups, %d at replicas and %d at the gateway, all in memory", s.manager.Running(), s.replica.Claimants(), s.gateway.Open())
	}
	return nil
}

// Diverged reports a key whose replicas among these servers differ. If no other server
// is going to come back, it also reports whatever the coordinator has yet to see to.
func (a *Auditor) Diverged(servers []protocol.Addr, whole bool) error {
	for _, s := range a.layout.Servers {
		if whole && (s.State == wire.Server_SILENT || !slices.Contains(servers, protocol.Addr(s.Addr))) {
			return fmt.Errorf("not settled: server %s is %v", s.Name, s.State)
		}
	}
	if whole && !cluster.Settled(a.layout.Config) {
		return fmt.Errorf("not settled: epoch %d has changes under way", a.layout.Epoch)
	}
	var versions []uint64
	for _, k := range a.keys.From("") {
		versions = versions[:0]
		for _, server := range servers {
			switch version := k.version(server); {
			case !whole || version == 0 || a.layout.Server(server) == nil:
			case !a.holds(server, k.key):
				return fmt.Errorf("old copy left: key %s on %s", clientKey(k.key), a.layout.Server(server).Name)
			case k.deleted(version):
				return fmt.Errorf("tombstone left: key %s on %s", clientKey(k.key), a.layout.Server(server).Name)
			}
			if a.holds(server, k.key) {
				versions = append(versions, k.version(server))
			}
		}
		if (whole || cluster.Still(a.layout.Config)) && len(versions) > 1 && slices.Min(versions) != slices.Max(versions) {
			return fmt.Errorf("replicas differ: key %s has versions %v", clientKey(k.key), versions)
		}
	}
	return nil
}
