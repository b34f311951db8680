package scenarios

import (
	"strconv"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/sim"
)

// changeKinds are what an operator asks of Consus.
var changeKinds = []sim.ChangeKind{
	{Name: sim.AddServer, Target: sim.OfDatacenter, Adds: true, Harmless: true, Weight: 3},
	{Name: sim.RemoveServer, Weight: 3},
	{Name: sim.ReplaceServer, Replaces: true, Weight: 2},
	{Name: sim.FailServer},
	{Name: sim.ReviveServer, Undoes: sim.FailServer},
	{Name: sim.CreateTenant},
	{Name: sim.DropTenant, Undoes: sim.CreateTenant},
	{Name: sim.CreateTable, Target: sim.OfName, Harmless: true},
	{Name: sim.DropTable, Target: sim.OfName, Undoes: sim.CreateTable},
	{Name: sim.Backup, Target: sim.OfDatacenter, Harmless: true, Weight: 2},
	{Name: addDatacenter, Target: sim.OfName, Founds: true},
	{Name: removeDatacenter, Target: sim.OfDatacenter, Retires: true},
}

const (
	addDatacenter    = "add-datacenter"
	removeDatacenter = "remove-datacenter"
	// maxDeferrals is how often an operator asks again for one of those, when it has come too soon.
	maxDeferrals = 12
)

func (c *consusClient) change(o *sim.Order) *consusv1.ChangeRequest {
	r, joiner := &consusv1.ChangeRequest{Id: o.ID}, c.setup.Members[o.Server]
	if c.deferrals > 0 {
		r.Id += "." + strconv.Itoa(c.deferrals)
	}
	switch o.Kind {
	case addDatacenter:
		added := &consusv1.AddDatacenter{Name: o.Target}
		for i, m := range c.setup.Members[o.Server:][:c.setup.Servers] {
			added.Servers = append(added.Servers, &consusv1.AddServer{Name: m.Name, Number: uint32(o.Server) + uint32(i)})
		}
		r.Change = &consusv1.ChangeRequest_AddDatacenter{AddDatacenter: added}
	case removeDatacenter:
		r.Change = &consusv1.ChangeRequest_RemoveDatacenter{RemoveDatacenter: o.Target}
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
	case sim.Backup:
		r.Change = &consusv1.ChangeRequest_BeginBackup{BeginBackup: true}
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
	var call *consusv1.Call
	switch {
	case c.tooSoon(answer.GetRefusal().GetMessage()) && c.deferrals < maxDeferrals:
		c.deferrals++
		return &sim.Reply{Status: sim.Unknown, Backoff: c.patience}
	case answer.GetRefusal().GetCause() == consusv1.Refusal_CAUSE_DECLINED:
		return &sim.Reply{Status: sim.Failed, Value: answer.GetRefusal().Message}
	case c.request.Order.Kind == sim.Backup && answer.GetRefusal() == nil:
		if call = c.backUp(answer); call == nil {
			return &sim.Reply{}
		}
	case c.request.Order.Kind != sim.CreateTable || answer.GetRefusal() != nil || answer.GetEnded() != nil:
		return &sim.Reply{}
	case answer.GetChange() != nil:
		call = callBegin(&consusv1.BeginRequest{})
	case answer.GetBegin() != nil:
		c.id = answer.GetBegin().Id
		call = callMutate(c.id, &consusv1.Mutation{Table: scratch + c.request.Order.Target, Key: []byte(c.id)})
	default:
		call = callCommit(c.id, false)
	}
	c.call(c.server(), call, 3*c.patience, out)
	return nil
}

func (c *consusClient) tooSoon(refusal string) bool {
	return strings.Contains(refusal, "one at a time") || c.request.Order.Kind != sim.Backup && strings.Contains(refusal, "newest format")
}

// backUp returns the next call of a backup of the workload's last table, which the
// auditor checks. One operator in four walks away without ending it.
func (c *consusClient) backUp(answer *consusv1.Answer) *consusv1.Call {
	page := answer.GetDump()
	switch {
	case page == nil && c.dump != nil, page != nil && len(page.Next) == 0 && c.turn%4 == 0:
		return nil
	case page == nil:
		c.dump = &consusv1.DumpRequest{Table: c.tables[len(c.tables)-1].Name, Snapshot: answer.GetChange().Snapshot}
	case len(page.Next) == 0:
		return callChange(&consusv1.ChangeRequest{Change: &consusv1.ChangeRequest_EndBackup{EndBackup: page.Snapshot}})
	}
	return callDump(&consusv1.DumpRequest{Table: c.dump.Table, Snapshot: c.dump.Snapshot, Start: page.GetNext()})
}
