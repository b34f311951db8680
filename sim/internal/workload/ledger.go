package workload

import (
	"cmp"
	"slices"
	"time"

	"example.com/consus/checker"
	"example.com/consus/sim/tomlfile"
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

// history returns what the checker judges. It may be without versions.
func (l *ledger) history(version func(id string) uint64) *checker.History {
	type deletion struct {
		version uint64
		value   checker.Value
	}
	deletions := map[checker.Key][]deletion{}
	h := &checker.History{Txns: make([]checker.Txn, len(l.entries))}
	for i, e := range l.entries {
		if h.Txns[i] = e.txn; version == nil {
			continue
		}
		h.Txns[i].Version = version(e.id)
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

// serial returns the history with its transactions one after another, in the order that an auditor suggests. It
// returns nil unless each then takes effect between its call and its return. So if that history passes, the whole one does.
func (l *ledger) serial(h *checker.History, placeOf func(id string) (place, commits int)) *checker.History {
	type placed struct {
		checker.Txn
		place int
	}
	var order []placed
	for i, e := range l.entries {
		switch place, _ := placeOf(e.id); {
		case e.txn.Status != checker.Aborted && place > 0:
			order = append(order, placed{h.Txns[i], 2 * place})
		case e.txn.Status == checker.Committed:
			order = append(order, placed{h.Txns[i], 2*e.follows + 1})
		}
	}
	slices.SortFunc(order, func(a, b placed) int { return cmp.Or(cmp.Compare(a.place, b.place), cmp.Compare(a.Call, b.Call)) })
	serial, lastCall := &checker.History{}, int64(0)
	for i, t := range order {
		if lastCall = max(lastCall, t.Call); t.Status == checker.Committed && t.Return < lastCall {
			return nil
		}
		t.Status, t.Call, t.Return = checker.Committed, int64(2*i+1), int64(2*i+2)
		serial.Txns = append(serial.Txns, t.Txn)
	}
	return serial
}

// txns returns the jobs as a script that repeats them.
func (l *ledger) txns() []Txn {
	txns := make([]Txn, len(l.script))
	for i, s := range l.script {
		txns[i] = Txn{Client: s.client, At: tomlfile.Duration(s.at), Ops: formatOps(s.ops)}
		if s.via != nil {
			txns[i].Via = s.via.Name
		}
	}
	return txns
}
