package kvs

import (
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
}

// parked is the validation of one key, while it waits.
type parked struct {
	inquiry
	version uint64
}

// validation is that of some ranges, while it waits for the writers that it found there.
type validation struct {
	inquiry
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

// inspect adds a key's state to an answer, unless a write lock hides it.
func (s *slot) inspect(p parked, answer *wire.Inspected) bool {
	switch {
	case s.record.SeenAfter(p.Swept).Version > p.version:
		answer.Newer = append(answer.Newer, s.record)
	case p.Refresh || !s.writeLocked():
		answer.Unchanged = append(answer.Unchanged, s.key)
	default:
		return false
	}
	return true
}

func (r *Replica) onInspect(from protocol.Addr, m *wire.Inspect) {
	q := inquiry{m, from, r.env.Now + r.env.Expiry()}
	if len(m.Ranges) > 0 {
		r.validateRanges(q)
	}
	answer, size := r.newAnswer(q), 0
	for _, asked := range m.Versions {
		if size > r.env.Limits.Answer {
			r.answer(q, answer)
			answer, size = r.newAnswer(q), 0
		}
		s := r.slots[asked.Key]
		size += len(s.record.Value)
		if p := (parked{q, asked.Version}); !s.inspect(p, answer) {
			r.env.Out.Probe(role.ProbeValidationWait)
			s.parked = append(slices.DeleteFunc(s.parked, func(old parked) bool { return old.Id == m.Id || old.until < r.env.Now }), p)
		}
	}
	if len(answer.Newer)+len(answer.Unchanged) > 0 {
		r.answer(q, answer)
	}
}

func (r *Replica) answerParked(s *slot) {
	s.parked = slices.DeleteFunc(s.parked, func(p parked) bool {
		answer := r.newAnswer(p.inquiry)
		if !s.inspect(p, answer) {
			return false
		}
		r.answer(p.inquiry, answer)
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
	v := &validation{inquiry: q}
	for _, writer := range r.writersIn(q.Ranges, q.Id) {
		r.env.Out.Probe(role.ProbeValidationWait)
		v.writers = append(v.writers, writer.Txn.Id)
	}
	r.validations = append(r.validations, v)
	r.resumeValidations("")
}

// resumeValidations goes on with those that waited for no writer but this one.
func (r *Replica) resumeValidations(writer string) {
	r.validations = slices.DeleteFunc(r.validations, func(v *validation) bool {
		if v.writers = slices.DeleteFunc(v.writers, func(id string) bool { return id == writer }); len(v.writers) > 0 {
			return false
		}
		answer := r.newAnswer(v.inquiry)
		r.findChanges(v.Ranges, "", v.Swept, func(found changes) {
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
