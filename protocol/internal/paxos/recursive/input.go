// Package recursive is Generalized Paxos whose acceptors are themselves
// replicated by Generalized Paxos.
//
// The inner instance runs across DCs. Each DC's acceptor is a deterministic
// machine, and a group of members runs an outer instance to agree on its
// inputs.
//
// Invariant: whatever a member says for its DC follows from inputs that the
// outer instance has chosen, so all members speak as one acceptor. Only the
// outer acceptor is durable; the rest is rebuilt by learning again.
package recursive

import (
	"slices"

	"example.com/consus/protocol/internal/paxos"
	"example.com/consus/protocol/internal/paxos/general"
)

// Command is a command of the inner instance. It fits in a byte, so that an
// inner history fits in a string and an Input can be compared.
type Command[C any] interface {
	~byte
	general.Command[C]
}

// Phase says which inner message an Input carries.
type Phase uint8

// The messages of the inner instance.
const (
	Proposal Phase = iota // Value is one command
	Phase1A               // Ballot
	Phase1B               // From, Ballot, AcceptedIn and Value
	Phase2A               // Ballot and Value
	Phase2B               // From, Ballot and Value; classic ballots only
)

// Input is a message to a DC, and so a command of that DC's outer instance.
type Input[C Command[C]] struct {
	Phase      Phase
	From       uint8
	Ballot     paxos.Ballot
	AcceptedIn paxos.Ballot
	Value      string
}

// IsVote makes proposals of inner votes the leading votes of the outer instance.
func (in Input[C]) IsVote() bool { return in.Phase == Proposal && in.command().IsVote() }

// Conflicts orders any two inputs unless one of the paper's four rules frees them.
func (in Input[C]) Conflicts(other Input[C]) bool {
	if other.Phase < in.Phase {
		in, other = other, in
	}
	switch {
	case in.Phase == Phase1B && other.Phase == Phase1B:
		return in.Ballot != other.Ballot
	case in.Phase == Phase2B && other.Phase == Phase2B:
		return !Unpack[C](in.Value).Compatible(Unpack[C](other.Value))
	case in.Phase == Proposal && other.Phase == Proposal:
		return in.command().Conflicts(other.command())
	case in.Phase == Proposal && other.Phase == Phase2B:
		return slices.ContainsFunc(Unpack[C](other.Value), in.command().Conflicts)
	}
	return true
}

func (in Input[C]) command() C { return C(in.Value[0]) }

// Pack writes an inner history as a string. Each run of votes is sorted, so
// members that took the same votes in different orders say the same thing.
func Pack[C Command[C]](h general.History[C]) string {
	packed := make([]byte, len(h))
	run := 0
	for i, c := range h {
		packed[i] = byte(c)
		if !c.IsVote() {
			slices.Sort(packed[run:i])
			run = i + 1
		}
	}
	slices.Sort(packed[run:])
	return string(packed)
}

// Unpack reads what Pack wrote.
func Unpack[C Command[C]](packed string) general.History[C] {
	h := make(general.History[C], len(packed))
	for i := range h {
		h[i] = C(packed[i])
	}
	return h
}
