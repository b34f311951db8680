package kvs

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// parked is a validation that waits for a write lock to go.
type parked struct {
	from    protocol.Addr
	id      string
	version uint64
	until   time.Duration
}

// inspect adds a key's state to an answer, unless a write lock hides it.
func (s *slot) inspect(version uint64, answer *wire.Inspected) bool {
	switch {
	case s.record.Version > version:
		answer.Newer = append(answer.Newer, s.record)
	case answer.Refresh || !s.writeLocked():
		answer.Unchanged = append(answer.Unchanged, s.key)
	default:
		return false
	}
	return true
}

func (r *Replica) onInspect(from protocol.Addr, m *wire.Inspect) {
	answer, size := &wire.Inspected{Id: m.Id, Refresh: m.Refresh}, 0
	for _, asked := range m.Versions {
		if size > maxAnswerSize {
			r.env.Out.Send(from, answer)
			answer, size = &wire.Inspected{Id: m.Id, Refresh: m.Refresh}, 0
		}
		s := r.slots[asked.Key]
		size += len(s.record.Value)
		if !s.inspect(asked.Version, answer) {
			r.env.Out.Probe(role.ProbeValidationWait)
			s.parked = slices.DeleteFunc(s.parked, func(p parked) bool { return p.id == m.Id || p.until < r.env.Now })
			s.parked = append(s.parked, parked{from, m.Id, asked.Version, r.env.Now + r.env.Expiry()})
		}
	}
	if len(answer.Newer)+len(answer.Unchanged) > 0 {
		r.env.Out.Send(from, answer)
	}
}

func (r *Replica) answerParked(s *slot) {
	s.parked = slices.DeleteFunc(s.parked, func(p parked) bool {
		answer := &wire.Inspected{Id: p.id}
		if !s.inspect(p.version, answer) {
			return false
		}
		r.env.Out.Send(p.from, answer)
		return true
	})
}

// Survey asks every data center about some keys. It is done when, for each key,
// a majority of the replicas in a majority of data centers have answered. Every
// commit has locked, and every finished one has written, one of those replicas.
type Survey struct {
	env      *role.Env
	id       string
	refresh  bool
	versions []*wire.Record
	open     map[string][]paxos.Set // for each key still open, who has answered in each site
}

// NewSurvey returns a survey of whether keys have moved past these versions.
func NewSurvey(env *role.Env, id string, versions []*wire.Record, refresh bool) *Survey {
	s := &Survey{env: env, id: id, refresh: refresh, versions: versions, open: map[string][]paxos.Set{}}
	for _, v := range versions {
		s.open[v.Key] = make([]paxos.Set, env.Sites())
	}
	return s
}

// Done reports whether enough replicas have answered.
func (s *Survey) Done() bool { return len(s.open) == 0 }

// Ask sends, or repeats, the questions that are still open.
func (s *Survey) Ask() {
	open := slices.DeleteFunc(slices.Clone(s.versions), func(v *wire.Record) bool { return s.open[v.Key] == nil })
	for site := range s.env.Sites() {
		cluster.Route(s.env.Map, site, open, func(replica protocol.Addr, versions []*wire.Record) {
			s.env.Out.Send(replica, &wire.Inspect{Id: s.id, Versions: versions, Refresh: s.refresh})
		})
	}
}

// Hear counts an answer. What to do about newer records is up to the caller.
func (s *Survey) Hear(from protocol.Addr, m *wire.Inspected) {
	site := s.env.SiteOf(from)
	for _, key := range slices.Concat(m.Unchanged, keysOf(m.Newer)) {
		heard := s.open[key]
		if heard == nil {
			continue
		}
		heard[site] = heard[site].With(slices.Index(s.env.Replicas(site, key), from))
		var sites paxos.Set
		for i, replicas := range heard {
			if replicas.MajorityOf(len(s.env.Replicas(i, key))) {
				sites = sites.With(i)
			}
		}
		if sites.MajorityOf(len(heard)) {
			delete(s.open, key)
		}
	}
}
