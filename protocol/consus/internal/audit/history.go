package audit

import "slices"

// command is an element of a Generalized Paxos history.
type command[C any] interface {
	comparable
	conflicts(other C) bool
	isVote() bool
}

// history is a partial order of commands, written as one sequence that respects it.
type history[C command[C]] []C

// take removes c, if nothing that conflicts with it comes earlier.
func (h history[C]) take(c C) (rest history[C], ok bool) {
	for i, earlier := range h {
		switch {
		case earlier == c && i == 0:
			return h[1:], true
		case earlier == c:
			return slices.Concat(h[:i], h[i+1:]), true
		case earlier.conflicts(c):
			return h, false
		}
	}
	return h, false
}

func (h history[C]) extends(prefix history[C]) bool {
	for _, c := range prefix {
		rest, ok := h.take(c)
		if !ok {
			return false
		}
		h = rest
	}
	return true
}

// meet returns the longest history that both extend.
func (h history[C]) meet(other history[C]) (common history[C]) {
	for _, c := range h {
		rest, here := h.take(c)
		otherRest, there := other.take(c)
		if here && there {
			h, other, common = rest, otherRest, append(common, c)
		}
	}
	return common
}

// join returns the shortest history that extends both, if there is any.
func (h history[C]) join(other history[C]) history[C] {
	h = slices.Clip(h)
	for _, c := range other {
		if !slices.Contains(h, c) {
			h = append(h, c)
		}
	}
	return h
}

func (h history[C]) leadingVotes() history[C] {
	for i, c := range h {
		if !c.isVote() {
			return h[:i]
		}
	}
	return h
}

// acceptor is all that one acceptor has promised and accepted.
type acceptor[C command[C]] struct {
	promised uint64
	fast     history[C]
	classic  []accepted[C] // in rising ballots, each with its last value
}

type accepted[C command[C]] struct {
	ballot uint64
	value  history[C]
}

// before returns what it last accepted below a ballot.
func (a *acceptor[C]) before(ballot uint64) accepted[C] {
	for _, last := range slices.Backward(a.classic) {
		if last.ballot < ballot {
			return last
		}
	}
	return accepted[C]{value: a.fast}
}

func (a *acceptor[C]) last() accepted[C] { return a.before(^uint64(0)) }

// holds reports whether it has accepted value, or more, in a ballot.
func (a *acceptor[C]) holds(ballot uint64, value history[C]) bool {
	in := a.before(ballot + 1)
	return in.ballot == ballot && in.value.extends(value)
}

// shows reports whether a report is one that the acceptor could have made. With a
// promise, a report must leave out nothing that was accepted below that ballot.
func (a *acceptor[C]) shows(promised, acceptedIn uint64, value history[C]) bool {
	if promised > a.promised || acceptedIn > promised || !a.holds(acceptedIn, value) {
		return false
	}
	last := a.before(promised)
	return promised == acceptedIn || last.ballot == acceptedIn && len(last.value) == len(value)
}

func (a *acceptor[C]) accept(ballot uint64, value history[C]) {
	switch {
	case ballot == 0:
		a.fast = value
	case a.last().ballot == ballot:
		a.classic[len(a.classic)-1].value = value
	default:
		a.classic = append(a.classic, accepted[C]{ballot, value})
	}
	a.promised = max(a.promised, ballot)
}

// instance is the acceptors of one Generalized Paxos instance. Its methods are rule 1.
type instance[C command[C]] []acceptor[C]

// chosen returns all that a learner could know.
func (in instance[C]) chosen() (all history[C]) {
	n, onlyVotes := len(in), true
	for i := range in {
		votes := in[i].fast.leadingVotes()
		onlyVotes = onlyVotes && len(votes) == len(in[i].fast)
		for _, vote := range votes {
			if !slices.Contains(all, vote) && in.leadingWith(vote).majorityOf(n) {
				all = append(all, vote)
			}
		}
	}
	if !onlyVotes {
		all = all.join(in.commonFast(set(1)<<n - 1))
	}
	for i := range in {
		for _, c := range in[i].classic {
			holders := those(n, func(j int) bool { return in[j].holds(c.ballot, c.value) })
			if holders.majorityOf(n) {
				all = all.join(c.value)
			}
		}
	}
	return all
}

func (in instance[C]) leadingWith(vote C) set {
	return those(len(in), func(i int) bool { return slices.Contains(in[i].fast.leadingVotes(), vote) })
}

func (in instance[C]) commonFast(among set) (common history[C]) {
	first := true
	for i := range in {
		switch {
		case !among.has(i):
		case first:
			common, first = in[i].fast, false
		default:
			common = common.meet(in[i].fast)
		}
	}
	return common
}

// allows reports whether some majority has promised a classic ballot, and value
// extends all that may have been chosen or decided, going by that majority.
func (in instance[C]) allows(ballot uint64, value history[C]) bool {
	promisers := those(len(in), func(i int) bool { return in[i].promised >= ballot })
	return promisers.anyMajority(len(in), func(quorum set) bool {
		var highest accepted[C]
		hasVotes := true
		for i := range in {
			if !quorum.has(i) {
				continue
			}
			last := in[i].before(ballot)
			if last.ballot > highest.ballot || last.ballot == highest.ballot && len(last.value) > len(highest.value) {
				highest = last
			}
			hasVotes = hasVotes && value.extends(in[i].fast.leadingVotes())
		}
		if highest.ballot != 0 {
			return value.extends(highest.value)
		}
		return hasVotes && value.extends(in.commonFast(quorum))
	})
}

// leaderOf returns the member or DC that leads a ballot after the first.
func leaderOf(ballot uint64) int { return int(ballot & 0xff) }
