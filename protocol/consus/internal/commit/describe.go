package commit

import (
	"fmt"
	"strings"

	"example.com/consus/protocol/internal/paxos/recursive"
)

// Spell writes a packed history for people: "(c1 a2 r1)" is a commit by
// the first data center, an abort by the second, and the first's retraction.
func Spell(packed string) string {
	var words []string
	for _, c := range recursive.Unpack[Command](packed) {
		words = append(words, fmt.Sprintf("%c%d", "car"[c>>3], c.dc()+1))
	}
	return "(" + strings.Join(words, " ") + ")"
}

func (a *Agreement) String() string {
	inner, outer := a.member.Acceptor(), a.member.Outer()
	return fmt.Sprintf("dc holds %s in round %d and has learned %s; group has chosen %d of %d inputs in round %d; wounded %v",
		Spell(recursive.Pack(inner.Value)), inner.Promised.Round(), Spell(recursive.Pack(a.member.Learner().Learned())),
		len(outer.Learned()), len(outer.Proposed()), outer.Acceptor().Promised.Round(), a.Wounded)
}
