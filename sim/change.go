package sim

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"example.com/consus/protocol"
)

// The kinds of change. Those that add a server give it the next number in its
// data center. A tenant that is created takes one server, and that server's name.
const (
	AddServer     = "add-server"
	RemoveServer  = "remove-server"
	ReplaceServer = "replace-server"
	FailServer    = "fail-server"
	ReviveServer  = "revive-server"
	CreateTenant  = "create-tenant"
	DropTenant    = "drop-tenant"
	CreateTable   = "create-table"
	DropTable     = "drop-table"
	Backup        = "backup"
)

// replaceDelay is how soon, by default, an operator acts on a lost disk.
const replaceDelay = time.Second

var changeKinds = []string{AddServer, RemoveServer, ReplaceServer, FailServer, ReviveServer, CreateTenant, DropTenant, CreateTable, DropTable, Backup}

// Order is a change, as an operator asks for it.
type Order struct {
	Change
	// ID is the same in each of the operator's lives.
	ID string
	// Server is the address of the server that it adds, if it adds one.
	Server protocol.Addr
	site   int
}

// Member is a server of a run.
type Member struct {
	Name, Datacenter string
	// Tenant is empty for a server that starts out with none.
	Tenant string
}

// roster returns every server, and the orders: one for each change, and one to
// replace each server that loses its disk.
func (s *Scenario) roster() (members []Member, orders []Order) {
	dcs, each := s.Cluster.Datacenters, s.Cluster.Servers
	for i, name := range s.numbered("", each) {
		members = append(members, Member{name, dcs[i/each], s.tenantOf(each-i%each, func(t Tenant) int { return t.Servers }).Name})
	}
	changes := slices.Clone(s.Changes)
	for _, f := range s.Faults {
		for _, m := range members {
			if f.Kind == kindLoseDisk && (f.Target == m.Name || f.Target == m.Datacenter) {
				changes = append(changes, Change{At: f.At + cmp.Or(f.By, Duration(replaceDelay)), Kind: ReplaceServer, Target: m.Name})
			}
		}
	}
	sizes := slices.Repeat([]int{each}, len(dcs))
	for i, c := range changes {
		o := Order{Change: c, ID: strconv.Itoa(i + 1), site: max(slices.Index(dcs, c.Target), 0)}
		if i := slices.IndexFunc(members, func(m Member) bool { return m.Name == c.Target }); i >= 0 {
			o.site = slices.Index(dcs, members[i].Datacenter)
		}
		if c.Kind == AddServer || c.Kind == ReplaceServer {
			sizes[o.site]++
			o.Server = protocol.Addr(len(members))
			members = append(members, Member{Name: dcs[o.site] + "-" + strconv.Itoa(sizes[o.site]), Datacenter: dcs[o.site]})
		}
		orders = append(orders, o)
	}
	return members, orders
}

// tenantOf returns the tenant of the n-th last server or client of a data center.
func (s *Scenario) tenantOf(n int, takes func(Tenant) int) (t tenancy) {
	for i, tenant := range s.Tenants {
		if n -= takes(tenant); n <= 0 {
			return tenancy{tenant, (i + 1) * s.Workload.Keys}
		}
	}
	return t
}

// tenancy is a tenant, and the number of its first key. The zero value is the default tenant.
type tenancy struct {
	Tenant
	firstKey int
}

func (s *Scenario) checkChanges(m *mistakes, system System) {
	if !system.Grows {
		m.unless(s.Changes == nil, "change", "this system's servers never change")
		m.unless(s.Tenants == nil, "tenant", "this system has no tenants")
		m.unless(!s.Churn, "churn", "this system's servers never change")
	}
	m.unless(len(s.Changes) <= maxChanges, "change", "a scenario has at most %d changes", maxChanges)
	servers, clients := s.Cluster.Servers, s.Workload.Clients
	for i, t := range s.Tenants {
		path := fmt.Sprintf("tenant.%d.", i)
		taken := t.Name == DefaultTenant || slices.ContainsFunc(s.Tenants[:i], func(other Tenant) bool { return other.Name == t.Name })
		m.unless(datacenterName.MatchString(t.Name) && !taken, path+"name", "a tenant needs a name of its own, of letters, digits, dots, hyphens and underscores, not %q", t.Name)
		m.unless(t.Servers >= 1 && t.Servers < servers, path+"servers", "tenant %s takes %d servers; it needs one, and must leave one of the %d that are left", t.Name, t.Servers, servers)
		m.unless(t.Clients >= 0 && t.Clients <= clients, path+"clients", "tenant %s takes %d clients, and workload.clients leaves %d", t.Name, t.Clients, clients)
		servers, clients = servers-t.Servers, clients-t.Clients
	}
	for i := 0; i < len(s.Changes) && m.first == nil; i++ {
		c, path := s.Changes[i], fmt.Sprintf("change.%d.", i)
		m.unless(c.At >= 0 && c.At < s.Duration, path+"at", "the change comes at %v, outside the load, which runs from 0s to %v", c.At, s.Duration)
		switch m.oneOf(c.Kind, changeKinds, path+"kind", "unknown kind of change %q"); c.Kind {
		case AddServer, Backup:
			m.oneOf(c.Target, s.Cluster.Datacenters, path+"target", "target %q is not a data center")
		case CreateTable, DropTable:
			m.unless(datacenterName.MatchString(c.Target), path+"target", "target %q is no name for a table", c.Target)
		default:
			earlier := Scenario{Cluster: s.Cluster, Changes: s.Changes[:i]}
			m.oneOf(c.Target, earlier.serverNames(), path+"target", "target %q is not a server, or is added further down")
		}
	}
}

// addOperator gives an order a process of its own, which asks until it has an answer.
func (r *run) addOperator(o Order) {
	w := r.addWorker(r.addProcess(r.plan.operatorName(o), o.site))
	w.order, w.next = &o, func() *job { return nil }
}

func (s *Scenario) operatorName(o Order) string {
	return s.Cluster.Datacenters[o.site] + "-" + operatorPrefix + o.ID
}

func (w *worker) operate() {
	o := w.order
	w.run.note(Ordered, w.process, o.Kind+" "+o.Target)
	w.do(Request{Kind: Operate, Order: o}, func(reply Reply) {
		if reply.Status == Unknown {
			w.SetTimer(time.Millisecond, wakeTag)
			return
		}
		w.order, w.run.result.Changes = nil, append(w.run.result.Changes, Changed{o.Kind, o.Target, millis(w.run.now), reply.Value})
		w.run.note(Ordered, w.process, o.Kind+" "+o.Target+": "+cmp.Or(reply.Value, "done"))
	})
}

func (f *injection) loseDisks() {
	for _, p := range f.targets {
		if int(p.addr) < f.run.plan.founders() {
			p.lost = true
			p.crash()
		}
	}
}

// swarmChanges picks tenants, changes and a lost disk, all of which the cluster can survive.
func (s *Scenario) swarmChanges(d dice, system System) {
	if s.Tenants == nil && s.Cluster.Servers > 1 && d.oneIn(6) {
		s.Tenants = []Tenant{{Name: "guest", Servers: 1 + d(s.Cluster.Servers-1), Clients: 1 + d(s.Workload.Clients)}}
	}
	if d.oneIn(8) {
		s.Cluster.Step = cmp.Or(s.Cluster.Step, s.Network.LAN/50)
		s.Disk.Throughput = cmp.Or(s.Disk.Throughput, 50)
	}
	if !s.Churn {
		return
	}
	kinds := slices.Concat(changeKinds, []string{AddServer, AddServer, RemoveServer, RemoveServer, ReplaceServer, Backup})
	spareDCs, spareServers := system.Spare(s.setup())
	lose := spareDCs+spareServers > 0 && d.oneIn(2)
	if lose && spareDCs == 0 {
		kinds = []string{AddServer, CreateTable, Backup} // any other may leave too few copies
	}
	for range pick(d, 1, 1, 2, 3, 5) {
		c := Change{At: s.swarmTime(d), Kind: pick(d, kinds...), Target: pick(d, s.serverNames()...)}
		if undo, ok := map[string]string{ReviveServer: FailServer, DropTenant: CreateTenant, DropTable: CreateTable}[c.Kind]; c.Kind == AddServer || c.Kind == Backup {
			c.Target = pick(d, s.Cluster.Datacenters...)
		} else if ok {
			s.Changes = append(s.Changes, Change{At: c.At / 3, Kind: undo, Target: c.Target})
		}
		s.Changes = append(s.Changes, c)
	}
	if lose {
		f := Fault{Kind: kindLoseDisk, At: s.swarmTime(d), By: d.scaled(s.tempo(), 0.1, 20), Target: pick(d, s.serverNames()[:s.founders()]...)}
		if spareDCs > 0 && d.oneIn(2) {
			f.Target = pick(d, s.Cluster.Datacenters...)
		}
		s.Faults = append(s.Faults, f)
	}
}
