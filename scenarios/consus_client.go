package scenarios

import (
	"math/rand/v2"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/resolve"
	"example.com/consus/sim"
)

// consusClient talks to one server of its data center, and moves on to the next
// when that one falls silent.
type consusClient struct {
	*consusCluster
	datacenter string
	servers    []protocol.Addr // chosen at its first request
	turn       uint64
	chance     *rand.Rand
	doubts

	serial  uint64
	request sim.Request
	waiting bool
	id      string
	age     uint64
	commit  resolve.Commit
	queries int
	// refusals counts those for overload that this transaction has met. unbegun counts the
	// ones that met a Begin, which the Go client repeats without calling it a retry.
	refusals, unbegun int

	kept    []*consusv1.Mutation    // writes that have not been sent
	fetched []*consusv1.GetResponse // for the Gets that are to follow
	dump    *consusv1.DumpRequest
}

// maxQueries is how many servers are asked for an outcome before it is unknown.
const maxQueries = 4

func (c *consusClient) Do(r sim.Request, out *protocol.Effects) *sim.Reply {
	if c.request, c.queries = r, 0; c.servers == nil {
		c.chooseServers(r)
	}
	call, table, timeout := &consusv1.Call{}, c.tableOf(r), 3*c.patience
	batching := c.setup.Tuning[knobBatching] == 1
	switch r.Kind {
	case sim.Begin:
		if c.commit, c.kept, c.fetched = (resolve.Commit{}), nil, nil; r.Retries == 0 {
			c.age, c.refusals, c.unbegun = 0, 0, 0
		}
		begin := &consusv1.BeginRequest{Age: c.age, Retries: uint32(r.Retries - c.unbegun), Tenant: r.Table}
		call.Request, timeout = &consusv1.Call_Begin{Begin: begin}, c.local+c.queueing
	case sim.Put, sim.Delete:
		c.commit.Writes = true
		if c.kept = append(c.kept, &consusv1.Mutation{Table: table, Key: []byte(r.Key), Value: []byte(r.Value), Delete: r.Kind == sim.Delete}); batching {
			return &sim.Reply{}
		}
		c.sendKept(call)
	case sim.Get, sim.Scan:
		if len(c.fetched) > 0 {
			return c.nextFetched()
		}
		if c.kept != nil {
			c.sendKept(call)
		} else {
			c.read(call, batching)
		}
	case sim.Commit:
		call.Request = &consusv1.Call_Commit{Commit: &consusv1.CommitRequest{Id: c.id, Writes: c.kept}}
	case sim.Operate:
		call.Request, c.dump = &consusv1.Call_Change{Change: c.change(r.Order)}, nil
	case sim.Abort:
		return c.abort(out)
	}
	c.call(call, timeout, out)
	return nil
}

func (c *consusClient) sendKept(call *consusv1.Call) {
	call.Request, c.kept = &consusv1.Call_Write{Write: &consusv1.WriteRequest{Id: c.id, Writes: c.kept}}, nil
}

func (c *consusClient) read(call *consusv1.Call, ahead bool) {
	r := c.request
	if r.Kind == sim.Scan {
		call.Request = &consusv1.Call_Scan{Scan: &consusv1.ScanRequest{
			Id: c.id, Table: c.tableOf(r), Start: []byte(r.Key), End: []byte(r.End), Prefix: []byte(r.Prefix), Reverse: r.Reverse, Limit: uint32(r.Limit),
		}}
		return
	}
	read := &consusv1.ReadRequest{Id: c.id}
	for i, get := range slices.Concat([]sim.Request{r}, r.Ahead) {
		if i == 0 || ahead {
			read.Keys = append(read.Keys, &consusv1.Key{Table: c.tableOf(get), Key: []byte(get.Key)})
		}
	}
	call.Request = &consusv1.Call_Read{Read: read}
}

func (c *consusClient) nextFetched() *sim.Reply {
	value := c.fetched[0]
	c.fetched = c.fetched[1:]
	return &sim.Reply{Found: value.Found, Value: string(value.Value), Version: value.Version}
}

// chooseServers lists those of its data center, and starts with one of its tenant's.
// An operator may use any.
func (c *consusClient) chooseServers(r sim.Request) {
	var others []protocol.Addr
	for addr, m := range c.setup.Members {
		if m.Datacenter == c.datacenter && m.Tenant == r.Table && addr < c.setup.Datacenters*c.setup.Servers {
			c.servers = append(c.servers, protocol.Addr(addr))
		} else if m.Datacenter == c.datacenter || r.Kind == sim.Operate {
			others = append(others, protocol.Addr(addr))
		}
	}
	c.turn, c.servers = c.turn%uint64(len(c.servers)), append(c.servers, others...)
}

func (c *consusClient) server() protocol.Addr { return c.servers[c.turn%uint64(len(c.servers))] }

func (c *consusClient) tableOf(r sim.Request) string {
	switch {
	case r.Table != "" || r.Key == "" && r.Kind != sim.Scan:
		return r.Table
	case c.setup.Scans:
		return c.tables[len(c.tables)-1].Name
	}
	return c.tables[int(r.Key[len(r.Key)-1])%len(c.tables)].Name
}

func (c *consusClient) call(call *consusv1.Call, timeout time.Duration, out *protocol.Effects) {
	c.serial++
	call.Serial, c.waiting = c.serial, true
	out.Send(c.server(), call)
	out.SetTimer(timeout, c.serial)
}

// abort needs no answer: without a call to commit, nothing commits.
func (c *consusClient) abort(out *protocol.Effects) *sim.Reply {
	out.Send(c.server(), &consusv1.Call{Request: &consusv1.Call_Abort{Abort: &consusv1.AbortRequest{Id: c.id}}})
	return &sim.Reply{Status: sim.Failed}
}

func (c *consusClient) Step(ev protocol.Event, out *protocol.Effects) *sim.Reply {
	answer, _ := ev.Message.(*consusv1.Answer)
	if ev.Kind == protocol.Started {
		// An answer to an earlier life must not pass for an answer to this one.
		c.serial, c.turn = ev.Seed>>2, ev.Seed>>1
		c.chance = rand.New(rand.NewPCG(ev.Seed, 0))
	}
	c.check(answer)
	if !c.waiting || answer.GetSerial() != c.serial && (ev.Kind != protocol.TimerFired || ev.Tag != c.serial) {
		return nil
	}
	c.waiting = false
	reply := c.hear(answer, out)
	if reply != nil && reply.Status == sim.Failed && answer.GetRefusal().GetOverloaded() {
		reply.Backoff = c.backOff()
	}
	return reply
}

// backOff doubles the wait with each refusal, up to two patiences. Half of it is left to chance.
func (c *consusClient) backOff() time.Duration {
	longest := c.patience / 16 << min(c.refusals, 5)
	c.refusals++
	if c.request.Kind == sim.Begin {
		c.unbegun++
	}
	return longest - time.Duration(c.chance.Int64N(int64(longest/2)))
}

// hear takes the answer to the call under way, or nil if its time is up.
func (c *consusClient) hear(answer *consusv1.Answer, out *protocol.Effects) *sim.Reply {
	switch {
	case c.request.Kind == sim.Commit:
		return c.resolve(answer, out)
	case answer == nil || answer.GetRefusal().GetCause() == consusv1.Refusal_CAUSE_UNAVAILABLE:
		return c.unanswered(out)
	case c.request.Kind == sim.Operate:
		return c.operated(answer, out)
	}
	return c.answered(answer, out)
}

func (c *consusClient) resolve(answer *consusv1.Answer, out *protocol.Effects) *sim.Reply {
	switch fate := c.commit.Hear(answer.GetEnded().GetOutcome(), answer.GetRefusal()); fate {
	case resolve.Committed:
		c.doubt(fate, out)
		return &sim.Reply{}
	case resolve.Unconfirmed:
		c.turn++
		fallthrough
	case resolve.Aborted:
		c.doubt(fate, out)
		return &sim.Reply{Status: sim.Failed}
	case resolve.Pending:
		if c.turn, c.queries = c.turn+1, c.queries+1; c.queries <= maxQueries {
			c.call(&consusv1.Call{Request: &consusv1.Call_Outcome{Outcome: &consusv1.OutcomeRequest{Id: c.id}}}, 2*c.patience, out)
			return nil
		}
	case resolve.TooOld:
	}
	return &sim.Reply{Status: sim.Unknown}
}

func (c *consusClient) unanswered(out *protocol.Effects) *sim.Reply {
	reply := &sim.Reply{Status: sim.Failed}
	if c.request.Kind == sim.Operate {
		reply.Status = sim.Unknown
	} else if c.request.Kind != sim.Begin {
		c.abort(out)
	}
	c.turn++
	return reply
}

func (c *consusClient) answered(answer *consusv1.Answer, out *protocol.Effects) *sim.Reply {
	switch r := answer.Response.(type) {
	case *consusv1.Answer_Refusal:
		over := r.Refusal.Cause == consusv1.Refusal_CAUSE_ABORTED || r.Refusal.Cause == consusv1.Refusal_CAUSE_NOT_OPEN
		protocol.Assert(over, "a well-formed call is valid: "+r.Refusal.Message)
		return &sim.Reply{Status: sim.Failed}
	case *consusv1.Answer_Begin:
		c.id, c.age = r.Begin.Id, r.Begin.Age
		return &sim.Reply{ID: c.id}
	case *consusv1.Answer_Read:
		c.fetched = r.Read.Values
		return c.nextFetched()
	case *consusv1.Answer_Scan:
		reply := &sim.Reply{More: r.Scan.More, Next: string(r.Scan.Next)}
		for _, pair := range r.Scan.Pairs {
			reply.Pairs = append(reply.Pairs, sim.Pair{Key: string(pair.Key), Value: string(pair.Value)})
		}
		return reply
	}
	if c.request.Kind == sim.Get || c.request.Kind == sim.Scan { // the writes before it have gone
		return c.Do(c.request, out)
	}
	return &sim.Reply{}
}
