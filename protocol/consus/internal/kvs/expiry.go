package kvs

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// expirer finds the keys whose time to live is up, and hands them to its gateway, which deletes them in a transaction.
//
// Each replica counts that time on its own uptime, from when it stored the key. No wall clock has a say, and a
// majority of DCs must agree. So a key can go late, as when its replicas have been down, but one wrong clock cannot make it go early.
type expirer struct {
	busy bool
	// Nothing is due before next, and the list has no entry before it either.
	next  uint64
	added uint64 // the first that has been added since the list was last read, or zero
	round *round
}

// round asks the other replicas of some keys whether they are due there too.
type round struct {
	token  uint64
	due    []*wire.Record // with their sizes
	agreed map[string][]protocol.Addr
	until  time.Duration
}

// ripeAt returns the uptime at which a record that is stored now has had its time, or zero.
func (r *Replica) ripeAt(record *wire.Record) uint64 {
	if record.Ttl == 0 {
		return 0
	}
	return r.env.Uptime() + 1 + record.Ttl
}

func dueKey(due uint64, key string) string { return wire.DuePrefix + string(bigEndian(due)) + key }

// schedule returns when this replica is to see to a record, or zero. Its replicas take turns, so that mostly only the first has to.
func (r *Replica) schedule(record *wire.Record) (due uint64) {
	if record.Ttl == 0 {
		return 0
	}
	dcs, own := uint64(len(r.env.Voters)), max(r.env.Voters.Place(r.env.Datacenter), 0)
	place := max(slices.Index(r.env.Current.Replicas(r.env.Datacenter, record.Key).All(), r.env.Self), 0)
	turn := uint64(place)*dcs + (uint64(own)+cluster.Hash(record.Key))%dcs
	due = r.ripeAt(record) + turn*uint64(2*r.env.Patience().Milliseconds()+1)
	r.env.Out.Put(dueKey(due, record.Key), binary.AppendUvarint(bigEndian(record.Version), uint64(len(record.Value))))
	e := &r.expirer
	e.next, e.added = min(e.next, due), min(cmp.Or(e.added, due), due)
	return due
}

// expire looks for keys that are due. Those that the gateway fails to delete are found again.
func (r *Replica) expire() {
	e := &r.expirer
	if e.round != nil && r.env.Now >= e.round.until {
		r.handOver()
	}
	if e.busy || e.round != nil || r.env.Uptime() < e.next || !r.env.Ordered() || !r.env.Votes() {
		return
	}
	e.busy, e.added = true, 0
	read := protocol.Read{From: dueKey(e.next, ""), To: dueKey(math.MaxUint64, ""), Limit: r.env.Batch}
	r.readInBackground(read, func(items []protocol.Item, _ bool) {
		dueAt := func(item protocol.Item) uint64 { return numberIn(item.Key[len(wire.DuePrefix):]) }
		if e.next = cmp.Or(e.added, math.MaxUint64); len(items) > 0 {
			e.next = min(e.next, dueAt(items[0]))
		}
		var due []*wire.Record
		for i := 0; i < len(items) && dueAt(items[i]) <= r.env.Uptime(); i++ {
			size, _ := binary.Uvarint(items[i].Value[versionSize:])
			due = append(due, &wire.Record{Key: items[i].Key[len(wire.DuePrefix)+versionSize:], Version: numberIn(string(items[i].Value)), Size: uint32(size)})
		}
		withKeys(r, due, func() {
			e.busy = false
			if !r.askAround(due, items) && len(due) > 0 {
				r.expire()
			}
		})
	})
}

// askAround begins a round, and reports whether it had any keys for one. It drops the entries of versions that are gone.
func (r *Replica) askAround(due []*wire.Record, entries []protocol.Item) bool {
	asking := &round{token: r.newToken(), agreed: map[string][]protocol.Addr{}, until: r.env.Now + r.env.WideTrip() + r.env.LocalWait()}
	for i, v := range due {
		if r.slots[v.Key].record.Version != v.Version || r.env.Table(cluster.TableOf(v.Key)) == nil {
			r.env.Out.Delete(entries[i].Key)
		} else {
			asking.due = append(asking.due, v)
		}
	}
	if len(asking.due) == 0 {
		return false
	}
	r.expirer.round = asking
	for _, dc := range r.env.Voters {
		cluster.Route(r.env.Current, dc, asking.due, func(replica protocol.Addr, versions []*wire.Record) {
			r.env.Out.Send(replica, &wire.Ripe{Token: asking.token, Versions: versions})
		})
	}
	return true
}

func (r *Replica) onRipe(from protocol.Addr, m *wire.Ripe) {
	asked := map[string]uint64{}
	var entries []string
	for _, v := range m.Versions {
		if table := r.env.Table(cluster.TableOf(v.Key)); table != nil {
			asked[v.Key], entries = v.Version, append(entries, indexKey(r.env.Position(table, v.Key), v.Key))
		}
	}
	if len(entries) == 0 {
		return
	}
	r.env.Read(protocol.Read{Keys: entries}, func(items []protocol.Item) {
		answer := &wire.Ripened{Token: m.Token}
		for i, x := range indexedFrom(items) {
			if ripe := ripeIn(items[i].Value); x.Version == asked[x.Key] && ripe != 0 && ripe <= r.env.Uptime() {
				answer.Keys = append(answer.Keys, x.Key)
			}
		}
		r.env.Out.Send(from, answer)
	})
}

func (r *Replica) onRipened(from protocol.Addr, m *wire.Ripened) {
	asking := r.expirer.round
	if asking == nil || asking.token != m.Token {
		return
	}
	for _, key := range m.Keys {
		asking.agreed[key] = cluster.With(asking.agreed[key], from)
	}
	if !slices.ContainsFunc(asking.due, func(v *wire.Record) bool { return !r.agreed(v) }) {
		r.handOver()
	}
}

// agreed reports whether a version is due in a majority of DCs or, if there is only one, at a majority of its replicas.
func (r *Replica) agreed(v *wire.Record) bool {
	servers := r.expirer.round.agreed[v.Key]
	if len(r.env.Voters) == 1 {
		return r.env.Current.Replicas(r.env.Voters[0], v.Key).MetBy(servers)
	}
	return r.env.Voters.Enough(cluster.Majority, func(dc int) bool {
		return slices.ContainsFunc(servers, func(server protocol.Addr) bool {
			return r.env.Server(server) != nil && r.env.DatacenterOf(server) == dc
		})
	})
}

// handOver ends the round. It gives the gateway as many of one table's keys as fit well in a transaction.
func (r *Replica) handOver() {
	expired, bytes := &wire.Expired{}, 0
	for _, v := range r.expirer.round.due {
		size := 2*cluster.SizeOf(v) + int(v.Size)
		fits := len(expired.Versions) == 0 || cluster.TableOf(v.Key) == cluster.TableOf(expired.Versions[0].Key) && bytes+size <= r.env.Limits.Txn/4
		if fits && r.agreed(v) {
			expired.Versions, bytes = append(expired.Versions, v), bytes+size
		}
	}
	if r.expirer.round = nil; len(expired.Versions) > 0 {
		r.env.Out.Send(r.env.Self, expired)
	}
}
