package sim

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
)

// Bounds are the sizes that a System promises to keep to. Zero promises nothing.
type Bounds struct {
	// Key, Value and Txn are the most bytes that it takes in each. A swarm sizes its
	// workload to meet them.
	Key, Value, Txn int
	// Frame is the most bytes in a message between servers.
	Frame int
	// StepItems and StepBytes bound one step of a server. Each holds by itself for the keys
	// that it reads, for those that it writes, and for the messages that it sends any one receiver.
	StepItems, StepBytes int
	// Memory bounds the bytes that a server's machine can reach.
	Memory int
}

// Peaks are the most that any server came to, in the terms of Bounds.
type Peaks struct {
	Frame     int `json:"frame"`
	StepItems int `json:"step_items"`
	StepBytes int `json:"step_bytes"`
	Memory    int `json:"memory"`
}

// work is what a server has done of one kind in the step under way.
type work struct {
	step         int // the counts are of that one
	items, bytes int
}

// sizeOf remembers the latest message, since one is often sent to many.
func (r *run) sizeOf(m protocol.Message) int {
	if m != r.sized {
		r.sized, r.size = m, encodedSize(m)
	}
	return r.size
}

func encodedSize(m protocol.Message) int {
	if generated, ok := m.(interface{ SizeVT() int }); ok {
		return generated.SizeVT()
	}
	return proto.Size(m)
}

// handled counts a message or a key towards the step, and charges for its bytes.
func (p *process) handled(w *work, did string, bytes int) {
	r := p.run
	p.debt += time.Duration(r.plan.Cluster.Kilobyte) * time.Duration(bytes) / 1000
	if w.step != r.steps {
		*w = work{step: r.steps}
	}
	w.items++
	w.bytes += bytes
	tooMany := exceeds(&r.result.Peaks.StepItems, w.items, r.bounds.StepItems)
	tooMuch := exceeds(&r.result.Peaks.StepBytes, w.bytes, r.bounds.StepBytes)
	if tooMany {
		r.audit(p, fmt.Errorf("unbounded step: it %s more than %d items", did, r.bounds.StepItems))
	} else if tooMuch {
		r.audit(p, fmt.Errorf("unbounded step: it %s more than %d bytes, in %d items", did, r.bounds.StepBytes, w.items))
	}
}

// sending sees each message in the step that makes it, which may be long before it leaves.
func (p *process) sending(to protocol.Addr, m protocol.Message) {
	r := p.run
	size := r.sizeOf(m)
	protocol.Assert(int(to) < len(r.processes), "a message goes to an address that exists")
	p.handled(&r.processes[to].received, "sends one receiver", size)
	if to == p.addr {
		return
	}
	p.debt += time.Duration(r.plan.Cluster.Message)
	if int(to) < len(r.servers) && exceeds(&r.result.Peaks.Frame, size, r.bounds.Frame) {
		r.audit(p, fmt.Errorf("oversized message: a %s has %d bytes, and a frame holds %d", proto.MessageName(m), size, r.bounds.Frame))
	}
}

// receiving charges for a message, though it is no work of the step's own choosing.
func (p *process) receiving(m protocol.Message) {
	costs := &p.run.plan.Cluster
	p.debt += time.Duration(costs.Message)
	if costs.Kilobyte > 0 {
		p.debt += time.Duration(costs.Kilobyte) * time.Duration(p.run.sizeOf(m)) / 1000
	}
}

// exceeds raises a peak, and reports whether there is a bound that it is over.
func exceeds(peak *int, value, bound int) bool {
	*peak = max(*peak, value)
	return bound > 0 && value > bound
}

// A server is weighed once in so many events, or more seldom if it is so large that this
// would take over a few hundredths of the run's time. The busiest is the likeliest.
const (
	weighEvery      = 4096
	eventsPerObject = 2
)

func (p *process) checkMemory() {
	r := p.run
	if r.bounds.Memory == 0 || r.result.Events < r.weighAt {
		return
	}
	bytes, objects := weigh(p.machine)
	r.weighAt = r.result.Events + max(weighEvery, eventsPerObject*objects)
	if exceeds(&r.result.Peaks.Memory, bytes, r.bounds.Memory) {
		r.audit(p, fmt.Errorf("over budget: the machine holds %d bytes of memory, and its budget is %d", bytes, r.bounds.Memory))
	}
}

// watchStall fails the run if transactions wait for the workload's whole Stall and none commits.
func (r *run) watchStall() {
	stall := time.Duration(r.plan.Workload.Stall)
	since := r.now - stall
	if since >= r.lastCommit {
		for _, p := range r.processes[len(r.servers):] {
			if j := p.worker.job; j != nil && !p.worker.isReader && max(j.at, j.began) <= since {
				message := fmt.Sprintf("nothing has committed for %v, though %s has been trying", stall, p.name)
				r.fail(Failure{Kind: "stall", Message: message})
			}
		}
	}
	if next := r.now + stall/8 + 1; next < time.Duration(r.plan.Duration) {
		r.at(next, r.watchStall)
	}
}
