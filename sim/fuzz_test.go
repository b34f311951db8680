package sim

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"example.com/consus/checker"
	"example.com/consus/protocol"
	"example.com/consus/sim/internal/engine"
)

func wantFailure(t *testing.T, result *Result, kind, text string) {
	t.Helper()
	if result.Verdict != checker.Fail || result.Failure.Kind != kind || !strings.Contains(result.Failure.Message, text) {
		t.Fatalf("got %s; want %s with %q", result.Sentence(), kind, text)
	}
}

func TestPanicsAndLivelocksAreFailuresThatReplay(t *testing.T) {
	stuck := make(chan struct{})
	defer close(stuck)
	defer func(limit int) { engine.HangLimit = limit }(engine.HangLimit)
	engine.HangLimit = 2
	for text, c := range map[string]struct {
		kind string
		toy  toy
	}{
		"broken rule: time stands still": {engine.KindPanic, func(_ protocol.Addr, ev protocol.Event, _ *protocol.Effects) {
			protocol.Assert(ev.Now < time.Second, "time stands still")
		}},
		"time has all but stopped": {engine.KindLivelock, func(_ protocol.Addr, _ protocol.Event, out *protocol.Effects) { out.SetTimer(0, 1) }},
		"never returned":           {engine.KindLivelock, func(protocol.Addr, protocol.Event, *protocol.Effects) { <-stuck }},
	} {
		result := c.toy.run(t, toyScenario(), Options{})
		wantFailure(t, result, c.kind, text)
		again, err := result.Replay().Run(t.Context(), c.toy.system(), Options{})
		if err != nil || again.TraceHash != result.TraceHash {
			t.Fatalf("got %+v, %v", again, err)
		}
		wantFailure(t, again, c.kind, text)
	}
}

func TestRunningTwiceFindsTheFirstEventThatDiffers(t *testing.T) {
	for text, leak := range map[string]func(*protocol.Effects, string){
		`b-1 from a-1: StringValue{value=\"2\"}`: func(out *protocol.Effects, n string) { out.Send(1, wrapperspb.String(n)) },
		"different writes to disk":               func(out *protocol.Effects, n string) { out.Put("key", []byte(n)) },
	} {
		calls := 0
		leaky := toy(func(self protocol.Addr, ev protocol.Event, out *protocol.Effects) {
			if self == 0 && ev.Now == time.Second && ev.Kind == protocol.TimerFired {
				calls++
				leak(out, strconv.Itoa(calls))
			}
		})
		result := leaky.run(t, toyScenario(), Options{Twice: true})
		if wantFailure(t, result, engine.KindNondeterminism, text); result.Failure.AtMillis < 1000 || result.Failure.AtMillis > 1050 {
			t.Errorf("at %v ms", result.Failure.AtMillis)
		}
	}
	if result := chatter("same").run(t, toyScenario(), Options{Twice: true}); result.Verdict != checker.Pass {
		t.Error(result.Sentence())
	}
}

// unanimous drains only when server c-1 is heard from after the load.
type unanimous struct {
	toy
	heard *bool
}

func (u unanimous) Sent(from protocol.Addr, _ protocol.Message) error {
	*u.heard = *u.heard || from == 2
	return nil
}
func (unanimous) Durable(protocol.Addr, protocol.Write) error { return nil }
func (unanimous) Diverged([]protocol.Addr, bool) error        { return nil }
func (unanimous) Version(string) uint64                       { return 0 }
func (u unanimous) Unfinished(protocol.Machine, func(string) iter.Seq[protocol.Item]) error {
	if !*u.heard {
		return errors.New("needs everyone: c-1 is silent")
	}
	return nil
}

func TestMajorityMustDrainWithoutWhatLastingFaultsHold(t *testing.T) {
	system := System{New: func(Setup) (Cluster, error) { return unanimous{chatter("hello"), new(bool)}, nil }}
	for _, lasting := range []bool{false, true} {
		result, err := Run(t.Context(), system, toyScenario(Fault{Kind: "crash", Target: "c", Lasting: lasting}), 1, Options{})
		switch {
		case err != nil:
			t.Fatal(err)
		case lasting:
			wantFailure(t, result, "needs-everyone", "1m0s after the faults healed")
		case result.Verdict != checker.Pass:
			t.Error(result.Sentence())
		}
	}
}

func TestShardsCoverEachSeedOnceAndFailuresAreGrouped(t *testing.T) {
	moody := toy(func(self protocol.Addr, ev protocol.Event, out *protocol.Effects) {
		if out.Probe("tick"); self == 0 && ev.Seed%2 == 1 {
			panic("odd seed " + strconv.FormatUint(ev.Seed, 10))
		}
	})
	for _, first := range []uint64{0, 1} {
		var seeds []uint64
		for shard := first; shard < first+3; shard++ {
			summary, err := Fuzz(t.Context(), moody.system(), toyScenario(), Campaign{Seed: 10, Runs: 61, Shard: shard, Shards: 3, Each: func(r *Result, _ *Summary) error {
				seeds = append(seeds, r.Seed)
				return nil
			}})
			if err != nil || len(summary.Findings) != 1 || len(summary.Findings[0].Seeds) != summary.Failed || summary.Failed < 2 || !slices.Equal(summary.Unreached, []string{"never"}) {
				t.Fatalf("got %+v, %v", summary, err)
			}
		}
		if slices.Sort(seeds); len(seeds) != 61 || len(slices.Compact(seeds)) != 61 || seeds[0] != 10 || seeds[60] != 70 {
			t.Errorf("got %v", seeds)
		}
	}
}

func TestInterruptedCampaignKeepsWhatItHas(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	summary, err := Fuzz(ctx, chatter("hello").system(), toyScenario(), Campaign{For: time.Hour, Each: func(_ *Result, s *Summary) error {
		if s.Runs == 5 {
			interrupt()
		}
		return nil
	}})
	if err != nil || summary.Runs < 5 || summary.Failed+summary.Undecided > 0 {
		t.Errorf("got %+v, %v", summary, err)
	}
}

func TestAFloodIsWhatMachinesSendAndNotWhatTheNetworkCopies(t *testing.T) {
	sends := func(times int, on protocol.EventKind) toy {
		return func(self protocol.Addr, ev protocol.Event, out *protocol.Effects) {
			for i := 0; i < times && (ev.Kind == on || ev.Kind == protocol.Started) && ev.Now < 3*time.Second; i++ {
				out.Send((self+1)%3, wrapperspb.String("hello"))
			}
		}
	}
	s := toyScenario(Fault{Kind: "duplicate", Target: "all", Rate: 1, By: Duration(time.Minute)})
	if steady := sends(3000, protocol.TimerFired).run(t, s, Options{}); steady.Verdict != checker.Pass {
		t.Error(steady.Sentence())
	}
	wantFailure(t, sends(2, protocol.Received).run(t, s, Options{}), engine.KindLivelock, "crowd in")
}
