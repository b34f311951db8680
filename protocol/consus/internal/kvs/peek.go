package kvs

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// onPeek shows keys without locking them. That is safe because every read is checked when its transaction
// commits. It declines wherever that check would probably fail, or the values are too large for one answer.
func (r *Replica) onPeek(from protocol.Addr, m *wire.Peek) {
	reads := slices.ContainsFunc(m.Claims, func(c *wire.Claim) bool { return !c.Exclusive })
	withJob(r, m.Claims, depth(reads), func() []*slot {
		r.env.Out.Send(from, r.peek(m))
		return nil
	})
}

func (r *Replica) peek(m *wire.Peek) *wire.Peeked {
	answer, bytes := &wire.Peeked{Id: m.Id}, 0
	behind := r.missed.at(r.env.Now) >= uint64(r.env.Batch)
	for _, claim := range m.Claims {
		s := r.slots[claim.Key]
		switch record := s.record.SeenAfter(m.Swept); {
		case behind || m.Swept < r.env.Dropped || s.contended(claim.Exclusive) || !r.residentHere(s.key) || !claim.Exclusive && !r.inline(s, bytes):
			return &wire.Peeked{Id: m.Id, Declined: true}
		case claim.Exclusive:
			answer.Written = append(answer.Written, record.Bare())
		default:
			answer.Read, bytes = append(answer.Read, record), bytes+s.size
		}
	}
	return answer
}

// contended reports whether the key could not be locked at once, or is kept for a transaction that lost it.
func (q *queue) contended(exclusive bool) bool {
	return q.writeLocked() || exclusive && len(q.holders) > 0 || len(q.waiters) > 0 || q.reserved != reservation{}
}

// residentHere is false at a replica that is still copying the key's partition, or has given it up.
func (r *Replica) residentHere(key string) bool {
	return slices.Contains(r.env.Current.Replicas(r.env.Datacenter, key).Resident, r.env.Self)
}
