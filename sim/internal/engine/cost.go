package engine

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
func (w *World) sizeOf(m protocol.Message) int {
	if m != w.sized {
		w.sized, w.size = m, encodedSize(m)
	}
	return w.size
}

func encodedSize(m protocol.Message) int {
	if generated, ok := m.(interface{ SizeVT() int }); ok {
		return generated.SizeVT()
	}
	return proto.Size(m)
}

// handled counts a message or a key towards the step, and charges for its bytes.
func (p *Process) handled(done *work, did string, bytes int) {
	w := p.world
	p.debt += w.Costs.Kilobyte * time.Duration(bytes) / 1000
	if done.step != w.steps {
		*done = work{step: w.steps}
	}
	done.items++
	done.bytes += bytes
	tooMany := exceeds(&w.Peaks.StepItems, done.items, w.Bounds.StepItems)
	tooMuch := exceeds(&w.Peaks.StepBytes, done.bytes, w.Bounds.StepBytes)
	if tooMany {
		w.Audit(p, fmt.Errorf("unbounded step: it %s more than %d items", did, w.Bounds.StepItems))
	} else if tooMuch {
		w.Audit(p, fmt.Errorf("unbounded step: it %s more than %d bytes, in %d items", did, w.Bounds.StepBytes, done.items))
	}
}

// sending sees each message in the step that makes it, which may be long before it leaves.
func (p *Process) sending(to protocol.Addr, m protocol.Message) {
	w := p.world
	size := w.sizeOf(m)
	protocol.Assert(int(to) < len(w.Processes), "a message goes to an address that exists")
	p.handled(&w.Processes[to].received, "sends one receiver", size)
	if to == p.Addr {
		return
	}
	if p.made != nil {
		p.made[addressed{to, m}] = w.Events
	}
	p.debt += w.Costs.Message
	if int(to) < len(w.Servers) && exceeds(&w.Peaks.Frame, size, w.Bounds.Frame) {
		w.Audit(p, fmt.Errorf("oversized message: a %s has %d bytes, and a frame holds %d", proto.MessageName(m), size, w.Bounds.Frame))
	}
}

// receiving charges for a message, though it is no work of the step's own choosing.
func (p *Process) receiving(m protocol.Message) {
	costs := &p.world.Costs
	p.debt += costs.Message
	if costs.Kilobyte > 0 {
		p.debt += costs.Kilobyte * time.Duration(p.world.sizeOf(m)) / 1000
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

func (p *Process) checkMemory() {
	w := p.world
	if w.Bounds.Memory == 0 || w.Events < w.weighAt {
		return
	}
	bytes, objects := weigh(p.Machine)
	w.weighAt = w.Events + max(weighEvery, eventsPerObject*objects)
	if exceeds(&w.Peaks.Memory, bytes, w.Bounds.Memory) {
		w.Audit(p, fmt.Errorf("over budget: the machine holds %d bytes of memory, and its budget is %d", bytes, w.Bounds.Memory))
	}
}
