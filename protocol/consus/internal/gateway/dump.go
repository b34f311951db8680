package gateway

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// dump is an operator's page of a comparison of a table's replicas, in every voting data center. It needs each that is up.
type dump struct {
	page
	caller
	view    *cluster.View
	voters  cluster.Voters
	answers map[protocol.Addr][]*wire.Record
	until   time.Duration
	hasTurn bool // among the background work
}

func (g *Gateway) dump(c caller, r *consusv1.DumpRequest) {
	table := cluster.TableNamed(g.env.Config, cmp.Or(r.Table, cluster.Default))
	switch {
	case table == nil:
		c.refuse(consusv1.Refusal_CAUSE_INVALID, fmt.Sprintf("there is no table %.100q, or it has been dropped meanwhile", r.Table))
	case len(r.Start) > g.env.Limits.Key+1:
		c.refuse(consusv1.Refusal_CAUSE_TOO_LARGE, "the start is longer than any key")
	default:
		browse := &wire.Browse{Id: string(g.newID(0, 0)), Range: rangeOf(table.Id, &consusv1.ScanRequest{Start: r.Start}), Limit: uint32(4 * g.env.Batch)}
		d := &dump{page: *newPage(browse, g.env.Resend(g.env.Patience())), caller: c, answers: map[protocol.Addr][]*wire.Record{}, until: g.env.Now + g.env.Idle}
		g.env.Background(func() { d.hasTurn = true })
		if !d.ask() {
			g.dumps = append(g.dumps, d)
		}
	}
}

func (d *dump) replicas() (all []protocol.Addr) {
	for _, dc := range d.voters {
		all = append(all, d.view.Covering(dc, d.Range)...)
	}
	return all
}

// ask sends or repeats the question, once it has its turn. It reports
// whether the call has had its answer.
func (d *dump) ask() (over bool) {
	if d.env.Table(cluster.TableOf(d.Range.From)) == nil {
		d.refuse(consusv1.Refusal_CAUSE_DECLINED, "the table has been dropped")
		return true
	}
	if !d.hasTurn {
		return false
	}
	if d.view == nil {
		d.view, d.voters, d.Epoch = d.env.Current, d.env.Voters, d.env.Epoch
	}
	for _, replica := range d.replicas() {
		if !slices.Contains(d.heard, replica) {
			d.env.Out.Send(replica, d.Browse)
		}
	}
	return d.finish()
}

func (d *dump) tick() (over bool) {
	if d.env.Now >= d.until {
		d.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, "too few replicas have answered")
		return true
	}
	return (d.view == nil || d.resend.Due(d.env)) && d.ask()
}

func (d *dump) onBrowsed(from protocol.Addr, m *wire.Browsed) (over bool) {
	if m.Id != d.Id {
		return false
	}
	if d.hear(from, m) {
		d.answers[from] = m.Records
	}
	return d.finish()
}

func (d *dump) finish() (over bool) {
	response := &consusv1.DumpResponse{TableId: cluster.TableOf(d.Range.From)}
	if !d.compare(response) {
		return false
	}
	if d.known.To < d.Range.To {
		response.Next = []byte(cluster.ClientKey(d.known.To))
	}
	d.answer(&consusv1.Answer{Response: &consusv1.Answer_Dump{Dump: response}})
	return true
}

func (d *dump) compare(response *consusv1.DumpResponse) (complete bool) {
	name := func(server protocol.Addr) string { return d.env.Server(server).GetName() }
	for _, replica := range d.replicas() {
		if slices.Contains(d.heard, replica) {
			continue
		} else if d.env.Alive(replica) {
			return false
		}
		response.Down = append(response.Down, name(replica))
	}
	for _, r := range d.merged() {
		if r.SeenAfter(d.env.Swept).Version == 0 {
			continue
		}
		key := &consusv1.DumpedKey{Key: []byte(cluster.ClientKey(r.Key)), Version: r.Version}
		var current []protocol.Addr
		for _, dc := range d.voters {
			for _, replica := range d.view.Replicas(dc, r.Key).Resident {
				if own := wire.Find(d.answers[replica], r.Key); own.GetVersion() == r.Version {
					current = append(current, replica)
				} else if slices.Contains(d.heard, replica) {
					key.Behind = append(key.Behind, name(replica))
				}
			}
		}
		for _, replica := range current {
			own := wire.Find(d.answers[replica], r.Key)
			others := slices.DeleteFunc(slices.Clone(current), func(other protocol.Addr) bool {
				theirs := wire.Find(d.answers[other], r.Key)
				return theirs.Present == own.Present && theirs.Value == own.Value
			})
			if 2*len(others) >= len(current) {
				key.Conflicting = append(key.Conflicting, name(replica))
			}
		}
		if len(key.Behind)+len(key.Conflicting) > 0 {
			response.Keys = append(response.Keys, key)
		}
	}
	return true
}
