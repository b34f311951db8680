package kvs

import (
	"math"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// inquiry is a question that may have to wait for write locks to go.
type inquiry struct {
	*wire.Inspect
	from  protocol.Addr
	until time.Duration
	// budget is how many more bytes of large values may be read for it. One newer record
	// fails a validation, and a refresh asks again for the rest.
	budget *int
}

func (r *Replica) newInquiry(from protocol.Addr, m *wire.Inspect) inquiry {
	return inquiry{m, from, r.env.Now + r.env.Expiry(), new(r.env.Limits.Answer)}
}

// parked is the validation of one key, while it waits.
type parked struct {
	inquiry
	version uint64
}

// validation is that of some ranges, while it waits for the writers that it found there.
type validation struct {
	inquiry
	marked  bool // and only then has it looked for writers
	writers []string
}

func (r *Replica) newAnswer(q inquiry) *wire.Inspected {
	return &wire.Inspected{Id: q.Id, Refresh: q.Refresh, Asked: q.Epoch, Swept: r.env.Swept}
}

// answer vouches for nothing if writers may have moved on to other replicas, or
// if tombstones that the asker must see may be gone.
func (r *Replica) answer(q inquiry, answer *wire.Inspected) {
	if q.Epoch < r.env.Closed || q.Swept < r.env.Dropped {
		r.env.Out.Probe(role.ProbeOutdatedSurvey)
		answer = r.newAnswer(q)
		answer.Outdated = true
	}
	r.env.Out.Send(q.from, answer)
}

// answering is an answer while it is put together.
type answering struct {
	*wire.Inspected
	question inquiry
	bytes    int     // of its values
	large    []*slot // the newer keys whose values have yet to be read
}

func (r *Replica) newAnswering(q inquiry) *answering {
	return &answering{Inspected: r.newAnswer(q), question: q}
}

func (s *slot) isNewer(p parked) bool { return s.record.SeenAfter(p.Swept).Version > p.version }

// hides reports whether a key cannot be called current yet. It may be write-locked, or kept for a retry that a read mark would fail.
func (s *slot) hides(p parked) bool {
	return !s.isNewer(p) && !p.Refresh && (s.writeLocked() || s.reserved.guards && p.Mark > p.version)
}

func (r *Replica) inspect(s *slot, p parked, answer *answering) {
	switch {
	case !s.isNewer(p):
		if p.Mark > p.version { // otherwise the version itself keeps earlier writers out
			r.markKey(s.key, p.Mark)
		}
		answer.Unchanged = append(answer.Unchanged, s.key)
	case r.inline(s, answer.bytes):
		answer.Newer, answer.bytes = append(answer.Newer, s.record), answer.bytes+s.size
	default:
		answer.large = append(answer.large, s)
	}
}

func (r *Replica) finishAnswer(a *answering) {
	if len(a.Newer)+len(a.Unchanged) > 0 {
		r.answer(a.question, a.Inspected)
	}
	if len(a.large) == 0 {
		return
	}
	later := r.newAnswer(a.question)
	r.readValues(a.large, a.question.budget, func(records []*wire.Record) {
		later.Newer = records
		r.answer(a.question, later)
	})
}

// onInspect takes some of a question's keys, and reports whether to go on with the rest.
func (r *Replica) onInspect(q inquiry, versions []*wire.Record) bool {
	if len(q.Ranges) > 0 {
		r.validateRanges(q)
	}
	answer := r.newAnswering(q)
	for _, asked := range versions {
		s, p := r.slots[asked.Key], parked{q, asked.Version}
		if !s.hides(p) {
			r.inspect(s, p, answer)
			continue
		}
		if s.writeLocked() {
			r.env.Out.Probe(role.ProbeValidationWait)
		} else {
			r.env.Out.Probe(role.ProbeGuarded)
		}
		s.parked = append(slices.DeleteFunc(s.parked, func(old parked) bool { return old.Id == q.Id || old.until < r.env.Now }), p)
	}
	r.finishAnswer(answer)
	return *q.budget >= 0
}

func (r *Replica) answerParked(s *slot) {
	s.parked = slices.DeleteFunc(s.parked, func(p parked) bool {
		if s.hides(p) {
			return false
		}
		r.inspect(s, p, r.answerTo(p.inquiry))
		return true
	})
}

// validateRanges waits only for the write locks that are there now. Then each key
// has had an instant with no lock, and the disk shows its version then, or a later one.
func (r *Replica) validateRanges(q inquiry) {
	r.validations = slices.DeleteFunc(r.validations, func(v *validation) bool { return v.until < r.env.Now })
	if slices.ContainsFunc(r.validations, func(v *validation) bool { return v.Id == q.Id }) {
		return
	}
	r.validations = append(r.validations, &validation{inquiry: q})
	r.resumeValidations("")
}

// markFor leaves a validation's read mark, and reports whether it could. Writers that come later meet the mark.
func (r *Replica) markFor(v *validation) bool {
	if v.marked || v.Mark != 0 && r.guardedIn(v.Ranges, math.MaxUint64) {
		return v.marked
	}
	v.marked = true
	r.markRanges(v.Ranges, v.Mark)
	for _, writer := range r.writersIn(v.Ranges, v.Id) {
		r.env.Out.Probe(role.ProbeValidationWait)
		v.writers = append(v.writers, writer.Txn.Id)
	}
	return true
}

// resumeValidations goes on with those that waited for no writer but this one.
func (r *Replica) resumeValidations(writer string) {
	r.validations = slices.DeleteFunc(r.validations, func(v *validation) bool {
		if !r.markFor(v) {
			return false
		}
		if v.writers = slices.DeleteFunc(v.writers, func(id string) bool { return id == writer }); len(v.writers) > 0 {
			return false
		}
		answer := r.newAnswer(v.inquiry)
		r.findChanges(v.Ranges, "", v.Swept, func() bool { return true }, func(found changes) {
			answer.Ranges = len(found.keys) == 0
			if answer.Ranges {
				r.answer(v.inquiry, answer)
				return
			}
			r.readChanged(found, func(newer []*wire.Record) {
				answer.Newer = newer
				r.answer(v.inquiry, answer)
			})
		})
		return true
	})
}
