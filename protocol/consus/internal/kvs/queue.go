package kvs

import (
	"slices"
	"time"

	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// claim is one transaction's hold on a key, or its wish for one.
type claim struct {
	wire.Rank
	exclusive bool
	from      paxos.Set // its origin, if that is another DC
	// won marks a waiter that outranked a transaction as that one lost the key.
	// Were it held back for the loser's retry, the two would take turns for ever.
	won bool
	// leaves is the read mark that it is to leave as it goes. found is the one that a write lock met as it was granted.
	leaves, found uint64
}

func (c claim) conflicts(other claim) bool {
	return c.Txn.Id != other.Txn.Id && (c.exclusive || other.exclusive)
}

// reservation keeps a key for the retry of a transaction that lost it.
type reservation struct {
	age       uint64
	exclusive bool
	until     time.Duration
	// spares has the origin of a plea. A claim from there has got past that DC's own
	// reservation, and holds the key that the retry waits for.
	spares paxos.Set
	// pleaded means that every DC was asked to keep the key. Otherwise passed counts
	// the younger writes that have committed since the retry last lost.
	pleaded bool
	passed  int
	// guards means that a read mark may be what the retry keeps losing to, so nobody is to leave one meanwhile.
	guards bool
}

// maxPassed is how many younger writes show that a reservation protects nothing.
const maxPassed = 3

// pass notes a committed write, by the age of its transaction.
func (r *reservation) pass(writer uint64) {
	if writer > r.age && r.until > 0 && !r.pleaded {
		r.passed++
	}
}

// futile means that a majority of DCs go on without this one, so all that the
// reservation does is to shut out this DC's clients.
func (r reservation) futile() bool { return r.passed >= maxPassed }

func (r reservation) blocks(c claim, now time.Duration) bool {
	return now < r.until && !c.won && c.from&r.spares == 0 && c.Txn.Age > r.age && (r.exclusive || c.exclusive)
}

// offer takes another reservation unless this one is for an older age. One age keeps
// the most that it has been given.
func (r *reservation) offer(next reservation, now time.Duration) (taken bool) {
	switch {
	case now >= r.until || next.age < r.age:
		*r = next
	case next.age == r.age:
		r.exclusive, r.until, r.spares = r.exclusive || next.exclusive, max(r.until, next.until), r.spares|next.spares
		r.pleaded, r.guards, r.passed = r.pleaded || next.pleaded, r.guards || next.guards, 0
	}
	return next.age == r.age
}

// queue is the lock of one key at one replica.
//
// Invariant: no two holders conflict.
type queue struct {
	holders  []claim
	waiters  []claim // highest rank first
	reserved reservation
}

func indexOf(claims []claim, id string) int {
	return slices.IndexFunc(claims, func(c claim) bool { return c.Txn.Id == id })
}

// held returns the claim that a transaction holds.
func (q *queue) held(id string) (claim, bool) {
	if i := indexOf(q.holders, id); i >= 0 {
		return q.holders[i], true
	}
	return claim{}, false
}

func (q *queue) writeLocked() bool { return len(q.holders) == 1 && q.holders[0].exclusive }

func (q *queue) unused() bool {
	return len(q.holders) == 0 && len(q.waiters) == 0 && q.reserved == reservation{}
}

// request reports whether c is held already, and otherwise puts it in line. A
// late request never weakens an earlier one.
func (q *queue) request(c claim) (held bool) {
	if i := indexOf(q.holders, c.Txn.Id); i >= 0 {
		holder := &q.holders[i]
		holder.Committing = holder.Committing || c.Committing
		if holder.exclusive || !c.exclusive {
			return true
		}
	}
	if i := indexOf(q.waiters, c.Txn.Id); i >= 0 {
		c.exclusive, c.Committing = c.exclusive || q.waiters[i].exclusive, c.Committing || q.waiters[i].Committing
		c.won, c.leaves = q.waiters[i].won, max(c.leaves, q.waiters[i].leaves)
		q.waiters = slices.Delete(q.waiters, i, i+1)
	}
	place := 0
	for place < len(q.waiters) && q.waiters[place].Outranks(c.Rank) {
		place++
	}
	q.waiters = slices.Insert(q.waiters, place, c)
	return false
}

// promote grants what can be granted, and returns it. A waiter that is kept
// back by a reservation, or barred by a range lock, holds up nobody else.
func (q *queue) promote(now time.Duration, barred func(claim) bool) (granted []claim) {
	var ahead []claim
	waiting := q.waiters[:0]
	for _, c := range q.waiters {
		switch {
		case q.reserved.blocks(c, now) || barred(c):
			waiting = append(waiting, c)
		case slices.ContainsFunc(q.holders, c.conflicts) || slices.ContainsFunc(ahead, c.conflicts):
			waiting, ahead = append(waiting, c), append(ahead, c)
		default:
			weaker, _ := q.held(c.Txn.Id)
			c.leaves = max(c.leaves, weaker.leaves)
			q.holders = append(without(q.holders, c.Txn.Id), c)
			granted = append(granted, c)
		}
	}
	q.waiters = waiting
	return granted
}

// inTheWay returns a waiter's claim and the holders that it waits for.
func (q *queue) inTheWay(id string, now time.Duration) (waiter claim, holders []claim) {
	i := indexOf(q.waiters, id)
	if i < 0 || q.reserved.blocks(q.waiters[i], now) {
		return claim{}, nil
	}
	for _, holder := range q.holders {
		if holder.conflicts(q.waiters[i]) {
			holders = append(holders, holder)
		}
	}
	return q.waiters[i], holders
}

// reserve keeps the key for the age of a transaction that holds or awaits it,
// unless it is kept for an older one.
func (q *queue) reserve(id string, version uint64, now, until time.Duration) {
	claims := slices.Concat(q.waiters, q.holders) // a waiting claim is the stronger
	i := indexOf(claims, id)
	if i < 0 {
		return
	}
	kept := reservation{age: claims[i].Txn.Age, exclusive: claims[i].exclusive, until: until, guards: version != 0 && claims[i].found > version}
	if q.reserved.offer(kept, now) {
		for j, waiter := range q.waiters {
			q.waiters[j].won = waiter.Outranks(claims[i].Rank)
		}
	}
}

func (q *queue) stopWaiting(id string) { q.waiters = without(q.waiters, id) }

func (q *queue) unlock(id string) { q.holders = without(q.holders, id) }

func without(claims []claim, id string) []claim {
	return slices.DeleteFunc(claims, func(c claim) bool { return c.Txn.Id == id })
}
