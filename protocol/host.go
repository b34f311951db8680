package protocol

import "time"

// World is the seam between simulation and reality: one server's network,
// timers and disk. No method may call back into the Host.
type World interface {
	Send(to Addr, m Message)
	SetTimer(after time.Duration, tag uint64)
	// Write applies one atomic batch, which is not yet durable. It must not
	// keep the slice.
	Write(batch []Write)
	// Sync starts to make every batch so far durable. The world calls
	// Host.Synced when they are. At most one sync runs at a time.
	Sync()
	// Read reads now, and delivers a ReadDone event later. Reads may finish in any order.
	Read(r Read)
	Probe(name string)
	Locate(server Addr, hostPort string)
}

// maxSends stops a machine that talks to itself for ever, before memory does.
const maxSends = 1 << 22

// Host steps one life of one machine and enforces durable-before-sent.
// Batches written while a sync runs share the next one: that is group commit.
type Host struct {
	// Watch, if set, sees each message in the step that makes it, those to the server itself too.
	Watch func(to Addr, m Message)

	self    Addr
	machine Machine
	world   World
	out     Effects

	syncing   bool       // a sync is running
	dirty     bool       // a batch was written after that sync began
	holding   int        // how many syncs must end before a message may leave early
	afterThis []outgoing // sends that the running sync will free
	afterNext []outgoing // sends that need the sync after it
	// latest has the place in afterNext of each send that has a topic.
	latest    map[subject]int
	gathering bool
}

type subject struct {
	to    Addr
	topic string
}

// NewHost returns the host of a machine whose address is self.
func NewHost(self Addr, machine Machine, world World) *Host {
	return &Host{self: self, machine: machine, world: world, latest: map[subject]int{}}
}

// Gather calls steps, and starts no sync until that returns. So events that are already in hand share one.
func (h *Host) Gather(steps func()) {
	h.gathering = true
	steps()
	h.gathering = false
	h.startSync()
}

// Step gives the machine one event, and then the messages that it sends
// itself. They share one disk, so they all count as one step.
func (h *Host) Step(ev Event) {
	out := &h.out
	h.machine.Step(ev, out)
	for i := 0; i < len(out.sends); i++ {
		if s := out.sends[i]; s.to == h.self {
			Assert(i < maxSends, "a step comes to an end")
			h.machine.Step(Event{Kind: Received, From: h.self, Now: ev.Now, Clock: ev.Clock, Message: s.message}, out)
		}
	}
	for _, name := range out.probes {
		h.world.Probe(name)
	}
	for _, l := range out.places {
		h.world.Locate(l.server, l.hostPort)
	}
	if len(out.writes) > 0 {
		h.world.Write(out.writes)
		h.dirty = true
	}
	if out.hold {
		h.holding = h.syncsOwed()
	}
	for _, s := range out.sends {
		if h.Watch != nil {
			h.Watch(s.to, s.message)
		}
		h.route(s)
	}
	for _, t := range out.timers {
		h.world.SetTimer(t.after, t.tag)
	}
	for _, r := range out.reads {
		h.world.Read(r)
	}
	out.reset()
	h.startSync()
}

// Synced reports that the running sync has finished.
func (h *Host) Synced() {
	Assert(h.syncing, "only a running sync can finish")
	h.syncing, h.holding = false, max(h.holding-1, 0)
	for _, s := range h.afterThis {
		h.world.Send(s.to, s.message)
	}
	clear(h.afterThis)
	h.afterThis = h.afterThis[:0]
	h.startSync()
}

// syncsOwed counts the syncs that must end before all that is written is durable.
func (h *Host) syncsOwed() (syncs int) {
	if h.syncing {
		syncs++
	}
	if h.dirty {
		syncs++
	}
	return syncs
}

func (h *Host) route(s outgoing) {
	switch {
	case s.to == h.self:
	case s.early && h.holding == 0 || !h.dirty && !h.syncing:
		h.world.Send(s.to, s.message)
	case h.dirty:
		h.awaitNext(s)
	default:
		h.afterThis = append(h.afterThis, s)
	}
}

func (h *Host) awaitNext(s outgoing) {
	if s.topic != "" {
		about := subject{s.to, s.topic}
		if place, waits := h.latest[about]; waits {
			h.afterNext[place] = s
			return
		}
		h.latest[about] = len(h.afterNext)
	}
	h.afterNext = append(h.afterNext, s)
}

func (h *Host) startSync() {
	if h.syncing || !h.dirty || h.gathering {
		return
	}
	clear(h.latest)
	h.syncing, h.dirty = true, false
	h.afterThis, h.afterNext = h.afterNext, h.afterThis
	h.world.Sync()
}
