package protocol

import (
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

type script func(ev Event, out *Effects)

func (s script) Step(ev Event, out *Effects) { s(ev, out) }

// diary is a World that only takes notes.
type diary struct{ lines []string }

func (d *diary) Send(_ Addr, m Message)         { d.lines = append(d.lines, m.(*wrapperspb.StringValue).Value) }
func (d *diary) SetTimer(time.Duration, uint64) {}
func (d *diary) Sync()                          { d.lines = append(d.lines, "sync") }
func (d *diary) Read(Read)                      {}
func (d *diary) Locate(Addr, string)            {}
func (d *diary) Probe(string)                   {}
func (d *diary) Write(batch []Write) {
	line := "write"
	for _, w := range batch {
		line += " " + w.Key
	}
	d.lines = append(d.lines, line)
}

func (d *diary) want(t *testing.T, lines ...string) {
	t.Helper()
	if !slices.Equal(d.lines, lines) {
		t.Fatalf("got %q, want %q", d.lines, lines)
	}
	d.lines = nil
}

func TestSendWaitsForEveryEarlierWriteAndSyncsAreShared(t *testing.T) {
	var next script
	world := &diary{}
	host := NewHost(0, script(func(ev Event, out *Effects) { next(ev, out) }), world)
	step := func(write, send string) {
		next = func(_ Event, out *Effects) {
			out.Send(1, wrapperspb.String(send)) // before the write, and still held for it
			if write != "" {
				out.Put(write, nil)
			}
		}
		host.Step(Event{})
	}

	step("", "free")
	world.want(t, "free")
	step("a", "after a")
	step("", "also after a")
	step("b", "after b")
	step("c", "after c")
	world.want(t, "write a", "sync", "write b", "write c")

	next = func(_ Event, out *Effects) { out.SendEarly(1, wrapperspb.String("early")) }
	host.Step(Event{})
	world.want(t, "early")

	host.Synced()
	world.want(t, "after a", "also after a", "sync")
	host.Synced()
	world.want(t, "after b", "after c")
}

func TestMessagesToSelfShareOneBatch(t *testing.T) {
	world := &diary{}
	NewHost(7, script(func(ev Event, out *Effects) {
		if ev.Kind == Started {
			out.Put("first", nil)
			out.Send(7, wrapperspb.String("to self"))
		} else {
			out.Put("second", nil)
		}
	}), world).Step(Event{Kind: Started})
	world.want(t, "write first second", "sync")
}

func FuzzDecode(f *testing.F) {
	seed, err := Encode(nil, wrapperspb.String("hello"))
	if m, _ := Decode(seed); err != nil || !proto.Equal(m, wrapperspb.String("hello")) {
		f.Fatalf("got %v, %v", m, err)
	}
	f.Add(seed)
	f.Add(seed[:5])
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := Decode(data); (m == nil) == (err == nil) {
			t.Fatalf("got %v and %v", m, err)
		}
	})
}

func TestLatestTakesThePlaceOnlyOfOneThatWaitsForTheSameSync(t *testing.T) {
	world := &diary{}
	host := NewHost(0, script(func(ev Event, out *Effects) {
		out.Put("k", nil)
		out.SendLatest(ev.From, "topic", ev.Message)
	}), world)
	step := func(to Addr, text string) { host.Step(Event{From: to, Message: wrapperspb.String(text)}) }
	host.Gather(func() {
		step(1, "first")
		step(2, "for another")
		step(1, "second")
	})
	step(1, "third")
	world.want(t, "write k", "write k", "write k", "sync", "write k")
	host.Synced()
	world.want(t, "second", "for another", "sync")
	host.Synced()
	world.want(t, "third")
}
