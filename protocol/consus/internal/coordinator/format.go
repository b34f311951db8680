package coordinator

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

const needsFormat = "this needs the newest format, which the cluster takes up once every server is up and runs this release"

// upgrade takes the cluster to the newest format, in two epochs. Once every server offers it, all are
// told to label their folders, which earlier releases then refuse. Once all have, it is put to use.
func (d draft) upgrade() {
	switch c := d.leader; {
	case c.mayLabel(d.Config):
		d.Labelling = cluster.NewestFormat
	case c.mayUse(d.Config):
		d.probe(role.ProbeNewFormat)
		d.Format = d.Labelling
		if d.Format >= cluster.HistoryFormat {
			d.Clock, d.BackupAt = d.Dawn()+wire.HeadStart(c.env.Clock), 0 // a backup of an earlier release cannot go on
		}
	}
}

func (c *Coordinator) mayLabel(config *wire.Config) bool {
	return config.Labelling < cluster.NewestFormat && c.allReport(config, func(p *wire.Progress) bool { return p.GetSpeaks() >= cluster.NewestFormat })
}

func (c *Coordinator) mayUse(config *wire.Config) bool {
	return config.Format < config.Labelling && c.allReport(config, func(p *wire.Progress) bool { return p.GetLabelled() >= config.Labelling })
}

// allReport leaves out the servers that are joining. One of those is put to work only when it has labelled its folder.
// One that is down may be about to return with an earlier release, whatever it last said.
func (c *Coordinator) allReport(config *wire.Config, holds func(*wire.Progress) bool) bool {
	return !slices.ContainsFunc(config.Servers, func(s *wire.Server) bool {
		server := protocol.Addr(s.Addr)
		return s.State != wire.Server_JOINING && (!holds(c.progress[server]) || !c.env.Alive(server))
	})
}
