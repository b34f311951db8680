package recursive

import (
	"testing"

	"pgregory.net/rapid"

	"example.com/consus/protocol/internal/paxos"
	"example.com/consus/protocol/internal/paxos/general"
)

// letter is a command. Lower-case ones are votes.
type letter byte

func (l letter) IsVote() bool            { return l >= 'a' }
func (l letter) Conflicts(o letter) bool { return l != o && (!l.IsVote() || !o.IsVote()) }

var letters = rapid.SampledFrom([]letter("abcXY"))

type world struct {
	members [][]Member[letter]
	// heard holds every report that a DC has made, for any later delivery.
	heard [][]general.Report[letter]
}

func newWorld(dcs, members int) *world {
	w := &world{members: make([][]Member[letter], dcs), heard: make([][]general.Report[letter], dcs)}
	for dc := range dcs {
		for i := range members {
			w.members[dc] = append(w.members[dc], NewMember(Place{dc, dcs, i, members}, general.Acceptor[Input[letter]]{}))
		}
	}
	return w
}

func (w *world) gossip(dc, from, to int) {
	if from != to {
		w.members[dc][to].FromMember(from, w.members[dc][from].Outer().Report())
	}
}

// decide lets a group agree, under member 0.
func (w *world) decide(dc int) {
	for range 8 {
		if w.members[dc][0].Outer().Waiting() {
			w.members[dc][0].LeadGroup()
		}
		for from := range w.members[dc] {
			for to := range w.members[dc] {
				w.gossip(dc, from, to)
			}
		}
	}
}

// wander takes random steps, and checks after each that all learners agree.
func (w *world) wander(t *rapid.T) {
	dcs, members := rapid.IntRange(0, len(w.members)-1), rapid.IntRange(0, len(w.members[0])-1)
	var chosen general.History[letter]
	for range rapid.IntRange(20, 150).Draw(t, "steps") {
		dc, i := dcs.Draw(t, "dc"), members.Draw(t, "member")
		m := &w.members[dc][i]
		switch choice := rapid.IntRange(0, 19).Draw(t, "action"); {
		case choice < 7:
			if from := dcs.Draw(t, "from"); from != dc && len(w.heard[from]) > 0 {
				m.FromDatacenter(from, w.heard[from][max(0, len(w.heard[from])-1-rapid.IntRange(0, 4).Draw(t, "lag"))])
			}
		case choice < 10:
			w.gossip(dc, members.Draw(t, "from"), i)
		case choice < 14:
			w.decide(dc)
		case choice < 17:
			m.Propose(letters.Draw(t, "command"))
		case choice == 17:
			m.LeadDatacenters()
		case choice == 18:
			m.LeadGroup()
		default:
			*m = NewMember(Place{dc, len(w.members), i, len(w.members[dc])}, m.Outer().Acceptor())
		}
		w.heard[dc] = append(w.heard[dc], m.Report())
		if learned := m.Learner().Learned(); chosen.Compatible(learned) {
			chosen = chosen.Merge(learned)
		} else {
			t.Fatalf("learned %s after %s", learned, chosen)
		}
	}
}

func TestAllMembersOfAllDatacentersAgree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		newWorld(rapid.IntRange(1, 4).Draw(t, "dcs"), rapid.IntRange(1, 3).Draw(t, "members")).wander(t)
	})
}

// The inputs come from real runs, since made-up ones would break Paxos by themselves.
func TestInputsThatDoNotConflictCommute(t *testing.T) {
	swaps := 0
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(3, 1)
		w.wander(t)
		inputs := w.members[0][0].Outer().Learned()
		after := func(inputs ...Input[letter]) dc[letter] {
			s := newDatacenter[letter](0, 3)
			for _, in := range inputs {
				s.apply(in)
			}
			return s
		}
		same := func(a, b general.History[letter]) bool { return a.Extends(b) && b.Extends(a) }
		for i := 0; i+1 < len(inputs); i++ {
			if inputs[i].Conflicts(inputs[i+1]) != inputs[i+1].Conflicts(inputs[i]) {
				t.Fatalf("the conflict of %+v and %+v is one-sided", inputs[i], inputs[i+1])
			} else if inputs[i].Conflicts(inputs[i+1]) {
				continue
			}
			swaps++
			a, b := after(inputs[:i+2]...), after(append(inputs[:i:i], inputs[i+1], inputs[i])...)
			alike := same(a.proposed, b.proposed) && same(a.learner.Learned(), b.learner.Learned())
			for at := range a.latest {
				alike = alike && a.latest[at].Stamp() == b.latest[at].Stamp() && same(a.latest[at].Value, b.latest[at].Value)
			}
			if !alike {
				t.Fatalf("%+v and %+v do not commute", inputs[i], inputs[i+1])
			}
		}
	})
	if swaps == 0 {
		t.Error("no pair was tried")
	}
}

func TestMembersThatSeeDifferentQuorumsSendOneValue(t *testing.T) {
	w := newWorld(3, 3)
	group := w.members[0]
	group[0].LeadDatacenters()
	w.decide(0)
	ballot := group[0].Acceptor().Promised

	// Each 1B completes a quorum. With one, vote a comes first, and with the other, b.
	promise := func(from uint8, value string) Input[letter] {
		return Input[letter]{Phase: Phase1B, From: from, Ballot: ballot, Value: value}
	}
	for i, in := range []Input[letter]{promise(1, "a"), promise(2, "b")} {
		group[i+1].dc.apply(in)
		group[i+1].advance()
		if got := group[i+1].Report(); got.AcceptedIn != paxos.First {
			t.Fatalf("member %d spoke for its dc before the group had chosen: %+v", i+1, got)
		}
	}
	w.decide(0)
	for i := range group {
		if got := group[i].Report(); got.AcceptedIn != ballot || Pack(got.Value) != Pack(group[0].Report().Value) {
			t.Errorf("member %d reports %+v, and member 0 %+v", i, got, group[0].Report())
		}
	}
}
