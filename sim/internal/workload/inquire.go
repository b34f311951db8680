package workload

import (
	"fmt"
	"slices"
	"time"

	"example.com/consus/checker"
	"example.com/consus/sim/internal/engine"
)

// maxInquiries is how many commits of unknown outcome a reader asks after, the latest first.
const maxInquiries = 8

// Inquire has a reader ask after commits whose clients have not heard how they ended. Those of
// a data center that is still broken are among them, and the rest must settle these without it.
func (c *Crew) Inquire() {
	l, reader := c.load, c.reader
	var open []*attempt
	for _, e := range l.ledger.entries {
		if e.txn.Status == checker.Unknown {
			open = append(open, e.attempt)
		}
	}
	for _, p := range l.workers {
		if p.attempt != nil {
			open = append(open, p.attempt)
		}
	}
	open = slices.DeleteFunc(open, func(a *attempt) bool { return !a.committing })
	for _, a := range slices.Backward(open[max(len(open)-maxInquiries, 0):]) {
		reader.inquiry = a.id
		reader.SetTimer(0, engine.WakeTag)
		l.world.Await(l.world.Now+l.world.Drain, func() (*engine.Process, error) {
			if reader.inquiry == "" {
				return nil, nil
			}
			return reader.Process, fmt.Errorf("unsettled commit: nobody will say how transaction %s of %s ended", a.id, a.worker.Name)
		})
	}
}

func (w *worker) ask() {
	w.do(Request{Kind: Inquire, Key: w.inquiry}, func(reply Reply) {
		if reply.Status == OK {
			w.inquiry = ""
		} else {
			w.SetTimer(max(time.Millisecond, reply.Backoff), engine.WakeTag)
		}
	})
}
