package gateway

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// do takes a whole transaction in one call.
func (g *Gateway) do(c caller, m *consusv1.DoRequest) {
	tenant, ok := g.tenantOf(c, m.Tenant)
	switch err := checkDo(m); {
	case !ok:
	case err != nil:
		c.refuse(consusv1.Refusal_CAUSE_INVALID, err.Error())
	case g.tasks >= g.env.Limits.Open:
		c.busy()
	default:
		g.tasks++
		t := &task{DoRequest: m, until: g.env.Now + g.env.Idle, tell: func(a *consusv1.Answer) {
			g.tasks--
			c.answer(a)
		}}
		if len(m.If) == 0 && len(m.Then) == 1 && m.Then[0].GetAdd() != nil && (!g.env.Ordered() || m.After <= g.env.Version()) {
			g.add(c, tenant, t)
		} else {
			(&job{gateway: g, client: c, tenant: tenant, tasks: []*task{t}}).begin()
		}
	}
}

// checkDo finds what a transaction's own calls would not, and looks at both branches.
func checkDo(m *consusv1.DoRequest) error {
	if i := slices.IndexFunc(m.If, func(c *consusv1.Condition) bool { return c.GetTest() == nil }); i >= 0 {
		return fmt.Errorf("condition %d needs one of version, value and absent", i+1)
	}
	for _, op := range slices.Concat(m.Then, m.Else) {
		if op.GetOperation() == nil {
			return errors.New("an operation needs one of get, put, delete, add and delete_range")
		}
		if _, err := millisecondsOf(op.GetPut().GetTtl()); err != nil {
			return err
		}
	}
	return nil
}

// adders is the line of adds to one key that have the same credentials. All that wait share the next attempt.
type adders struct {
	job
	name    string
	waiting []*task
	// expected is how many shared the last transaction. Their clients are likely to be back at once, so the next waits for them, or for a tick.
	expected int
	endedAt  time.Duration
}

func (g *Gateway) add(c caller, tenant string, t *task) {
	add := t.Then[0].GetAdd()
	name := fmt.Sprintf("%q %t %q %s", c.certified, c.confined, tenant, nameOf(add.Table, add.Key))
	line, ok := g.adders.Get(name)
	if !ok {
		line = &adders{job: job{gateway: g, client: c, tenant: tenant}, name: name}
		line.more, line.ended = line.take, line.rest
		g.adders.Set(name, line)
	}
	line.waiting = append(line.waiting, t)
	line.start()
}

func (a *adders) take() []*task {
	tasks := a.waiting
	if a.waiting, a.expected = nil, len(a.tasks)+len(tasks); a.expected > 1 {
		a.gateway.env.Out.Probe(role.ProbeSharedAdd)
	}
	return tasks
}

func (a *adders) rest() {
	a.age, a.retries, a.endedAt = 0, 0, a.gateway.env.Now
	a.expected += len(a.waiting)
}

// start begins a transaction if none is under way and its tasks have gathered, and drops a line that has none.
func (a *adders) start() {
	g := a.gateway
	switch gathering := len(a.waiting) < a.expected && g.env.Now-a.endedAt < g.env.Local/2; {
	case len(a.tasks) > 0 || gathering:
	case len(a.waiting) > 0:
		a.begin()
	default:
		g.adders.Delete(a.name)
	}
}

// maxTTL keeps the time at which a key is due far from overflowing.
const maxTTL = 100 * 365 * 24 * time.Hour

// millisecondsOf rounds a time to live up. It returns zero if there is none.
func millisecondsOf(ttl *durationpb.Duration) (uint64, error) {
	if ttl == nil {
		return 0, nil
	}
	if d := ttl.AsDuration(); ttl.IsValid() && d > 0 && d <= maxTTL {
		return uint64((d + time.Millisecond - 1) / time.Millisecond), nil
	}
	return 0, fmt.Errorf("a time to live is more than zero and at most 100 years, not %v", ttl.AsDuration())
}

// expire deletes the keys that are still at the versions whose time is up. One job does so at a time, and the replica finds the rest again.
func (g *Gateway) expire(versions []*wire.Record) {
	table := g.env.Table(cluster.TableOf(versions[0].Key))
	if g.expiring || table == nil || table.Dropped != 0 || g.coordinator.CutOff() {
		return
	}
	g.expiring = true
	j, deleted := &job{gateway: g, tenant: table.Tenant}, false
	j.ended = func() {
		if g.expiring = false; deleted {
			g.env.Out.Send(g.env.Self, &wire.Expired{})
		}
	}
	tell := func(a *consusv1.Answer) {
		if a.GetDo().GetSucceeded() {
			g.env.Out.Probe(role.ProbeKeyExpired)
			deleted = true
		}
	}
	for _, v := range versions {
		key := []byte(cluster.ClientKey(v.Key))
		j.tasks = append(j.tasks, &task{until: g.env.Now + g.env.Patience(), tell: tell, DoRequest: &consusv1.DoRequest{
			If:   []*consusv1.Condition{{Table: table.Name, Key: key, Test: &consusv1.Condition_Version{Version: v.Version}}},
			Then: []*consusv1.Operation{{Operation: &consusv1.Operation_Delete{Delete: &consusv1.Key{Table: table.Name, Key: key}}}},
		}})
	}
	j.begin()
}
