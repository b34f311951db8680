package sim

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"example.com/consus/protocol"
)

// readBackBatch is how many keys one transaction of the read-back takes.
const readBackBatch = 64

// settle sees the clients finish and the cluster drain, reads everything back,
// and sees it drain again. It asks nothing of the broken processes.
func (r *run) settle(broken map[*process]bool) {
	var servers []*process
	var workers []*worker
	var reader *worker
	for _, p := range r.processes {
		switch {
		case broken[p] || p.lost:
		case p.worker == nil:
			servers = append(servers, p)
		case slices.ContainsFunc(servers, func(s *process) bool { return s.site == p.site }):
			if workers = append(workers, p.worker); p.worker.isReader && reader == nil {
				reader = p.worker
			}
		}
	}
	if reader == nil {
		return
	}
	deadline, whole := r.finish(workers), len(broken) == 0
	asking := r.now
	r.inquire(reader)
	r.drain(deadline+r.now-asking, servers, whole)
	if whole && len(r.haunts) > 0 {
		r.forget(servers)
		r.hauntAll() // now that all they speak of is forgotten
	}
	r.readBack(reader)
	if whole {
		r.checkBalance(r.ledger.balance, "the final read-back")
	}
	r.drain(r.now+time.Duration(r.plan.Drain), servers, whole)
	if whole {
		r.forget(servers)
	}
}

// finish waits for the clients' last transactions, and returns the deadline that is left for the servers.
func (r *run) finish(workers []*worker) (deadline time.Duration) {
	deadline = r.now + time.Duration(r.plan.Drain)
	done := func(w *worker) bool { return w.job == nil && w.order == nil }
	for workers = slices.DeleteFunc(workers, done); len(workers) > 0 && !r.over; workers = slices.DeleteFunc(workers, done) {
		r.await(deadline, func() (*process, error) {
			if r.plan.Workload.InTurn && slices.ContainsFunc(workers, done) {
				deadline = r.now + time.Duration(r.plan.Drain)
				return nil, nil
			}
			return working(workers)
		})
	}
	return deadline
}

// forget waits for the servers to drop what they keep only for a time.
func (r *run) forget(servers []*process) {
	forgetter, ok := r.cluster.(Forgetter)
	if !ok {
		return
	}
	r.await(r.now+time.Duration(r.plan.Drain)+r.keeps(), func() (*process, error) {
		for _, p := range servers {
			if err := forgetter.Retained(p.addr, p.disk.Scan); err != nil {
				return p, err
			}
		}
		return nil, nil
	})
}

func (r *run) keeps() time.Duration {
	if r.system.Keeps == nil {
		return 0
	}
	return r.system.Keeps(r.plan.setup())
}

// readBack reads every written key, in transactions as large as the system takes.
func (r *run) readBack(reader *worker) {
	size := readBackBatch
	if r.plan.Workload.Kind == "register" {
		size = 1
	}
	r.ledger.balance = 0
	for keys := slices.Sorted(maps.Keys(r.ledger.written)); len(keys) > 0 && !r.over; {
		size = min(size, len(keys))
		reader.read(keys[:size], false)
		j := reader.job
		r.await(r.now+time.Duration(r.plan.Drain), func() (*process, error) { return working([]*worker{reader}) })
		if j.tooLarge && size > 1 {
			size /= 2
		} else {
			keys = keys[size:] // a key that is too large by itself was never stored
		}
	}
}

// await runs until nothing is pending, and fails the run at the deadline.
func (r *run) await(deadline time.Duration, pending func() (*process, error)) {
	for pause := r.wide; !r.over; pause += pause/4 + 1 {
		at, err := pending()
		if err == nil {
			return
		}
		if r.now >= deadline {
			r.audit(at, fmt.Errorf("%w, %v after the faults healed", err, r.plan.Drain))
		}
		r.advance(min(r.now+pause, deadline))
	}
}

func working(workers []*worker) (*process, error) {
	for _, w := range workers {
		if w.job != nil {
			return w.process, fmt.Errorf("no progress: %q has not committed in %d attempts", formatOps(w.job.ops), w.job.retries+1)
		}
		if w.order != nil {
			return w.process, fmt.Errorf("no progress: %s %s has had no answer", w.order.Kind, w.order.Target)
		}
	}
	return nil, nil
}

func (r *run) drain(deadline time.Duration, servers []*process, whole bool) {
	if r.auditor == nil {
		return
	}
	addrs := make([]protocol.Addr, len(servers))
	for i, p := range servers {
		addrs[i] = p.addr
	}
	r.await(deadline, func() (*process, error) {
		for _, p := range servers {
			if err := r.auditor.Unfinished(p.machine, p.disk.Scan); err != nil {
				return p, err
			}
		}
		return nil, nil
	})
	r.await(deadline+r.keeps(), func() (*process, error) { return nil, r.auditor.Diverged(addrs, whole) })
}

// checkBalance checks that the bank's accounts, which start empty, add up to nothing.
func (r *run) checkBalance(total int, reader string) {
	if total != 0 {
		r.fail(Failure{Kind: "bank-total", Message: fmt.Sprintf("%s found that the accounts add up to %d, not 0", reader, total)})
	}
}
