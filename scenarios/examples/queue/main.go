// Queue shows a system with operations and a model of its own: a durable first-in, first-out queue.
//
//	go run ./scenarios/examples/queue fuzz          # passes
//	go run ./scenarios/examples/queue fuzz hasty    # finds an item that is lost, or popped twice
package main

import (
	"fmt"
	"slices"

	"github.com/anishathalye/porcupine"

	"example.com/consus/protocol"
	"example.com/consus/protocol/plain"
	"example.com/consus/sim"
	"example.com/consus/sim/simcli"
)

func main() { simcli.Main(system("queue", false), system("hasty", true)) }

// nextOperation pops more than it pushes, which keeps the queue, and so the search for an order, short.
func nextOperation(t sim.Turn) operation {
	if t.Chance.IntN(3) == 0 {
		return operation{Push: t.Fresh}
	}
	return operation{}
}

// fifo is what the queue must do. The output is nil for an operation whose client got no answer.
var fifo = porcupine.Model{
	Init: func() any { return []int{} },
	Step: func(state, input, output any) (bool, any) {
		items, op := state.([]int), input.(operation)
		switch {
		case op.Push != 0:
			return true, append(slices.Clip(items), op.Push)
		case len(items) == 0:
			return output == nil || output == 0, items
		}
		return output == nil || output == items[0], items[1:]
	},
	Equal: func(a, b any) bool { return slices.Equal(a.([]int), b.([]int)) },
	DescribeOperation: func(input, output any) string {
		if op := input.(operation); op.Push != 0 {
			return fmt.Sprint("push ", op.Push)
		}
		return fmt.Sprint("pop: ", output)
	},
}

func system(name string, hasty bool) sim.System {
	return sim.System{
		Name:   name,
		Models: []sim.Model{sim.NewModel("fifo", nextOperation, fifo)},
		Shape:  sim.Shape{Datacenters: []int{1, 2}, Servers: []int{1}, Clients: []int{1, 2}},
		New: func(s sim.Setup) (sim.Cluster, error) {
			return sim.Service{
				Server:     func(self protocol.Addr) protocol.Machine { return &server{self: self, hasty: hasty} },
				Timeout:    20 * (s.Wide + s.Sync),
				Idempotent: true,
				Ask: func(r sim.Request) protocol.Message {
					return plain.Pack(request{Serial: r.Serial, Op: r.Input.(operation)})
				},
				Answer: func(m protocol.Message) (uint64, sim.Reply) {
					answer, _ := plain.Unpack[response](m)
					return answer.Serial, sim.Reply{Output: answer.Popped}
				},
			}, nil
		},
	}
}
