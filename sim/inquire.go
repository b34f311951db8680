package sim

import (
	"fmt"
	"slices"
	"time"

	"example.com/consus/checker"
)

// maxInquiries is how many commits of unknown outcome a reader asks after, the latest first.
const maxInquiries = 8

// inquire has a reader ask after commits whose clients have not heard how they ended. Those of
// a data center that is still broken are among them, and the rest must settle these without it.
func (r *run) inquire(reader *worker) {
	if !r.system.Inquiries {
		return
	}
	var open []*attempt
	for _, e := range r.ledger.entries {
		if e.txn.Status == checker.Unknown {
			open = append(open, e.attempt)
		}
	}
	for _, p := range r.processes[len(r.servers):] {
		if p.worker.attempt != nil {
			open = append(open, p.worker.attempt)
		}
	}
	open = slices.DeleteFunc(open, func(a *attempt) bool { return !a.committing })
	for _, a := range slices.Backward(open[max(len(open)-maxInquiries, 0):]) {
		reader.inquiry = a.id
		reader.SetTimer(0, wakeTag)
		r.await(r.now+time.Duration(r.plan.Drain), func() (*process, error) {
			if reader.inquiry == "" {
				return nil, nil
			}
			return reader.process, fmt.Errorf("unsettled commit: nobody will say how transaction %s of %s ended", a.id, a.worker.name)
		})
	}
}

func (w *worker) ask() {
	w.do(Request{Kind: Inquire, Key: w.inquiry}, func(reply Reply) {
		if reply.Status == OK {
			w.inquiry = ""
		} else {
			w.SetTimer(max(time.Millisecond, reply.Backoff), wakeTag)
		}
	})
}
