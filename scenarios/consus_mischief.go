package scenarios

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus"
	"example.com/consus/protocol/consus/consusv1"
)

// begun is a transaction that some client has lately begun, and may still have open.
type begun struct {
	id     string
	server protocol.Addr
	tenant string
	credentials
}

// poison is a value that no transaction may ever write. To read it fails the history.
var poison = []byte("poison")

// misbehave makes a call that a careless or hostile program might, beside the client's own latest.
// Such a call may abort a transaction, but must never change what one commits.
func (c *consusClient) misbehave(own *consusv1.Call, out *protocol.Effects) {
	if own.GetCommit() != nil && c.chance.IntN(4) != 0 {
		c.repeatCommit(own, out)
		return
	}
	oneOf(c, c.keepAlive, c.useStaleID, c.makeUpID, c.makeUpID, c.trespass, c.trespass, c.askAmiss, c.spoilOwn, c.overlap)(out)
}

// repeatCommit mostly strikes while the first call still waits for its locks or its outcome.
func (c *consusClient) repeatCommit(first *consusv1.Call, out *protocol.Effects) {
	id, server := c.id, c.gateway
	for range 1 + c.chance.IntN(2) {
		within := oneOf(c, c.setup.Local, c.local, c.patience)
		c.after(time.Duration(c.chance.Int64N(int64(within))), out, func(out *protocol.Effects) {
			c.poseAsOwner(id, server, &consusv1.Call{Request: first.Request}, out)
		})
	}
}

func (c *consusClient) poseAsOwner(id string, server protocol.Addr, call *consusv1.Call, out *protocol.Effects) {
	c.pose(server, c.signed(call), out, func(answer *consusv1.Answer, _ *protocol.Effects) { c.believe(id, call, answer) })
}

func (c *consusClient) keepAlive(out *protocol.Effects) {
	if c.id != "" {
		c.poseAsOwner(c.id, c.gateway, callKeepAlive(c.id), out)
	}
}

// anyCall names a transaction. If it writes, it writes poison to that key.
func (c *consusClient) anyCall(id, table string, key []byte) *consusv1.Call {
	k, w := &consusv1.Key{Table: table, Key: key}, &consusv1.Mutation{Table: table, Key: key, Value: poison}
	return oneOf(c,
		callGet(id, k), callRead(id, k, k), callScan(&consusv1.ScanRequest{Id: id, Table: table}),
		callMutate(id, w), callMutate(id, &consusv1.Mutation{Table: table, Key: key, Delete: true}), callWrite(id, w),
		callKeepAlive(id), callAbort(id), callOutcome(id), callCommit(id, false, w), callCommit(id, true),
	)
}

// needsOpen reports whether a call can succeed only on a transaction that is open.
func needsOpen(call *consusv1.Call) bool {
	return call.GetAbort() == nil && call.GetOutcome() == nil && call.GetCommit() == nil
}

// useStaleID goes back to a transaction whose outcome it has heard.
func (c *consusClient) useStaleID(out *protocol.Effects) {
	if len(c.heard) == 0 {
		return
	}
	old := oneOf(c, c.heard...)
	call := c.anyCall(old.id, old.wrote.Table, old.wrote.Key)
	c.pose(oneOf(c, old.server, old.server, c.anyServer()), c.signed(call), out, func(answer *consusv1.Answer, _ *protocol.Effects) {
		old.check(answer)
		c.believe(old.id, call, answer)
		reopened := needsOpen(call) && answer.GetRefusal() == nil && c.Version(old.id) != 0
		protocol.Assert(!reopened, "a transaction that has committed takes no more operations")
	})
}

func (c *consusClient) anyServer() protocol.Addr {
	return protocol.Addr(c.chance.IntN(len(c.setup.Members)))
}

// txnID is what the text of an id spells out, before its checksum.
type txnID struct{ gateway, group, incarnation, sequence, tenant uint64 }

func parseID(text string) txnID {
	var n [5]uint64
	parts := strings.Split(text, "-")
	for i, part := range parts[:len(parts)-1] {
		n[i], _ = strconv.ParseUint(part, 10, 64) // a server wrote it
	}
	return txnID{n[0], n[1], n[2], n[3], n[4]}
}

func (id txnID) String() string {
	var raw []byte
	for _, part := range []uint64{id.gateway, id.group, id.incarnation, id.sequence >> 32, id.sequence, id.tenant} {
		raw = binary.BigEndian.AppendUint32(raw, uint32(part))
	}
	text := fmt.Sprintf("%d-%d-%d-%d-", id.gateway, id.group, id.incarnation, id.sequence)
	if id.tenant != 0 {
		text += fmt.Sprintf("%d-", id.tenant)
	}
	return fmt.Sprintf("%s%08x", text, crc32.ChecksumIEEE(raw))
}

// makeUpID alters a real id, and mends its checksum. Some of the results belong to other
// clients or will one day, so it only asks for the outcome of those.
func (c *consusClient) makeUpID(out *protocol.Effects) {
	if len(c.begun) == 0 {
		return
	}
	model := oneOf(c, c.begun...).id
	id := parseID(model)
	protocol.Assert(id.String() == model, "the simulator spells an id as servers do")
	const farOff = 1 << 31
	id.incarnation = oneOf(c, id.incarnation, id.incarnation, id.incarnation+1, id.incarnation+5, 0, math.MaxUint32, c.chance.Uint64()>>32)
	id.sequence = oneOf(c, id.sequence+1, id.sequence+3, id.sequence+farOff, id.sequence-1, 0, math.MaxUint64, c.chance.Uint64())
	if c.chance.IntN(4) == 0 {
		id.gateway = oneOf(c, id.gateway, uint64(c.anyServer()), math.MaxUint32)
		id.group = oneOf(c, id.group, id.group+1, 0, math.MaxUint32)
		id.tenant = oneOf(c, id.tenant, 0, math.MaxUint32)
	}
	text, call := id.String(), callOutcome(id.String())
	impossible := id.incarnation == 0 || id.incarnation >= farOff || id.sequence == math.MaxUint64
	if impossible && c.chance.IntN(2) == 0 {
		call = c.anyCall(text, "", poison)
	}
	c.pose(c.anyServer(), call, out, func(answer *consusv1.Answer, _ *protocol.Effects) {
		c.believe(text, call, answer)
		exists := answer.GetEnded().GetOutcome() == consusv1.Outcome_OUTCOME_COMMITTED || needsOpen(call) && answer.GetRefusal() == nil
		protocol.Assert(!impossible || !exists, "a transaction that never began is neither open nor committed")
	})
}

// trespass has a confined caller name a transaction that is not its tenant's to use.
func (c *consusClient) trespass(out *protocol.Effects) {
	if len(c.begun) == 0 {
		return
	}
	victim, tenant := oneOf(c, c.begun...), oneOf(c, append([]string{consus.Default, consus.Default, "stranger"}, c.setup.Tenants...)...)
	ownTenant := tenant == cmp.Or(victim.tenant, consus.Default)
	if ownTenant && (victim.confined || tenant != consus.Default) {
		return // it has no more rights than the caller
	}
	// The id of a transaction that was begun without a certificate does not say whose it is.
	marked := !ownTenant || victim.certified != ""
	call := c.anyCall(victim.id, victim.tenant, []byte("k0"))
	call.Tenant, call.Confined = tenant, true
	if marked || needsOpen(call) {
		c.pose(victim.server, call, out, refused("a confined caller cannot use another's transaction", consusv1.Refusal_CAUSE_DENIED))
	}
}

// refused expects a cause, or one that any call may meet.
func refused(rule string, cause consusv1.Refusal_Cause) sequel {
	return func(answer *consusv1.Answer, _ *protocol.Effects) {
		causes := []consusv1.Refusal_Cause{
			cause, consusv1.Refusal_CAUSE_UNAVAILABLE, consusv1.Refusal_CAUSE_ABORTED, consusv1.Refusal_CAUSE_NOT_OPEN,
		}
		protocol.Assert(answer.GetRefusal() != nil && slices.Contains(causes, answer.GetRefusal().Cause), rule)
	}
}

// badCall is one that must be refused for a cause.
type badCall struct {
	*consusv1.Call
	what  string
	cause consusv1.Refusal_Cause
}

func (b badCall) refused() sequel { return refused("a server refuses "+b.what, b.cause) }

const (
	invalid  = consusv1.Refusal_CAUSE_INVALID
	denied   = consusv1.Refusal_CAUSE_DENIED
	tooLarge = consusv1.Refusal_CAUSE_TOO_LARGE
)

func confined(call *consusv1.Call) *consusv1.Call {
	call.Tenant, call.Confined = consus.Default, true
	return call
}

// askAmiss makes a call that needs no transaction. All but the one for the status are wrong.
func (c *consusClient) askAmiss(out *protocol.Effects) {
	if c.chance.IntN(4) == 0 {
		c.pose(c.anyServer(), callStatus(), out, func(answer *consusv1.Answer, _ *protocol.Effects) {
			unavailable := answer.GetRefusal().GetCause() == consusv1.Refusal_CAUSE_UNAVAILABLE
			protocol.Assert(unavailable || len(answer.GetStatus().GetServers()) > 0, "a server of a cluster tells its status")
		})
		return
	}
	beginWith := func(k *consusv1.Key) *consusv1.Call {
		return callBegin(&consusv1.BeginRequest{Reads: []*consusv1.Key{{Key: poison}, k}})
	}
	slip := oneOf(c, "", "-", c.id+"0", "0"+c.id, strings.Repeat("1-", 40))
	bad := []badCall{
		{&consusv1.Call{}, "a call with no request", invalid},
		{c.anyCall(slip, "", poison), "a mistyped id", invalid},
		{callBegin(&consusv1.BeginRequest{Tenant: "stranger"}), "an unknown tenant", invalid},
		{beginWith(&consusv1.Key{}), "an empty key", invalid},
		{beginWith(&consusv1.Key{Table: "missing", Key: poison}), "an unknown table", invalid},
		{beginWith(&consusv1.Key{Key: c.excess("key")}), "a long key", tooLarge},
		{callChange(&consusv1.ChangeRequest{Id: strings.Repeat("x", 1000)}), "a change with a long id", invalid},
		{callDump(&consusv1.DumpRequest{Table: "missing"}), "to dump an unknown table", invalid},
		{confined(callBegin(&consusv1.BeginRequest{Tenant: "stranger"})), "a confined caller another tenant", denied},
		{confined(callStatus()), "a confined caller its status", denied},
		{confined(callDump(&consusv1.DumpRequest{})), "a confined caller a dump", denied},
		{confined(callChange(&consusv1.ChangeRequest{})), "a confined caller a change", denied},
	}
	for _, tenant := range c.setup.Tenants {
		call := confined(beginWith(&consusv1.Key{Table: tenant, Key: poison}))
		bad = append(bad, badCall{call, "a confined caller another's table", denied})
	}
	b := oneOf(c, bad...)
	c.pose(c.anyServer(), b.Call, out, b.refused())
}

// excess returns one byte more than a limit allows.
func (c *consusCluster) excess(limit string) []byte {
	if len(c.zeroes) <= c.limits[limit] {
		c.zeroes = make([]byte, c.limits[limit]+1)
	}
	return c.zeroes[:c.limits[limit]+1]
}

// beginAside begins a transaction beside the client's own.
func (c *consusClient) beginAside(out *protocol.Effects, then func(id string, server protocol.Addr, out *protocol.Effects)) {
	server := c.anyServer()
	c.pose(server, callBegin(&consusv1.BeginRequest{}), out, func(answer *consusv1.Answer, out *protocol.Effects) {
		if begun := answer.GetBegin(); begun != nil {
			then(begun.Id, server, out)
		}
	})
}

// overlap makes a transaction's calls without waiting for their answers. It deletes a key that
// is never there, so it does no harm if it commits.
func (c *consusClient) overlap(out *protocol.Effects) {
	c.beginAside(out, func(id string, server protocol.Addr, out *protocol.Effects) {
		key, w := &consusv1.Key{Key: poison}, &consusv1.Mutation{Key: poison, Delete: true}
		for _, call := range []*consusv1.Call{
			oneOf(c, callGet(id, key), callMutate(id, w), callCommit(id, false, w)),
			oneOf(c, callGet(id, key), callAbort(id), callCommit(id, true), callCommit(id, false, w)),
			callCommit(id, false, w),
		} {
			c.pose(server, call, out, func(answer *consusv1.Answer, _ *protocol.Effects) { c.believe(id, call, answer) })
		}
	})
}

// spoilOwn breaks a rule in a transaction, and then asks it to commit all the same.
func (c *consusClient) spoilOwn(out *protocol.Effects) {
	c.beginAside(out, func(id string, server protocol.Addr, out *protocol.Effects) {
		b := c.breach(id)
		c.pose(server, b.Call, out, func(answer *consusv1.Answer, out *protocol.Effects) {
			b.refused()(answer, out)
			if answer.GetRefusal().Cause != b.cause {
				out.Send(server, callAbort(id))
				return
			}
			c.unwritten = append(c.unwritten, id)
			out.Send(server, callCommit(id, false, &consusv1.Mutation{Key: poison, Value: poison}))
		})
	})
}

// breach returns a call that ends an open transaction.
func (c *consusClient) breach(id string) badCall {
	fine := &consusv1.Mutation{Key: poison, Value: poison}
	bad := []badCall{
		{callWrite(id, fine, &consusv1.Mutation{}), "an empty key", invalid},
		{callWrite(id, fine, &consusv1.Mutation{Table: "missing", Key: poison}), "an unknown table", invalid},
		{callScan(&consusv1.ScanRequest{Id: id, Table: "missing"}), "an unknown table", invalid},
		{callMutate(id, &consusv1.Mutation{Key: c.excess("key"), Delete: true}), "a long key", tooLarge},
		{callScan(&consusv1.ScanRequest{Id: id, Limit: math.MaxUint32}), "a long page", tooLarge},
		{callScan(&consusv1.ScanRequest{Id: id, End: slices.Concat(c.excess("key"), poison)}), "a long bound", tooLarge},
	}
	// A real limit takes megabytes to reach, which most seeds have no time for.
	const cheap = 64 << 10
	if c.limits["value"] <= cheap || c.chance.IntN(8) == 0 {
		bad = append(bad, badCall{callMutate(id, &consusv1.Mutation{Key: poison, Value: c.excess("value")}), "a long value", tooLarge})
	}
	if c.limits["txn"] <= cheap {
		writes := make([]*consusv1.Mutation, c.limits["txn"]/(2*len(poison))+1)
		for i := range writes {
			writes[i] = &consusv1.Mutation{Key: fmt.Append(nil, string(poison), i), Value: poison}
		}
		bad = append(bad, badCall{callWrite(id, writes...), "a large transaction", tooLarge})
	}
	return oneOf(c, bad...)
}
