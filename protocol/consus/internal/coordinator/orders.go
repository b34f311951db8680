package coordinator

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// These keep a configuration small enough to send whole.
const (
	maxReceipts = 32
	maxTables   = 256
	maxTenants  = 32
	maxName     = 80
	maxText     = 300 // a host and port, or a split
)

// Genesis returns the first configuration of a cluster: its servers, after some
// changes that create tenants and tables.
func Genesis(dcs []string, servers []*wire.Server, partitions, replication int, changes []*consusv1.ChangeRequest) (*wire.Config, error) {
	d := draft{Config: &wire.Config{
		Epoch: 1, Datacenters: dcs, Servers: servers, Partitions: uint32(partitions), Replication: uint32(replication),
		Tenants: []string{cluster.Default}, Layout: &wire.Layout{Since: 1}, Closing: 1, Closed: 1,
		Tables: []*wire.Table{{Name: cluster.Default, Tenant: cluster.Default, Replication: uint32(replication), Born: 1}},
	}}
	d.regroup() // first, so that each group has the number of its first member
	for _, change := range changes {
		if change.GetCreateTable() == nil && change.GetCreateTenant() == nil && change.GetGrant() == nil {
			return nil, errors.New("a new cluster can only create tenants and tables")
		}
		if err := d.change(change); err != nil {
			return nil, err
		}
	}
	d.regroup()
	d.Groups, d.Layout.Placements = slices.DeleteFunc(d.Groups, func(g *wire.Group) bool { return g.Retired != 0 }), nil
	for _, tenant := range d.Tenants {
		d.place(tenant)
	}
	return d.Config, nil
}

// Receipt returns what became of a recent order, or nil.
func Receipt(c *wire.Config, id string) *wire.Receipt {
	for _, r := range c.Receipts {
		if r.Id == id {
			return r
		}
	}
	return nil
}

// ripe holds back a table until its name's last is gone. A server that has missed both
// changes could otherwise still commit to the old one.
//
// It also holds one back while a backup has no version yet. That version could have half of a transaction in a table that the backup leaves out.
func (d draft) ripe(order *wire.Order) bool {
	if order.Change.GetCreateTable() != nil && d.BackupAt != 0 && d.BackupVersion == 0 && d.Format >= cluster.HistoryFormat {
		return false
	}
	return !slices.ContainsFunc(d.Tables, func(t *wire.Table) bool { return t.Dropped != 0 && t.Name == order.Change.GetCreateTable().GetName() })
}

// take records a refusal too, so that a late copy of the order cannot succeed.
func (d draft) take(order *wire.Order) {
	receipt := &wire.Receipt{Id: order.Change.Id, Epoch: d.Epoch}
	if err := d.change(order.Change); err != nil {
		d.probe(role.ProbeChangeRefused)
		receipt.Refusal = err.Error()
	}
	receipt.Backup = d.Backup
	if d.Receipts = append(d.Receipts, receipt); len(d.Receipts) > maxReceipts {
		d.ReceiptsAfter, d.Receipts = d.Receipts[0].Epoch, d.Receipts[1:]
	}
}

// change leaves the draft as it was, if it fails.
func (d draft) change(request *consusv1.ChangeRequest) error {
	switch c := request.Change.(type) {
	case *consusv1.ChangeRequest_AddServer:
		return d.addServer(c.AddServer)
	case *consusv1.ChangeRequest_RemoveServer:
		return d.setState(c.RemoveServer, wire.Server_LEAVING)
	case *consusv1.ChangeRequest_FailServer:
		return d.setState(c.FailServer, wire.Server_FAILED)
	case *consusv1.ChangeRequest_ReviveServer:
		return d.setState(c.ReviveServer, wire.Server_ACTIVE)
	case *consusv1.ChangeRequest_AddDatacenter:
		return d.addDatacenter(c.AddDatacenter)
	case *consusv1.ChangeRequest_RemoveDatacenter:
		return d.removeDatacenter(c.RemoveDatacenter)
	case *consusv1.ChangeRequest_RevokeCertificate:
		return d.revoke(c.RevokeCertificate)
	case *consusv1.ChangeRequest_CreateTable:
		return d.createTable(c.CreateTable)
	case *consusv1.ChangeRequest_DropTable:
		return d.dropTable(c.DropTable)
	case *consusv1.ChangeRequest_CreateTenant:
		return d.createTenant(c.CreateTenant)
	case *consusv1.ChangeRequest_DropTenant:
		return d.dropTenant(c.DropTenant)
	case *consusv1.ChangeRequest_Grant:
		return d.grant(c.Grant, true)
	case *consusv1.ChangeRequest_Revoke:
		return d.grant(c.Revoke, false)
	case *consusv1.ChangeRequest_BeginBackup:
		return d.beginBackup()
	case *consusv1.ChangeRequest_EndBackup:
		if c.EndBackup == max(d.Backup, d.Generation) {
			d.BackupAt = 0
		}
		return nil
	}
	return errors.New("the request holds no change")
}

// checkName keeps names fit for file names and for a terminal.
func checkName(kind, name string, taken bool) error {
	const first = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	switch {
	case name == "" || len(name) > maxName || !strings.Contains(first, name[:1]) || strings.Trim(name, first+"_.-") != "":
		return fmt.Errorf("%s %.100q needs a name of up to %d letters, digits, dots, hyphens and underscores, which starts with a letter or digit", kind, name, maxName)
	case taken:
		return fmt.Errorf("there is already a %s %q", kind, name)
	}
	return nil
}

func unknown(kind, name string) error { return fmt.Errorf("there is no %s %.100q", kind, name) }
