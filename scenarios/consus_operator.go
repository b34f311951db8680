package scenarios

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/sim"
)

func (c *consusClient) change(o *sim.Order) *consusv1.ChangeRequest {
	r, joiner := &consusv1.ChangeRequest{Id: o.ID}, c.setup.Members[o.Server]
	switch o.Kind {
	case sim.AddServer:
		r.Change = &consusv1.ChangeRequest_AddServer{AddServer: &consusv1.AddServer{Name: joiner.Name, Number: uint32(o.Server), Datacenter: o.Target}}
	case sim.ReplaceServer:
		r.Change = &consusv1.ChangeRequest_AddServer{AddServer: &consusv1.AddServer{Name: joiner.Name, Number: uint32(o.Server), Replaces: o.Target}}
	case sim.RemoveServer:
		r.Change = &consusv1.ChangeRequest_RemoveServer{RemoveServer: o.Target}
	case sim.FailServer:
		r.Change = &consusv1.ChangeRequest_FailServer{FailServer: o.Target}
	case sim.ReviveServer:
		r.Change = &consusv1.ChangeRequest_ReviveServer{ReviveServer: o.Target}
	case sim.CreateTenant:
		r.Change = &consusv1.ChangeRequest_CreateTenant{CreateTenant: &consusv1.CreateTenant{Name: o.Target, Servers: []string{o.Target}}}
	case sim.DropTenant:
		r.Change = &consusv1.ChangeRequest_DropTenant{DropTenant: o.Target}
	case sim.CreateTable:
		r.Change = &consusv1.ChangeRequest_CreateTable{CreateTable: &consusv1.Table{Name: scratch + o.Target}}
	case sim.DropTable:
		r.Change = &consusv1.ChangeRequest_DropTable{DropTable: scratch + o.Target}
	}
	return r
}

// scratch keeps the tables that changes name apart from those of the workload.
const scratch = "scratch-"

// operated takes the answer to an order. A new table then gets a key, if all goes
// well, so that there is something to move and to drop.
func (c *consusClient) operated(answer *consusv1.Answer, out *protocol.Effects) *sim.Reply {
	call := &consusv1.Call{}
	switch {
	case answer.GetRefusal().GetCause() == consusv1.Refusal_CAUSE_DECLINED:
		return &sim.Reply{Status: sim.Failed, Value: answer.GetRefusal().Message}
	case c.order.Kind != sim.CreateTable || answer.GetRefusal() != nil || answer.GetEnded() != nil:
		return &sim.Reply{}
	case answer.GetChange() != nil:
		call.Request = &consusv1.Call_Begin{Begin: &consusv1.BeginRequest{}}
	case answer.GetBegin() != nil:
		c.id = answer.GetBegin().Id
		call.Request = &consusv1.Call_Put{Put: &consusv1.PutRequest{Id: c.id, Table: scratch + c.order.Target, Key: []byte(c.id)}}
	default:
		call.Request = &consusv1.Call_Commit{Commit: &consusv1.CommitRequest{Id: c.id}}
	}
	c.call(call, 3*c.patience, out)
	return nil
}
