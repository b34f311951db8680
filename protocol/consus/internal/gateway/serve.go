package gateway

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// Serve handles a client's call.
func (g *Gateway) Serve(client protocol.Addr, call *consusv1.Call) {
	c := caller{g.env, client, call.Serial, cmp.Or(call.Tenant, cluster.Default), call.Tenant, call.Confined, call.GetCommit() != nil}
	if g.env.Server(g.env.Self) == nil {
		c.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, "this server has not yet been added to its cluster, or has been removed")
		return
	}
	switch r := call.Request.(type) {
	case *consusv1.Call_Begin:
		g.begin(c, r.Begin, call.Tenant != "" && !call.Confined)
	case *consusv1.Call_Get:
		g.read(c, r.Get.Id, []*consusv1.Key{{Table: r.Get.Table, Key: r.Get.Key}}, func(values []*consusv1.GetResponse) {
			c.answer(&consusv1.Answer{Response: &consusv1.Answer_Get{Get: values[0]}})
		})
	case *consusv1.Call_Read:
		g.read(c, r.Read.Id, r.Read.Keys, func(values []*consusv1.GetResponse) {
			c.answer(&consusv1.Answer{Response: &consusv1.Answer_Read{Read: &consusv1.ReadResponse{Values: values}}})
		})
	case *consusv1.Call_Scan:
		if t := g.ready(c, r.Scan.Id); t != nil {
			t.scan(c, r.Scan)
		}
	case *consusv1.Call_Put:
		g.write(c, r.Put.Id, &consusv1.Mutation{Table: r.Put.Table, Key: r.Put.Key, Value: r.Put.Value, Ttl: r.Put.Ttl})
	case *consusv1.Call_Delete:
		g.write(c, r.Delete.Id, &consusv1.Mutation{Table: r.Delete.Table, Key: r.Delete.Key, Delete: true})
	case *consusv1.Call_Write:
		g.write(c, r.Write.Id, r.Write.Writes...)
	case *consusv1.Call_Commit:
		if id, t := g.find(c, r.Commit.Id); t != nil {
			t.commit(c, r.Commit)
		} else if id != "" {
			g.ask(c, id) // an earlier call, or an earlier life, may have committed it
		}
	case *consusv1.Call_Abort:
		if id, t := g.find(c, r.Abort.Id); t != nil {
			t.abortFor(c)
		} else if id != "" {
			c.done()
		}
	case *consusv1.Call_KeepAlive:
		if g.live(c, r.KeepAlive.Id) != nil {
			c.done()
		}
	case *consusv1.Call_Outcome:
		if id, _ := g.find(c, r.Outcome.Id); id != "" {
			g.ask(c, id)
		}
	case *consusv1.Call_Do:
		g.do(c, r.Do)
	case *consusv1.Call_Snapshot:
		g.snapshot(c, r.Snapshot)
	case *consusv1.Call_Changes:
		g.watch(c, r.Changes)
	default:
		g.administer(c, call)
	}
}

func (g *Gateway) administer(c caller, call *consusv1.Call) {
	switch {
	case c.confined:
		c.refuse(consusv1.Refusal_CAUSE_DENIED, "that needs an administrator's certificate")
	case call.GetStatus() != nil:
		status := g.coordinator.Status()
		status.Commits, status.Watchers = g.commits(), uint32(g.tickFeeds())
		if status.SnapshotVersion = g.newest(g.env.Server(g.env.Self).Tenant); status.SnapshotVersion != 0 {
			status.StaleMs = g.staleness(status.SnapshotVersion)
		}
		status.Window, status.Waiting = uint32(g.gate.size), uint32(len(g.gate.starting)+len(g.gate.sealing))
		for _, t := range g.txns.From("") {
			if t.phase != aborted && t.phase != answered && t != g.health.canary {
				status.Open++
			}
		}
		c.answer(&consusv1.Answer{Response: &consusv1.Answer_Status{Status: status}})
	case len(g.orders)+len(g.dumps) >= g.env.Limits.Callers:
		c.busy()
	case call.GetChange() != nil:
		g.order(c, call.GetChange())
	case call.GetDump().GetSnapshot() != 0:
		g.backUp(c, call.GetDump())
	case call.GetDump() != nil:
		g.dump(c, call.GetDump())
	default:
		c.refuse(consusv1.Refusal_CAUSE_INVALID, "the call holds no request")
	}
}

// tenantOf returns the tenant that a call is for, or refuses the call.
func (g *Gateway) tenantOf(c caller, named string) (tenant string, ok bool) {
	switch tenant = cmp.Or(named, c.tenant); {
	case c.confined && tenant != c.tenant:
		c.refuse(consusv1.Refusal_CAUSE_DENIED, "the client's certificate is for tenant "+c.tenant)
	case !slices.Contains(g.env.Tenants, tenant):
		c.refuse(consusv1.Refusal_CAUSE_INVALID, fmt.Sprintf("there is no tenant %.100q", tenant))
	default:
		return tenant, true
	}
	return "", false
}

// notVoting says why a server whose data center has no vote takes no clients.
func notVoting(env *role.Env) string {
	if cluster.Joining(env.Config, env.Datacenter) {
		return "this server's data center is still joining its cluster"
	}
	return "this server's data center is leaving its cluster; use another"
}

func (g *Gateway) begin(c caller, r *consusv1.BeginRequest, provenAdmin bool) {
	switch tenant, ok := g.tenantOf(c, r.Tenant); {
	case !ok:
	case !g.env.Votes():
		c.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, notVoting(g.env))
	case g.env.Server(g.env.Self).State == wire.Server_LEAVING:
		c.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, "this server is leaving its cluster")
	case g.txns.Len() >= g.env.Limits.Open || g.env.Swamped() && g.txns.Len() >= g.gate.size || g.hopeless(tenant):
		g.env.Out.Probe(role.AbortOverload)
		c.busy()
	default:
		t := g.newTxn(tenant, provenAdmin, r.Age)
		t.confined, t.retries, t.locking = c.confined || tenant != cluster.Default, r.Retries, wantsLocks(r)
		t.header.Persistent = mayHaveRetried(r, persistentAttempts)
		t.read(c, r.Reads, func(values []*consusv1.GetResponse) {
			begun := &consusv1.BeginResponse{Id: t.header.ID().String(), Age: t.header.Age, Values: values, Expires: true}
			c.answer(&consusv1.Answer{Response: &consusv1.Answer_Begin{Begin: begun}})
		})
	}
}

func (g *Gateway) read(c caller, id string, keys []*consusv1.Key, then func([]*consusv1.GetResponse)) {
	if t := g.ready(c, id); t != nil {
		t.read(c, keys, then)
	}
}

func (g *Gateway) write(c caller, id string, writes ...*consusv1.Mutation) {
	if t := g.ready(c, id); t != nil {
		t.write(c, writes, func() {
			t.answered()
			c.done()
		})
	}
}

// find returns the transaction, if it is in hand. It refuses a malformed id,
// and then returns an empty one.
func (g *Gateway) find(c caller, text string) (wire.TxnID, *txn) {
	id, err := wire.ParseID(text)
	switch {
	case err != nil:
		c.refuse(consusv1.Refusal_CAUSE_INVALID, err.Error())
	case c.confined && id.Tenant() != cluster.Tag(c.tenant):
		c.refuse(consusv1.Refusal_CAUSE_DENIED, "the transaction belongs to another tenant, or to an administrator")
	case !g.env.Knows(id):
		c.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, "transaction "+text+" is from another cluster, or from a configuration that this server has yet to hear of")
	default:
		t, ok := g.txns.Get(id)
		if ok && c.confined && !t.confined {
			c.refuse(consusv1.Refusal_CAUSE_DENIED, "the transaction belongs to an administrator")
			break
		}
		if ok {
			t.touched = g.env.Now
		}
		return id, t
	}
	return "", nil
}

// live returns the transaction if it is open, and otherwise refuses the call.
func (g *Gateway) live(c caller, text string) *txn {
	switch id, t := g.find(c, text); {
	case id == "":
	case t == nil:
		c.refuse(consusv1.Refusal_CAUSE_NOT_OPEN, "the transaction is not open on this server: it has ended or expired, or the server has restarted")
	case t.phase == aborted:
		t.tellEnd(c)
	case t.phase != executing || t.asked:
		c.refuse(consusv1.Refusal_CAUSE_INVALID, "the transaction has already been asked to commit")
	default:
		return t
	}
	return nil
}

// ready is live for calls that must come one at a time.
func (g *Gateway) ready(c caller, text string) *txn {
	if t := g.live(c, text); t != nil && t.idle(c) {
		return t
	}
	return nil
}
