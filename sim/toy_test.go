package sim

import (
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"example.com/consus/protocol"
)

// toy is a system whose servers do what a test says, ten times a second. Its
// clients never ask them anything, and find every key absent.
type toy func(self protocol.Addr, ev protocol.Event, out *protocol.Effects)

type toyServer struct {
	toy
	self protocol.Addr
}

const toyPeriod = 100 * time.Millisecond

func (s toyServer) Step(ev protocol.Event, out *protocol.Effects) {
	if ev.Kind == protocol.Started || ev.Kind == protocol.TimerFired && ev.Tag == 0 {
		out.SetTimer(toyPeriod, 0)
	}
	s.toy(s.self, ev, out)
}

type toyClient struct{}

func (toyClient) Do(_ Request, out *protocol.Effects) *Reply {
	out.SetTimer(toyPeriod, 0)
	return nil
}

func (toyClient) Step(ev protocol.Event, _ *protocol.Effects) *Reply {
	if ev.Kind == protocol.TimerFired {
		return &Reply{}
	}
	return nil
}

func (t toy) NewServer(self protocol.Addr) protocol.Machine { return toyServer{t, self} }
func (toy) NewClient(protocol.Addr, int) Client             { return toyClient{} }

func (t toy) system() System {
	return System{Name: "toy", Probes: []string{"tick", "never"}, New: func(Setup) (Cluster, error) { return t, nil }}
}

func toyScenario(faults ...Fault) Scenario {
	s := Defaults()
	s.Cluster.Servers, s.Duration, s.Workload.Kind, s.Faults = 1, Duration(3*time.Second), "read-only", faults
	return s
}

func (t toy) run(tb testing.TB, s Scenario, options Options) *Result {
	tb.Helper()
	result, err := Run(tb.Context(), t.system(), s, 1, options)
	if err != nil {
		tb.Fatal(err)
	}
	return result
}

// chatter has each of three servers write, and greet the others.
func chatter(text string) toy {
	return func(self protocol.Addr, ev protocol.Event, out *protocol.Effects) {
		if ev.Kind == protocol.TimerFired {
			out.Put("key", nil)
			out.Probe("tick")
			out.Send((self+1)%3, wrapperspb.String(text))
			out.Send((self+2)%3, wrapperspb.String(text))
		}
	}
}
