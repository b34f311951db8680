// Package commit agrees on a transaction's outcome across data centers.
//
// Votes and retractions are the commands of a recursive Generalized Paxos
// instance whose acceptors are the data centers.
//
// Invariant: the first decision in history order stands, so every learner
// reaches the same outcome. The caller makes the outer state durable before
// it reports anything.
package commit

import (
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
	"example.com/consus/protocol/internal/paxos/general"
)

// Command is a kind in its high bits and a DC in its low three.
type Command byte

const (
	commitVote Command = iota << 3
	abortVote
	retraction

	dcBits Command = 1<<3 - 1
)

type history = general.History[Command]

func (c Command) by(dc int) Command { return c | Command(dc) }
func (c Command) kind() Command     { return c &^ dcBits }
func (c Command) dc() int           { return int(c & dcBits) }

// IsVote tells votes from retractions.
func (c Command) IsVote() bool { return c.kind() != retraction }

// Conflicts orders a retraction with respect to everything else.
func (c Command) Conflicts(other Command) bool {
	return c != other && (!c.IsVote() || !other.IsVote())
}

// tally returns the first decision in h. A retraction turns its DC's vote,
// past or future, into abort.
func tally(h history, dcs int) wire.Outcome {
	var commits, aborts paxos.Set
	for _, c := range h {
		if c.kind() == commitVote {
			commits = commits.With(c.dc())
		} else {
			aborts = aborts.With(c.dc())
		}
		if (commits &^ aborts).MajorityOf(dcs) {
			return wire.Outcome_COMMITTED
		}
		if aborts.Blocks(dcs) {
			return wire.Outcome_ABORTED
		}
	}
	return wire.Outcome_UNDECIDED
}

// votesIn returns the DCs that have each kind of command in h.
func votesIn(h history) (commits, aborts, retracted paxos.Set) {
	for _, c := range h {
		switch c.kind() {
		case commitVote:
			commits = commits.With(c.dc())
		case abortVote:
			aborts = aborts.With(c.dc())
		default:
			retracted = retracted.With(c.dc())
		}
	}
	return commits, aborts, retracted
}

// outcome returns what a learner can tell, and whether that took the two-delay rule.
func outcome(l *general.Learner[Command], dcs int) (o wire.Outcome, early bool) {
	if o := tally(l.Learned(), dcs); o != wire.Outcome_UNDECIDED {
		return o, false
	}
	// Each DC votes once, so no two sets of votes decide differently.
	decided := l.Decided(func(votes history) bool {
		o = tally(votes, dcs)
		return o != wire.Outcome_UNDECIDED
	})
	if !decided {
		return wire.Outcome_UNDECIDED, false
	}
	return o, true
}
