package sim

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"example.com/consus/protocol"
)

// eachTick is a system whose first server does something ten times a second.
func eachTick(do func(out *protocol.Effects)) toy {
	return func(self protocol.Addr, ev protocol.Event, out *protocol.Effects) {
		if self == 0 && ev.Kind == protocol.TimerFired {
			do(out)
		}
	}
}

func TestMessagesAndBytesKeepAServerBusy(t *testing.T) {
	const ms = Duration(time.Millisecond)
	gap := func(costs Topology) time.Duration {
		s := toyScenario()
		s.Cluster.Step, s.Cluster.Message, s.Cluster.Kilobyte = costs.Step, costs.Message, costs.Kilobyte
		var arrivals []time.Duration
		eachTick(func(out *protocol.Effects) {
			out.Send(1, wrapperspb.String(strings.Repeat("x", 1997))) // 2,000 bytes when encoded
			out.Send(1, wrapperspb.String("next"))
		}).run(t, s, Options{Observe: func(e Event) {
			if e.Kind == Delivered {
				arrivals = append(arrivals, e.At)
			}
		}})
		return arrivals[1] - arrivals[0]
	}
	free, dear := gap(Topology{}), gap(Topology{Step: ms, Message: 2 * ms, Kilobyte: 4 * ms})
	if free != 0 || dear != 11*time.Millisecond {
		t.Errorf("the second message waits %v if all is free, and %v where 1 + 2 + 2*4 ms are due", free, dear)
	}
}

func TestRangeReadPaysForDeletedKeysUntilTheyAreCompacted(t *testing.T) {
	readTime := func(linger int, read protocol.Read) (took time.Duration) {
		s := toyScenario()
		s.Disk.Read, s.Disk.Skip, s.Disk.Linger = 0, Duration(time.Millisecond), linger
		toy(func(self protocol.Addr, ev protocol.Event, out *protocol.Effects) {
			if self == 0 && ev.Kind == protocol.Started {
				for i := range 9 {
					out.Delete("k" + strconv.Itoa(i))
				}
				out.Put("k3", nil)
				out.Read(read)
			} else if ev.Kind == protocol.ReadDone {
				took = ev.Now
			}
		}).run(t, s, Options{})
		return took
	}
	for _, c := range []struct {
		linger  int
		read    protocol.Read
		skipped time.Duration
	}{
		{100, protocol.Read{From: "k", To: "l"}, 8},
		{100, protocol.Read{From: "k", To: "l", Limit: 1}, 3},
		{100, protocol.Read{From: "k", To: "l", Limit: 1, Reverse: true}, 5},
		{100, protocol.Read{Keys: []string{"k1"}}, 0},
		{3, protocol.Read{From: "k", To: "l"}, 2},
	} {
		if took := readTime(c.linger, c.read); took != c.skipped*time.Millisecond {
			t.Errorf("%+v took %v", c, took)
		}
	}
}

// hoarder keeps a kilobyte for each event that it takes.
type hoarder struct {
	toy
	kept map[int][]byte
}

func (h *hoarder) NewServer(protocol.Addr) protocol.Machine { return &hoarder{kept: map[int][]byte{}} }

func (h *hoarder) Step(_ protocol.Event, out *protocol.Effects) {
	h.kept[len(h.kept)] = make([]byte, 1000)
	out.SetTimer(time.Millisecond, 0)
}

func TestToExceedABoundIsAFailure(t *testing.T) {
	writeTen := eachTick(func(out *protocol.Effects) {
		for i := range 10 {
			out.Put(strconv.Itoa(i), make([]byte, 99))
		}
	})
	readMore := eachTick(func(out *protocol.Effects) {
		out.Put("k", make([]byte, 99))
		out.Read(protocol.Read{Keys: []string{"k", "k", "k"}})
	})
	// These wait for a sync, and count all the same.
	sendTwo := eachTick(func(out *protocol.Effects) {
		out.Put("k", nil)
		out.Send(1, wrapperspb.String("12345678"))
		out.Send(1, wrapperspb.String("12345678"))
	})
	for _, c := range []struct {
		cluster      Cluster
		kept, broken Bounds
		kind         string
	}{
		{sendTwo, Bounds{Frame: 10}, Bounds{Frame: 9}, "oversized-message"},
		{sendTwo, Bounds{StepBytes: 20}, Bounds{StepBytes: 19}, "unbounded-step"},
		{writeTen, Bounds{StepItems: 10}, Bounds{StepItems: 9}, "unbounded-step"},
		{writeTen, Bounds{StepBytes: 1000}, Bounds{StepBytes: 999}, "unbounded-step"},
		{readMore, Bounds{StepBytes: 300}, Bounds{StepBytes: 299}, "unbounded-step"},
		{&hoarder{}, Bounds{Memory: 5_000_000}, Bounds{Memory: 1_000_000}, "over-budget"},
	} {
		for bounds, want := range map[Bounds]string{c.kept: "", c.broken: c.kind} {
			system := System{New: func(Setup) (Cluster, error) { return c.cluster, nil }, Bounds: func(Setup) Bounds { return bounds }}
			result, err := Run(t.Context(), system, toyScenario(), 1, Options{})
			if err != nil {
				t.Fatal(err)
			}
			if got := result.Replay().Expect.Kind; got != want {
				t.Errorf("%+v: got %q, want %q", bounds, got, want)
			}
		}
	}
}

// A toy transaction takes four calls, and so 400 ms.
func TestLoadWithoutACommitIsAStall(t *testing.T) {
	for stall, want := range map[time.Duration]string{300 * time.Millisecond: "stall", 500 * time.Millisecond: ""} {
		s := toyScenario()
		s.Workload.Stall = Duration(stall)
		if got := chatter("hello").run(t, s, Options{}).Replay().Expect.Kind; got != want {
			t.Errorf("with %v allowed: got %q, want %q", stall, got, want)
		}
	}
}
