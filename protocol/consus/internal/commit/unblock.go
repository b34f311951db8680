package commit

import (
	"slices"
	"time"

	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// groupWatch notices when the outer instance stops making progress.
type groupWatch struct {
	learned  int
	ballot   paxos.Ballot
	takeover role.Backoff
}

// dcWatch does the same for the inner instance, from the first sign of trouble.
type dcWatch struct {
	waitUntil time.Duration // for the votes that are still missing
	ballot    paxos.Ballot
	takeover  role.Backoff
}

// Waiting reports whether the group has proposals that it has not yet chosen.
func (a *Agreement) Waiting() bool { return a.member.Outer().Waiting() }

// Unblock retracts votes and starts classic ballots where the fast path has
// stalled. The caller runs it after each event, and on a timer.
func (a *Agreement) Unblock(txn *wire.Header) {
	if a.Begun() {
		a.unblockDatacenters(txn)
	}
	a.unblockGroup()
}

// unblockGroup lets each member in turn take over the outer instance.
func (a *Agreement) unblockGroup() {
	w, outer := &a.group, a.member.Outer()
	switch learned := len(outer.Learned()); {
	case !outer.Waiting():
		w.takeover = role.Backoff{}
	case !w.takeover.Running() || learned > w.learned:
		w.learned, w.takeover = learned, a.env.Takeover(time.Duration(2+a.at.Member)*a.env.LocalWait())
	case outer.Acceptor().Promised != w.ballot:
		w.takeover.Postpone(a.env)
	case w.takeover.Due(a.env) && !w.ballot.LedBy(a.at.Member):
		a.env.Out.Probe(role.ProbeGroupBallot)
		a.member.LeadGroup()
	}
	w.ballot = outer.Acceptor().Promised
}

// unblockDatacenters first gives the missing votes time to arrive: a wound makes
// them aborts, which decides most deadlocks on the fast path.
func (a *Agreement) unblockDatacenters(txn *wire.Header) {
	w, ballot := &a.dcs, a.member.Acceptor().Promised
	commits, aborts, retracted := votesIn(a.member.Proposed())
	if !a.Wounded && aborts == 0 && ballot == paxos.First {
		return
	}
	silent := a.env.Silent(txn)
	turn := a.turn(txn, silent)
	if !w.takeover.Running() {
		w.waitUntil = a.env.Now + a.env.WideWait()
		w.takeover = a.env.Takeover(time.Duration(2+turn) * a.env.WideWait())
	}
	if ballot != w.ballot {
		w.ballot = ballot
		w.takeover.Postpone(a.env)
	}

	noMoreVotes := (commits | aborts | silent).Len() == a.at.Datacenters
	if (noMoreVotes || a.env.Now >= w.waitUntil) && !(commits &^ retracted).MajorityOf(a.at.Datacenters) && !aborts.Blocks(a.at.Datacenters) {
		a.Wounded = true
		a.retract(commits, aborts)
	}
	// The fast ballot chooses a retraction only if every DC takes part.
	hopeless := ballot == paxos.First && silent != 0 && !a.member.Proposed().OnlyVotes()
	// Each ballot adds to the outer history, so none starts without a majority in sight.
	if !silent.Blocks(a.at.Datacenters) && (hopeless && turn == 0 || w.takeover.Due(a.env)) {
		before := a.OuterStamp()
		a.member.LeadDatacenters()
		if a.OuterStamp() != before {
			a.env.Out.Probe(role.ProbeDatacenterBallot)
		}
	}
}

// retract follows the paper's heuristic: propose nothing until retractions
// would yield an abort, and then propose them in an order that all DCs share.
func (a *Agreement) retract(commits, aborts paxos.Set) {
	if !(commits | aborts).Blocks(a.at.Datacenters) {
		return
	}
	for dc := 0; !aborts.Blocks(a.at.Datacenters); dc++ {
		if !commits.Has(dc) {
			continue
		}
		aborts = aborts.With(dc)
		if c := retraction.by(dc); !slices.Contains(a.member.Proposed(), c) {
			before := a.OuterStamp()
			a.member.Propose(c)
			if a.OuterStamp() != before {
				a.env.Out.Probe(role.ProbeRetraction)
			}
		}
	}
}

// turn returns this DC's place in the line of live ones that may lead. The
// line starts at the origin.
func (a *Agreement) turn(txn *wire.Header, silent paxos.Set) (turn int) {
	origin := a.env.VotersOf(txn).Place(int(a.env.Origin(txn.ID()).Datacenter))
	for dc := origin; dc != a.at.Datacenter; dc = (dc + 1) % a.at.Datacenters {
		if !silent.Has(dc) {
			turn++
		}
	}
	return turn
}
