package txman

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos/synod"
)

// path says how much a member sends. On the cheap path it takes the same steps as on the full one, and
// leaves out each message that only a fault would need: a bare majority of each group works, each worker
// locks at its own lane, and speaks to one counterpart in another group. Nothing is sent twice, so any
// doubt ends that. A member that leaves the path takes with it all who hear from it.
type path struct {
	cheap   bool
	workers []protocol.Addr // of this group; the first is the lead
	left    bool            // the cheap path, and its group has yet to hear so

	hedged       bool          // it is in the manager's list
	waitingSince time.Duration // for this data center
	spokeAt      time.Duration // when it last reported to other data centers
}

func newPath(env *role.Env, header *wire.Header) (p path) {
	if header.Cheap() {
		p.workers = env.Workers(header, env.Datacenter)
		p.cheap = slices.Contains(p.workers, env.Self)
	}
	return p
}

// idle reports whether this member was left out of a cheap transaction. Nobody would tell it how that ends.
func (t *txn) idle() bool { return t.workers != nil && !slices.Contains(t.workers, t.env.Self) }

func (t *txn) leads() bool { return t.workers[0] == t.env.Self }

// listeners returns the members that this one keeps informed, and itself.
func (t *txn) listeners() []protocol.Addr {
	if t.cheap {
		return t.workers
	}
	return t.group
}

func (t *txn) staysCheapIf(holds bool) {
	if !holds {
		t.fallBack()
	}
}

// fallBack leaves the cheap path. The next advance says to everyone what has been said to a few.
func (t *txn) fallBack() {
	if !t.cheap {
		return
	}
	t.env.Out.Probe(role.ProbeFallBack)
	t.cheap, t.left = false, true
	t.locks.unasked, t.localRedo, t.wideRedo = t.locks.unmet(), role.Backoff{}, role.Backoff{}
	t.told, t.fromGroup, t.applying, t.appliedTold = false, false, false, false
}

// checkWorkers spares a hedge where a worker is known to be down.
func (t *txn) checkWorkers() {
	t.staysCheapIf(!t.cheap || t.trusts(t.workers))
}

func (t *txn) trusts(servers []protocol.Addr) bool {
	return !slices.ContainsFunc(servers, func(server protocol.Addr) bool { return !t.env.Trusted(server) })
}

// keepsQuiet reports whether a worker has nothing worth a sync or a message yet. Its group can choose no vote without it.
func (t *txn) keepsQuiet() bool { return t.cheap && t.locking() && !t.decided() }

// shareLog gives the log to the members that have shown no sign of it, so that they can stand in for a worker.
func (t *txn) shareLog() {
	if t.log == nil || t.doomed || t.decided() || t.vote == voteAbort {
		return
	}
	report := t.groupReport(false)
	report.Log = t.log
	for i, member := range t.group {
		if member != t.env.Self && t.synods[i].State().Value == synod.None {
			t.env.Out.Probe(role.ProbeLogShared)
			t.env.Out.Send(member, report)
		}
	}
}

// lane returns this member's among some replicas, if the transaction has lanes and so do they.
func (t *txn) lane(holders cluster.Holders) []protocol.Addr {
	if !t.header.Cheap() {
		return nil
	}
	return holders.Lane(t.group, t.self)
}

// lockers returns the replicas to ask for a lock.
func (t *txn) lockers(claim *wire.Claim) []protocol.Addr {
	holders := t.replicasOf(t.locks.of(claim.Key))
	if lane := t.lane(holders); t.cheap && lane != nil {
		if t.trusts(lane) {
			return lane
		}
		t.env.Out.Probe(role.ProbeSilentLane)
	}
	return holders.All()
}

// applyInLanes has each worker apply at its own lanes, and the lead at the other replicas too.
// The workers' lanes are a quorum, so only they confirm, and only to the lead.
func (t *txn) applyInLanes() {
	var own, idle []protocol.Addr
	for _, n := range t.locks.needs {
		holders := t.replicasOf(n)
		working := t.workingLanes(holders)
		switch {
		case !t.leads():
			own = cluster.With(own, t.lane(holders)...)
		case working == nil || !t.trusts(working):
			own = holders.AddTo(own)
		default:
			own = cluster.With(own, working[0])
			for _, replica := range holders.Resident {
				if !slices.Contains(working, replica) {
					idle = cluster.With(idle, replica)
				}
			}
		}
	}
	confirm := wire.Release_LEAD
	if t.leads() {
		confirm = wire.Release_SENDER
	}
	for _, replica := range own {
		t.applyAt(replica, confirm)
	}
	for _, replica := range idle {
		if !slices.Contains(own, replica) {
			t.applyAt(replica, wire.Release_NOBODY)
		}
	}
}

// workingLanes returns the lane of each worker, or none if some replicas have no lanes.
func (t *txn) workingLanes(holders cluster.Holders) (lanes []protocol.Addr) {
	for _, worker := range t.workers {
		lanes = cluster.With(lanes, holders.Lane(t.group, slices.Index(t.group, worker))...)
	}
	return lanes
}

// starred reports whether the origin can decide the outcome with any one other data center. The
// others then speak only to it, and it tells them the outcome.
func (t *txn) starred() bool { return len(t.voters) <= 3 }

func (t *txn) originDatacenter() int { return int(t.env.Origin(t.header.ID()).Datacenter) }

// tellPairs sends a report to this worker's counterpart in each group that needs it.
func (t *txn) tellPairs(report *wire.SiteReport) {
	rank := slices.Index(t.workers, t.env.Self)
	t.spokeAt = t.env.Now
	for _, dc := range t.voters {
		if dc == t.env.Datacenter || t.starred() && !t.origin && dc != t.originDatacenter() {
			continue
		}
		theirs := t.env.Workers(t.header, dc)
		for i, worker := range theirs {
			if i%len(t.workers) == rank || rank%len(theirs) == i {
				t.env.Out.Send(worker, report)
			}
		}
	}
}

// tellLeads passes the outcome, and who has applied it, between the origin's lead and the others.
func (t *txn) tellLeads() {
	if !t.leads() {
		return
	}
	m := t.decision(false, false)
	for _, dc := range t.voters {
		if dc != t.env.Datacenter && (t.origin || dc == t.originDatacenter()) {
			t.env.Out.Send(t.env.Workers(t.header, dc)[0], m)
		}
	}
}

// tellFinished lets those finish who count on the lead to say when they may.
func (t *txn) tellFinished() {
	if !t.cheap || !t.leads() {
		return
	}
	t.tellGroup(t.decision(false, false))
	if t.origin && !t.starred() {
		t.tellLeads()
	}
}
