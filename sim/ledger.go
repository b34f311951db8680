package sim

import (
	"slices"
	"time"

	"example.com/consus/checker"
)

// ledger is what all the clients have done.
type ledger struct {
	entries []entry
	script  []scripted
	written map[int]bool
	balance int // as the read-back has found it so far

	stamps  int64
	values  checker.Value
	threads int
}

// entry is an attempt that has ended.
type entry struct {
	*attempt
	site                int
	tenant              string
	counts              bool // it belongs to the workload
	commitTime, txnTime time.Duration
}

// scripted is a job that a client took.
type scripted struct {
	client string
	*job
}

// tombstone is a read that found a key deleted at or before some version.
type tombstone struct {
	op      int
	version uint64
}

// stamp orders calls and returns. Simulated times can tie, and these cannot.
func (l *ledger) stamp() int64 {
	l.stamps++
	return l.stamps
}

func (l *ledger) newThread() int {
	l.threads++
	return l.threads - 1
}

func (l *ledger) newValue(key int) checker.Value {
	if l.written == nil {
		l.written = map[int]bool{}
	}
	l.written[key] = true
	l.values++
	return l.values
}

// history returns what the checker judges. The auditor may be nil.
func (l *ledger) history(auditor Auditor) *checker.History {
	type deletion struct {
		version uint64
		value   checker.Value
	}
	deletions := map[checker.Key][]deletion{}
	h := &checker.History{Txns: make([]checker.Txn, len(l.entries))}
	for i, e := range l.entries {
		if h.Txns[i] = e.txn; auditor == nil {
			continue
		}
		h.Txns[i].Version = auditor.Version(e.id)
		for key, value := range e.deleted {
			deletions[checker.Key(key)] = append(deletions[checker.Key(key)], deletion{h.Txns[i].Version, value})
		}
	}
	for _, e := range l.entries {
		for _, t := range e.tombstones {
			read, last := &e.txn.Ops[t.op], deletion{}
			for _, d := range deletions[read.Key] {
				if d.version > last.version && d.version <= t.version {
					last = d
				}
			}
			read.Value = last.value
		}
	}
	return h
}

// narrowed returns a history with fewer serial orders, each of which the whole one has too: a transaction takes
// effect only after its call to commit, and one of unknown outcome ends as the auditor saw it end.
func (l *ledger) narrowed(h *checker.History) *checker.History {
	narrow := &checker.History{Txns: slices.Clone(h.Txns)}
	for i, e := range l.entries {
		// Doubling makes room between the stamps.
		t := &narrow.Txns[i]
		t.Call, t.Return = max(2*t.Call, 2*e.commitCall+1), 2*t.Return
		if t.Status == checker.Unknown && t.Version == 0 {
			t.Status = checker.Aborted
		} else if t.Status == checker.Unknown {
			t.Status, t.Return = checker.Committed, 2*l.stamps
		}
	}
	return narrow
}

// txns returns the jobs as a script that repeats them.
func (l *ledger) txns() []Txn {
	txns := make([]Txn, len(l.script))
	for i, s := range l.script {
		txns[i] = Txn{Client: s.client, At: Duration(s.at), Ops: formatOps(s.ops)}
	}
	return txns
}
