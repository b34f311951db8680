package scenarios

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/resolve"
	"example.com/consus/sim"
)

// The values of knobCalls.
const (
	// plainCalls are Begin, Read, Write, Scan, Commit and Abort, with no certificate.
	plainCalls = iota
	// updateCalls are those of the Go client's Update.
	updateCalls
	// singleCalls are one Get, Put or Delete at a time.
	singleCalls
)

// consusClient talks to one server of its data center, and moves on to the next
// when that one falls silent.
type consusClient struct {
	*consusCluster
	datacenter string
	servers    []protocol.Addr // chosen at its first request
	turn       uint64
	// emigrant means that its own data center has been found not to vote, so that it knows of all servers.
	emigrant   bool
	deferrals  int // of an operator's order
	chance     *rand.Rand
	mayConfine bool
	credentials
	doubts
	asides

	serial  uint64
	request sim.Request
	awaited *consusv1.Call // nil if there is none
	id      string
	gateway protocol.Addr
	age     uint64
	commit  resolve.Commit
	queries int
	tally   tally
	// refusals counts those for overload that this transaction has met. uncounted are the ones
	// that the Go client does not call a retry: any that meets a Begin, or an attempt that is a retry already.
	refusals, uncounted int
	retries             uint32 // as its last Begin gave them

	// toldLate means that such a refusal came after the client had given up on its call. The Go client would have waited
	// for it, so the next time-out counts as one. Otherwise a crowd that calls again at once keeps every answer late.
	toldLate bool
	// unconfirmed is the serial of the last commit without writes that it gave up on, and slow counts those of this transaction that then
	// committed. The Go client waits for a server that is merely slow, so each of those doubles the time that this one gives a commit.
	unconfirmed uint64
	slow        int
	// silences counts its time-outs since it last heard from any server. The Go client has only one call at a frozen server. So after some
	// rounds this one waits longer too, or that server would wake to more abandoned calls than it can ever refuse.
	silences int

	wrote   *consusv1.Mutation      // its latest write
	kept    []*consusv1.Mutation    // writes that have not been sent
	fetched []*consusv1.GetResponse // for the Gets that are to follow
	dump    *consusv1.DumpRequest
}

// credentials are what a client's certificate proves.
type credentials struct {
	certified string // its tenant, or empty if it has no certificate
	confined  bool
}

func (c credentials) signed(call *consusv1.Call) *consusv1.Call {
	call.Tenant, call.Confined = c.certified, c.confined
	return call
}

const (
	// maxQueries is how many servers are asked for an outcome before it is unknown.
	maxQueries = 4
	// maxBegun is how many transactions the cluster remembers for mischief to pick on.
	maxBegun = 4
	// maxSlow is how often the time for a call may double.
	maxSlow = 3
	// silentRounds is how often a client tries all its servers in vain before it waits longer.
	silentRounds = 8
)

func (c *consusClient) Do(r sim.Request, out *protocol.Effects) *sim.Reply {
	if c.request, c.queries = r, 0; c.servers == nil {
		c.chooseServers(r)
		c.chooseCredentials(r)
	}
	if r.Kind == sim.Begin || r.Kind == sim.Inquire {
		c.emigrate()
	}
	if r.Kind == sim.Begin && r.Retries == 0 && c.emigrant && c.chance.IntN(3) == 0 {
		c.turn = 0 // its data center may vote by now
	}
	reply := c.do(out)
	if percent := c.setup.Tuning[knobAsides]; r.Kind == sim.Begin && r.Retries == 0 && percent > 0 && c.chance.IntN(100) < percent {
		c.stepAside(out)
	}
	if r.Mischief {
		c.misbehave(c.awaited, out)
	}
	return reply
}

func (c *consusClient) do(out *protocol.Effects) *sim.Reply {
	r, timeout := c.request, 3*c.patience
	var call *consusv1.Call
	switch r.Kind {
	case sim.Begin:
		call = c.begin()
		if call.GetBegin().Reads == nil {
			timeout = c.local
		}
		timeout = (timeout + c.queueing) << min(max(c.silences/len(c.servers)-silentRounds, 0), maxSlow)
	case sim.Put, sim.Delete:
		c.wrote = &consusv1.Mutation{Table: c.tableOf(r), Key: []byte(r.Key), Value: []byte(r.Value), Delete: r.Kind == sim.Delete}
		c.commit.Writes, c.kept = true, append(c.kept, c.wrote)
		c.tallyWrite(c.wrote)
		if c.batching {
			return &sim.Reply{}
		}
		call = c.sendKept()
	case sim.Get, sim.Scan:
		if len(c.fetched) > 0 {
			return c.nextFetched()
		}
		call = c.read()
	case sim.Commit:
		call, timeout = callCommit(c.id, false, c.kept...), timeout<<c.slow
		call.GetCommit().After = c.seen
	case sim.Abort:
		if c.calls != updateCalls {
			return c.abort(out)
		}
		call, c.commit.Writes = callCommit(c.id, true), false
	case sim.Operate:
		call, c.dump = callChange(c.change(r.Order)), nil
	case sim.Inquire:
		call = callOutcome(r.Key)
	case sim.Call:
		panic("Consus has no models")
	}
	c.call(c.server(), call, timeout, out)
	return nil
}

func (c *consusClient) begin() *consusv1.Call {
	r := c.request
	c.commit, c.tally, c.kept, c.fetched = resolve.Commit{}, tally{}, nil, nil
	if r.Retries == 0 {
		c.age, c.refusals, c.uncounted = 0, 0, 0
		c.unconfirmed, c.slow = 0, 0
	}
	c.retries = uint32(r.Retries - c.uncounted)
	begin := &consusv1.BeginRequest{Age: c.age, Retries: c.retries, Tenant: r.Table}
	// An abort in a call that carries reads brings no age back, so the next try begins first.
	if c.calls == updateCalls && (begin.Retries == 0 || c.age != 0) {
		begin.Reads = c.keysOf(r.Ahead)
	}
	return callBegin(begin)
}

func (c *consusClient) keysOf(gets []sim.Request) (keys []*consusv1.Key) {
	for _, get := range gets {
		keys = append(keys, &consusv1.Key{Table: c.tableOf(get), Key: []byte(get.Key)})
	}
	c.tallyReads(keys)
	return keys
}

func (c *consusClient) sendKept() *consusv1.Call {
	kept := c.kept
	c.kept = nil
	if c.calls == singleCalls {
		return callMutate(c.id, kept[0])
	}
	return callWrite(c.id, kept...)
}

// read returns the call for a Get or a Scan, or first that for the writes before it.
func (c *consusClient) read() *consusv1.Call {
	switch r := c.request; {
	case c.kept != nil:
		return c.sendKept()
	case r.Kind == sim.Scan:
		return callScan(&consusv1.ScanRequest{
			Id: c.id, Table: c.tableOf(r), Reverse: r.Reverse, Limit: uint32(min(r.Limit, c.limits["pairs"])),
			Start: []byte(r.Key), End: []byte(r.End), Prefix: []byte(r.Prefix),
		})
	case c.calls == singleCalls:
		return callGet(c.id, c.keysOf([]sim.Request{r})[0])
	case c.batching:
		return callRead(c.id, c.keysOf(slices.Concat([]sim.Request{r}, r.Ahead))...)
	default:
		return callRead(c.id, c.keysOf([]sim.Request{r})...)
	}
}

func (c *consusClient) nextFetched() *sim.Reply {
	value := c.fetched[0]
	c.fetched = c.fetched[1:]
	return &sim.Reply{Found: value.Found, Value: string(value.Value), Version: value.Version}
}

func (c *consusClient) tableOf(r sim.Request) string {
	switch {
	case r.Table != "" || r.Key == "" && r.Kind != sim.Scan:
		return r.Table
	case c.setup.Scans:
		return c.tables[len(c.tables)-1].Name
	}
	return c.tables[int(r.Key[len(r.Key)-1])%len(c.tables)].Name
}

func (c *consusClient) call(server protocol.Addr, call *consusv1.Call, timeout time.Duration, out *protocol.Effects) {
	if c.emigrant && c.setup.Members[server].Datacenter != c.datacenter {
		timeout += 2 * c.setup.Wide
	}
	c.serial++
	call.Serial, c.awaited = c.serial, call
	out.Send(server, c.signed(call))
	out.SetTimer(timeout, c.serial)
}

// abort needs no answer: without a call to commit, nothing commits.
func (c *consusClient) abort(out *protocol.Effects) *sim.Reply {
	out.Send(c.server(), c.signed(callAbort(c.id)))
	return &sim.Reply{Status: sim.Failed}
}

func (c *consusClient) Step(ev protocol.Event, out *protocol.Effects) *sim.Reply {
	if ev.Kind == protocol.Started {
		// An answer to an earlier life must not pass for an answer to this one.
		c.serial, c.turn = ev.Seed>>2, ev.Seed>>1
		c.chance, c.posed = rand.New(rand.NewPCG(ev.Seed, 0)), map[uint64]sequel{}
		return nil
	}
	answer, _ := ev.Message.(*consusv1.Answer)
	c.noteVersion(answer)
	serial := cmp.Or(answer.GetSerial(), ev.Tag)
	if answer != nil {
		c.silences = 0
	}
	if then, ok := c.posed[serial]; ok {
		delete(c.posed, serial)
		then(answer, out)
	} else if answer.GetRefusal().GetOverloaded() && serial != c.awaited.GetSerial() {
		c.toldLate = true
	} else if serial == c.unconfirmed && answer.GetEnded().GetOutcome() == consusv1.Outcome_OUTCOME_COMMITTED {
		c.unconfirmed, c.slow = 0, min(c.slow+1, maxSlow)
	}
	if c.awaited == nil || serial != c.awaited.Serial {
		return nil
	}
	if c.awaited = nil; answer == nil {
		c.silences++
	}
	reply := c.hear(answer, out)
	if reply != nil && reply.Status == sim.Failed && (answer.GetRefusal().GetOverloaded() || answer == nil && c.toldLate) {
		reply.Backoff, c.toldLate = c.backOff(), false
	}
	return reply
}

// backOff doubles the wait with each refusal, up to two patiences. Half of it is left to chance.
func (c *consusClient) backOff() time.Duration {
	longest := c.patience / 16 << min(c.refusals, 5)
	c.refusals++
	if c.request.Kind == sim.Begin || c.retries > 0 {
		c.uncounted++
	}
	return longest - time.Duration(c.chance.Int64N(int64(longest/2)))
}

// hear takes the answer to the call under way, or nil if its time is up.
func (c *consusClient) hear(answer *consusv1.Answer, out *protocol.Effects) *sim.Reply {
	c.tallyAnswer(answer)
	switch kind := c.request.Kind; {
	case kind == sim.Commit, kind == sim.Abort:
		return c.resolve(answer, out)
	case kind == sim.Inquire:
		return c.inquired(answer)
	case answer == nil || answer.GetRefusal().GetCause() == consusv1.Refusal_CAUSE_UNAVAILABLE:
		return c.unanswered(out)
	case kind == sim.Operate:
		return c.operated(answer, out)
	}
	return c.answered(answer, out)
}

func (c *consusClient) resolve(answer *consusv1.Answer, out *protocol.Effects) *sim.Reply {
	switch fate := c.commit.Hear(answer.GetEnded().GetOutcome(), answer.GetRefusal()); fate {
	case resolve.Committed:
		fits := !c.tally.oversized && c.tally.least <= c.limits["txn"]
		protocol.Assert(fits || c.request.Kind == sim.Abort, "a transaction that breaks a limit does not commit")
		c.doubt(fate, out)
		return &sim.Reply{Validated: true}
	case resolve.Unconfirmed:
		c.turn, c.unconfirmed = c.turn+1, c.serial
		return &sim.Reply{Status: sim.Failed}
	case resolve.Aborted:
		c.doubt(fate, out)
		return c.failed(answer.GetRefusal())
	case resolve.Pending:
		if c.turn, c.queries = c.turn+1, c.queries+1; c.queries <= maxQueries {
			server := c.server()
			if c.calls == updateCalls && c.queries%2 == 0 {
				server = c.anyServer() // its list of endpoints goes beyond its data center
			}
			c.call(server, callOutcome(c.id), 2*c.patience, out)
			return nil
		}
	case resolve.TooOld:
	}
	return &sim.Reply{Status: sim.Unknown}
}

func (c *consusClient) inquired(answer *consusv1.Answer) *sim.Reply {
	if answer.GetEnded().GetOutcome() == consusv1.Outcome_OUTCOME_UNKNOWN {
		c.turn++
		return &sim.Reply{Status: sim.Unknown}
	}
	c.believe(c.request.Key, nil, answer)
	return &sim.Reply{}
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
		return c.failed(r.Refusal)
	case *consusv1.Answer_Begin:
		c.id, c.gateway, c.age, c.fetched = r.Begin.Id, c.server(), r.Begin.Age, r.Begin.Values
		c.begun = append(c.begun[max(len(c.begun)+1-maxBegun, 0):], begun{c.id, c.gateway, c.request.Table, c.credentials})
		return &sim.Reply{ID: c.id}
	case *consusv1.Answer_Get:
		c.fetched = []*consusv1.GetResponse{r.Get}
		return c.nextFetched()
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
		return c.do(out)
	}
	return &sim.Reply{}
}
