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

// Command is a kind in its high bits and a site in its low three.
type Command byte

const (
	commitVote Command = iota << 3
	abortVote
	retraction

	siteBits Command = 1<<3 - 1
)

type history = general.History[Command]

func (c Command) by(site int) Command { return c | Command(site) }
func (c Command) kind() Command       { return c &^ siteBits }
func (c Command) site() int           { return int(c & siteBits) }

// IsVote tells votes from retractions.
func (c Command) IsVote() bool { return c.kind() != retraction }

// Conflicts orders a retraction with respect to everything else.
func (c Command) Conflicts(other Command) bool {
	return c != other && (!c.IsVote() || !other.IsVote())
}

// tally returns the first decision in h. A retraction turns its site's vote,
// past or future, into abort.
func tally(h history, sites int) wire.Outcome {
	var commits, aborts paxos.Set
	for _, c := range h {
		if c.kind() == commitVote {
			commits = commits.With(c.site())
		} else {
			aborts = aborts.With(c.site())
		}
		if (commits &^ aborts).MajorityOf(sites) {
			return wire.Outcome_COMMITTED
		}
		if aborts.Blocks(sites) {
			return wire.Outcome_ABORTED
		}
	}
	return wire.Outcome_UNDECIDED
}

// votesIn returns the sites that have each kind of command in h.
func votesIn(h history) (commits, aborts, retracted paxos.Set) {
	for _, c := range h {
		switch c.kind() {
		case commitVote:
			commits = commits.With(c.site())
		case abortVote:
			aborts = aborts.With(c.site())
		default:
			retracted = retracted.With(c.site())
		}
	}
	return commits, aborts, retracted
}

// outcome returns what a learner can tell, and whether that took the two-delay rule.
func outcome(l *general.Learner[Command], sites int) (o wire.Outcome, early bool) {
	if o := tally(l.Learned(), sites); o != wire.Outcome_UNDECIDED {
		return o, false
	}
	// Each site votes once, so no two sets of votes decide differently.
	settled := l.Settled(func(votes history) bool {
		o = tally(votes, sites)
		return o != wire.Outcome_UNDECIDED
	})
	if !settled {
		return wire.Outcome_UNDECIDED, false
	}
	return o, true
}
