package gateway

import (
	"cmp"
	"fmt"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/kvs"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

type phase uint8

const (
	executing phase = iota
	committing
	validating
	aborted  // before any call to commit
	answered // all that is left is to hear from the group
)

// txn is one client's transaction.
type txn struct {
	proposer
	peeks
	pass
	gateway  *Gateway
	tenant   string
	confined bool // to the tables of that tenant
	retries  uint32
	phase    phase
	refusal  *consusv1.Refusal // why it aborted
	lost     bool              // it gave way to another as it executed, and has yet to plead
	named    bool              // its client knows its id
	told     bool              // its client needs nothing more of it

	seen             map[string]*wire.Record // the reads, by key
	reads            []*wire.Record
	ranges           []*wire.Range
	tombstones       tombstones
	written          ordered.Map[string, *wire.Record] // made at the first write
	tables           []*wire.Table
	page             *scanning // the scan under way
	pages            uint32
	wrote, discarded bool
	asked            bool          // to commit, though it may still wait for the locks of its last writes
	version          uint64        // above every version seen so far
	after            uint64        // the highest that its client has seen
	heldAt           time.Duration // since when it has waited for a version, or zero

	callers        []caller // of the one operation under way, or of commit
	then           func()   // what follows when nothing is awaited
	began, touched time.Duration

	survey      *kvs.Survey
	surveyRedo  role.Backoff
	surveyUntil time.Duration
	// A validation leaves a read mark, and shows the reads to be those of a snapshot at readAt.
	mark, readAt uint64
}

// newTxn begins a transaction of some age, or of a new one.
func (g *Gateway) newTxn(tenant string, provenAdmin bool, age uint64) *txn {
	tag := cluster.Tag(tenant)
	if provenAdmin && tenant == cluster.Default {
		tag = cluster.AdminTag
	}
	origin, _ := g.pickGroup(tenant, g.env.Datacenter, g.env.Epoch, nil) // no group is born later
	header := &wire.Header{Id: string(g.newID(origin, tag)), Age: cmp.Or(age, g.newAge()), Epoch: g.env.Epoch, Swept: g.env.Swept}
	t := &txn{
		proposer: newProposer(g.env, header), gateway: g, tenant: tenant, began: g.env.Now, touched: g.env.Now,
		seen: map[string]*wire.Record{},
	}
	g.txns.Set(header.ID(), t)
	return t
}

const oneCallAtATime = "a transaction takes one call at a time, and an earlier one is still under way"

// idle refuses a call that comes while an operation is under way.
func (t *txn) idle(c caller) bool {
	if len(t.callers) > 0 {
		c.refuse(consusv1.Refusal_CAUSE_INVALID, oneCallAtATime)
	}
	return len(t.callers) == 0
}

func (t *txn) onVerdict(outcome wire.Outcome) {
	t.over = true
	switch t.phase {
	case executing:
		protocol.Assert(outcome != wire.Outcome_COMMITTED, "nothing commits without a commit entry")
		t.lost = true
		t.abort(role.AbortConflict, consusv1.Refusal_CAUSE_ABORTED, "the transaction gave way to another that wanted the same keys, or its group lost touch with this server")
	case committing:
		if outcome == wire.Outcome_ABORTED {
			t.env.Out.Probe(role.AbortConflict)
			t.suspectLag()
			t.endWait()
			t.plead()
		}
		t.answer(outcome)
	case aborted:
		t.dropValues()
		t.retire()
	case validating, answered:
		t.retire()
	}
}

// answer tells those who called commit.
func (t *txn) answer(outcome wire.Outcome) {
	var read uint64
	if t.last().Version == 0 {
		read = max(t.header.Version, t.readAt)
	}
	for _, c := range t.callers {
		c.endedAt(outcome, t.last().Version, read)
	}
	t.gateway.gate.finished(t, outcome)
	t.gateway.noteOutcome(t, outcome)
	t.phase, t.callers, t.told, t.touched = answered, nil, true, t.env.Now
	t.release()
	t.retire()
}

func (t *txn) abortFor(c caller) {
	if t.phase == executing {
		t.abort(role.AbortClient, consusv1.Refusal_CAUSE_ABORTED, "the client aborted the transaction")
		t.withdraw()
	}
	if t.phase != aborted {
		c.refuse(consusv1.Refusal_CAUSE_INVALID, "the transaction has already been asked to commit")
		return
	}
	c.done()
	t.told = true
	t.retire()
}

// abort ends a transaction that has no commit entry.
func (t *txn) abort(by string, cause consusv1.Refusal_Cause, why string) {
	t.env.Out.Probe(by)
	if t.then != nil || t.next != nil {
		t.endWait()
	}
	t.release()
	t.gateway.gate.leave(t)
	t.phase, t.touched = aborted, t.env.Now
	t.refusal = &consusv1.Refusal{Cause: cause, Message: why, Overloaded: by == role.AbortOverload}
	t.giveUp()
	for _, c := range t.callers {
		t.tellEnd(c)
	}
	t.callers, t.page, t.then = nil, nil, nil
	t.dropValues()
}

// tellEnd tells a caller that the transaction aborted, and why if a retry would not help.
func (t *txn) tellEnd(c caller) {
	if t.lost { // only now is it clear that there is a client left to retry
		t.lost = false
		t.plead()
	}
	if c.commits && t.refusal.Cause == consusv1.Refusal_CAUSE_ABORTED && !t.refusal.Overloaded {
		c.ended(wire.Outcome_ABORTED, 0)
	} else {
		c.tell(t.refusal)
	}
	t.told = true
	t.retire()
}

// release gives back the transaction's share of the server's memory.
func (t *txn) release() {
	t.growTombstones(-t.tombstones.size)
	t.gateway.size, t.size = t.gateway.size-t.size, 0
	t.reads, t.survey = nil, nil
	t.ranges = wire.BoundsOf(t.ranges) // for a plea
	t.endOperations()
}

// endOperations frees what only reads and writes need.
func (t *txn) endOperations() {
	t.seen, t.awaited, t.written = nil, nil, ordered.Map[string, *wire.Record]{}
}

// retire drops the transaction once neither its client nor its group needs it.
func (t *txn) retire() {
	if t.told && t.over {
		t.gateway.txns.Delete(t.header.ID())
	}
}

func (t *txn) tick() {
	t.tickPeeks()
	t.repeatIfDue()
	t.gateway.gate.expire(t)
	now := t.env.Now
	idle := t.env.Overdue(t.touched + t.env.Idle)
	switch t.phase {
	case executing:
		if t.page != nil && t.page.resend.Due(t.env) {
			t.browse()
		}
		if now-t.began >= t.env.Lifetime {
			t.abort(role.AbortLimit, consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("the transaction was open for longer than the limit of %v", t.env.Lifetime))
		} else if idle {
			// A call that waits for a lock is no sign of life. Otherwise a line of
			// abandoned transactions would expire one after another.
			t.env.Out.Probe(role.ProbeIdleClient)
			t.told = true
			t.abort(role.AbortTimeout, consusv1.Refusal_CAUSE_ABORTED, fmt.Sprintf("the transaction expired after %v without a new call", t.env.Idle))
			t.retire()
		}
	case validating:
		if t.env.Overdue(t.surveyUntil) {
			t.env.Out.Probe(role.AbortTimeout)
			t.answer(wire.Outcome_ABORTED)
		} else if t.surveyRedo.Due(t.env) {
			t.survey.Ask()
		}
	case committing:
		if idle && !t.worthWaitingFor() {
			t.answer(wire.Outcome_UNDECIDED)
		}
	case aborted, answered:
		if idle {
			t.gateway.txns.Delete(t.header.ID()) // its group expires it, if need be
		}
	}
}

// worthWaitingFor reports whether a slow commit is better left to finish than answered with "unknown". A writer's client
// can ask for the outcome. That of a reader with ranges could only start again, and would be as slow the next time,
// unless the cause is a dead group.
func (t *txn) worthWaitingFor() bool {
	return !t.wrote && len(t.ranges) > 0 && t.env.Working(t.group) && t.env.Now-t.touched < t.env.Lifetime
}
