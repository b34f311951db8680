package gateway

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/coordinator"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

const maxOrderID = 64

// order is an operator's change, on its way to the coordinator. The answer comes
// as a receipt in some later configuration.
type order struct {
	*wire.Order
	caller
	resend role.Backoff
	until  time.Duration
}

func (g *Gateway) order(c caller, change *consusv1.ChangeRequest) {
	if len(change.Id) > maxOrderID {
		c.refuse(consusv1.Refusal_CAUSE_INVALID, fmt.Sprintf("the id of a change has at most %d bytes", maxOrderID))
		return
	}
	if change.Id == "" {
		change = proto.CloneOf(change)
		change.Id = g.newID(0, 0).String()
	}
	o := &order{&wire.Order{Epoch: g.env.Epoch, Change: change}, c, g.env.Resend(g.env.WideWait()), g.env.Now + g.env.Idle}
	if !g.receipted(o) {
		g.orders = append(g.orders, o)
		g.sendOrder(o)
	}
}

// tooEarly is true of a backup in a format that keeps no history. It waits only at a server that has just started, as in a new cluster.
func (g *Gateway) tooEarly(o *order) bool { return o.Change.GetBeginBackup() && !g.env.Ordered() }

func (g *Gateway) sendOrder(o *order) {
	if leader, ok := g.coordinator.Leader(); ok && !g.tooEarly(o) {
		g.env.Out.Send(leader, o.Order)
	}
}

func (g *Gateway) receipted(o *order) bool {
	switch receipt := coordinator.Receipt(g.env.Config, o.Change.Id); {
	case receipt == nil:
		return false
	case receipt.Refusal != "":
		o.refuse(consusv1.Refusal_CAUSE_DECLINED, receipt.Refusal)
	default:
		o.answer(&consusv1.Answer{Response: &consusv1.Answer_Change{Change: &consusv1.ChangeResponse{Epoch: receipt.Epoch, Snapshot: receipt.Backup}}})
	}
	return true
}

func (g *Gateway) tickOrder(o *order) (over bool) {
	if g.tooEarly(o) && g.env.Uptime() >= uint64(g.env.Idle.Milliseconds())/2 {
		o.refuse(consusv1.Refusal_CAUSE_DECLINED, notOrdered)
		return true
	}
	if over = g.env.Now >= o.until; over {
		o.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, "the coordinator has not answered, and may yet make the change; it needs a majority of data centers")
	} else if o.resend.Due(g.env) {
		g.sendOrder(o)
	}
	return over
}
