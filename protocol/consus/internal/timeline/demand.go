package timeline

import (
	"math"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// demand is what readers want. Standings ride on heartbeats, which costs an idle cluster nothing. They go
// faster only while some server has readers, and lacks a version that has been written or asked for.
type demand struct {
	newest uint64
	// Told is how far this server's replica was complete when it last told the others.
	Told       uint64
	hurryUntil time.Duration // so that a version which cannot close does not keep the pace up
	eagerUntil time.Duration
	// pins has the lowest version that a scan has gone on at, in this lease and in the one before.
	pins     [2]uint64
	pinnedAt time.Duration
}

// Note takes a version that readers would like to have soon.
func (l *Timeline) Note(version uint64) {
	if version > l.newest {
		l.newest = version
		l.spur()
	}
}

func (l *Timeline) spur() { l.hurryUntil = l.env.Now + 2*l.env.Patience() }

// Want notes that this server has a reader, who needs at least some version.
func (l *Timeline) Want(version uint64) {
	l.eagerUntil = l.env.Now + l.env.Idle
	if version > l.newest {
		l.Note(min(version, l.env.Version())) // it may come from a client
	}
}

func (l *Timeline) hearDemand(m *wire.Standing, wasEager bool) {
	if l.Note(m.Newest); m.Eager && !wasEager {
		l.spur()
	}
}

// Hurried reports whether standings should go faster than heartbeats.
func (l *Timeline) Hurried() bool {
	if l.env.Now >= l.hurryUntil {
		return false
	}
	var eager, behind uint64 // sets of DCs. A reader may need any replica of its own
	for _, server := range l.env.Everyone() {
		standing, dc := l.Live(server), uint64(1)<<(l.env.DatacenterOf(server)%64)
		if standing.GetEager() || server == l.env.Self && l.env.Now < l.eagerUntil {
			eager |= dc
		}
		if standing != nil && standing.Complete < l.newest || server == l.env.Self && l.Told < l.newest {
			behind |= dc
		}
	}
	return eager&behind != 0
}

// Pin asks all replicas to keep a version for one more lease.
func (l *Timeline) Pin(version uint64) {
	if l.turnPins(); l.pins[0] == 0 || version < l.pins[0] {
		l.pins[0] = version
	}
}

func (l *Timeline) turnPins() {
	if l.env.Now-l.pinnedAt >= l.env.Lease()/2 {
		l.pins, l.pinnedAt = [2]uint64{0, l.pins[0]}, l.env.Now
	}
}

// Pinned returns the lowest version that a live server has asked to be kept.
func (l *Timeline) Pinned() uint64 {
	lowest := uint64(math.MaxUint64)
	for _, server := range l.env.Everyone() {
		if pinned := l.Live(server).GetPinned(); pinned != 0 {
			lowest = min(lowest, pinned)
		}
	}
	return lowest
}

// TellDemand adds this server's to its standing.
func (l *Timeline) TellDemand(m *wire.Standing) {
	l.turnPins()
	m.Eager, m.Newest = l.env.Now < l.eagerUntil, l.newest
	for _, pin := range l.pins {
		if pin != 0 && (m.Pinned == 0 || pin < m.Pinned) {
			m.Pinned = pin
		}
	}
}

// Serves reports whether a live replica has said that it can be read at all versions from one to another.
func (l *Timeline) Serves(replica protocol.Addr, from, to uint64) bool {
	standing := l.Live(replica)
	return standing != nil && standing.Oldest <= from && to <= standing.Complete
}
