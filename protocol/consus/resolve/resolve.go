// Package resolve is a client's side of a commit: what it may conclude from each answer,
// or from none. The Go client and the simulator's both follow it.
//
// Invariant: it says that nothing was written only if the cluster has said so, or if
// there was nothing to write. So a retry never applies a transaction twice.
package resolve

import "example.com/consus/protocol/consus/consusv1"

// Fate is what a client knows of a transaction that it has asked to commit.
type Fate uint8

// After Aborted or Unconfirmed, a retry is safe.
const (
	// Pending means that the client should ask another server for the outcome.
	Pending Fate = iota
	Committed
	Aborted
	// Unconfirmed means that it wrote nothing, and its reads may have been stale.
	Unconfirmed
	// TooOld means that nobody will ever know.
	TooOld
)

// Commit follows one transaction from its call to commit.
type Commit struct {
	// Writes says whether the transaction has any that are to be kept.
	Writes bool
	asked  bool
}

// Hear takes the answer to the call to commit, and after that to each query for the
// outcome. Both arguments are zero if no answer came.
func (c *Commit) Hear(outcome consusv1.Outcome, refusal *consusv1.Refusal) Fate {
	first := !c.asked
	c.asked = true
	switch {
	case outcome == consusv1.Outcome_OUTCOME_COMMITTED:
		return Committed
	case outcome == consusv1.Outcome_OUTCOME_ABORTED || outcome == consusv1.Outcome_OUTCOME_READ_ONLY:
		return Aborted
	case first && refusal != nil && ends(refusal.Cause):
		return Aborted
	case !c.Writes:
		return Unconfirmed
	case outcome == consusv1.Outcome_OUTCOME_TOO_OLD:
		return TooOld
	}
	return Pending
}

// ends reports whether a first call to commit that is refused for a cause took no effect.
func ends(cause consusv1.Refusal_Cause) bool {
	return cause != consusv1.Refusal_CAUSE_UNAVAILABLE && cause != consusv1.Refusal_CAUSE_NOT_OPEN
}
