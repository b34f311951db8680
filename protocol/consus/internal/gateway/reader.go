package gateway

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// reader is a call that reads the past of one table: a snapshot, a page of a backup, or a watch.
type reader struct {
	caller
	gateway *Gateway
	table   *wire.Table
	tenant  string // whose grants apply, or empty if none do
	until   time.Duration
	over    bool
	// overdue answers the call when its time is up.
	overdue func()
}

const notOrdered = "this needs the newest format, which the cluster takes up once every server is up and runs this release"

// newReader refuses the call, and returns nil, unless its client may read that table.
func (g *Gateway) newReader(c caller, tenant, name string, created uint64) *reader {
	tenant, ok := g.tenantOf(c, tenant)
	table := cluster.TableNamed(g.env.Config, cmp.Or(name, cluster.Default))
	switch {
	case !ok:
		return nil
	case !g.env.Ordered():
		c.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, notOrdered)
	case created > g.env.Epoch:
		c.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, "this server has yet to hear of that table")
	case table == nil || created != 0 && created != table.Born:
		c.refuse(consusv1.Refusal_CAUSE_INVALID, fmt.Sprintf("there is no table %.100q, or it has been dropped meanwhile", name))
	case g.reading >= g.env.Limits.Readers:
		c.busy()
	default:
		r := &reader{caller: c, gateway: g, table: table, until: g.env.Now + g.env.Idle/2}
		if r.overdue = r.behind; c.confined || tenant != cluster.Default {
			r.tenant = tenant
		}
		g.readers, g.reading = append(g.readers, r), g.reading+1
		if r.check(); !r.over {
			return r
		}
	}
	return nil
}

func (r *reader) wanted() bool { return !r.over }

func (r *reader) end(a *consusv1.Answer) {
	if !r.over {
		r.over = true
		r.gateway.reading--
		r.answer(a)
	}
}

func (r *reader) fail(cause consusv1.Refusal_Cause, message string) {
	r.end(refusal(&consusv1.Refusal{Cause: cause, Message: message}))
}

// check ends a call that has lost its table or the right to it, or whose data center does not vote.
func (r *reader) check() {
	switch table := r.env.Table(r.table.Id); {
	case !r.env.Votes():
		r.fail(consusv1.Refusal_CAUSE_UNAVAILABLE, notVoting(r.env))
	case table == nil || table.Dropped != 0:
		r.fail(consusv1.Refusal_CAUSE_INVALID, fmt.Sprintf("table %s has been dropped", r.table.Name))
	case r.tenant != "" && !granted(table, r.tenant):
		r.fail(consusv1.Refusal_CAUSE_DENIED, notGranted(table, r.tenant))
	}
}

func (r *reader) behind() {
	newest := r.gateway.newest(r.table.Tenant)
	r.fail(consusv1.Refusal_CAUSE_UNAVAILABLE, fmt.Sprintf("this data center could not read that version in time; the newest that it has whole is %d", newest))
}

func (r *reader) tooOld(version uint64) {
	r.fail(consusv1.Refusal_CAUSE_TOO_OLD, fmt.Sprintf("version %d is older than the history, which is kept for %v", version, r.env.History))
}

// within returns the stored keys of a range, or nil if it has refused the call.
func (r *reader) within(keys *consusv1.KeyRange) *wire.Range {
	if max(len(keys.GetStart()), len(keys.GetEnd()), len(keys.GetPrefix())) > r.env.Limits.Key+1 {
		r.fail(consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("a bound of the range is longer than the limit of %d bytes for a key", r.env.Limits.Key))
		return nil
	}
	return rangeOf(r.table.Id, &consusv1.ScanRequest{Start: keys.GetStart(), End: keys.GetEnd(), Prefix: keys.GetPrefix()})
}

// stored returns the stored form of a key, or the empty string if it has refused the call.
func (r *reader) stored(key []byte) string {
	switch {
	case len(key) == 0:
		r.fail(consusv1.Refusal_CAUSE_INVALID, "the key is empty")
	case len(key) > r.env.Limits.Key:
		r.fail(consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("the key has %d bytes, and the limit is %d", len(key), r.env.Limits.Key))
	default:
		return cluster.StoredKey(r.table.Id, key)
	}
	return ""
}

func (g *Gateway) tickReaders() {
	for _, r := range g.readers {
		if !r.over && g.env.Now >= r.until {
			r.overdue()
		}
	}
	g.readers = slices.DeleteFunc(g.readers, func(r *reader) bool { return r.over })
}
