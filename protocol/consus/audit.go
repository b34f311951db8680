package consus

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/wire"
)

// Auditor checks the invariants that no single server can, from outside: it
// sees only what servers send and what reaches their disks.
type Auditor struct {
	layout    *cluster.Map
	committed map[string]bool   // by id, for each outcome that anyone has stated
	versions  map[string]uint64 // by id, for each commit entry
	keys      ordered.Map[string, *keyAudit]
}

type keyAudit struct {
	key      string
	versions []uint64          // durable at each server
	values   map[uint64]string // as stored, by version
}

// NewAuditor returns an auditor for one run of the cluster.
func (c *Cluster) NewAuditor() *Auditor {
	return &Auditor{layout: c.layout, committed: map[string]bool{}, versions: map[string]uint64{}, keys: ordered.New[string, *keyAudit]()}
}

// Sent checks a message as it leaves a server.
func (a *Auditor) Sent(_ protocol.Addr, message protocol.Message) error {
	switch m := message.(type) {
	case *wire.Decided:
		return a.stated(m.Txn.Id, m.Outcome)
	case *wire.Verdict:
		return a.stated(m.Id, m.Outcome)
	case *wire.Release:
		if m.Kind == wire.Release_APPLY {
			return a.stated(m.Txn.Id, wire.Outcome_COMMITTED)
		}
	}
	return nil
}

func (a *Auditor) stated(id string, outcome wire.Outcome) error {
	if outcome == wire.Outcome_FORGOTTEN {
		return nil
	}
	committed := outcome == wire.Outcome_COMMITTED
	if earlier, ok := a.committed[id]; ok && earlier != committed {
		return fmt.Errorf("two outcomes: transaction %s both committed and aborted", wire.TxnID(id))
	}
	a.committed[id] = committed
	return nil
}

// Durable checks a write as it becomes durable on a server.
func (a *Auditor) Durable(at protocol.Addr, w protocol.Write) error {
	if id, ok := strings.CutPrefix(w.Key, wire.VerdictPrefix); ok && !w.Delete {
		return a.stated(id, wire.Unmarshal(w.Value, &wire.Verdict{}).Outcome)
	}
	if rest, ok := strings.CutPrefix(w.Key, wire.TxnPrefix); ok && strings.HasPrefix(rest[wire.IDSize:], wire.EntrySuffix) {
		if entry := wire.Unmarshal(w.Value, &wire.Entry{}); entry.Kind == wire.Entry_COMMIT {
			a.versions[rest[:wire.IDSize]] = entry.Version
		}
	}
	key, ok := strings.CutPrefix(w.Key, wire.DataPrefix)
	if !ok {
		return nil
	}
	k, ok := a.keys.Get(key)
	if !ok {
		k = &keyAudit{key: key, versions: make([]uint64, a.layout.Size()), values: map[uint64]string{}}
		a.keys.Set(key, k)
	}
	version := wire.Unmarshal(w.Value, &wire.Record{}).Version
	if version < k.versions[at] {
		return fmt.Errorf("version went down: key %s from %d to %d", clientKey(key), k.versions[at], version)
	}
	if value, ok := k.values[version]; ok && value != string(w.Value) {
		return fmt.Errorf("two values: key %s at version %d", clientKey(key), version)
	}
	k.versions[at], k.values[version] = version, string(w.Value)
	return nil
}

// Version returns the version of a committed transaction's writes, and
// otherwise zero. A client does not always hear it.
func (a *Auditor) Version(text string) uint64 {
	if id, err := wire.ParseID(text); err == nil && a.committed[string(id)] {
		return a.versions[string(id)]
	}
	return 0
}

// Unfinished reports any transaction or lock that a server still has, given its
// machine and a way to scan its disk.
func (a *Auditor) Unfinished(machine protocol.Machine, scan func(prefix string) iter.Seq[protocol.Item]) error {
	for item := range scan(wire.TxnPrefix) {
		return fmt.Errorf("unfinished transaction: %s", wire.TxnID(item.Key[len(wire.TxnPrefix):][:wire.IDSize]))
	}
	for item := range scan(wire.LockPrefix) {
		lock := wire.Unmarshal(item.Value, &wire.Lock{})
		return fmt.Errorf("lock left: transaction %s holds key %s", lock.Txn.ID(), clientKey(lock.Claims[0].Key))
	}
	if s := machine.(*server); !s.recovered || s.manager.Running()+s.replica.Tenants()+s.gateway.Open() > 0 {
		return fmt.Errorf("unfinished transaction: %d in groups, %d at replicas and %d at the gateway, all in memory", s.manager.Running(), s.replica.Tenants(), s.gateway.Open())
	}
	return nil
}

// Diverged reports a key whose replicas among these servers differ.
func (a *Auditor) Diverged(servers []protocol.Addr) error {
	for _, k := range a.keys.From("") {
		partition := cluster.PartitionAt(cluster.Position(k.key))
		var versions []uint64
		for _, server := range servers {
			if a.layout.Holds(server, partition) {
				versions = append(versions, k.versions[server])
			}
		}
		if len(slices.Compact(slices.Clone(versions))) > 1 {
			return fmt.Errorf("replicas differ: key %s has versions %v", clientKey(k.key), versions)
		}
	}
	return nil
}

func clientKey(stored string) string { return fmt.Sprintf("%q", cluster.ClientKey(stored)) }
