package kvs

import (
	"time"

	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// challenges are those that a holder has lately been sent on behalf of repeated requests.
// Without a limit, each repeat of each waiter would ask after each holder, and a backlog
// of repeats would multiply as it arrived.
type challenges struct {
	until     time.Duration
	count     int
	strongest wire.Rank
}

// admit always lets a stronger rival through, since it may wound where the others could not.
func (c *challenges) admit(rival wire.Rank, env *role.Env) bool {
	if env.Now >= c.until {
		*c = challenges{until: env.Now + env.Local, strongest: rival}
	}
	if c.count++; rival.Outranks(c.strongest) {
		c.strongest = rival
		return true
	}
	return c.count <= env.Limits.Repeats
}

// challenge tells a holder's group that a waiter wants its lock.
func (r *Replica) challenge(waiter, holder wire.Rank, again bool) {
	if t, ok := r.claimants.Get(holder.Txn.ID()); ok && again && !t.challenges.admit(waiter, r.env) {
		return
	}
	r.tellGroup(holder.Txn, &wire.Challenge{Txn: holder.Txn, Rival: waiter.Txn, RivalCommitting: waiter.Committing})
}
