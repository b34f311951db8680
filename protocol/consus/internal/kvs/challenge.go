package kvs

import (
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// challenges are those that a holder's group has been sent. If each request of each member of each
// waiter asked after each holder, a backlog of repeats would multiply as it arrived.
type challenges struct {
	repeat    role.Backoff
	strongest wire.Rank // since the last repeat
}

// admit always lets a stronger rival through, since it may wound where the others could not.
func (c *challenges) admit(rival wire.Rank, env *role.Env) bool {
	switch {
	case !c.repeat.Running():
		c.repeat = env.Resend(env.LocalWait())
	case !c.repeat.Due(env) && !rival.Outranks(c.strongest):
		return false
	}
	c.strongest = rival
	return true
}

// challenge tells a holder's group that a waiter wants its lock.
func (r *Replica) challenge(waiter, holder wire.Rank) {
	if t, ok := r.claimants.Get(holder.Txn.ID()); ok && !t.challenges.admit(waiter, r.env) {
		return
	}
	m := &wire.Challenge{Txn: holder.Txn, Rival: waiter.Txn, RivalCommitting: waiter.Committing}
	for _, member := range r.env.Addressees(holder.Txn, r.env.Datacenter) {
		r.env.Out.Send(member, m)
	}
}
