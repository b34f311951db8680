package sim

import (
	"fmt"
	"slices"
	"time"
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
	load := w.run.plan.Workload
	if load.Witness > 0 && w.run.now < time.Duration(w.run.plan.Duration) && w.pauses.Float64() < load.Witness {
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
	for _, p := range w.run.readers {
		if p.host != nil && p.worker.job == nil && (p.site != w.site || len(w.run.readers) == 1) {
			p.worker.read([]int{key}, true)
			if load := w.run.plan.Workload; load.Kind == "scan" && key < load.Keys {
				p.worker.job.ops[0] = op{verb: verbPrefix, key: key, page: load.Keys}
			}
		}
	}
}

// overtake counts a commit against the older jobs that want its keys.
func (w *worker) overtake(written []int) {
	for _, p := range w.run.processes[len(w.run.servers):] {
		j := p.worker.job
		if j == nil || p.worker.tenancy != w.tenancy || j.retries == 0 || j.began >= w.job.began || !slices.ContainsFunc(j.ops, func(o op) bool { return slices.Contains(written, o.key) }) {
			continue
		}
		if j.overtaken++; j.overtaken > w.run.plan.Workload.Overtakes {
			w.run.fail(Failure{Kind: "starvation", Message: fmt.Sprintf("%q of %s has lost its keys to %d younger transactions", formatOps(j.ops), p.name, j.overtaken)})
		}
	}
}
