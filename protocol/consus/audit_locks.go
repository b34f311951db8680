package consus

import (
	"fmt"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

type placedLock struct {
	at  protocol.Addr
	key string
}

// heldLock is a write lock that is durable at some replica.
type heldLock struct {
	by     *txnAudit
	key    string
	moment int
}

// validation is a transaction's question whether its reads are current.
type validation struct {
	swept  uint64
	after  int // the auditor's moment when it was first asked
	ranges []*wire.Range
}

// locked checks the record of a key's lock, as it comes or goes.
func (a *Auditor) locked(t *txnAudit, lock placedLock, w protocol.Write) error {
	had := slices.Index(t.writeLocks, lock)
	if w.Delete {
		if had < 0 {
			return nil
		}
		a.writers[lock.at] = slices.DeleteFunc(a.writers[lock.at], func(held heldLock) bool { return held.by == t && held.key == lock.key })
		return a.unlocked(t, lock.at, lock.key)
	}
	if had >= 0 {
		t.writeLocks = slices.Delete(t.writeLocks, had, had+1)
	}
	if !a.exclusive(w.Value) {
		return nil
	}
	t.writeLocks, a.moment = append(t.writeLocks, lock), a.moment+1
	a.writers[lock.at] = append(a.writers[lock.at], heldLock{t, lock.key, a.moment})
	for _, scan := range a.scans[lock.at] {
		if scan.Txn.Id != t.id && wire.Covered(scan.Ranges, lock.key) {
			return fmt.Errorf("write lock in a locked range: key %s, which transaction %s has scanned", clientKey(lock.key), scan.Txn.ID())
		}
	}
	return nil
}

// exclusive decodes a lock's record once, though every replica stores the same.
func (a *Auditor) exclusive(record []byte) bool {
	const remembered = 1024
	exclusive, known := a.locks[string(record)]
	if !known {
		if len(a.locks) == remembered {
			clear(a.locks)
		}
		exclusive = wire.Unmarshal(record, &wire.Lock{}).Claims[0].Exclusive
		a.locks[string(record)] = exclusive
	}
	return exclusive
}

// unlocked checks that a commit's write lock goes only with its write. A data center
// that may have voted abort is free to let go sooner.
func (a *Auditor) unlocked(t *txnAudit, at protocol.Addr, key string) error {
	if t.committed && a.undisturbed(t) && a.holds(at, key) && !t.failedAt.Has(a.layout.SiteOf(at)) && a.key(key).reached(at) < t.version {
		return fmt.Errorf("unlocked without the write: key %s of transaction %s", clientKey(key), wire.TxnID(t.id))
	}
	return nil
}

// undisturbed reports whether a transaction's replicas are still where it found them.
func (a *Auditor) undisturbed(t *txnAudit) bool {
	return t.epoch >= a.layout.Current.Since && t.version > a.layout.Swept
}

func (a *Auditor) asked(m *wire.Inspect) {
	if m.Refresh {
		return
	}
	t := a.txn(m.Id)
	if t.validation == nil {
		t.validation = &validation{after: a.moment, swept: m.Swept}
	}
	if len(m.Ranges) > 0 {
		t.validation.ranges = m.Ranges
	}
}

// vouched checks that a replica calls no key current if it was write-locked from before
// the question until after the answer: the writer may have committed already. Nor may it
// have dropped, before the question, a tombstone that the transaction could have missed.
func (a *Auditor) vouched(replica protocol.Addr, m *wire.Inspected) error {
	t := a.txn(m.Id)
	if m.Refresh || t.validation == nil {
		return nil
	}
	for _, held := range a.writers[replica] {
		if held.by != t && held.moment <= t.validation.after && (slices.Contains(m.Unchanged, held.key) || m.Ranges && wire.Covered(t.validation.ranges, held.key)) {
			return fmt.Errorf("validated under a write lock: key %s, which transaction %s has locked", clientKey(held.key), wire.TxnID(held.by.id))
		}
	}
	for _, key := range m.Unchanged {
		if c := a.key(key).copyAt(replica); c.droppedAt <= t.validation.after && c.dropped > t.validation.swept {
			return fmt.Errorf("validated without the tombstone: key %s, deleted at version %d", clientKey(key), c.dropped)
		}
	}
	return nil
}
