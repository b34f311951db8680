package role

import (
	"cmp"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// trip estimates the round trip to one peer as TCP does (RFC 6298), from times that heartbeats
// carry there and back. Heartbeats stand in the same lines as all else, so it includes queues and syncs.
type trip struct {
	smooth, spread time.Duration
	// latest holds the last few samples. A chance delay lengthens one of them, and a queue all.
	latest [3]time.Duration
	least  time.Duration
	// ahead is how far the peer's clock was ahead of this one as its last heartbeat arrived.
	ahead time.Duration
}

func (t *trip) take(sample time.Duration) {
	if t.smooth == 0 {
		t.smooth = sample
	}
	t.spread += ((t.smooth - sample).Abs() - t.spread) / 4
	t.smooth += (sample - t.smooth) / 4
}

// pace is what the measured round trips make of the time-outs.
type pace struct {
	trips       map[protocol.Addr]*trip
	local, wide time.Duration
	farthest    time.Duration // the usual round trip to the farthest data center
	queue       time.Duration // how long messages stand in queues, to a peer and back
	late        time.Duration // how long the last tick stood in this server's own
}

// Stamp gives a heartbeat the time, and the time of its receiver's last one, moved on by its stay here.
func (e *Env) Stamp(to protocol.Addr, beat *wire.Heartbeat) {
	beat.Sent = int64(e.Now) + 1 // zero is a peer that does not stamp
	if t := e.trips[to]; t != nil {
		beat.Echo = int64(e.Now + t.ahead)
	}
}

// Time measures a round trip from a heartbeat's stamps.
func (e *Env) Time(from protocol.Addr, beat *wire.Heartbeat) {
	if beat.Sent == 0 {
		return
	}
	t := e.trips[from]
	if t == nil {
		t = &trip{}
		e.trips[from] = t
	}
	t.ahead = time.Duration(beat.Sent) - e.Now
	sample := e.Now - time.Duration(beat.Echo)
	if beat.Echo == 0 || sample <= 0 { // an echo of an earlier life can lie ahead
		return
	}
	t.latest = [...]time.Duration{sample, t.latest[0], t.latest[1]}
	t.least = min(cmp.Or(t.least, sample), sample)
	if sample < e.Expiry() { // one from before an outage would slow repeats for long after it
		t.take(sample)
	}
}

// RoundTrip returns the usual one to a peer, or zero if none has been measured.
func (e *Env) RoundTrip(peer protocol.Addr) time.Duration {
	if t := e.trips[peer]; t != nil {
		return t.smooth
	}
	return 0
}

// Repace sets the time-outs by the middle one of the live peers. No commit waits for a slow minority, so no time-out does.
func (e *Env) Repace() {
	var local, wide, queues []time.Duration
	e.farthest = 0
	e.forgetSilences()
	for _, peer := range e.Everyone() {
		t := e.trips[peer]
		if t == nil || peer == e.Self || !e.Alive(peer) {
			continue
		}
		queues = append(queues, max(slices.Min(t.latest[:])-t.least, 0))
		if wait := t.smooth + 4*t.spread; e.DatacenterOf(peer) == e.Datacenter {
			local = append(local, wait)
		} else {
			wide, e.farthest = append(wide, wait), max(e.farthest, t.smooth)
		}
	}
	e.local, e.wide, e.queue = middle(local), middle(wide), middle(queues)
}

func middle(times []time.Duration) time.Duration {
	if slices.Sort(times); len(times) == 0 {
		return 0
	}
	return times[(len(times)-1)/2]
}

// Swamped reports whether messages stand in queues for longer than a commit may take.
func (e *Env) Swamped() bool { return e.queue > e.Patience() }

// Ticked takes how late a timer was. That shows a queue at once, where heartbeats take several round trips.
func (e *Env) Ticked(late time.Duration) { e.late = max(late, 0) }

// queued is how much longer a round trip takes than it would with no load.
func (e *Env) queued() time.Duration { return max(e.queue, 2*e.late) }

// Overdue reports whether it is time to give up on a transaction. Each of its steps stands in
// the queues, so the deadline moves with them. Otherwise a queue would abort all the work that is in it.
func (e *Env) Overdue(deadline time.Duration) bool {
	const steps = 16
	return e.Now >= deadline+steps*e.queued()
}

// LocalWait is how long an answer from this data center may take before something counts as lost.
func (e *Env) LocalWait() time.Duration { return e.stretch(e.Local, e.local) }

// Delay is the longest that a message takes between data centers: as set, unless a whole round trip has been measured to be less.
func (e *Env) Delay() time.Duration {
	if e.farthest == 0 {
		return e.Wide
	}
	return min(e.Wide, e.farthest)
}

// WideTrip is the usual round trip to the farthest data center, or as set until that has been measured.
func (e *Env) WideTrip() time.Duration { return cmp.Or(e.farthest, 2*e.Wide) }

// LocalTrip is a generous round trip inside a DC: as set, unless even those to other DCs have been measured to be far less.
func (e *Env) LocalTrip() time.Duration {
	if e.farthest == 0 {
		return e.Local
	}
	return min(e.Local, 2*max(e.local, e.farthest))
}

// WideWait is how long a whole commit may take before something counts as lost.
func (e *Env) WideWait() time.Duration { return e.stretch(e.Patience(), 3*e.wide/2+4*e.LocalWait()) }

func (e *Env) stretch(set, measured time.Duration) time.Duration {
	return min(max(set, measured), set*time.Duration(e.Limits.Stretch))
}

// Allowance is how much longer a wait is when the work behind it has so many bytes.
func (e *Env) Allowance(bytes int) time.Duration {
	const bytesPerLocal = 64 << 10
	return e.Local * time.Duration(bytes/bytesPerLocal)
}
