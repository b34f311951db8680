// Package rivals has two published protocols to measure Consus against, as machines for
// the same simulator: Spanner (Corbett and others, 2012) and Replicated Commit (Mahmoud
// and others, 2013).
//
// Both shard the keys over the servers of a data center, and keep one replica of a shard
// in each. They write and sync what their papers do, and are correct under loss, repeats
// and delay. They leave out recovery from crashes, changes of leader, the death of a
// client, scans and the reclaiming of state, and read from memory.
package rivals

import (
	"hash/crc32"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
)

// Config describes a cluster. Server s of data center d has the address d*Shards+s.
type Config struct {
	Datacenters, Shards int
	// Leaders is the data center of every Spanner leader, or -1 to spread them.
	Leaders int
	// Resend is how long a message may go unanswered.
	Resend time.Duration
}

// ShardOf returns the shard of a key.
func (c Config) ShardOf(key string) int {
	return int(crc32.ChecksumIEEE([]byte(key)) % uint32(c.Shards))
}

// Replica returns a shard's server in a data center.
func (c Config) Replica(datacenter, shard int) protocol.Addr {
	return protocol.Addr(datacenter*c.Shards + shard)
}

// LeaderSite returns the data center of a shard's leader in Spanner.
func (c Config) LeaderSite(shard int) int {
	if c.Leaders < 0 {
		return shard % c.Datacenters
	}
	return c.Leaders
}

func (c Config) leader(shard int) protocol.Addr { return c.Replica(c.LeaderSite(shard), shard) }

// Participants returns the shards that a transaction reads or writes.
func (c Config) Participants(p *Prepare) (shards []int) {
	for _, cell := range slices.Concat(p.Reads, p.Writes) {
		shards = append(shards, c.ShardOf(cell.Key))
	}
	return slices.Compact(slices.Sorted(slices.Values(shards)))
}

// base is what the servers of both protocols share.
type base struct {
	Config
	site, shard int
	out         *protocol.Effects
	clock       uint64
	// retries holds what is repeated on a timer, until it reports false.
	retries []func() bool
}

func newBase(c Config, self protocol.Addr) base {
	return base{Config: c, site: int(self) / c.Shards, shard: int(self) % c.Shards}
}

// enter begins a step.
func (b *base) enter(ev protocol.Event, out *protocol.Effects) {
	if b.out, b.clock = out, max(b.clock, uint64(ev.Clock)); ev.Kind == protocol.TimerFired {
		if b.retries[ev.Tag]() {
			out.SetTimer(b.Resend, ev.Tag)
		} else {
			b.retries[ev.Tag] = nil
		}
	}
}

// persist does something now, and again for as long as it reports true.
func (b *base) persist(try func() bool) {
	if try() {
		b.retries = append(b.retries, try)
		b.out.SetTimer(b.Resend, uint64(len(b.retries)-1))
	}
}

func (b *base) own(cells []*Cell) []*Cell {
	return slices.DeleteFunc(slices.Clone(cells), func(c *Cell) bool { return b.ShardOf(c.Key) != b.shard })
}

func (b *base) save(key string, m protocol.Message) {
	value, err := proto.Marshal(m)
	protocol.Assert(err == nil, "a record can be encoded")
	b.out.Put(key, value)
}

// locks is a shard's lock table.
type locks struct {
	holders map[string][]hold // by key
	keys    map[string][]string
}

type hold struct {
	txn       *Txn
	exclusive bool
}

func newLocks() locks { return locks{map[string][]hold{}, map[string][]string{}} }

// inTheWay returns the transactions that keep another from locking a key.
func (l locks) inTheWay(id, key string, exclusive bool) (others []*Txn) {
	for _, h := range l.holders[key] {
		if h.txn.Id != id && (exclusive || h.exclusive) {
			others = append(others, h.txn)
		}
	}
	return others
}

func (l locks) take(txn *Txn, key string, exclusive bool) {
	if !slices.ContainsFunc(l.holders[key], func(h hold) bool { return h.txn.Id == txn.Id && h.exclusive == exclusive }) {
		l.holders[key], l.keys[txn.Id] = append(l.holders[key], hold{txn, exclusive}), append(l.keys[txn.Id], key)
	}
}

func (l locks) release(id string) {
	for _, key := range l.keys[id] {
		if l.holders[key] = slices.DeleteFunc(l.holders[key], func(h hold) bool { return h.txn.Id == id }); len(l.holders[key]) == 0 {
			delete(l.holders, key)
		}
	}
	delete(l.keys, id)
}

// Locking counts the transactions that hold locks at a server.
func (l locks) Locking() int { return len(l.keys) }
