package general

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/internal/paxos"
)

// Acceptor is an acceptor's durable state. Promised and AcceptedIn stay apart:
// a promise freezes the fast ballot's value, but does not make it a classic one.
type Acceptor[C Command[C]] struct {
	Promised   paxos.Ballot
	AcceptedIn paxos.Ballot
	Value      History[C]
}

// Stamp differs between any two states that one acceptor passes through.
type Stamp struct {
	promised, acceptedIn paxos.Ballot
	length               int
}

// Stamp returns the stamp of the current state.
func (a Acceptor[C]) Stamp() Stamp { return Stamp{a.Promised, a.AcceptedIn, len(a.Value)} }

// Offer accepts c straight from its proposer, while the fast ballot lasts.
func (a *Acceptor[C]) Offer(c C) {
	if a.Promised == paxos.First {
		a.Value = a.Value.With(c)
	}
}

// Prepare promises to ignore ballots below b.
func (a *Acceptor[C]) Prepare(b paxos.Ballot) { a.Promised = max(a.Promised, b) }

// WouldAccept reports whether value is news from a classic ballot that the
// acceptor may follow. Within one ballot, a value can only grow.
func (a Acceptor[C]) WouldAccept(b paxos.Ballot, value History[C]) bool {
	if b == paxos.First || b < a.Promised {
		return false
	}
	return b > a.AcceptedIn || len(value) > len(a.Value) && value.Extends(a.Value)
}

// Accept takes the value that b's leader proposed, if WouldAccept allows it.
func (a *Acceptor[C]) Accept(b paxos.Ballot, value History[C]) {
	if a.WouldAccept(b, value) {
		*a = Acceptor[C]{Promised: b, AcceptedIn: b, Value: value}
	}
}

// Proposal returns what the leader of a.Promised should propose next, if
// anything: the recovered value once a majority has promised, and after that
// its own value extended. latest holds each acceptor's last known state.
func (a Acceptor[C]) Proposal(latest []Acceptor[C], proposed History[C]) (History[C], bool) {
	if a.AcceptedIn == a.Promised {
		value := a.Value.Merge(proposed)
		return value, len(value) > len(a.Value)
	}
	var promises []Acceptor[C]
	for _, p := range latest {
		if p.Promised == a.Promised {
			promises = append(promises, p)
		}
	}
	if len(promises) < paxos.Majority(len(latest)) {
		return nil, false
	}
	return Recover(promises).Merge(proposed), true
}

// Recover returns a history that extends whatever may have been chosen or
// decided before a majority made these promises.
func Recover[C Command[C]](promises []Acceptor[C]) History[C] {
	best := promises[0]
	for _, p := range promises {
		protocol.Assert(p.AcceptedIn < p.Promised, "phase 1 comes before phase 2")
		if p.AcceptedIn > best.AcceptedIn || p.AcceptedIn == best.AcceptedIn && len(p.Value) > len(best.Value) {
			best = p
		}
	}
	if best.AcceptedIn != paxos.First {
		return best.Value
	}
	var votes History[C]
	prefix := best.Value
	for _, p := range promises {
		votes = votes.Merge(p.Value.LeadingVotes())
		prefix = prefix.CommonPrefix(p.Value)
	}
	// A leading vote outside the common prefix commutes with all of the prefix,
	// or the prefix would have stopped short. So it may as well come first.
	return votes.Merge(prefix)
}
