package consus

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/txman"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// Auditor checks the invariants that no single server can, from outside: it
// sees only what servers send and what reaches their disks.
type Auditor struct {
	layout     *cluster.Map // the latest that is durable anywhere
	configs    map[uint64]string
	txns       map[string]*txnAudit
	keys       ordered.Map[string, *keyAudit]
	scans      map[protocol.Addr][]*wire.Lock // the range locks that are held
	writers    map[protocol.Addr][]heldLock
	locks      map[string]bool // recent records, and whether each is exclusive
	moment     int             // counts the write locks taken and the tombstones dropped
	unfinished []*txnAudit     // commits, since the last configuration
}

type txnAudit struct {
	stated, committed bool // what anyone has said of its outcome
	id                string
	version           uint64
	epoch, sealed     uint64 // in which it began, and in which it was asked to commit
	logged            bool
	writes            []string
	failedAt          paxos.Set // the sites where a member accepted a failure
	lasting           bool
	writeLocks        []placedLock // that it has had
	validation        *validation
	reports           []savedReport // until its outcome is stated
}

// NewAuditor returns an auditor for one run of the cluster.
func (c *Cluster) NewAuditor() *Auditor {
	return &Auditor{layout: c.genesis, configs: map[uint64]string{}, scans: map[protocol.Addr][]*wire.Lock{}, locks: map[string]bool{},
		txns: map[string]*txnAudit{}, writers: map[protocol.Addr][]heldLock{}, keys: ordered.New[string, *keyAudit]()}
}

func (a *Auditor) txn(id string) *txnAudit {
	t := a.txns[id]
	if t == nil {
		t = &txnAudit{id: id}
		a.txns[id] = t
	}
	return t
}

// Sent checks a message as it leaves a server.
func (a *Auditor) Sent(from protocol.Addr, message protocol.Message) error {
	switch m := message.(type) {
	case *wire.Decided:
		return a.decided(m.Txn, m.Outcome)
	case *consusv1.Answer:
		return a.dumped(m.GetDump())
	case *wire.Inspect:
		a.asked(m)
	case *wire.Inspected:
		return a.vouched(from, m)
	case *wire.SiteReport:
		return a.spoke(from, m)
	case *wire.Verdict:
		return a.stated(m.Id, m.Outcome)
	case *wire.Release:
		if m.Kind == wire.Release_APPLY {
			return a.decided(m.Txn, wire.Outcome_COMMITTED)
		}
	}
	return nil
}

func (a *Auditor) stated(id string, outcome wire.Outcome) error {
	if outcome == wire.Outcome_FORGOTTEN || outcome == wire.Outcome_UNDECIDED {
		return nil
	}
	t, committed := a.txn(id), outcome == wire.Outcome_COMMITTED
	if t.stated && t.committed != committed {
		return fmt.Errorf("two outcomes: transaction %s both committed and aborted", wire.TxnID(id))
	}
	t.stated, t.committed, t.reports = true, committed, nil
	return nil
}

// Durable checks a write as it becomes durable on a server.
func (a *Auditor) Durable(at protocol.Addr, w protocol.Write) error {
	if w.Key == wire.ConfigKey {
		return a.configured(w.Value)
	}
	if key, ok := strings.CutPrefix(w.Key, wire.DataPrefix); ok && w.Delete {
		a.erased(at, key)
	} else if ok {
		return a.stored(at, key, w.Value)
	}
	if rest, ok := strings.CutPrefix(w.Key, wire.LockPrefix); ok {
		return a.locked(a.txn(rest[:wire.IDSize]), placedLock{at, rest[wire.IDSize:]}, w)
	}
	if id, ok := strings.CutPrefix(w.Key, wire.RangePrefix); ok {
		if a.scans[at] = slices.DeleteFunc(a.scans[at], func(scan *wire.Lock) bool { return scan.Txn.Id == id }); !w.Delete {
			a.scans[at] = append(a.scans[at], wire.Unmarshal(w.Value, &wire.Lock{}))
		}
	}
	if id, ok := strings.CutPrefix(w.Key, wire.VerdictPrefix); ok && !w.Delete {
		if outcome := wire.Unmarshal(w.Value, &wire.Verdict{}).Outcome; outcome != wire.Outcome_FORGOTTEN {
			return cmp.Or(a.stated(id, outcome), a.finished(id))
		}
	}
	if rest, ok := strings.CutPrefix(w.Key, wire.TxnPrefix); ok && !w.Delete {
		a.logged(at, a.txn(rest[:wire.IDSize]), rest[wire.IDSize:][:1], w.Value)
	}
	return nil
}

func (a *Auditor) logged(at protocol.Addr, t *txnAudit, suffix string, value []byte) {
	switch site := int(a.layout.Server(at).GetSite()); {
	case suffix == wire.ReportSuffix && t.epoch == 0:
		t.epoch = wire.Unmarshal(value, &wire.GroupReport{}).Txn.Epoch
		fallthrough
	case suffix == wire.ReportSuffix:
		if t.saved(at, value); !t.failedAt.Has(site) && txman.HoldsFailure(value) {
			t.failedAt = t.failedAt.With(site)
		}
	case suffix == wire.LogSuffix && !t.logged:
		t.logged = true
		for _, write := range wire.Unmarshal(value, &wire.Log{}).Writes {
			t.version, t.writes = write.Version, append(t.writes, write.Key)
		}
	}
}

// finished checks that a commit's log goes only once its writes are safe.
func (a *Auditor) finished(id string) error {
	t := a.txn(id)
	for i := 0; i < len(t.writes) && t.committed && !t.lasting && t.version != 0; i++ {
		k := a.key(t.writes[i])
		k.committed = append(k.committed, t.version)
		if k.lasting = max(k.lasting, t.version); !a.isSafe(k, k.reached, t.version) {
			return fmt.Errorf("finished too soon: transaction %s, when too few data centers had its write of key %s", wire.TxnID(id), clientKey(k.key))
		}
	}
	t.lasting = t.committed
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

func clientKey(stored string) string { return fmt.Sprintf("%q", cluster.ClientKey(stored)) }
