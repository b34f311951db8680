package kvs

import (
	"cmp"
	"encoding/binary"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// copier fills one new replica of a moving partition. It starts once the
// transactions from before the move are closed; later ones write here themselves.
// It reads from enough replicas to meet every majority that holds a commit: those
// of this data center or, if too many of them are lost, those of the others.
//
// It has one request under way: a page of a source's index, or the records of
// that page that are news. Its cursor is saved with the records that it covers.
type copier struct {
	*wire.Copy
	replica   *Replica
	env       *role.Env
	move      *wire.Move
	placement *wire.Placement

	source  *wire.Copy_Source
	request *wire.Pull // nil while the disk is at work, or no source is in reach
	resend  role.Backoff
	wanted  []string // of the page in hand
	page    *wire.Pulled
	counts  bool // the coordinator may rely on it
}

func copyKey(move uint32) string {
	return wire.CopyPrefix + string(binary.BigEndian.AppendUint32(nil, move))
}

func (r *Replica) restoreCopy(saved *wire.Copy) {
	if !saved.Done {
		r.env.Out.Probe(role.ProbeCopyResumed)
	}
	r.copiers = append(r.copiers, &copier{Copy: saved, replica: r, env: r.env})
}

// followMoves keeps a copier for each move that is ready for this replica.
func (r *Replica) followMoves() {
	before := r.copiers
	r.copiers = nil
	for _, p := range r.env.Layout.GetPlacements() {
		if to := p.Move.GetTo(); !slices.Contains(to.GetServers(), uint32(r.env.Self)) || to.Since > r.env.Closed {
			continue
		}
		c := &copier{Copy: &wire.Copy{Move: p.Move.Id}, replica: r, env: r.env}
		if i := slices.IndexFunc(before, func(c *copier) bool { return c.Move == p.Move.Id }); i >= 0 {
			c.Copy, c.counts = before[i].Copy, before[i].counts
		}
		// What was enough to meet every commit among one list of voters may not be among the next.
		if shifted := max(r.env.Shift.GetBegan(), r.env.Shift.GetEnded()); c.Shifted != shifted {
			c.Shifted, c.Sources = shifted, slices.DeleteFunc(c.Sources, func(s *wire.Copy_Source) bool { return !r.near(protocol.Addr(s.Server)) })
		}
		c.move, c.placement, r.copiers = p.Move, p, append(r.copiers, c)
		c.next()
	}
	for _, old := range before {
		if !slices.ContainsFunc(r.copiers, func(c *copier) bool { return c.Move == old.Move }) {
			r.env.Out.Delete(copyKey(old.Move))
		}
	}
}

func (c *copier) save() { c.env.Save(copyKey(c.Move), c.Copy) }

// next asks for the next page, or finishes.
func (c *copier) next() {
	c.source, c.request, c.resend = nil, nil, c.env.Steady(c.env.Local)
	for _, table := range c.env.Tables {
		if c.Done || !c.moves(table) {
			continue
		}
		source, enough := c.pick(table)
		if enough {
			continue
		}
		if c.source = source; source != nil {
			c.ask(&wire.Pull{Cursor: source.Cursor})
		}
		return
	}
	if !c.Done {
		c.Done, c.Sources = true, nil
		if c.env.Ordered() && slices.ContainsFunc(c.env.Tables, c.moves) {
			c.Through = c.env.Version()
		}
		c.save()
		c.replica.fillGap()
	}
	c.replica.noteCopies()
}

// noteCopies finds the copies that have come to count. Read marks and older versions are not copied. Instead,
// a replica waits until it is complete past the clocks of its sources, where no mark matters and it has every version.
func (r *Replica) noteCopies() {
	for _, c := range r.copiers {
		switch {
		case !c.Done || c.counts:
		case c.Through == 0 || c.Through <= r.holdings.Complete && len(r.holdings.Gaps) == 0:
			c.counts = true
			r.milestones++
		default:
			r.timeline.Want(c.Through)
		}
	}
}

// moves reports whether this replica may lack some of a table.
func (c *copier) moves(table *wire.Table) bool {
	h := c.env.Current.Holders(c.env.Datacenter, table, int(c.move.Partition))
	same := len(h.Resident) == len(h.Next) && cluster.Among(h.Resident, h.Next).Len() == len(h.Next)
	return table.Tenant == c.placement.Tenant && table.Born <= c.move.To.Since && slices.Contains(h.Next, c.env.Self) && !same
}

// pick returns a source that is worth reading and in reach, unless enough have been read.
func (c *copier) pick(table *wire.Table) (source *wire.Copy_Source, enough bool) {
	source, enough = c.pickIn(c.env.Datacenter, table)
	if enough {
		return nil, true
	}
	var remote *wire.Copy_Source
	enough = c.env.Voters.Enough(c.env.Meeting(), func(dc int) bool {
		next, done := c.pickIn(dc, table)
		if !done && dc != c.env.Datacenter {
			remote = cmp.Or(remote, next)
		}
		return done
	})
	if source == nil && remote != nil && !enough {
		c.env.Out.Probe(role.ProbeRebuild)
		source = remote
	}
	return source, enough
}

// pickIn is pick for one DC. It returns no source if too few of them are in reach.
func (c *copier) pickIn(dc int, table *wire.Table) (next *wire.Copy_Source, enough bool) {
	h := c.env.Current.Holders(dc, table, int(c.move.Partition))
	var done, possible paxos.Set
	for place, server := range h.Resident {
		source := &wire.Copy_Source{Table: table.Id, Server: uint32(server), Since: h.Since, Done: server == c.env.Self}
		if i := slices.IndexFunc(c.Sources, func(s *wire.Copy_Source) bool {
			return s.Table == source.Table && s.Server == source.Server && s.Since == source.Since
		}); i >= 0 {
			source = c.Sources[i]
		}
		if source.Done {
			done = done.With(place)
		} else if c.env.Alive(server) {
			if possible = possible.With(place); next == nil {
				next = source
			}
		}
	}
	if !(done | possible).Blocks(len(h.Resident)) {
		return nil, false
	}
	return next, done.Blocks(len(h.Resident))
}

func (c *copier) ask(m *wire.Pull) {
	m.Epoch, m.Token, m.Table, m.Partition, m.Since = c.env.Epoch, c.replica.newToken(), c.source.Table, c.move.Partition, c.source.Since
	wait := c.env.LocalWait()
	if !c.replica.near(protocol.Addr(c.source.Server)) {
		wait = c.env.WideWait()
	}
	c.request, c.resend = m, c.env.Resend(wait)
	c.env.Out.Send(protocol.Addr(c.source.Server), m)
}

func (c *copier) tick() {
	switch {
	case c.Done || !c.resend.Due(c.env):
	case c.source == nil || !c.env.Alive(protocol.Addr(c.source.Server)):
		c.next()
	default:
		c.env.Out.Send(protocol.Addr(c.source.Server), c.request)
	}
}

func (c *copier) onPulled(m *wire.Pulled) {
	request := c.request
	if request.GetToken() != m.Token {
		return
	}
	c.request, c.resend = nil, role.Backoff{}
	c.env.HearVersion(m.Clock)
	if len(request.Keys) > 0 {
		c.replica.store(m.Records, m.Swept, func(bool) { c.fetch() })
		return
	}
	c.env.Background(func() { c.onPage(request.Table, m) })
}

// onPage finds which keys of a page of the source's index are news.
func (c *copier) onPage(table uint32, m *wire.Pulled) {
	c.page, c.wanted = m, nil
	if c.env.Table(table) == nil {
		return // a new configuration came meanwhile
	}
	if len(m.Records) == 0 {
		c.fetch()
		return
	}
	keys := make([]string, len(m.Records))
	for i, record := range m.Records {
		keys[i] = indexKey(c.env.Position(c.env.Table(table), record.Key), record.Key)
	}
	c.env.Read(protocol.Read{Keys: keys}, func(items []protocol.Item) {
		own := map[string]uint64{}
		for _, x := range indexedFrom(items) {
			own[x.Key] = x.Version
		}
		for _, record := range m.Records {
			if record.Version > own[record.Key] {
				c.wanted = append(c.wanted, record.Key)
			}
		}
		c.fetch()
	})
}

// fetch asks for the next records of the page in hand, or moves past it.
func (c *copier) fetch() {
	if !slices.Contains(c.replica.copiers, c) {
		return // a new configuration came meanwhile
	}
	if n := min(len(c.wanted), c.env.Handful()); n > 0 {
		c.ask(&wire.Pull{Keys: c.wanted[:n]})
		c.wanted = c.wanted[n:]
		return
	}
	if !slices.Contains(c.Sources, c.source) {
		c.Sources = append(c.Sources, c.source)
	}
	c.source.Cursor, c.source.Done = c.page.Cursor, c.page.Cursor == ""
	c.Keys += uint64(len(c.page.Records))
	c.save()
	c.next()
}

// onPull answers only for a ring that this replica is still a resident member of.
// Otherwise it may have begun to erase the partition.
func (r *Replica) onPull(from protocol.Addr, m *wire.Pull) {
	table := r.env.Table(m.Table)
	if table == nil {
		return
	}
	if h := r.env.Current.Holders(r.env.Datacenter, table, int(m.Partition)); h.Since != m.Since || !slices.Contains(h.Resident, r.env.Self) {
		return
	}
	answer := &wire.Pulled{Token: m.Token, Swept: r.env.Swept, Clock: r.env.Version()}
	if len(m.Keys) > 0 {
		r.env.Read(protocol.Read{Keys: dataKeys(m.Keys)}, func(items []protocol.Item) {
			answer.Records = recordsOf(items)
			r.env.Out.Send(from, answer)
		})
		return
	}
	read := indexOfSpan(partOf(m.Table, int(m.Partition)).span())
	read.From, read.Limit = max(read.From, m.Cursor), r.env.Batch
	r.env.Read(read, func(items []protocol.Item) {
		for _, x := range indexedFrom(items) {
			answer.Records = append(answer.Records, x.Record)
		}
		if len(items) == read.Limit {
			answer.Cursor = items[len(items)-1].Key + "\x00"
		}
		r.env.Out.Send(from, answer)
	})
}
