package scenarios

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/rivals"
	"example.com/consus/sim"
)

// rivalClient reads keys together and keeps its writes until it commits, as both papers do.
// It never gives up on a request.
type rivalClient struct {
	*rivalCluster
	self protocol.Addr
	site int

	clock, serial, snapshot uint64
	txn                     *rivals.Txn
	reads, writes           []*rivals.Cell
	request                 sim.Request
	// owed holds the messages that are repeated until they are answered.
	owed    []letter
	answers map[protocol.Addr]protocol.Message
	timer   uint64
}

type letter struct {
	to protocol.Addr
	protocol.Message
}

func (c *rivalClient) known(key string) *rivals.Cell {
	for _, cell := range slices.Concat(c.writes, c.reads) {
		if cell.Key == key {
			return cell
		}
	}
	return nil
}

// replicas returns those that speak for a shard.
func (c *rivalClient) replicas(shard int) (all []protocol.Addr) {
	for site := range c.Datacenters {
		if !c.spanner || site == c.LeaderSite(shard) {
			all = append(all, c.Replica(site, shard))
		}
	}
	return all
}

func (c *rivalClient) post(shard int, m protocol.Message, out *protocol.Effects) {
	for _, to := range c.replicas(shard) {
		c.owed = append(c.owed, letter{to, m})
		out.Send(to, m)
	}
	c.timer++
	out.SetTimer(c.Resend, c.timer)
}

func (c *rivalClient) Do(r sim.Request, out *protocol.Effects) *sim.Reply {
	c.request, c.answers = r, map[protocol.Addr]protocol.Message{}
	switch c.serial++; r.Kind {
	case sim.Begin:
		age := c.clock
		if r.Retries > 0 {
			age = c.txn.Age
		}
		c.txn, c.reads, c.writes, c.snapshot = &rivals.Txn{Id: fmt.Sprint(c.self, "-", c.serial), Age: age, Client: uint32(c.self)}, nil, nil, 0
		if c.spanner && r.ReadOnly {
			c.snapshot = c.clock
		}
		return &sim.Reply{ID: c.txn.Id}
	case sim.Put, sim.Delete:
		c.writes = slices.DeleteFunc(c.writes, func(w *rivals.Cell) bool { return w.Key == r.Key })
		c.writes = append(c.writes, &rivals.Cell{Key: r.Key, Present: r.Kind == sim.Put, Value: r.Value})
		return &sim.Reply{}
	case sim.Get:
		return c.read(out)
	case sim.Commit:
		return c.commit(out)
	default:
		return c.end(sim.Failed, out)
	}
}

func (c *rivalClient) read(out *protocol.Effects) *sim.Reply {
	if cell := c.known(c.request.Key); cell != nil {
		return &sim.Reply{Found: cell.Present, Value: cell.Value, Version: cell.Version}
	}
	for shard := range c.Shards {
		read := &rivals.Read{Txn: c.txn, Serial: c.serial, Snapshot: c.snapshot}
		for _, get := range slices.Concat([]sim.Request{c.request}, c.request.Ahead) {
			if c.ShardOf(get.Key) == shard && c.known(get.Key) == nil {
				read.Keys = append(read.Keys, get.Key)
			}
		}
		if read.Keys != nil {
			c.post(shard, read, out)
		}
	}
	return nil
}

func (c *rivalClient) commit(out *protocol.Effects) *sim.Reply {
	p := &rivals.Prepare{Txn: c.txn, Reads: c.reads, Writes: c.writes, Version: c.clock}
	shards := c.Participants(p)
	if c.snapshot != 0 || shards == nil {
		return &sim.Reply{}
	}
	for _, read := range c.reads {
		p.Version = max(p.Version, read.Version+1)
	}
	nearest := max(0, slices.IndexFunc(shards, func(shard int) bool { return c.LeaderSite(shard) == c.site }))
	if p.Coordinator = uint32(shards[nearest]); !c.spanner {
		shards = []int{shards[nearest]}
	}
	for _, shard := range shards {
		c.post(shard, p, out)
	}
	return nil
}

// end stops asking. A Spanner transaction that has failed goes on telling its leaders so.
func (c *rivalClient) end(status sim.Status, out *protocol.Effects) *sim.Reply {
	c.serial++
	c.request, c.owed = sim.Request{}, slices.DeleteFunc(c.owed, func(l letter) bool { _, abort := l.Message.(*rivals.Decision); return !abort })
	for shard := 0; shard < c.Shards && c.spanner && status == sim.Failed; shard++ {
		c.post(shard, &rivals.Decision{Id: c.txn.Id}, out)
	}
	return &sim.Reply{Status: status}
}

func (c *rivalClient) Step(ev protocol.Event, out *protocol.Effects) *sim.Reply {
	c.clock = uint64(ev.Clock)
	switch m := ev.Message.(type) {
	case *rivals.Found:
		if m.Serial == c.serial {
			c.answers[ev.From] = m
			return c.gather(out)
		}
	case *rivals.Decision:
		if m.Id == c.txn.Id && (c.request.Kind == sim.Commit || c.request.Kind == sim.Get) {
			return c.end(map[bool]sim.Status{true: sim.OK, false: sim.Failed}[m.Commit], out)
		}
	case *rivals.Accept:
		if m.Prepare.Txn.Id == c.txn.Id && c.request.Kind == sim.Commit {
			c.answers[ev.From] = m
			return c.tally(m.Prepare, out)
		}
	case *rivals.Done:
		c.owed = slices.DeleteFunc(c.owed, func(l letter) bool {
			abort, _ := l.Message.(*rivals.Decision)
			return l.to == ev.From && abort.GetId() == m.Id
		})
	case nil:
		if ev.Kind == protocol.TimerFired && ev.Tag == c.timer && len(c.owed) > 0 {
			for _, l := range c.owed {
				out.Send(l.to, l.Message)
			}
			out.SetTimer(c.Resend, c.timer)
		}
	}
	return nil
}

// gather answers a Get once a majority of each shard's replicas that were asked have.
func (c *rivalClient) gather(out *protocol.Effects) *sim.Reply {
	var cells []*rivals.Cell
	for _, l := range c.owed {
		if read, ok := l.Message.(*rivals.Read); ok {
			replicas, heard := c.replicas(c.ShardOf(read.Keys[0])), 0
			for _, replica := range replicas {
				if found, ok := c.answers[replica].(*rivals.Found); ok {
					heard, cells = heard+1, append(cells, found.Cells...)
				}
			}
			if 2*heard <= len(replicas) {
				return nil
			}
		}
	}
	for _, cell := range cells {
		if i := slices.IndexFunc(c.reads, func(r *rivals.Cell) bool { return r.Key == cell.Key }); i < 0 {
			c.reads = append(c.reads, cell)
		} else if c.reads[i].Version < cell.Version {
			c.reads[i] = cell
		}
	}
	c.serial++
	c.owed = slices.DeleteFunc(c.owed, func(l letter) bool { _, read := l.Message.(*rivals.Read); return read })
	return c.read(out)
}

func (c *rivalClient) tally(p *rivals.Prepare, out *protocol.Effects) *sim.Reply {
	votes := map[bool]int{}
	for _, replica := range c.replicas(int(p.Coordinator)) {
		if accept, ok := c.answers[replica].(*rivals.Accept); ok {
			votes[accept.Yes]++
		}
	}
	if 2*votes[true] > c.Datacenters {
		c.decisions[p.Txn.Id] = cmp.Or(c.decisions[p.Txn.Id], &rivals.Decision{Commit: true, Version: p.Version}) // a lone shard sends none
		return c.end(sim.OK, out)
	}
	if 2*(c.Datacenters-votes[false]) <= c.Datacenters {
		return c.end(sim.Failed, out)
	}
	return nil
}
