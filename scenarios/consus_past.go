package scenarios

import (
	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
)

// asides are the snapshots, watches and one-call transactions that a client makes beside its own transactions.
// The auditor checks each answer against the commits in the order of their versions, so the client only has to ask.
type asides struct {
	seen uint64 // the highest version that it has heard of
}

const (
	// maxVersions is how many the clients remember together, to ask for again.
	maxVersions = 16
	// maxPages is how many calls one snapshot or watch makes.
	maxPages = 6
)

func (c *consusClient) noteVersion(a *consusv1.Answer) {
	version := max(a.GetEnded().GetVersion(), a.GetEnded().GetReadVersion(), a.GetDo().GetVersion(), a.GetSnapshot().GetVersion(), a.GetChanges().GetVersion())
	if version == 0 || c.setup.Tuning[knobAsides] == 0 {
		return
	}
	c.seen, c.versions = max(c.seen, version), append(c.versions[max(len(c.versions)+1-maxVersions, 0):], version)
}

func (c *consusClient) stepAside(out *protocol.Effects) {
	oneOf(c, c.readSnapshot, c.readSnapshot, c.watch, c.count, c.lease, c.juggle)(out)
}

// someVersion returns one that has been given out, or lies just before such a one. It may be from long ago.
func (c *consusClient) someVersion() uint64 {
	if len(c.versions) == 0 {
		return 0
	}
	return oneOf(c, c.versions...) - uint64(c.chance.IntN(2))
}

// someKeys returns a table that the client may read, and a key and a range that are likely to be written there.
func (c *consusClient) someKeys() (table string, key []byte, keys *consusv1.KeyRange) {
	table, key = asideTable, c.asideKey()
	if c.wrote != nil && len(c.wrote.Key) <= c.limits["key"] && c.chance.IntN(4) != 0 {
		table, key = c.wrote.Table, c.wrote.Key
	}
	return table, key, oneOf(c, &consusv1.KeyRange{}, &consusv1.KeyRange{}, &consusv1.KeyRange{Start: key}, &consusv1.KeyRange{End: key}, &consusv1.KeyRange{Prefix: key[:1]})
}

// someServer is mostly of its own data center.
func (c *consusClient) someServer() protocol.Addr {
	return oneOf(c, c.server(), oneOf(c, c.servers...), c.anyServer())
}

func checkPast(answer *consusv1.Answer) {
	cause := answer.GetRefusal().GetCause()
	expected := answer.GetRefusal() == nil || cause == consusv1.Refusal_CAUSE_UNAVAILABLE || cause == consusv1.Refusal_CAUSE_TOO_OLD
	protocol.Assert(expected, "a well-formed read of the past is valid: "+answer.GetRefusal().GetMessage())
}

func (c *consusClient) readSnapshot(out *protocol.Effects) {
	table, key, keys := c.someKeys()
	r := &consusv1.SnapshotRequest{Table: table, Range: keys, Reverse: c.chance.IntN(3) == 0, Limit: oneOf[uint32](c, 0, 1, 3), KeysOnly: c.chance.IntN(8) == 0}
	if c.chance.IntN(3) == 0 {
		r.Range, r.Keys = nil, [][]byte{key, c.asideKey(), []byte("k0"), []byte("k1")}
	}
	switch c.chance.IntN(4) {
	case 0:
		r.At = c.someVersion()
	case 1:
		r.After = c.seen
	case 2:
		r.Fresh = true
	}
	c.readPages(r, maxPages, out)
}

func (c *consusClient) readPages(r *consusv1.SnapshotRequest, pages int, out *protocol.Effects) {
	c.pose(c.someServer(), callSnapshot(r), out, func(answer *consusv1.Answer, out *protocol.Effects) {
		checkPast(answer)
		page := answer.GetSnapshot()
		if !page.GetMore() || r.Range == nil || pages == 1 {
			return
		}
		next := proto.CloneOf(r)
		next.At, next.Fresh, next.TableCreated = page.Version, false, page.TableCreated
		if r.Reverse {
			next.Range.End = page.Next
		} else {
			next.Range.Start = page.Next
		}
		c.readPages(next, pages-1, out)
	})
}

func (c *consusClient) watch(out *protocol.Effects) {
	table, key, keys := c.someKeys()
	r := &consusv1.ChangesRequest{Table: table, Range: keys, After: oneOf(c, 0, c.seen, c.someVersion(), c.someVersion())}
	if c.chance.IntN(4) == 0 {
		r.Range, r.Key = nil, key
	}
	c.follow(r, c.server(), maxPages, out)
}

// follow mostly stays with one server, and so with its feed. It ends at the first answer that has waited in vain.
func (c *consusClient) follow(r *consusv1.ChangesRequest, server protocol.Addr, pages int, out *protocol.Effects) {
	c.pose(server, callChanges(r), out, func(answer *consusv1.Answer, out *protocol.Effects) {
		checkPast(answer)
		changes := answer.GetChanges()
		if changes == nil || pages == 1 || len(changes.Transactions) == 0 && r.After != 0 {
			return
		}
		next := &consusv1.ChangesRequest{Table: r.Table, Key: r.Key, Range: r.Range, After: changes.Version, TableCreated: changes.TableCreated}
		c.follow(next, oneOf(c, server, server, server, c.anyServer()), pages-1, out)
	})
}
