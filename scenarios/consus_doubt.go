package scenarios

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/resolve"
)

// doubts has a client ask again for outcomes that it has heard. The questions meet
// servers that missed a transaction, or are forgetting it, and no answer may differ.
type doubts struct {
	heard []heardOutcome          // the latest, oldest first
	posed map[uint64]resolve.Fate // by the serial of the call
}

type heardOutcome struct {
	id   string
	fate resolve.Fate
}

// maxDoubts is how many transactions back a question may go.
const maxDoubts = 4

// doubt notes the outcome of a transaction that wrote, and asks for that or an earlier one.
func (c *consusClient) doubt(fate resolve.Fate, out *protocol.Effects) {
	if c.setup.Tuning[knobDoubts] == 0 || !c.commit.Writes {
		return
	}
	if c.posed == nil {
		c.posed = map[uint64]resolve.Fate{}
	}
	c.heard = append(c.heard[max(len(c.heard)+1-maxDoubts, 0):], heardOutcome{c.id, fate})
	c.serial++
	old, server := c.heard[c.chance.IntN(len(c.heard))], c.servers[c.chance.IntN(len(c.servers))]
	c.posed[c.serial] = old.fate
	out.Send(server, &consusv1.Call{Serial: c.serial, Request: &consusv1.Call_Outcome{Outcome: &consusv1.OutcomeRequest{Id: old.id}}})
}

func (d *doubts) check(answer *consusv1.Answer) {
	if before, ok := d.posed[answer.GetSerial()]; ok {
		now := (&resolve.Commit{Writes: true}).Hear(answer.GetEnded().GetOutcome(), nil)
		protocol.Assert(now == before || now == resolve.Pending || now == resolve.TooOld, "a client that asks again hears the same outcome")
	}
}
