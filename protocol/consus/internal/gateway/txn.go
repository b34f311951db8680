package gateway

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/kvs"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// The limits of one transaction. Its size counts all that it reads and writes,
// and entryOverhead more for each operation.
const (
	maxKeySize    = 10 << 10
	maxValueSize  = 1 << 20
	maxTxnSize    = 10 << 20
	entryOverhead = 32
	maxLifetime   = 5 * time.Minute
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
	gateway *Gateway
	tenant  string
	retries uint32
	phase   phase
	refusal *consusv1.Refusal // why it aborted
	told    bool              // its client needs nothing more of it

	seen             map[string]*wire.Record // what a get of each key must return
	reads            []*wire.Record
	ranges           []*wire.Range
	written          ordered.Map[string, *wire.Record]
	tables           []*wire.Table
	page             *page // the scan under way
	pages            uint32
	wrote, discarded bool
	version          uint64 // above every version seen so far
	size             int

	callers        []caller // of the one operation under way, or of commit
	began, touched time.Duration

	survey      *kvs.Survey
	surveyRedo  role.Backoff
	surveyUntil time.Duration
}

func newTxn(g *Gateway, header *wire.Header, tenant string, retries uint32) *txn {
	return &txn{
		proposer: newProposer(g.env, header), gateway: g, tenant: tenant, retries: retries, began: g.env.Now, touched: g.env.Now,
		seen: map[string]*wire.Record{}, written: ordered.New[string, *wire.Record](),
	}
}

// idle refuses a call that comes while an operation is under way.
func (t *txn) idle(c caller) bool {
	if len(t.callers) > 0 {
		c.refuse(consusv1.Refusal_CAUSE_INVALID, "a transaction takes one call at a time, and an earlier one is still under way")
	}
	return len(t.callers) == 0
}

// use starts an operation on a table, or aborts the transaction if there is none.
// A name keeps its meaning for the whole transaction.
func (t *txn) use(c caller, name string) *wire.Table {
	t.callers, name = append(t.callers, c), cmp.Or(name, cluster.Default)
	if i := slices.IndexFunc(t.tables, func(table *wire.Table) bool { return table.Name == name }); i >= 0 {
		return t.tables[i]
	}
	table := cluster.TableNamed(t.env.Config, name)
	if table == nil {
		t.abort(consusv1.Refusal_CAUSE_INVALID, fmt.Sprintf("there is no table %.100q", name))
	} else {
		t.tables = append(t.tables, table)
	}
	return table
}

func (t *txn) get(c caller, name string, key []byte) {
	table := t.use(c, name)
	if table == nil {
		return
	}
	stored := cluster.StoredKey(table.Id, key)
	if known := t.seen[stored]; known != nil {
		t.callers = nil
		t.tellFound(c, known)
	} else if t.admit(key, nil) {
		t.propose(&wire.Entry{Kind: wire.Entry_READ, Record: &wire.Record{Key: stored}})
	}
}

// tellFound gives a key with no record a version that its last delete cannot be above.
func (t *txn) tellFound(c caller, r *wire.Record) {
	found := &consusv1.GetResponse{Found: r.Present, Value: []byte(r.Value), Version: r.Version}
	if _, own := t.written.Get(r.Key); !own && r.Version == 0 {
		found.Version = t.header.Swept
	}
	c.answer(&consusv1.Answer{Response: &consusv1.Answer_Get{Get: found}})
}

func (t *txn) write(c caller, name string, key, value []byte, present bool) {
	if table := t.use(c, name); table != nil && t.admit(key, value) {
		record := &wire.Record{Key: cluster.StoredKey(table.Id, key), Present: present, Value: string(value)}
		t.seen[record.Key], t.wrote = record, true
		t.written.Set(record.Key, record)
		t.propose(&wire.Entry{Kind: wire.Entry_WRITE, Record: record})
	}
}

// admit aborts the transaction if an operation breaks a limit.
func (t *txn) admit(key, value []byte) bool {
	switch {
	case len(key) == 0:
		t.abort(consusv1.Refusal_CAUSE_INVALID, "the key is empty")
	case len(key) > maxKeySize:
		t.abort(consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("the key has %d bytes, and the limit is %d", len(key), maxKeySize))
	case len(value) > maxValueSize:
		t.abort(consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("the value has %d bytes, and the limit is %d", len(value), maxValueSize))
	default:
		return t.grow(entryOverhead + len(key) + len(value))
	}
	return false
}

func (t *txn) grow(bytes int) bool {
	if t.size += bytes; t.size > maxTxnSize {
		t.abort(consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("the transaction reads and writes more than the limit of %d bytes", maxTxnSize))
	}
	return t.size <= maxTxnSize
}

// onAppended finishes an operation on the first member's word. Members may read
// different things, so the commit entry says which the client saw.
func (t *txn) onAppended(from protocol.Addr, m *wire.Appended) {
	t.confirm(from, m)
	entry := t.last()
	if t.phase != executing || len(t.callers) == 0 || t.page != nil || m.Record == nil || m.Index != entry.Index {
		return
	}
	t.version = max(t.version, m.Record.Version+1)
	switch {
	case entry.Kind == wire.Entry_WRITE:
		t.callers[0].done()
	case t.grow(len(m.Record.Value)):
		t.seen[m.Record.Key], t.reads = m.Record, append(t.reads, m.Record)
		t.tellFound(t.callers[0], m.Record)
	default:
		return
	}
	t.callers, t.touched = nil, t.env.Now
	t.rest()
}

func (t *txn) onVerdict(outcome wire.Outcome) {
	t.over = true
	switch t.phase {
	case executing:
		protocol.Assert(outcome != wire.Outcome_COMMITTED, "nothing commits without a commit entry")
		t.abort(consusv1.Refusal_CAUSE_ABORTED, "the transaction gave way to another that wanted the same keys, or its group lost touch with this server")
	case committing:
		t.answer(outcome)
	case validating, aborted, answered:
		t.retire()
	}
}

// answer tells those who called commit.
func (t *txn) answer(outcome wire.Outcome) {
	for _, c := range t.callers {
		c.ended(outcome, t.last().Version)
	}
	t.phase, t.callers, t.told, t.touched = answered, nil, true, t.env.Now
	t.retire()
}

func (t *txn) abortFor(c caller) {
	if t.phase == executing {
		t.abort(consusv1.Refusal_CAUSE_ABORTED, "the client aborted the transaction")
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
func (t *txn) abort(cause consusv1.Refusal_Cause, why string) {
	t.phase, t.refusal, t.touched = aborted, &consusv1.Refusal{Cause: cause, Message: why}, t.env.Now
	if !t.over {
		t.propose(&wire.Entry{Kind: wire.Entry_ABORT})
	}
	for _, c := range t.callers {
		t.tellEnd(c, false)
	}
	t.callers, t.page = nil, nil
}

// tellEnd tells a caller that the transaction aborted.
func (t *txn) tellEnd(c caller, isCommit bool) {
	if isCommit {
		c.ended(wire.Outcome_ABORTED, 0)
	} else {
		c.refuse(t.refusal.Cause, t.refusal.Message)
	}
	t.told = true
	t.retire()
}

// retire drops the transaction once neither its client nor its group needs it.
func (t *txn) retire() {
	if t.told && t.over {
		t.gateway.txns.Delete(t.header.ID())
	}
}

func (t *txn) tick() {
	t.repeatIfDue()
	now := t.env.Now
	idle := now-t.touched >= t.env.Idle
	switch t.phase {
	case executing:
		if t.page != nil && t.page.resend.Due(t.env) {
			t.browse()
		}
		if now-t.began >= maxLifetime {
			t.abort(consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("the transaction was open for longer than the limit of %v", maxLifetime))
		} else if idle {
			// A call that waits for a lock is no sign of life. Otherwise a line of
			// abandoned transactions would expire one after another.
			t.env.Out.Probe(role.ProbeIdleClient)
			t.told = true
			t.abort(consusv1.Refusal_CAUSE_ABORTED, fmt.Sprintf("the transaction expired after %v without a new call", t.env.Idle))
			t.retire()
		}
	case validating:
		if now >= t.surveyUntil {
			t.answer(wire.Outcome_ABORTED)
		} else if t.surveyRedo.Due(t.env) {
			t.survey.Ask()
		}
	case committing:
		if idle {
			t.answer(wire.Outcome_UNDECIDED)
		}
	case aborted, answered:
		if idle {
			t.gateway.txns.Delete(t.header.ID()) // its group expires it, if need be
		}
	}
}
