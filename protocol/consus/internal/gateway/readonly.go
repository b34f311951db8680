package gateway

import (
	"time"

	"example.com/consus/protocol/consus/internal/wire"
)

// readOnly remembers the read-only transactions that ended without their groups ever hearing of them, for as long as
// outcomes are kept. It has a bit for each count of this life. After a restart, their groups say that they aborted.
type readOnly struct {
	words map[uint64]uint64
	order []readOnlyWord
}

type readOnlyWord struct {
	index uint64
	at    time.Duration
}

const wordBits = 64

func (g *Gateway) noteReadOnly(id wire.TxnID) {
	c, index := &g.readOnly, id.Count()/wordBits
	for len(c.order) > 0 && g.env.Now-c.order[0].at > g.env.Retention+g.env.Lifetime {
		delete(c.words, c.order[0].index)
		c.order = c.order[1:]
	}
	if c.words[index] == 0 {
		c.order = append(c.order, readOnlyWord{index, g.env.Now})
	}
	c.words[index] |= 1 << (id.Count() % wordBits)
}

func (g *Gateway) isReadOnly(id wire.TxnID) bool {
	own := id.Gateway() == g.env.Self && id.Serial().Incarnation() == g.incarnation
	return own && g.readOnly.words[id.Count()/wordBits]&(1<<(id.Count()%wordBits)) != 0
}
