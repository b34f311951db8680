package coordinator

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/rebalance"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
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
func Genesis(sites []string, servers []*wire.Server, partitions, replication int, changes []*consusv1.ChangeRequest) (*wire.Config, error) {
	d := draft{Config: &wire.Config{
		Epoch: 1, Sites: sites, Servers: servers, Partitions: uint32(partitions), Replication: uint32(replication),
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

func (d draft) server(name string) *wire.Server {
	if i := slices.IndexFunc(d.Servers, func(s *wire.Server) bool { return s.Name == name }); i >= 0 {
		return d.Servers[i]
	}
	return nil
}

func (d draft) addServer(r *consusv1.AddServer) error {
	site, tenant := slices.Index(d.Sites, r.Datacenter), cmp.Or(r.Tenant, cluster.Default)
	if old := d.server(r.Replaces); old != nil {
		site, tenant = int(old.Site), old.Tenant
	} else if r.Replaces != "" {
		return unknown("server", r.Replaces)
	}
	size := 0
	for _, s := range d.Servers {
		for _, address := range []string{r.Clients, r.Peers} {
			if address != "" && (address == s.Clients || address == s.Peers) {
				return fmt.Errorf("server %s already listens on %.100q", s.Name, address)
			}
		}
		if int(s.Site) == site && s.State != wire.Server_LEAVING && s.Name != r.Replaces {
			size++
		}
	}
	place, taken := slices.BinarySearchFunc(d.Servers, r.Number, func(s *wire.Server, addr uint32) int { return cmp.Compare(s.Addr, addr) })
	switch err := checkName("server", r.Name, d.server(r.Name) != nil); {
	case err != nil:
		return err
	case site < 0:
		return unknown("data center", r.Datacenter)
	case !slices.Contains(d.Tenants, tenant):
		return unknown("tenant", tenant)
	case taken || slices.Contains(d.Gone, r.Number) || r.Number > cluster.MaxAddr:
		return fmt.Errorf("server number %d has been used, or is above %d", r.Number, cluster.MaxAddr)
	case size >= cluster.MaxServers:
		return fmt.Errorf("a data center has at most %d servers", cluster.MaxServers)
	case max(len(r.Clients), len(r.Peers)) > maxText:
		return fmt.Errorf("an address has at most %d bytes", maxText)
	}
	d.Servers = slices.Insert(d.Servers, place, &wire.Server{
		Addr: r.Number, Name: r.Name, Site: uint32(site), Tenant: tenant, State: wire.Server_JOINING, Replaces: r.Replaces, Clients: r.Clients, Peers: r.Peers,
	})
	return nil
}

func (d draft) setState(name string, state wire.Server_State) error {
	switch s := d.server(name); {
	case s == nil:
		return unknown("server", name)
	case state != wire.Server_LEAVING && (s.State == wire.Server_LEAVING || s.State == wire.Server_JOINING):
		return fmt.Errorf("server %s is %s", name, strings.ToLower(s.State.String()))
	case state == wire.Server_ACTIVE && s.State != state && !d.alive(s.Addr):
		return fmt.Errorf("server %s is not running, or is out of reach", name)
	case state != wire.Server_ACTIVE && s.State == wire.Server_ACTIVE:
		return d.retire(s, state)
	default:
		s.State = state
		return nil
	}
}

// retire takes an active server out of work, unless that would lose a quorum.
func (d draft) retire(s *wire.Server, state wire.Server_State) error {
	s.State = state
	err := cmp.Or(d.checkSite(s.Site), d.checkSources(s))
	if err == nil && !d.seated() {
		err = errors.New("the coordinator would have no quorum; start or replace the servers that are down first")
	}
	if err != nil {
		s.State = wire.Server_ACTIVE
		return fmt.Errorf("without %s, %w", s.Name, err)
	}
	return nil
}

// checkSite checks that each group that a site is to have can work now.
func (d draft) checkSite(site uint32) error {
	if len(d.own(cluster.Default, site)) == 0 {
		return fmt.Errorf("data center %s would have no server for the default tenant; add one first", d.Sites[site])
	}
	for _, tenant := range d.Tenants {
		own := rebalance.Goal(d.own(tenant, site))
		for first := 0; first < len(own) && d.leader != nil; first++ {
			group := own.From(first, int(d.Replication))
			if up := those(group, d.alive); !up.MajorityOf(len(group)) {
				return fmt.Errorf("data center %s would have no quorum: %d of the %d servers in one of its groups are up; start or replace the others first", d.Sites[site], up.Len(), len(group))
			}
		}
	}
	return nil
}

// checkSources checks that all of a server's data can be copied from somewhere.
func (d draft) checkSources(s *wire.Server) error {
	for _, t := range d.Tables {
		for partition := range int(d.Partitions) {
			var whole paxos.Set // the sites where the live replicas meet every majority
			held := false
			for _, p := range d.Layout.Placements {
				ring := p.Rings[partition].Servers
				if ring = ring[:min(int(t.Replication), len(ring))]; p.Tenant != t.Tenant {
					continue
				}
				if held = held || slices.Contains(ring, s.Addr); those(ring, d.alive).Blocks(len(ring)) {
					whole = whole.With(int(p.Site))
				}
			}
			if held && !whole.Has(int(s.Site)) && !whole.Blocks(len(d.Sites)) {
				return fmt.Errorf("partition %d of table %s would have no quorum to be copied from; start the servers that are down first", partition, t.Name)
			}
		}
	}
	return nil
}
