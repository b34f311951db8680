package workload

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"example.com/consus/sim/internal/engine"
)

// Crew is the clients that are to see a cluster settle.
type Crew struct {
	load    *Load
	workers []*worker
	reader  *worker
}

// Crew returns the clients that are fit for that, or nil if no reader is among them.
func (l *Load) Crew(fit func(*engine.Process) bool) *Crew {
	workers := slices.DeleteFunc(slices.Clone(l.workers), func(w *worker) bool { return !fit(w.Process) })
	i := slices.IndexFunc(workers, func(w *worker) bool { return w.isReader })
	if i < 0 {
		return nil
	}
	return &Crew{l, workers, workers[i]}
}

// readBackBatch is how many keys one transaction of the read-back takes.
const readBackBatch = 64

// Finish waits for the clients' last transactions, and returns the deadline that is left for the servers.
func (c *Crew) Finish() (deadline time.Duration) {
	l, workers := c.load, slices.Clone(c.workers)
	deadline = l.world.Now + l.world.Drain
	done := func(w *worker) bool { return w.job == nil && w.order == nil }
	for workers = slices.DeleteFunc(workers, done); len(workers) > 0 && !l.world.Over; workers = slices.DeleteFunc(workers, done) {
		l.world.Await(deadline, func() (*engine.Process, error) {
			if l.Workload.InTurn && slices.ContainsFunc(workers, done) {
				deadline = l.world.Now + l.world.Drain
				return nil, nil
			}
			return working(workers)
		})
	}
	return deadline
}

// ReadBack reads every written key, in transactions as large as the system takes. Only a
// whole cluster is held to the total of the bank.
func (c *Crew) ReadBack(whole bool) {
	l, reader := c.load, c.reader
	size := readBackBatch
	if l.Kind.Single {
		size = 1
	}
	l.ledger.balance = 0
	for keys := slices.Sorted(maps.Keys(l.ledger.written)); len(keys) > 0 && !l.world.Over; {
		size = min(size, len(keys))
		reader.read(keys[:size], false)
		j := reader.job
		l.world.Await(l.world.Now+l.world.Drain, func() (*engine.Process, error) { return working([]*worker{reader}) })
		if j.tooLarge && size > 1 {
			size /= 2
		} else {
			keys = keys[size:] // a key that is too large by itself was never stored
		}
	}
	if whole {
		l.checkBalance(l.ledger.balance, "the final read-back")
	}
}

func working(workers []*worker) (*engine.Process, error) {
	for _, w := range workers {
		if w.job != nil {
			return w.Process, fmt.Errorf("no progress: %q has not committed in %d attempts", formatOps(w.job.ops), w.job.retries+1)
		}
		if w.order != nil {
			return w.Process, fmt.Errorf("no progress: %s %s has had no answer", w.order.Kind, w.order.Target)
		}
	}
	return nil, nil
}

// checkBalance checks that the bank's accounts, which start empty, add up to nothing.
func (l *Load) checkBalance(total int, reader string) {
	if total != 0 {
		l.world.Fail(engine.Failure{Kind: "bank-total", Message: fmt.Sprintf("%s found that the accounts add up to %d, not 0", reader, total)})
	}
}
