package gateway

import (
	"cmp"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/kvs"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// retriesBeforeLocking is how often a read-only transaction may be refused
// before it takes the path that can wound the writers in its way.
const retriesBeforeLocking = 3

func (t *txn) commit(c caller, r *consusv1.CommitRequest) {
	switch {
	case t.phase == aborted:
		t.tellEnd(c)
	case t.phase == answered:
		t.gateway.ask(c, t.header.ID())
	case t.asked || t.phase != executing: // nobody asks a canary
		t.join(c, r)
	case len(t.callers) > 0:
		// The refusal says that nothing was written, so no repeat of this call may commit.
		t.callers = append(t.callers, c)
		t.abort(role.AbortRequest, consusv1.Refusal_CAUSE_INVALID, oneCallAtATime)
	default:
		t.asked, t.discarded, t.after = true, r.DiscardWrites, r.After
		t.write(c, r.Writes, t.decide)
	}
}

// join has a repeated call wait with the first. No refusal here may read as "nothing written".
func (t *txn) join(c caller, r *consusv1.CommitRequest) {
	switch {
	case r.DiscardWrites != t.discarded:
		c.refuse(consusv1.Refusal_CAUSE_NOT_OPEN, "the transaction has already been asked to commit, by a call that differs in discard_writes")
	case len(t.callers) >= t.env.Limits.Callers:
		c.busy()
	default:
		t.callers = append(t.callers, c)
	}
}

func (t *txn) decide() {
	t.endOperations()
	t.shedTombstones()
	// Without locks, a key could come and go unnoticed under a version that is omitted.
	listsAll := t.tombstones.omitted == 0
	switch t.wrote = t.wrote && !t.discarded; {
	case !t.mayCommit():
	case !t.wrote && t.retries < retriesBeforeLocking && listsAll:
		t.validate()
	default:
		t.gateway.gate.seal(t)
	}
}

// mayCommit ends a transaction that has lost one of its tables, or the right to it.
func (t *txn) mayCommit() bool {
	if t.lostTable() || t.outOfOrder() {
		t.refuseCommit(role.AbortConfiguration)
		return false
	}
	return t.permitted(t.tables...)
}

func (t *txn) lostTable() bool {
	return slices.ContainsFunc(t.tables, func(used *wire.Table) bool {
		now := t.env.Table(used.Id)
		return now == nil || now.Dropped != 0
	})
}

func (t *txn) refuseCommit(by string) {
	t.env.Out.Probe(by)
	t.giveUp()
	t.answer(wire.Outcome_ABORTED)
}

// seal ties the transaction to this configuration, and to groups that are at work in it.
func (t *txn) seal() {
	if !t.mayCommit() { // it may have waited for its turn
		return
	}
	origin := t.env.Origin(t.header.ID())
	if origin.Group == nil || origin.Retired != 0 {
		t.refuseCommit(role.AbortConfiguration)
		return
	}
	if t.header.Epoch < t.env.Shift.GetBegan() { // a query counts vetoes among the voters of the epoch in its id
		t.env.Out.Probe(role.ProbeVotersChanged)
		t.refuseCommit(role.AbortConfiguration)
		return
	}
	header := &wire.Header{Id: t.header.Id, Age: t.header.Age, Swept: t.header.Swept, Epoch: t.env.Epoch, Groups: make([]uint32, len(t.env.Voters))}
	for place, dc := range t.env.Voters {
		// Only groups from before it began will do, since those are all that a query asks for a veto.
		group, ok := origin.Id, true
		if dc != t.env.Datacenter {
			group, ok = t.gateway.pickGroup(t.tenant, dc, t.header.Epoch, t.firstReplicas(dc))
		}
		if header.Groups[place] = group; !ok {
			t.refuseCommit(role.AbortConfiguration)
			return
		}
	}
	if t.gateway.cutOff(header) {
		t.gateway.refused[t.tenant] = refusals{t.gateway.refused[t.tenant].count + 1, header}
		t.env.Out.Probe(role.ProbeCutOff)
		t.refuseCommit(role.AbortOverload)
		return
	}
	if !t.mayTakeVersion(header) {
		t.hold()
		return
	}
	delete(t.gateway.refused, t.tenant)
	if t.env.Ordered() {
		header.Version = t.env.NextVersion(t.highestSeen())
	}
	entry := &wire.Entry{Kind: wire.Entry_COMMIT, Reads: t.reads, Ranges: t.ranges}
	if t.wrote {
		entry.Version = cmp.Or(header.Version, max(t.version, wire.VersionAt(t.env.Generation, t.env.Clock), t.env.Base+1))
		t.gateway.timeline.Note(header.Version)
	} else if t.asked {
		t.env.Out.Probe(role.ProbeLockedRead)
	}
	if t.unlocked() && len(t.ranges) == 0 {
		header.Workers = t.gateway.pickWorkers(header)
	}
	t.phase, t.header = committing, header
	t.propose(entry)
}

// cutOff reports whether a commit would only add to those that cannot end or finish. It could not be taken back.
func (g *Gateway) cutOff(header *wire.Header) bool {
	return g.groups.Stuck() || g.groups.Running() >= g.env.Batch && g.alone(header)
}

// alone reports whether too few other data centers are in reach to commit a transaction.
func (g *Gateway) alone(header *wire.Header) bool {
	return g.env.Silent(header).Blocks(len(header.Groups))
}

// refusals are a tenant's commits in a row that were refused for being cut off.
type refusals struct {
	count int
	last  *wire.Header
}

// hopeless reports whether so many of a tenant's commits in a row have been refused that it is better to begin
// none. Each leaves a verdict, which cannot be forgotten while an earlier transaction runs. It does not go by
// how many are running, since each that was refused was one of those.
func (g *Gateway) hopeless(tenant string) bool {
	r := g.refused[tenant]
	return r.count >= 8*g.env.Limits.Open && r.last.Epoch == g.env.Epoch && (g.groups.Stuck() || g.alone(r.last))
}

// validate commits a read-only transaction without Paxos. If no key has moved
// on in a majority of data centers, all the reads were current just now.
func (t *txn) validate() {
	protocol.Assert(t.tombstones.omitted == 0, "a range with omitted tombstones is checked under its lock")
	t.gateway.gate.freeKeys(t, true)
	t.gateway.gate.work(t)
	t.phase = validating
	t.placeReads()
	t.survey = t.newSurvey()
	wait := t.env.WideWait() + t.env.Allowance(t.sizeWithoutValues())
	t.surveyRedo, t.surveyUntil = t.env.Resend(wait), t.env.Now+4*wait
	t.survey.Ask()
	if t.sent > 0 {
		t.propose(&wire.Entry{Kind: wire.Entry_READ_ONLY})
	} else {
		t.over = true
		t.gateway.noteReadOnly(t.header.ID())
	}
	if t.survey.Done() {
		t.answer(wire.Outcome_COMMITTED)
	}
}

// sizeWithoutValues leaves out those that were read. A validation moves a value only if it fails.
func (t *txn) sizeWithoutValues() int {
	size := t.size
	for _, read := range t.reads {
		size -= len(read.Value)
	}
	return size
}

// newSurvey asks whether any key has moved past what the transaction read.
func (t *txn) newSurvey(more ...*wire.Record) *kvs.Survey {
	question := &wire.Inspect{Id: t.header.Id, Swept: t.header.Swept, Ranges: t.ranges, Versions: more, Mark: t.mark}
	for _, read := range t.reads {
		question.Versions = append(question.Versions, read.Bare())
	}
	return kvs.NewSurvey(t.env, question)
}

// repair hands this data center whatever a survey has found to be newer.
func (g *Gateway) repair(m *wire.Inspected) {
	cluster.Route(g.env.Current, g.env.Datacenter, m.Newer, func(replica protocol.Addr, records []*wire.Record) {
		g.env.Out.Send(replica, &wire.Repair{Records: records, Swept: m.Swept})
	})
}

func (t *txn) onInspected(from protocol.Addr, m *wire.Inspected) {
	if t.phase != validating {
		return
	}
	if len(m.Newer) > 0 || m.Outdated {
		t.env.Out.Probe(role.ProbeReadRefused)
		t.env.Out.Probe(role.AbortStaleRead)
		t.answer(wire.Outcome_ABORTED)
	} else if news := t.survey.Hear(from, m); t.survey.Done() {
		t.answer(wire.Outcome_COMMITTED)
	} else if news {
		t.surveyRedo.Postpone(t.env)
		t.surveyUntil = max(t.surveyUntil, t.env.Now+t.env.WideWait())
	}
}
