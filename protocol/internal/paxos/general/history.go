// Package general is Generalized Paxos with one fast ballot and then classic ones.
//
// Invariant: all that any learner learns is a prefix of one growing history.
//
// The textbook fast quorum of three acceptors is all three. To stay fast with
// one down, this package singles out votes, a kind of command that always
// commutes with its own kind. Those that an acceptor took before any other kind
// are its leading votes. In the fast ballot:
//
//   - a leading vote is chosen once a majority holds it as a leading vote;
//   - anything else is chosen only when every acceptor holds it;
//   - recovery puts the union of a majority's leading votes first.
//
// The caller makes an Acceptor durable whenever it changes, before reporting it.
package general

import "slices"

// Command is an element of a history.
type Command[C any] interface {
	comparable
	// Conflicts reports whether the order of two different commands matters.
	// It is symmetric, and false for two votes.
	Conflicts(other C) bool
	IsVote() bool
}

// History is a partially ordered set of distinct commands, written as any one
// sequence that respects the order. No function changes a history in place.
type History[C Command[C]] []C

// With returns h followed by c, or h if it holds c already.
func (h History[C]) With(c C) History[C] {
	if slices.Contains(h, c) {
		return h
	}
	return append(slices.Clip(h), c)
}

// Merge returns h followed by what only other holds. If the two are
// compatible, that is their least upper bound.
func (h History[C]) Merge(other History[C]) History[C] {
	merged := slices.Clip(h)
	for _, c := range other {
		if !slices.Contains(h, c) {
			merged = append(merged, c)
		}
	}
	return merged
}

// Without returns the commands of h that other lacks.
func (h History[C]) Without(other History[C]) History[C] {
	var rest History[C]
	for _, c := range h {
		if !slices.Contains(other, c) {
			rest = append(rest, c)
		}
	}
	return rest
}

// LeadingVotes returns the votes that come before any other kind of command.
func (h History[C]) LeadingVotes() History[C] {
	for i, c := range h {
		if !c.IsVote() {
			return h[:i]
		}
	}
	return h
}

// OnlyVotes reports whether every command of h is a vote.
func (h History[C]) OnlyVotes() bool { return len(h.LeadingVotes()) == len(h) }

// CommonPrefix returns the greatest lower bound of h and other.
func (h History[C]) CommonPrefix(other History[C]) History[C] {
	var prefix History[C]
	for i, c := range h {
		j := slices.Index(other, c)
		if j >= 0 && prefix.holdsAllBefore(c, h[:i]) && prefix.holdsAllBefore(c, other[:j]) {
			prefix = append(prefix, c)
		}
	}
	return prefix
}

// holdsAllBefore reports whether h holds each of earlier that conflicts with c.
func (h History[C]) holdsAllBefore(c C, earlier History[C]) bool {
	for _, e := range earlier {
		if !slices.Contains(h, e) && e.Conflicts(c) {
			return false
		}
	}
	return true
}

// Extends reports whether prefix is a prefix of h.
func (h History[C]) Extends(prefix History[C]) bool {
	if len(prefix) > len(h) {
		return false
	}
	return slices.Equal(h[:len(prefix)], prefix) || len(prefix.CommonPrefix(h)) == len(prefix)
}

// Compatible reports whether some history extends both h and other.
func (h History[C]) Compatible(other History[C]) bool {
	return h.OnlyVotes() && other.OnlyVotes() || h.Merge(other).Extends(other)
}
