package scenarios

import (
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/resolve"
)

// doubts holds the calls that a client makes beside those of its transaction. It does not
// wait for them, but checks each answer that comes.
type doubts struct {
	heard []heardOutcome // the latest, oldest first
	// posed is by the serial of a call, or the tag of a timer, which brings no answer.
	posed map[uint64]sequel
}

type sequel func(answer *consusv1.Answer, out *protocol.Effects)

type heardOutcome struct {
	id     string
	server protocol.Addr
	fate   resolve.Fate
	wrote  *consusv1.Mutation
}

// maxDoubts is how many transactions back a question may go.
const maxDoubts = 4

func (c *consusClient) pose(server protocol.Addr, call *consusv1.Call, out *protocol.Effects, then sequel) {
	c.serial++
	call.Serial, c.posed[c.serial] = c.serial, then
	out.Send(server, call)
}

func (c *consusClient) after(delay time.Duration, out *protocol.Effects, then func(*protocol.Effects)) {
	c.serial++
	c.posed[c.serial] = func(_ *consusv1.Answer, out *protocol.Effects) { then(out) }
	out.SetTimer(delay, c.serial)
}

// doubt notes the outcome of a transaction that wrote, and may ask for that or an earlier one. The
// questions meet servers that missed a transaction, or are forgetting it, and no answer may differ.
func (c *consusClient) doubt(fate resolve.Fate, out *protocol.Effects) {
	if !c.commit.Writes {
		return
	}
	c.heard = append(c.heard[max(len(c.heard)+1-maxDoubts, 0):], heardOutcome{c.id, c.gateway, fate, c.wrote})
	if c.setup.Tuning[knobDoubts] == 0 {
		return
	}
	old, server := oneOf(c, c.heard...), oneOf(c, c.servers...)
	c.pose(server, c.signed(callOutcome(old.id)), out, func(answer *consusv1.Answer, _ *protocol.Effects) { old.check(answer) })
}

func (h heardOutcome) check(answer *consusv1.Answer) {
	now := (&resolve.Commit{Writes: true}).Hear(answer.GetEnded().GetOutcome(), nil)
	protocol.Assert(now == h.fate || now == resolve.Pending || now == resolve.TooOld, "a client that asks again hears the same outcome")
}

func oneOf[T any](c *consusClient, choices ...T) T { return choices[c.chance.IntN(len(choices))] }

// believe notes an answer that reads as "nothing written", to a call by the transaction's owner.
func (c *consusCluster) believe(id string, call *consusv1.Call, answer *consusv1.Answer) {
	refusal := answer.GetRefusal()
	if call.GetCommit() == nil && refusal.GetCause() != consusv1.Refusal_CAUSE_ABORTED {
		refusal = nil
	}
	if (&resolve.Commit{Writes: true}).Hear(answer.GetEnded().GetOutcome(), refusal) == resolve.Aborted {
		c.unwritten = append(c.unwritten, id)
	}
}

// Diverged implements sim.Auditor. It first holds the cluster to what it has told clients.
func (c *consusCluster) Diverged(servers []protocol.Addr, whole bool) error {
	for _, id := range c.unwritten {
		protocol.Assert(c.Version(id) == 0, "a transaction does not commit once a caller has heard that it wrote nothing")
	}
	return c.Auditor.Diverged(servers, whole)
}
