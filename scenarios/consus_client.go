package scenarios

import (
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/sim"
)

// consusClient talks to one server of its data center, and moves on to the next
// when that one falls silent.
type consusClient struct {
	*consusCluster
	datacenter string
	servers    []protocol.Addr // chosen at its first request
	turn       uint64
	order      *sim.Order

	serial  uint64
	request sim.RequestKind
	waiting bool
	id      string
	age     uint64
	queries int
}

// maxQueries is how many servers are asked for an outcome before it is unknown.
const maxQueries = 4

func (c *consusClient) Do(r sim.Request, out *protocol.Effects) *sim.Reply {
	c.request, c.queries = r.Kind, 0
	if c.servers == nil {
		c.chooseServers(r)
	}
	call, table, timeout := &consusv1.Call{}, c.tableOf(r), 3*c.patience
	switch r.Kind {
	case sim.Begin:
		if r.Retries == 0 {
			c.age = 0
		}
		call.Request, timeout = &consusv1.Call_Begin{Begin: &consusv1.BeginRequest{Age: c.age, Retries: uint32(r.Retries), Tenant: r.Table}}, c.local
	case sim.Get:
		call.Request = &consusv1.Call_Get{Get: &consusv1.GetRequest{Id: c.id, Table: table, Key: []byte(r.Key)}}
	case sim.Put:
		call.Request = &consusv1.Call_Put{Put: &consusv1.PutRequest{Id: c.id, Table: table, Key: []byte(r.Key), Value: []byte(r.Value)}}
	case sim.Delete:
		call.Request = &consusv1.Call_Delete{Delete: &consusv1.DeleteRequest{Id: c.id, Table: table, Key: []byte(r.Key)}}
	case sim.Commit:
		call.Request = &consusv1.Call_Commit{Commit: &consusv1.CommitRequest{Id: c.id}}
	case sim.Scan:
		call.Request = &consusv1.Call_Scan{Scan: &consusv1.ScanRequest{
			Id: c.id, Table: table, Start: []byte(r.Key), End: []byte(r.End), Prefix: []byte(r.Prefix), Reverse: r.Reverse, Limit: uint32(r.Limit),
		}}
	case sim.Operate:
		c.order, call.Request = r.Order, &consusv1.Call_Change{Change: c.change(r.Order)}
	case sim.Abort:
		return c.abort(out)
	}
	c.call(call, timeout, out)
	return nil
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
	case c.setup.Workload == "scan":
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
	switch {
	case ev.Kind == protocol.Started:
		// An answer to an earlier life must not pass for an answer to this one.
		c.serial, c.turn = ev.Seed>>2, ev.Seed>>1
	case !c.waiting:
	case ev.Kind == protocol.TimerFired && ev.Tag == c.serial:
		c.waiting = false
		return c.timedOut(out)
	case answer != nil && answer.Serial == c.serial:
		c.waiting = false
		return c.answered(answer, out)
	}
	return nil
}

func (c *consusClient) timedOut(out *protocol.Effects) *sim.Reply {
	if c.request != sim.Begin && c.request != sim.Commit && c.request != sim.Operate {
		c.abort(out)
	}
	if c.turn++; c.request == sim.Operate {
		return &sim.Reply{Status: sim.Unknown}
	}
	if c.request != sim.Commit {
		return &sim.Reply{Status: sim.Failed}
	}
	if c.queries++; c.queries > maxQueries {
		return &sim.Reply{Status: sim.Unknown}
	}
	c.call(&consusv1.Call{Request: &consusv1.Call_Outcome{Outcome: &consusv1.OutcomeRequest{Id: c.id}}}, 2*c.patience, out)
	return nil
}

func (c *consusClient) answered(answer *consusv1.Answer, out *protocol.Effects) *sim.Reply {
	if answer.GetRefusal().GetCause() == consusv1.Refusal_CAUSE_UNAVAILABLE {
		return c.timedOut(out)
	}
	if c.request == sim.Operate {
		return c.operated(answer, out)
	}
	switch r := answer.Response.(type) {
	case *consusv1.Answer_Scan:
		reply := &sim.Reply{More: r.Scan.More, Next: string(r.Scan.Next)}
		for _, pair := range r.Scan.Pairs {
			reply.Pairs = append(reply.Pairs, sim.Pair{Key: string(pair.Key), Value: string(pair.Value)})
		}
		return reply
	case *consusv1.Answer_Refusal:
		over := r.Refusal.Cause == consusv1.Refusal_CAUSE_ABORTED || r.Refusal.Cause == consusv1.Refusal_CAUSE_NOT_OPEN
		protocol.Assert(over && c.request != sim.Commit, "a well-formed call is valid: "+r.Refusal.Message)
		return &sim.Reply{Status: sim.Failed}
	case *consusv1.Answer_Begin:
		c.id, c.age = r.Begin.Id, r.Begin.Age
		return &sim.Reply{ID: c.id}
	case *consusv1.Answer_Get:
		return &sim.Reply{Found: r.Get.Found, Value: string(r.Get.Value), Version: r.Get.Version}
	case *consusv1.Answer_Ended:
		switch r.Ended.Outcome {
		case consusv1.Outcome_OUTCOME_COMMITTED:
		case consusv1.Outcome_OUTCOME_ABORTED, consusv1.Outcome_OUTCOME_READ_ONLY:
			return &sim.Reply{Status: sim.Failed}
		case consusv1.Outcome_OUTCOME_TOO_OLD:
			return &sim.Reply{Status: sim.Unknown}
		case consusv1.Outcome_OUTCOME_UNKNOWN:
			return c.timedOut(out)
		}
	}
	return &sim.Reply{}
}
