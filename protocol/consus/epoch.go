package consus

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// news is what the coordinator should hear of before the next heartbeat.
type news struct {
	drained    uint64
	milestones int
}

// adopt takes up a later configuration, from whoever has it. It is durable before
// anything that rests on it is sent.
func (s *server) adopt(config *wire.Config) {
	if config.Epoch <= s.env.Epoch {
		return
	}
	known := s.env.Epoch
	s.env.Use(cluster.New(config))
	s.saveConfig()
	s.manager.Reconfigure()
	s.replica.Reconfigure()
	s.gateway.Reconfigure()
	s.coordinator.Reconfigure()
	if slices.ContainsFunc(config.Groups, func(g *wire.Group) bool { return g.Born > known }) {
		s.tellStanding() // gateways wait for it before they use the new group
	}
	s.replay()
}

// saveConfig also does what the configuration asks of the runtime: to label the folder, to find the peers, and
// to refuse certificates. A configuration has been chosen before it comes here, so the notice need not wait for the disk.
func (s *server) saveConfig() {
	if s.env.Labelling > 0 {
		s.env.Out.Put(protocol.FormatKey, []byte{byte(s.env.Labelling)})
	}
	s.env.Save(wire.ConfigKey, s.env.Config)
	for _, peer := range s.env.Servers {
		if peer.Peers != "" {
			s.env.Out.Locate(protocol.Addr(peer.Addr), peer.Peers)
		}
	}
	if s.env.Runtime != 0 {
		s.env.Out.SendEarly(s.env.Runtime, &consusv1.Notice{Revoked: s.env.Revoked, Removed: slices.Contains(s.env.Gone, uint32(s.env.Self))})
	}
}

// hold keeps a message until its configuration comes, and shows the sender that
// this server is behind.
func (s *server) hold(ev protocol.Event) {
	s.env.Out.Probe(role.ProbeEarlyMessage)
	if !slices.ContainsFunc(s.early, func(held protocol.Event) bool { return held.From == ev.From }) {
		s.env.Out.Send(ev.From, &wire.Heartbeat{At: s.env.Epoch})
	}
	s.keep(ev)
}

func (s *server) progress() *wire.Progress {
	p := s.replica.Progress()
	p.Drained, p.CutOff = s.manager.Drained(), s.coordinator.CutOff()
	p.Dumping = s.gateway.Dumping()
	p.Clients, p.Peers = s.env.Clients, s.env.Peers
	p.Speaks, p.Labelled = s.env.Speaks(), s.env.Labelling
	return p
}

// beat returns what every heartbeat with progress carries.
func (s *server) beat() *wire.Heartbeat {
	return &wire.Heartbeat{
		At: s.env.Epoch, Clock: s.env.Version(), Progress: s.progress(), Issued: string(s.gateway.Issued()), Unsent: string(s.gateway.Unsent()),
	}
}

func (s *server) tellNews() {
	now := news{s.manager.Drained(), s.replica.Milestones()}
	if now == s.told {
		return
	}
	s.told = now
	if leader, ok := s.coordinator.Leader(); ok {
		s.env.Out.Send(leader, s.beat())
	}
}

func (s *server) heartbeat() {
	s.env.Repace()
	standing := s.stand()
	if s.env.RenewCeiling() {
		s.replica.SaveHoldings() // in the same sync
	}
	watermarks, ahead, common := s.manager.Watermarks(), s.manager.Ahead(), s.beat()
	leader, ok := s.coordinator.Leader()
	for _, peer := range s.env.Everyone() {
		beat := &wire.Heartbeat{At: common.At, Progress: common.Progress, Issued: common.Issued, Unsent: common.Unsent, Watermarks: watermarks, Ahead: ahead}
		beat.Clock, beat.Standing = common.Clock, s.standingFor(peer, standing)
		s.env.Stamp(peer, beat)
		s.env.Out.Send(peer, beat)
		// A server that is new, or far behind, may know nobody to ask.
		if ok && leader == s.env.Self && !s.env.Alive(peer) && s.epochs[peer] < s.env.Epoch {
			s.env.Out.Send(peer, s.env.Config)
		}
	}
	s.replica.Heartbeat()
	s.coordinator.Heartbeat()
	s.env.Out.SetTimer(s.env.Heartbeat, slowTimer)
}

func (s *server) onHeartbeat(from protocol.Addr, m *wire.Heartbeat) {
	if peers := m.Progress.GetPeers(); peers != "" { // it may have moved, or have been removed long ago
		s.env.Out.Locate(from, peers)
	}
	if s.epochs[from] = max(s.epochs[from], m.At); s.epochs[from] < s.env.Epoch {
		s.env.Out.Send(from, s.env.Config)
	}
	if s.env.Server(from) != nil && m.Progress != nil {
		s.env.Time(from, m)
		s.env.HearVersion(m.Clock)
		s.onStanding(from, m.Standing)
		s.manager.HearWatermarks(from, m.Watermarks)
		s.manager.HearIssued(from, wire.Serial(m.Issued), wire.Serial(m.Unsent))
		s.gateway.Skip(m.Ahead)
		s.coordinator.Hear(from, m.Progress)
	}
}
