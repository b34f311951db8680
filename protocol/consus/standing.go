package consus

import (
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// stand works out this server's standing. It returns nil in a format that has none.
func (s *server) stand() *wire.Standing {
	if !s.env.Ordered() || s.env.Server(s.env.Self) == nil {
		return nil
	}
	m := &wire.Standing{At: s.env.Epoch, Clock: s.env.Version(), Sealed: s.gateway.Sealed()}
	s.timeline.RaiseFence(m.Sealed)
	if s.coordinator.CutOff() {
		m.Sealed = 0 // it may hear nobody, and then its clock may be far behind
	}
	// A failure that is proposed later would lower it, though this server may have closed a version by a report that it sent to nobody.
	m.Finished = max(s.manager.Finished(), s.timeline.Of(s.env.Self).GetFinished())
	s.timeline.TellDemand(m)
	s.timeline.Hear(s.env.Self, m)
	s.timeline.Close()
	m.Closed = s.timeline.Closed
	s.replica.Advance()
	s.stoodAt, s.timeline.Told = s.env.Now, m.Complete
	s.gateway.HearStanding()
	return m
}

// standingFor adds to a standing what concerns just one peer.
func (s *server) standingFor(peer protocol.Addr, own *wire.Standing) *wire.Standing {
	if own == nil || peer == s.env.Self {
		return nil
	}
	m := &wire.Standing{
		At: own.At, Clock: own.Clock, Sealed: own.Sealed, Finished: own.Finished, Closed: own.Closed,
		Eager: own.Eager, Newest: own.Newest, Pinned: own.Pinned,
	}
	s.replica.TellHoldings(m)
	s.replica.Digest(peer, m)
	return m
}

// tellStanding does so between two heartbeats.
func (s *server) tellStanding() {
	own := s.stand()
	for _, peer := range s.env.Everyone() {
		if m := s.standingFor(peer, own); m != nil && s.env.Alive(peer) {
			s.env.Out.Send(peer, m)
		}
	}
}

// hurry tells the standing at most so many times for each heartbeat. The margin allows for a tick that is a little early.
func (s *server) hurry() {
	pause := s.env.Heartbeat / time.Duration(s.env.Limits.Haste)
	if s.env.Now-s.stoodAt >= pause-pause/8 && s.timeline.Hurried() && !s.env.Swamped() {
		s.tellStanding()
	}
}

func (s *server) onStanding(from protocol.Addr, m *wire.Standing) {
	if m == nil || !s.env.Ordered() || s.env.Server(s.env.Self) == nil || !s.timeline.Hear(from, m) {
		return
	}
	s.replica.Compare(from, m)
	s.gateway.HearStanding()
}
