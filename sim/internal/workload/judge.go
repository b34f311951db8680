package workload

import (
	"time"

	"example.com/consus/checker"
)

// Outcome is an attempt that belongs to the workload, and how it ended.
type Outcome struct {
	Status checker.Status
	Site   int
	Tenant string
	// CommitTime runs from the commit call to its answer, and TxnTime from the job's first begin.
	CommitTime, TxnTime time.Duration
}

// Close ends the attempts of a run that ended early, and returns the history and the outcomes.
func (l *Load) Close() (h *checker.History, outcomes []Outcome) {
	for _, w := range l.workers {
		w.die()
	}
	for _, e := range l.ledger.entries {
		if e.counts {
			outcomes = append(outcomes, Outcome{e.txn.Status, e.site, e.tenant, e.commitTime, e.txnTime})
		}
	}
	h = l.ledger.history(l.Version)
	h.SpellKey = l.spellKey
	if l.Kind.model != nil {
		h.Model = &l.Kind.model.spec
	}
	return h, outcomes
}

// Judge checks the history that Close returned.
func (l *Load) Judge(h *checker.History) checker.Result {
	judged := checker.Check(h, checker.DefaultBudget)
	if l.Place == nil || h.Model != nil || judged.Verdict != checker.Undecided {
		return judged
	}
	// Many clients and unknown outcomes can make the search too long. Any order that passes is a proof.
	if serial := l.ledger.serial(h, l.Place); serial != nil {
		if second := checker.Check(serial, checker.DefaultBudget); second.Verdict == checker.Pass {
			return second
		}
	}
	return judged
}

// Script returns transactions that repeat the jobs that the clients took.
func (l *Load) Script() []Txn { return l.ledger.txns() }
