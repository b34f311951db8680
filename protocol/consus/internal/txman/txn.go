package txman

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/commit"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// txn is one member's part in one transaction. Handlers only take note of what
// they hear; advance then does whatever follows.
type txn struct {
	manager *Manager
	env     *role.Env
	header  *wire.Header
	origin  bool
	voters  cluster.Voters // once it is sealed
	group   []protocol.Addr
	self    int // in group

	path
	entries   // what the gateway has proposed, at the origin
	answers   answers
	log       *wire.Log
	size      int // in bytes, of the entries or the log
	locks     locks
	ballots   // the data center's vote
	agreement *commit.Agreement
	spreading // what other data centers have been told
	ending

	restored  bool // from the disk, and not advanced since
	over      bool // it is no longer running
	expires   time.Duration
	active    time.Duration // when it last got a grant, or is due to. The gateway's repeats do not count
	inTheWay  bool          // of a waiter, since that grant
	localRedo role.Backoff
	wideRedo  role.Backoff
}

// newTxn starts from a durable report, or from one with only a header.
func newTxn(m *Manager, saved *wire.GroupReport) *txn {
	env, id := m.env, saved.Txn.ID()
	t := &txn{manager: m, env: env, header: saved.Txn, origin: int(env.Origin(id).Datacenter) == env.Datacenter, expires: env.Now + env.Expiry()}
	t.voters, t.group = env.VotersOf(t.header), env.Group(t.header, env.Datacenter)
	t.self = slices.Index(t.group, env.Self)
	protocol.Assert(t.self >= 0, "a transaction runs only in the groups that its header names")
	t.path = newPath(env, t.header)
	t.ballots = newBallots(t.self, len(t.group), saved.Synods)
	t.agreement = commit.New(env, t.voters, t.self, len(t.group), saved.Outer)
	t.agreement.Wounded = saved.Wounded
	t.outerTold = t.agreement.OuterStamp()
	return t
}

// renew gives the transaction its full time again. Other data centers must check its ranges too, and may be slower at it.
func (t *txn) renew() {
	t.expires = t.env.Now + t.env.Expiry() + t.env.Allowance(t.size) + 2*t.locks.checkTime
}

// progress notes that a replica has granted something new. A large request is answered a slice at
// a time, and to repeat it meanwhile would only double the work.
func (t *txn) progress() {
	t.renew()
	t.localRedo.Postpone(t.env)
	t.active, t.inTheWay, t.answers.flowing = t.env.Now, false, true
}

// adopt takes a later header: a sealed one, or the first that is more than an id.
func (t *txn) adopt(header *wire.Header) {
	if t.header.Sealed() || !header.Sealed() && header.Age <= t.header.Age {
		return
	}
	t.header, t.saved = header, false
	t.workers = newPath(t.env, header).workers
	if header.Sealed() {
		protocol.Assert(!t.agreement.Begun() && !t.agreement.Waiting(), "no vote is proposed before the voters are fixed")
		wounded := t.agreement.Wounded
		t.voters = t.env.VotersOf(header)
		t.agreement = commit.New(t.env, t.voters, t.self, len(t.group), nil)
		t.agreement.Wounded = wounded
	}
}

// appliedHere reports whether this data center is known to have applied the writes.
func (t *txn) appliedHere() bool {
	return t.voters != nil && t.applied.Has(t.voters.Place(t.env.Datacenter))
}

func (t *txn) advance() {
	t.restored = false
	if !t.decided() {
		t.checkWorkers()
		t.execute()
		t.staysCheapIf(!t.doomed)
		t.castVote()
		t.agreement.Unblock(t.header)
		t.reportToDatacenters()
		t.learn()
		t.reportToGroup()
	}
	if t.decided() {
		t.conclude()
	}
	t.saveLog()
	if !t.localRedo.Running() {
		t.waitingSince = t.env.Now
	}
	local, wide := t.env.LocalWait(), t.env.WideWait()
	if t.cheap { // the hedge sees to a death, so these are only for a lost message
		local, wide = wide, 2*wide
	}
	if t.pace(&t.localRedo, t.waitsLocally(), local); t.localRedo.Running() {
		t.watch()
	}
	t.pace(&t.wideRedo, t.waitsForDatacenters(), wide)
}

// pace keeps a resend timer running just while there is something to wait for.
func (t *txn) pace(redo *role.Backoff, waiting bool, wait time.Duration) {
	if !waiting {
		*redo = role.Backoff{}
	} else if !redo.Running() {
		*redo = t.env.Resend(wait + t.env.Allowance(t.size))
	}
}

func (t *txn) waitsLocally() bool {
	switch {
	case t.cheap && t.log == nil:
		return true
	case t.decided():
		return t.log != nil && !t.appliedHere() && (!t.cheap || t.leads())
	}
	return t.locking() && t.locks.missing > 0 || t.waitsForGroup()
}

func (t *txn) waitsForGroup() bool {
	return t.vote == noVote && (t.doomed || t.anyProposed() || t.idle()) || t.agreement.Waiting()
}

// waitsForDatacenters is false at the origin until its vote to commit is chosen.
func (t *txn) waitsForDatacenters() bool {
	return t.decided() || !t.origin || t.agreement.Begun()
}

// wake reports whether a walk through all transactions may advance this one. One that has
// been restored is going to send its log again, and so needs some of the step's budget of bytes.
func (t *txn) wake(budget *int) bool {
	if !t.restored {
		return true
	}
	if *budget <= 0 {
		return false
	}
	*budget -= t.size
	return true
}

// expire wounds a transaction that has had its time.
func (t *txn) expire() {
	switch {
	case t.decided() || t.agreement.Wounded:
	case t.env.Overdue(t.expires):
		t.env.Out.Probe(role.ProbeExpiry)
		t.agreement.Wounded = true
	case t.inTheWay && t.idleReader():
		t.wound()
	}
}

// repeatIfDue is the paper's no-input transition. It reports whether it has repeated anything.
func (t *txn) repeatIfDue() bool {
	locally, widely := t.localRedo.Due(t.env), t.wideRedo.Due(t.env)
	cheap := t.cheap
	if locally || widely {
		t.fallBack()
	}
	switch {
	case !locally:
	case cheap: // advance is about to say it all
	case t.decided():
		t.apply()
	default:
		if t.locking() {
			t.requestLocks(t.locks.unmet(), true)
		}
		if t.waitsForGroup() {
			t.tellGroup(t.groupReport(true))
		}
	}
	if widely {
		t.askEveryone()
	}
	return locally || widely
}

// tellGroup sends m to the other members, or on the cheap path to the other workers.
func (t *txn) tellGroup(m protocol.Message) {
	for _, member := range t.listeners() {
		if member != t.env.Self {
			t.env.Out.Send(member, m)
		}
	}
}
