package scenarios

import (
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
)

// asideTable holds the keys that one-call transactions write, apart from those of the workload.
const asideTable = "asides"

// counter follows the adds of 1 that all clients make to one key.
type counter struct {
	possible int64 // those that have been sent, and not refused
	sums     map[int64]bool
}

func (c *consusClient) asideKey() []byte { return []byte{'a', byte('0' + c.chance.IntN(4))} }

func opGet(key []byte) *consusv1.Operation {
	return &consusv1.Operation{Operation: &consusv1.Operation_Get{Get: &consusv1.Key{Table: asideTable, Key: key}}}
}

func opPut(key []byte, value string, ttl *durationpb.Duration) *consusv1.Operation {
	put := &consusv1.Operation_Put{Table: asideTable, Key: key, Value: []byte(value), Ttl: ttl}
	return &consusv1.Operation{Operation: &consusv1.Operation_Put_{Put: put}}
}

func opAdd(key []byte) *consusv1.Operation {
	return &consusv1.Operation{Operation: &consusv1.Operation_Add_{Add: &consusv1.Operation_Add{Table: asideTable, Key: key, Amount: 1}}}
}

func (c *consusClient) doAside(server protocol.Addr, r *consusv1.DoRequest, out *protocol.Effects, then sequel) {
	r.After = c.seen
	c.pose(server, callDo(r), out, func(answer *consusv1.Answer, out *protocol.Effects) {
		refusal := answer.GetRefusal()
		wellFormed := refusal == nil || refusal.Cause != invalid && refusal.Cause != denied || strings.Contains(refusal.Message, "64-bit integer")
		protocol.Assert(wellFormed, "a well-formed Do is valid: "+refusal.GetMessage())
		then(answer, out)
	})
}

// count makes a few adds at once, so that they share a transaction. No two get the same sum, and none that was refused counts.
func (c *consusClient) count(out *protocol.Effects) {
	n := &c.counter
	if n.sums == nil {
		n.sums = map[int64]bool{}
	}
	for range 1 + c.chance.IntN(3) {
		n.possible++
		c.doAside(c.server(), &consusv1.DoRequest{Then: []*consusv1.Operation{opAdd([]byte("n"))}}, out, func(answer *consusv1.Answer, _ *protocol.Effects) {
			if done := answer.GetDo(); done != nil {
				sum := done.Results[0].Sum
				protocol.Assert(!n.sums[sum] && sum <= n.possible, "each add counts once, and only if it was not refused")
				n.sums[sum] = true
			} else if answer.GetRefusal().Cause != consusv1.Refusal_CAUSE_UNKNOWN_OUTCOME {
				n.possible--
			}
		})
	}
}

// versionTick is how often a version clock counts. A client's own clock would not do, since faults can make every server's run fast.
const versionTick = 250 * time.Nanosecond

// lease puts a key of its own with a time to live, and sometimes puts it again. It then looks whether the key has gone early.
func (c *consusClient) lease(out *protocol.Effects) {
	key := fmt.Appendf(nil, "l%x", c.chance.Uint32())
	c.renew(key, c.chance.IntN(2), out)
}

func (c *consusClient) renew(key []byte, again int, out *protocol.Effects) {
	ttl := oneOf[time.Duration](c, 1, 2, 6) * c.patience
	put := &consusv1.DoRequest{Then: []*consusv1.Operation{opPut(key, oneOf(c, "", "held"), durationpb.New(ttl))}}
	c.doAside(c.someServer(), put, out, func(answer *consusv1.Answer, out *protocol.Effects) {
		if answer.GetDo() == nil {
			return
		}
		due := answer.GetDo().Version + uint64(ttl/versionTick)
		c.after(time.Duration(c.chance.Int64N(int64(ttl))), out, func(out *protocol.Effects) {
			if again > 0 {
				c.renew(key, again-1, out)
				return
			}
			c.doAside(c.someServer(), &consusv1.DoRequest{Then: []*consusv1.Operation{opGet(key)}}, out, func(answer *consusv1.Answer, _ *protocol.Effects) {
				done := answer.GetDo()
				protocol.Assert(done == nil || done.Results[0].Found || done.Results[0].Version >= due, "no key expires early")
			})
		})
	})
}

// juggle makes up a transaction over a few keys that all clients share.
func (c *consusClient) juggle(out *protocol.Effects) {
	r := &consusv1.DoRequest{Then: c.someOperations(), Else: c.someOperations()}
	for range c.chance.IntN(3) {
		condition := &consusv1.Condition{Table: asideTable, Key: c.asideKey()}
		switch c.chance.IntN(3) {
		case 0:
			condition.Test = &consusv1.Condition_Absent{Absent: c.chance.IntN(2) == 0}
		case 1:
			condition.Test = &consusv1.Condition_Value{Value: []byte("1")}
		default:
			condition.Test = &consusv1.Condition_Version{Version: oneOf(c, 0, c.someVersion())}
		}
		r.If = append(r.If, condition)
	}
	c.doAside(c.someServer(), r, out, func(*consusv1.Answer, *protocol.Effects) {})
}

func (c *consusClient) someOperations() (ops []*consusv1.Operation) {
	for range c.chance.IntN(4) {
		key := c.asideKey()
		deletion := &consusv1.Operation_DeleteRange{Table: asideTable, Prefix: key[:1], Start: oneOf(c, nil, key), Limit: oneOf[uint32](c, 0, 0, 1)}
		ops = append(ops, oneOf(c,
			opGet(key), opAdd(key), opPut(key, "1", nil), opPut(key, oneOf(c, "1", "text"), nil),
			&consusv1.Operation{Operation: &consusv1.Operation_Delete{Delete: &consusv1.Key{Table: asideTable, Key: key}}},
			&consusv1.Operation{Operation: &consusv1.Operation_DeleteRange_{DeleteRange: deletion}},
		))
	}
	return ops
}
