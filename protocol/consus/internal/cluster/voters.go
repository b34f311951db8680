package cluster

import (
	"math"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// MaxVoters is how many DCs can vote at once, and MaxDatacenters how many a cluster can have in all its life.
const (
	MaxVoters      = 7
	MaxDatacenters = 255
)

// Voters are the numbers of the DCs that vote in some epoch, in order. Nobody may change them.
type Voters []int

// Place returns that of a DC among the voters, or -1.
func (v Voters) Place(dc int) int { return slices.Index(v, dc) }

// Has reports whether a DC is among the voters.
func (v Voters) Has(dc int) bool { return slices.Contains(v, dc) }

// Enough reports whether something holds for a quorum of the voters.
func (v Voters) Enough(q Quorum, holds func(dc int) bool) bool {
	count := 0
	for _, dc := range v {
		if holds(dc) {
			count++
		}
	}
	return count >= q(len(v))
}

// Reach returns the highest number that a quorum of the voters have all reached.
func (v Voters) Reach(q Quorum, reached func(dc int) uint64) uint64 {
	var room [MaxVoters]uint64
	numbers := room[:0]
	for _, dc := range v {
		numbers = append(numbers, reached(dc))
	}
	return q.Of(numbers)
}

// founder is the term of each DC until any has come or gone.
var founder = &wire.Term{Began: 1}

// TermOf returns the epochs in which a DC votes.
func TermOf(c *wire.Config, dc int) *wire.Term {
	if len(c.Terms) == 0 {
		return founder
	}
	return c.Terms[dc]
}

// VotersIn returns those of an epoch that is no later than the configuration's own.
func VotersIn(c *wire.Config, epoch uint64) (voters Voters) {
	for dc := range c.Datacenters {
		if t := TermOf(c, dc); t.Began != 0 && t.Began <= epoch && (t.Ended == 0 || epoch < t.Ended) {
			voters = append(voters, dc)
		}
	}
	return voters
}

// VotersAt is VotersIn, and costs nothing for an epoch since the last shift began.
func (m *Map) VotersAt(epoch uint64) Voters {
	if epoch >= m.Shift.GetBegan() {
		return m.Voters
	}
	return VotersIn(m.Config, max(epoch, 1))
}

// VotersOf returns the DCs that decide a transaction. There are none until it is sealed.
func (m *Map) VotersOf(txn *wire.Header) Voters {
	if !txn.Sealed() {
		return nil
	}
	return m.VotersAt(txn.Epoch)
}

// Shifting reports whether some commits may be held only by a majority of the voters before the present ones.
func Shifting(c *wire.Config) bool { return c.Shift != nil && c.Shift.Ended == 0 }

// Meeting returns how many of the voters are sure to include one from the majority of each commit. During
// a shift that takes a majority, which also meets every majority of a list that differs by one DC.
func (m *Map) Meeting() Quorum {
	if Shifting(m.Config) {
		return Majority
	}
	return Blocking
}

// Joining reports whether a DC has servers, and has yet to vote.
func Joining(c *wire.Config, dc int) bool {
	t := TermOf(c, dc)
	return t.Began == 0 && t.Ended == 0 && Present(c, dc)
}

// Present reports whether a DC has any servers.
func Present(c *wire.Config, dc int) bool {
	return slices.ContainsFunc(c.Servers, func(s *wire.Server) bool { return int(s.Datacenter) == dc })
}

// Placed reports whether a DC's servers hold partitions.
func Placed(c *wire.Config, dc int) bool {
	return slices.ContainsFunc(c.Layout.GetPlacements(), func(p *wire.Placement) bool { return int(p.Datacenter) == dc })
}

// GroupsReach returns the highest number that has been reached by a quorum of every group, in a quorum of the voters.
// It goes by the groups that were born before an epoch, and that a transaction which is not closed may name.
func (m *Map) GroupsReach(members, dcs Quorum, bornBefore uint64, reached func(protocol.Addr) uint64) uint64 {
	return m.Voters.Reach(dcs, func(dc int) uint64 {
		lowest := uint64(math.MaxUint64)
		for _, g := range m.Groups {
			if int(g.Datacenter) == dc && g.Born < bornBefore && (g.Retired == 0 || g.Retired > m.Closed) {
				lowest = min(lowest, members.Reach(m.groups[g.Id].Members, reached))
			}
		}
		return lowest
	})
}
