package sim

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/plain"
	"example.com/consus/sim/internal/run"
)

// relay is a flawed register. Server a-1 takes the writes, and copies each to the others with no version. They all answer reads.
type relay struct {
	self    protocol.Addr
	servers int
	values  map[string]string
}

type (
	ask struct {
		Serial     uint64
		Key, Value string
		Client     protocol.Addr
	}
	answer struct {
		Serial uint64
		Value  string
	}
	copyOf struct{ Key, Value string }
)

func (s *relay) Step(ev protocol.Event, out *protocol.Effects) {
	if c, ok := plain.Unpack[copyOf](ev.Message); ok {
		s.values[c.Key] = c.Value
		out.Probe("stored")
	}
	a, ok := plain.Unpack[ask](ev.Message)
	switch a.Client = cmp.Or(a.Client, ev.From); {
	case !ok:
	case a.Value == "":
		out.Send(a.Client, plain.Pack(answer{a.Serial, s.values[a.Key]}))
	case s.self != 0:
		out.Send(0, plain.Pack(a))
	default:
		for to := range protocol.Addr(s.servers) {
			out.Send(to, plain.Pack(copyOf{a.Key, a.Value}))
		}
		out.Send(a.Client, plain.Pack(answer{Serial: a.Serial}))
	}
}

func relaySystem() System {
	return System{
		Name: "relay", Workloads: []string{"register"}, Shape: Shape{Datacenters: []int{3}, Servers: []int{1}, Clients: []int{1}, Keys: []int{1}},
		Roles: []string{"primary", "backup"},
		Role:  func(m protocol.Machine) string { return []string{"primary", "backup"}[min(m.(*relay).self, 1)] },
		New: func(s Setup) (Cluster, error) {
			return Service{
				Server:  func(self protocol.Addr) protocol.Machine { return &relay{self, len(s.Members), map[string]string{}} },
				Ask:     func(r Request) protocol.Message { return plain.Pack(ask{Serial: r.Serial, Key: r.Key, Value: r.Value}) },
				Timeout: time.Second,
				Answer: func(m protocol.Message) (uint64, Reply) {
					a, _ := plain.Unpack[answer](m)
					return a.Serial, Reply{Found: a.Value != "", Value: a.Value}
				},
			}, nil
		},
	}
}

// relayScenario writes twice, and reads at a backup long after.
func relayScenario(faults ...Fault) Scenario {
	s := toyScenario(faults...)
	s.Workload = Workload{Kind: "register", Clients: 1, Keys: 1}
	s.Txns = []Txn{
		{Client: "a-c1", Ops: "put k0", Via: "a-1"}, {Client: "a-c1", At: Duration(200 * time.Millisecond), Ops: "put 0", Via: "a-1"},
		{Client: "b-c1", At: Duration(2 * time.Second), Ops: "get k0", Via: "b-1"},
	}
	return s
}

func TestMessagesThatChanceStruckCanBeSpelledOut(t *testing.T) {
	for _, kind := range []string{"delay", "duplicate", "loss", "haunt"} {
		s := relayScenario(Fault{Kind: kind, Target: "all", Rate: 0.3})
		summary, err := Fuzz(t.Context(), relaySystem(), s, Campaign{Seed: 1, Runs: 200})
		i := slices.IndexFunc(summary.Findings, func(f Finding) bool { return f.Cause == "stale-read" })
		if err != nil || i < 0 {
			t.Fatalf("%s: %+v, %v", kind, summary.Findings, err)
		}
		struck, err := run.Struck(t.Context(), relaySystem(), Replay{Seed: summary.Findings[i].Seeds[0], Scenario: s})
		spelled, runErr := Run(t.Context(), relaySystem(), relayScenario(struck...), summary.Findings[i].Seeds[0], Options{})
		if err = errors.Join(err, runErr); err != nil {
			t.Fatal(err)
		}
		if spelled.Failure == nil || spelled.Failure.Message != summary.Findings[i].Message {
			t.Errorf("%s: with its messages spelled out, it is %s", kind, spelled.Sentence())
		}
	}
}

func TestTraceGivesTimesOfSendingAndOneSpellingOfAKey(t *testing.T) {
	s := relayScenario(Fault{Kind: "duplicate", Target: "a-1", Other: "c-1", Message: "copyOf", Nth: 2})
	s.Workload.KeyBytes = 200
	var lines strings.Builder
	if _, err := Run(t.Context(), relaySystem(), s, 1, Options{Observe: Tracer(&lines, relaySystem(), Filter{Key: "k0"})}); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"begin a-c1#1: put k0\n", `1200.100ms c-1 from a-1: copyOf{Key=k0 Value="2"} (sent at 200.100ms, repeated)`} {
		if !strings.Contains(lines.String(), want) {
			t.Errorf("no %q in\n%s", want, &lines)
		}
	}
}
