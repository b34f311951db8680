package sim

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"example.com/consus/checker"
	"example.com/consus/protocol"
	"example.com/consus/protocol/plain"
)

// reaching returns who hears from whom between 1 s and 2 s.
func reaching(t *testing.T, system System, faults ...Fault) map[string]bool {
	t.Helper()
	heard := map[string]bool{}
	s := relayScenario(faults...)
	s.Txns = append(s.Txns[:0], Txn{Client: "a-c1", At: Duration(1100 * time.Millisecond), Ops: "put 0", Via: "a-1"})
	_, err := Run(t.Context(), system, s, 1, Options{Observe: func(e Event) {
		if e.Kind == Delivered && e.At >= time.Second && e.At < 2*time.Second {
			heard[e.From+">"+e.Where] = true
		}
	}})
	if err != nil {
		t.Fatal(err)
	}
	return heard
}

func TestServerCutOffFromItsPeersStillHearsItsClients(t *testing.T) {
	for _, target := range []string{"a-1", "a", "role:primary"} {
		if heard := reaching(t, relaySystem(), Fault{Kind: "isolate-from-peers", Target: target}); !maps.Equal(heard, map[string]bool{"a-c1>a-1": true, "a-1>a-c1": true}) {
			t.Errorf("%s: %v", target, heard)
		}
	}
	if heard := reaching(t, relaySystem(), Fault{Kind: "isolate-from-peers", Target: "role:backup"}); heard["a-1>b-1"] == heard["a-1>c-1"] {
		t.Errorf("one backup should be cut off: %v", heard)
	}
}

func TestFaultWaitsForAServerToTakeItsRole(t *testing.T) {
	var now, crashedAt time.Duration
	system := toy(func(_ protocol.Addr, ev protocol.Event, _ *protocol.Effects) { now = max(now, ev.Now) }).system()
	system.Roles, system.Role = []string{"leader"}, func(m protocol.Machine) string {
		return map[bool]string{true: "leader"}[m.(toyServer).self == 1 && now >= time.Second]
	}
	_, err := Run(t.Context(), system, toyScenario(Fault{Kind: "crash", Target: "role:leader"}), 1, Options{Observe: func(e Event) {
		if e.Kind == Crashed && e.Where == "b-1" {
			crashedAt = e.At
		}
	}})
	if err != nil || crashedAt < time.Second || crashedAt > 1100*time.Millisecond {
		t.Errorf("it crashed at %v: %v", crashedAt, err)
	}
}

// disksAtStarts has a-1 write ten keys once, and returns what it finds on its disk in each life.
func disksAtStarts(t *testing.T, adapt func(*System), f Fault) (disks []string) {
	t.Helper()
	system := toy(func(self protocol.Addr, ev protocol.Event, out *protocol.Effects) {
		switch {
		case self != 0:
		case ev.Kind == protocol.Started:
			for i := 0; i < 10 && disks == nil; i++ {
				out.Put(strconv.Itoa(i), []byte{'v', byte('0' + i)})
			}
			out.Read(protocol.Read{From: "0", To: "z"})
		case ev.Kind == protocol.ReadDone:
			disks = append(disks, fmt.Sprintf("%s", ev.Items))
		}
	}).system()
	adapt(&system)
	f.Target, f.At = "a-1", Duration(time.Second)
	if _, err := Run(t.Context(), system, toyScenario(f), 1, Options{}); err != nil {
		t.Fatal(err)
	}
	return disks
}

func TestAnySystemCanLoseADisk(t *testing.T) {
	if disks := disksAtStarts(t, func(*System) {}, Fault{Kind: "lose-disk"}); len(disks) != 1 {
		t.Errorf("it came back: %q", disks)
	}
	if disks := disksAtStarts(t, func(*System) {}, Fault{Kind: "lose-disk", For: Duration(time.Second)}); len(disks) != 2 || disks[1] != "[]" {
		t.Errorf("it should come back empty: %q", disks)
	}
}

func TestOnlyASystemThatClaimsToSurviveItHasItsDiskCorrupted(t *testing.T) {
	disks := disksAtStarts(t, func(s *System) { s.SurvivesCorruption = true }, Fault{Kind: "corrupt-disk", For: Duration(time.Second)})
	if len(disks) != 2 || disks[0] == disks[1] || len(disks[1]) < len(disks[0])/2 {
		t.Errorf("got %q", disks)
	}
	_, err := Run(t.Context(), chatter("").system(), toyScenario(Fault{Kind: "corrupt-disk", Target: "a-1"}), 1, Options{})
	if err == nil || !strings.Contains(err.Error(), "does not claim") {
		t.Errorf("got %v", err)
	}
}

func TestSystemBringsFaultsOfItsOwn(t *testing.T) {
	heard := map[string]int{}
	system := toy(func(self protocol.Addr, ev protocol.Event, out *protocol.Effects) {
		if chatter("hello")(self, ev, out); self == 0 && ev.Message != nil {
			heard[ev.Message.(*wrapperspb.StringValue).Value]++
		}
	}).system()
	system.Faults, system.OwnFaults = []string{"loss"}, []FaultKind{{
		Name: "shout", Begin: wrapperspb.String("begin"), End: wrapperspb.String("end"),
		Tamper: func(protocol.Message, *rand.Rand) protocol.Message { return wrapperspb.String("HELLO") },
	}}
	result, err := Run(t.Context(), system, toyScenario(Fault{Kind: "shout", Target: "a", Rate: 1, At: Duration(time.Second), For: Duration(time.Second)}), 1, Options{})
	if err != nil || heard["begin"] != 1 || heard["end"] != 1 || heard["HELLO"] != 20 || result.Faults["shout"] != 40 {
		t.Errorf("it heard %v: %v", heard, err)
	}
	if kinds := kindsInSwarms(t, system, Scenario{}); len(kinds) != 2 || kinds["shout"] == 0 {
		t.Errorf("its swarms have %v", kinds)
	}
}

// kindsInSwarms counts, of 300 swarms, those that have each kind of fault.
func kindsInSwarms(t *testing.T, system System, s Scenario) map[string]int {
	t.Helper()
	s.Swarm = true
	counts := map[string]int{}
	for seed := range uint64(300) {
		plan, err := s.Pick(system, rand.New(rand.NewPCG(seed, 0)).IntN)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		for i, f := range plan.Faults {
			if !slices.ContainsFunc(plan.Faults[:i], func(other Fault) bool { return other.Kind == f.Kind }) {
				counts[f.Kind]++
			}
		}
	}
	return counts
}

func TestSwarmKeepsToTheFaultsOfItsSystem(t *testing.T) {
	for _, only := range [][]string{{"loss"}, {"loss", "pause"}, {"delay", "lose-disk"}, {"corrupt-disk"}} {
		for _, grows := range []bool{false, true} {
			system := chatter("").system()
			system.Faults, system.Grows, system.Spare = only, grows, func(s Setup) (int, int) { return (s.Datacenters - 1) / 2, 0 }
			if kinds := slices.Sorted(maps.Keys(kindsInSwarms(t, system, Scenario{}))); !slices.Equal(kinds, only) {
				t.Errorf("a system for %v gets %v", only, kinds)
			}
		}
	}
}

func TestEverySwarmHasItsPinnedFaults(t *testing.T) {
	pinned := Scenario{Faults: []Fault{{Kind: "clog"}, {Kind: "flap", Target: "role:primary", At: Duration(time.Minute)}}}
	if kinds := kindsInSwarms(t, relaySystem(), pinned); kinds["clog"] != 300 || kinds["flap"] != 300 || kinds["crash"] == 0 {
		t.Errorf("got %v", kinds)
	}
}

func TestMistakesOfASystemAndItsScenarioAreNamed(t *testing.T) {
	for want, c := range map[string]struct {
		adapt func(*System)
		text  string
	}{
		`the system's Faults name the unknown kind "crahs"; did you mean "crash"?`:     {func(s *System) { s.Faults = []string{"crahs"} }, "swarm = true"},
		`the system's Workloads name the unknown "regster"`:                            {func(s *System) { s.Workloads = []string{"regster"} }, "swarm = true"},
		`needs a name of its own, not "crash"`:                                         {func(s *System) { s.OwnFaults = []FaultKind{{Name: "crash"}} }, ""},
		`f:3: fault target "role:primry" is not a data center or server; did you mean`: {nil, "[[fault]]\nkind = 'pause'\ntarget = 'role:primry'"},
		`f:4: a swarm whose fault names "b-1" needs cluster.datacenters`:               {nil, "swarm = true\n[[fault]]\nkind = 'pause'\ntarget = 'b-1'"},
		`f:4: a pause fault has no use for message`:                                    {nil, "[[fault]]\nkind = 'pause'\ntarget = 'b-1'\nmessage = 'ask'"},
		`f:4: there is no server "z-1"`:                                                {nil, "[[txn]]\nclient = 'a-c1'\nops = 'get k0'\nvia = 'z-1'"},
	} {
		system := relaySystem()
		if c.adapt != nil {
			c.adapt(&system)
		}
		if _, _, err := Parse("f", []byte(c.text), system); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestInvariantSeesEveryServerAfterEachStep(t *testing.T) {
	system := relaySystem()
	system.Invariant = func(servers []protocol.Machine) error {
		if servers[2] != nil && servers[2].(*relay).values["k0"] != "" && servers[1] == nil {
			return errors.New("odd one out: the second is down")
		}
		return nil
	}
	result, err := Run(t.Context(), system, relayScenario(Fault{Kind: "crash", Target: "b-1"}), 1, Options{})
	if err != nil {
		t.Fatal(err)
	}
	wantFailure(t, result, "odd-one-out", "on c-1")
}

// A server of this toy fails when it hears one sender's messages out of order.
func TestRateOfLateMessagesShrinksToTheOneThatMatters(t *testing.T) {
	system := System{Name: "toy", New: func(Setup) (Cluster, error) {
		var latest int64
		return toy(func(self protocol.Addr, ev protocol.Event, out *protocol.Effects) {
			if n, ok := ev.Message.(*wrapperspb.Int64Value); ok {
				protocol.Assert(n.Value > latest, "messages come in order")
				latest = n.Value
			} else if self == 0 && ev.Kind == protocol.TimerFired {
				out.Send(1, wrapperspb.Int64(int64(ev.Now)))
			}
		}), nil
	}}
	result, err := Run(t.Context(), system, toyScenario(Fault{Kind: "delay", Target: "all", Rate: 0.3}), 1, Options{})
	if err != nil {
		t.Fatal(err)
	}
	small, err := Shrink(t.Context(), system, result.Replay(), func(Replay) {})
	if f := small.Scenario.Faults; err != nil || len(f) != 1 || f[0].Message != "Int64Value" || f[0].Target != "a-1" || f[0].Other != "b-1" {
		t.Errorf("got %+v, %v", small.Scenario, err)
	}
}

func TestGlueThatWouldHideBugsIsRefused(t *testing.T) {
	outcome := func(adapt func(*System, *Service), s Scenario) string {
		system := relaySystem()
		cluster, _ := system.New(Setup{Members: make([]Member, 3)})
		service := cluster.(Service)
		adapt(&system, &service)
		system.New = func(Setup) (Cluster, error) { return service, nil }
		result, err := Run(t.Context(), system, s, 1, Options{})
		if err != nil {
			return err.Error()
		}
		return fmt.Sprint(result.Sentence(), result.Missed)
	}
	calls := toyScenario()
	calls.Workload.Kind = "calls"
	for want, got := range map[string]string{
		"Service has no Timeout":  outcome(func(_ *System, s *Service) { s.Timeout = 0 }, relayScenario()),
		`Role returns "primary"`:  outcome(func(s *System, _ *Service) { s.Roles[0] = "primry" }, relayScenario()),
		"[loss a-1 / b-1: cpyOf]": outcome(func(*System, *Service) {}, relayScenario(Fault{Kind: "loss", Target: "a-1", Other: "b-1", Message: "cpyOf"})),
		"a Call that succeeds has": outcome(func(s *System, _ *Service) {
			s.Workloads, s.Models = nil, []Model{NewModel("calls", func(Turn) int { return 1 }, porcupine.Model{})}
		}, calls),
	} {
		if !strings.Contains(got, want) {
			t.Errorf("got %s; want %s", got, want)
		}
	}
}

// Server a-1 stores what it is sent and loses its first answer. The others refuse everything.
func TestRefusalAfterATimeOutDoesNotMeanThatNothingHappened(t *testing.T) {
	system, asked := relaySystem(), 0
	system.Role, system.Roles, system.New = nil, nil, func(s Setup) (Cluster, error) {
		cluster, err := relaySystem().New(s)
		service := cluster.(Service)
		service.Idempotent, service.Server = true, toy(func(self protocol.Addr, ev protocol.Event, out *protocol.Effects) {
			if a, ok := plain.Unpack[ask](ev.Message); ok {
				if asked++; asked > 1 {
					out.Send(ev.From, plain.Pack(answer{a.Serial, map[bool]string{true: "1"}[self == 0]}))
				}
			}
		}).NewServer
		service.Answer = func(m protocol.Message) (uint64, Reply) {
			a, _ := plain.Unpack[answer](m)
			return a.Serial, Reply{Status: map[bool]Status{true: Failed}[a.Value == ""], Found: true, Value: a.Value}
		}
		return service, err
	}
	s := relayScenario()
	s.Txns = s.Txns[:1]
	if result, err := Run(t.Context(), system, s, 1, Options{}); err != nil || result.Verdict != checker.Pass || result.Aborted > 0 {
		t.Errorf("%+v, %v", result, err)
	}
}
