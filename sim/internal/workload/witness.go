package workload

import (
	"fmt"
	"slices"
	"time"

	"example.com/consus/sim/internal/engine"
)

// watchCommit does what the scenario asks for when a job has committed.
func (w *worker) watchCommit() {
	var written []int
	for _, o := range w.job.ops {
		if o.writes() && !slices.Contains(written, o.key) {
			written = append(written, o.key)
		}
	}
	if len(written) == 0 {
		return
	}
	load := w.load.Workload
	if load.Witness > 0 && w.load.world.Now < w.load.Duration && w.pauses.Float64() < load.Witness {
		w.callWitnesses(w.tenancy.firstKey + written[w.pauses.IntN(len(written))])
	}
	if load.Overtakes > 0 {
		w.overtake(written)
	}
}

// callWitnesses has the idle readers of other data centers, or of the only one,
// read a key. Stale reads hide in the moments after a commit is acknowledged, and
// busy clients seldom look just then.
func (w *worker) callWitnesses(key int) {
	for _, p := range w.load.readers {
		if p.Machine != nil && p.job == nil && (p.Site != w.Site || len(w.load.readers) == 1) {
			p.read([]int{key}, true)
			if load := w.load.Workload; load.Kind == "scan" && key < load.Keys {
				p.job.ops[0] = op{verb: verbPrefix, key: key, page: load.Keys}
			}
		}
	}
}

// overtake counts a commit against the older jobs that want its keys.
func (w *worker) overtake(written []int) {
	for _, p := range w.load.workers {
		j := p.job
		if j == nil || p.tenancy != w.tenancy || j.retries == 0 || j.began >= w.job.began || !slices.ContainsFunc(j.ops, func(o op) bool { return slices.Contains(written, o.key) }) {
			continue
		}
		if j.overtaken++; j.overtaken > w.load.Workload.Overtakes {
			w.load.world.Fail(engine.Failure{Kind: "starvation", Message: fmt.Sprintf("%q of %s has lost its keys to %d younger transactions", formatOps(j.ops), p.Name, j.overtaken)})
		}
	}
}

// watchStall fails the run if transactions wait for the workload's whole Stall and none commits.
func (l *Load) watchStall() {
	stall := time.Duration(l.Workload.Stall)
	since := l.world.Now - stall
	if since >= l.lastCommit {
		for _, p := range l.workers {
			if j := p.job; j != nil && !p.isReader && max(j.at, j.began) <= since {
				message := fmt.Sprintf("nothing has committed for %v, though %s has been trying", stall, p.Name)
				l.world.Fail(engine.Failure{Kind: "stall", Message: message})
			}
		}
	}
	if next := l.world.Now + stall/8 + 1; next < l.Duration {
		l.world.At(next, l.watchStall)
	}
}
