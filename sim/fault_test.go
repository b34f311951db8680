package sim

import (
	"slices"
	"testing"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/sim/internal/engine"
)

// Each fault strikes a from 1 s to 2 s, when ten messages would cross each link.
func TestEachFaultDoesWhatItSays(t *testing.T) {
	const second = Duration(time.Second)
	type counts struct{ ab, ba, ac, crashes int }
	is := func(want counts) func(counts) bool { return func(c counts) bool { return c == want } }
	crashes := func(c counts) bool { return c.crashes > 0 && c.ab == 0 }
	for _, c := range []struct {
		fault Fault
		holds func(counts) bool
	}{
		{Fault{Kind: "crash"}, is(counts{0, 0, 0, 1})},
		{Fault{Kind: "pause"}, is(counts{0, 0, 0, 0})},
		{Fault{Kind: "isolate"}, is(counts{0, 0, 0, 0})},
		{Fault{Kind: "one-way"}, is(counts{0, 10, 0, 0})},
		{Fault{Kind: "clog"}, is(counts{0, 10, 0, 0})},
		{Fault{Kind: "bridge", Other: "b"}, is(counts{0, 0, 10, 0})},
		{Fault{Kind: "loss", Rate: 1}, is(counts{0, 0, 0, 0})},
		{Fault{Kind: "censor", Rate: 1}, is(counts{0, 0, 0, 0})},
		{Fault{Kind: "duplicate", Rate: 1, By: 1}, func(c counts) bool { return c.ab >= 19 }},
		{Fault{Kind: "delay", Rate: 1, By: 1000 * second}, is(counts{0, 0, 0, 0})},
		{Fault{Kind: "flap"}, func(c counts) bool { return c.ab > 0 && c.ab < 10 }},
		{Fault{Kind: "slow-disk", By: 1000 * second}, func(c counts) bool { return c.ab == 0 && c.crashes == 0 }},
		{Fault{Kind: "disk-full"}, crashes},
		{Fault{Kind: "disk-error", Rate: 1}, crashes},
		{Fault{Kind: "crash-before-sync", Rate: 1}, crashes},
		{Fault{Kind: "crash-at-probe", Rate: 1, Probe: "tick"}, func(c counts) bool { return c.crashes > 3 }},
		{Fault{Kind: "crash-at-probe", Rate: 1, Probe: "never"}, is(counts{10, 10, 10, 0})},
		{Fault{Kind: "crash-in-recovery", Rate: 1}, func(c counts) bool { return c.crashes > 10 }},
		{Fault{Kind: "client-death"}, is(counts{10, 10, 10, 3})},
	} {
		c.fault.Target, c.fault.At, c.fault.For = "a", second, second
		var got counts
		links := map[string]*int{"a-1b-1": &got.ab, "b-1a-1": &got.ba, "a-1c-1": &got.ac}
		chatter("hello").run(t, toyScenario(c.fault), Options{Observe: func(e Event) {
			if n := links[e.From+e.Where]; n != nil && e.Kind == Delivered && e.At >= time.Second && e.At < 2*time.Second {
				*n++
			} else if e.Kind == Crashed {
				got.crashes++
			}
		}})
		if !c.holds(got) {
			t.Errorf("%v: %+v", c.fault, got)
		}
	}
}

func TestCensorDropsAllOfAMessageTypeOrNone(t *testing.T) {
	dropped := map[bool]bool{}
	for at := range Duration(20) { // the time goes into the fault's stream of chance
		result := chatter("hello").run(t, toyScenario(Fault{Kind: "censor", Target: "a", At: at, Rate: 0.5}), Options{})
		if n := result.Faults["censor"]; n != 0 && n < 4*29 {
			t.Errorf("%d messages were dropped, of some 120", n)
		}
		dropped[result.Faults["censor"] > 0] = true
	}
	if len(dropped) != 2 {
		t.Errorf("twenty faults all did the same: %v", dropped)
	}
}

// A toy client's every call ends on its time-out.
func TestClientFaultsChangeAClientsPace(t *testing.T) {
	committed := func(faults ...Fault) int { return chatter("hello").run(t, toyScenario(faults...), Options{}).Committed }
	stalled, hasty := committed(Fault{Kind: "client-stall", Target: "all", Rate: 1}), committed(Fault{Kind: "client-haste", Target: "all", Rate: 1})
	if usual := committed(); stalled > usual/2 || hasty < 2*usual {
		t.Errorf("%d commits as a rule, %d with stalls, and %d in haste", usual, stalled, hasty)
	}
}

func TestClockFaultsMoveOnlyTheWallClock(t *testing.T) {
	for kind, want := range map[string]time.Duration{"clock-jump": time.Second, "clock-skew": 1500 * time.Millisecond, "clock-tie": -500 * time.Millisecond} {
		var errors []time.Duration
		toy(func(self protocol.Addr, ev protocol.Event, _ *protocol.Effects) {
			if self == 0 && ev.Now == 1500*time.Millisecond {
				errors = append(errors, ev.Clock-engine.WallClockStart-ev.Now)
			}
		}).run(t, toyScenario(Fault{Kind: kind, Target: "a", By: Duration(time.Second)}), Options{})
		if !slices.Equal(errors, []time.Duration{want}) {
			t.Errorf("%s: the clock is off by %v, want %v", kind, errors, want)
		}
	}
}

func TestRushingClockGainsAndNeverGoesBack(t *testing.T) {
	var now time.Duration
	toy(func(self protocol.Addr, ev protocol.Event, _ *protocol.Effects) {
		if self == 0 && ev.Clock == engine.WallClockStart+2500*time.Millisecond {
			now = ev.Now
		}
	}).run(t, toyScenario(Fault{Kind: "clock-rush", Target: "a", At: Duration(time.Second), For: Duration(1050 * time.Millisecond), Rate: 0.25}), Options{})
	if now != 5500*time.Millisecond {
		t.Errorf("after 2.5s, of which one counted four times, it reads %v", now)
	}
}

func TestRemovingAFaultReshufflesNothingElsewhere(t *testing.T) {
	arrivals := func(faults ...Fault) (times []time.Duration) {
		s := toyScenario(faults...)
		s.Network.Jitter, s.Disk.Jitter, s.Network.Loss = 1, 1, 0.3
		chatter("hello").run(t, s, Options{Observe: func(e Event) {
			if e.Kind == Delivered && e.From == "b-1" && e.Where == "c-1" {
				times = append(times, e.At)
			}
		}})
		return times
	}
	if with, without := arrivals(Fault{Kind: "crash-before-sync", Target: "a", Rate: 0.5}), arrivals(); len(with) == 0 || !slices.Equal(with, without) {
		t.Errorf("%v\n%v", with, without)
	}
}
