package audit

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// historyFormat is the first in which versions are a serial order.
const historyFormat = 3

func (a *Auditor) ceilingSaved(s *server, saved *wire.Ceiling) {
	if saved.Version < s.ceiling {
		a.fail("ceiling went down: from %d to %d", s.ceiling, saved.Version)
	}
	s.ceiling = saved.Version
}

// stood checks what a server says of how far it has got: rules 25 and 26.
func (a *Auditor) stood(s *server, m *wire.Standing) {
	if max(m.Clock, m.Finished) > s.ceiling {
		a.fail("version not durable: a standing speaks of %d, above the ceiling", max(m.Clock, m.Finished))
	}
	if m.Finished > s.finished {
		s.finished = m.Finished
		for _, t := range s.supports {
			if t.header.GetVersion() <= m.Finished && t.header.GetEpoch() >= s.config().Closed {
				a.fail("finished too soon: the versions up to %d, while this member still supports transaction %s", m.Finished, t.id)
			}
		}
	}
	if m.Closed > a.reported {
		a.reported = m.Closed
		if !s.inAnyConfigSince(s.stoodAt, func(c *config) bool { return c.Epoch > 0 && a.mayClose(c, m.Closed) }) {
			a.fail("closed too soon: version %d, which too few members have reported", m.Closed)
		}
	}
	a.close(max(m.Closed, m.Complete))
	if m.Complete > s.complete && !m.Gaps {
		a.checkComplete(s, m)
	}
	if s.complete = max(s.complete, m.Complete); m.At == s.config().Epoch {
		s.stoodAt = a.moment
	}
}

func (a *Auditor) mayClose(c *config, version uint64) bool {
	finished := func(member uint32) bool { return a.numbered(member).finished >= version }
	return c.voters.most(func(dc int) bool {
		return !slices.ContainsFunc(c.Groups, func(g *wire.Group) bool {
			return int(g.Datacenter) == dc && (g.Retired == 0 || g.Retired > c.Closed) && !most(g.Members, finished)
		})
	})
}

// close takes any server's word that nothing can change up to a version.
func (a *Auditor) close(version uint64) {
	if version <= a.closed {
		return
	}
	a.closed = version
	a.unfinished = slices.DeleteFunc(a.unfinished, func(t *txn) bool { return t.lasting })
	for _, t := range a.unfinished {
		if t.header.Version <= version {
			a.fail("closed too soon: version %d, when transaction %s had committed and not finished", version, t.id)
		}
	}
}

// checkComplete sees that a replica has had each write that it now answers for.
func (a *Auditor) checkComplete(s *server, m *wire.Standing) {
	if s.complete == 0 {
		a.checkOldRecords(s, m)
	}
	for _, t := range a.between(s.complete, m.Complete) {
		for _, write := range t.log.GetWrites() {
			k := a.key(write.Key)
			if !a.ringOf(a.configs[m.At], s.dc, k).has(s.addr) || k.buried(write.Version, a.latest.Swept) {
				continue
			}
			r := k.at(s.addr)
			had := slices.Contains(r.older, write.Version) || r.ever(0, forever, func(held state) bool { return held.version == write.Version })
			if !had && k.asOf(m.Oldest).GetVersion() <= write.Version {
				a.fail("complete too soon: up to version %d, without version %d of key %s", m.Complete, write.Version, k)
			}
		}
	}
}

// checkOldRecords does the same for the commits of the earlier formats, which are all below the first complete version.
func (a *Auditor) checkOldRecords(s *server, m *wire.Standing) {
	for _, k := range a.keys.From("") {
		last := k.asOf(firstVersionOf(a.latest.Generation + 1)).GetVersion()
		committed := len(k.written) > 0 && k.written[0].Version <= last
		served := k.asOf(m.Oldest).GetVersion() <= last
		if committed && served && k.at(s.addr).reached < last && a.ringOf(a.configs[m.At], s.dc, k).has(s.addr) && !k.buried(last, a.latest.Swept) {
			a.fail("complete too soon: up to version %d, without version %d of key %s", m.Complete, last, k)
		}
	}
}

// olderWritten notes a version that is kept beside its key's record. Its name ends with the key and the version.
func (a *Auditor) olderWritten(s *server, name string, w protocol.Write) {
	if w.Delete {
		return
	}
	const positionAndLength, version = 10, 8
	k := a.key(name[:cluster.TableSize] + name[cluster.TableSize+positionAndLength:len(name)-version])
	r := k.touch(s.addr)
	if record := a.stored(k, w.Value); record.Version != r.now().version {
		r.older = append(r.older, record.Version)
	}
}
