package general

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/internal/paxos"
)

// Learner works out what is chosen from phase 2B messages. It needs no disk.
type Learner[C Command[C]] struct {
	fast    []History[C] // each acceptor's value in the fast ballot
	classic []tally[C]
	learned History[C]
}

type tally[C Command[C]] struct {
	ballot paxos.Ballot
	values []History[C] // by acceptor
}

// NewLearner returns a learner for n acceptors.
func NewLearner[C Command[C]](n int) Learner[C] {
	return Learner[C]{fast: make([]History[C], n)}
}

// Learned returns all that is known to be chosen. It only grows, at its end.
func (l *Learner[C]) Learned() History[C] { return l.learned }

// Hear records that an acceptor accepted value in ballot b. Reports may come
// in any order, and from several replicas of one acceptor.
func (l *Learner[C]) Hear(acceptor int, b paxos.Ballot, value History[C]) {
	if b == paxos.First {
		l.hearFast(acceptor, value)
	} else {
		l.hearClassic(acceptor, b, value)
	}
}

func (l *Learner[C]) hearFast(acceptor int, value History[C]) {
	known := l.fast[acceptor]
	if known.Extends(value) {
		return
	}
	protocol.Assert(known.Compatible(value), "an acceptor's fast value only grows")
	if !value.Extends(known) {
		value = known.Merge(value)
	}
	l.fast[acceptor] = value

	for _, vote := range value.LeadingVotes() {
		if !slices.Contains(l.learned, vote) && l.leadsAtMajority(vote) {
			l.learn(History[C]{vote})
		}
	}
	if !value.OnlyVotes() {
		for _, other := range l.fast {
			value = value.CommonPrefix(other)
		}
		l.learn(value)
	}
}

func (l *Learner[C]) leadsAtMajority(vote C) bool {
	holders := 0
	for _, value := range l.fast {
		if slices.Contains(value.LeadingVotes(), vote) {
			holders++
		}
	}
	return holders >= paxos.Majority(len(l.fast))
}

func (l *Learner[C]) hearClassic(acceptor int, b paxos.Ballot, value History[C]) {
	i := slices.IndexFunc(l.classic, func(t tally[C]) bool { return t.ballot == b })
	if i < 0 {
		i = len(l.classic)
		l.classic = append(l.classic, tally[C]{b, make([]History[C], len(l.fast))})
	}
	values := l.classic[i].values
	if len(value) <= len(values[acceptor]) {
		return
	}
	for _, other := range values {
		protocol.Assert(value.Extends(other) || other.Extends(value), "a classic ballot has one growing value")
	}
	values[acceptor] = value
	longestFirst := slices.Clone(values)
	slices.SortStableFunc(longestFirst, func(a, b History[C]) int { return len(b) - len(a) })
	l.learn(longestFirst[paxos.Majority(len(values))-1])
}

func (l *Learner[C]) learn(chosen History[C]) {
	protocol.Assert(l.learned.Compatible(chosen), "chosen histories are compatible")
	l.learned = l.learned.Merge(chosen)
}

// Decided applies the two-delay rule. Recovery from any majority starts with
// the union of its leading votes, so if every such union passes the test then
// so does whatever is chosen in the end, even if nothing is chosen yet. More
// votes must never make the test fail.
func (l *Learner[C]) Decided(passes func(votes History[C]) bool) bool {
	n, heard := len(l.fast), 0
	for _, value := range l.fast {
		heard += min(len(value), 1)
	}
	if n-heard >= paxos.Majority(n) { // the union of that majority is empty
		return passes(nil)
	}
	union := make(History[C], 0, n)
	for quorum := paxos.Set(1)<<paxos.Majority(n) - 1; quorum < 1<<n; quorum++ {
		if quorum.Len() != paxos.Majority(n) {
			continue
		}
		union = union[:0]
		for i, value := range l.fast {
			if !quorum.Has(i) {
				continue
			}
			for _, vote := range value.LeadingVotes() {
				if !slices.Contains(union, vote) {
					union = append(union, vote)
				}
			}
		}
		if !passes(union) {
			return false
		}
	}
	return true
}
