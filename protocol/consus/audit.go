package consus

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/txman"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// Auditor checks the invariants that no single server can, from outside: it
// sees only what servers send and what reaches their disks.
type Auditor struct {
	layout    *cluster.Map
	txns      map[string]*txnAudit
	keys      ordered.Map[string, *keyAudit]
	exclusive map[placedLock]bool
}

type placedLock struct {
	at       protocol.Addr
	idAndKey string
}

type txnAudit struct {
	stated, committed bool // what anyone has said of its outcome
	version           uint64
	writes            []string
	failedAt          paxos.Set // the sites where a member accepted a failure
	lasting           bool
}

type keyAudit struct {
	key      string
	versions []uint64          // durable at each server
	values   map[uint64]string // as stored, by version
}

// NewAuditor returns an auditor for one run of the cluster.
func (c *Cluster) NewAuditor() *Auditor {
	return &Auditor{layout: c.layout, txns: map[string]*txnAudit{}, exclusive: map[placedLock]bool{}, keys: ordered.New[string, *keyAudit]()}
}

func (a *Auditor) txn(id string) *txnAudit {
	t := a.txns[id]
	if t == nil {
		t = &txnAudit{}
		a.txns[id] = t
	}
	return t
}

func (a *Auditor) key(key string) *keyAudit {
	k, ok := a.keys.Get(key)
	if !ok {
		k = &keyAudit{key: key, versions: make([]uint64, a.layout.Size()), values: map[uint64]string{}}
		a.keys.Set(key, k)
	}
	return k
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
	t, committed := a.txn(id), outcome == wire.Outcome_COMMITTED
	if t.stated && t.committed != committed {
		return fmt.Errorf("two outcomes: transaction %s both committed and aborted", wire.TxnID(id))
	}
	t.stated, t.committed = true, committed
	return nil
}

// Durable checks a write as it becomes durable on a server.
func (a *Auditor) Durable(at protocol.Addr, w protocol.Write) error {
	if key, ok := strings.CutPrefix(w.Key, wire.DataPrefix); ok {
		return a.stored(at, key, w.Value)
	}
	if rest, ok := strings.CutPrefix(w.Key, wire.LockPrefix); ok {
		lock := placedLock{at, rest}
		if !w.Delete {
			a.exclusive[lock] = wire.Unmarshal(w.Value, &wire.Lock{}).Claims[0].Exclusive
		} else if a.exclusive[lock] {
			return a.unlocked(at, rest[:wire.IDSize], rest[wire.IDSize:])
		}
	}
	if id, ok := strings.CutPrefix(w.Key, wire.VerdictPrefix); ok && !w.Delete {
		return cmp.Or(a.stated(id, wire.Unmarshal(w.Value, &wire.Verdict{}).Outcome), a.finished(id))
	}
	if rest, ok := strings.CutPrefix(w.Key, wire.TxnPrefix); ok && !w.Delete {
		a.logged(a.layout.SiteOf(at), a.txn(rest[:wire.IDSize]), rest[wire.IDSize:][:1], w.Value)
	}
	return nil
}

func (a *Auditor) logged(site int, t *txnAudit, suffix string, value []byte) {
	switch {
	case suffix == wire.ReportSuffix && !t.failedAt.Has(site) && txman.HoldsFailure(value):
		t.failedAt = t.failedAt.With(site)
	case suffix == wire.EntrySuffix:
		entry := wire.Unmarshal(value, &wire.Entry{})
		if t.version = max(t.version, entry.Version); entry.Kind == wire.Entry_WRITE && !slices.Contains(t.writes, entry.Record.Key) {
			t.writes = append(t.writes, entry.Record.Key)
		}
	}
}

func (a *Auditor) stored(at protocol.Addr, key string, record []byte) error {
	k, version := a.key(key), wire.Unmarshal(record, &wire.Record{}).Version
	if version < k.versions[at] {
		return fmt.Errorf("version went down: key %s from %d to %d", clientKey(key), k.versions[at], version)
	}
	if value, ok := k.values[version]; ok && value != string(record) {
		return fmt.Errorf("two values: key %s at version %d", clientKey(key), version)
	}
	k.versions[at], k.values[version] = version, string(record)
	return nil
}

// unlocked checks that a commit's write lock goes only with its write. A data center
// that may have voted abort is free to let go sooner.
func (a *Auditor) unlocked(at protocol.Addr, id, key string) error {
	t := a.txn(id)
	if t.committed && !t.failedAt.Has(a.layout.SiteOf(at)) && a.key(key).versions[at] < t.version {
		return fmt.Errorf("unlocked without the write: key %s of transaction %s", clientKey(key), wire.TxnID(id))
	}
	return nil
}

// finished checks that a commit's log goes only once its writes are safe.
func (a *Auditor) finished(id string) error {
	t := a.txn(id)
	for i := 0; i < len(t.writes) && t.committed && !t.lasting; i++ {
		k := a.key(t.writes[i])
		var sites paxos.Set
		for site := range a.layout.Sites() {
			var holders paxos.Set
			replicas := a.layout.Replicas(site, k.key)
			for place, replica := range replicas {
				if k.versions[replica] >= t.version {
					holders = holders.With(place)
				}
			}
			if holders.MajorityOf(len(replicas)) {
				sites = sites.With(site)
			}
		}
		if !sites.MajorityOf(a.layout.Sites()) {
			return fmt.Errorf("finished too soon: transaction %s, when %d data centers had its write of key %s", wire.TxnID(id), sites.Len(), clientKey(k.key))
		}
	}
	t.lasting = true
	return nil
}

// Version returns the version of a committed transaction's writes, and
// otherwise zero. A client does not always hear it.
func (a *Auditor) Version(text string) uint64 {
	if id, err := wire.ParseID(text); err == nil && a.txn(string(id)).committed {
		return a.txn(string(id)).version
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
