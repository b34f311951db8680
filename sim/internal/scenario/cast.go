package scenario

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/workload"
)

// Member is a server of a run.
type Member struct {
	Name, Datacenter string
	// Tenant is empty for a server that starts out with none.
	Tenant string
}

// Actor is a client of a run.
type Actor struct {
	Name string
	Site int
	// Tenant is empty for the default one, and Order is set for an operator.
	Tenant string
	Order  workload.Order
	// From is when a client of a data center that joins later starts work.
	From Duration
}

// Cast is the processes of a run, in the order of their addresses. Each data center has a reader, for
// the final read-back. There is an operator for each change, and for each server that is replaced.
type Cast struct {
	Datacenters                 []string
	Members                     []Member
	Clients, Readers, Operators []Actor
}

// The name of a process is a data center, a hyphen, and a number. That of a client has one of these before its number.
const (
	clientPrefix   = "c"
	readerPrefix   = "r"
	operatorPrefix = "o"
)

// CastOf returns the processes of a scenario.
func CastOf(s *Scenario, system System) (c Cast) {
	c.Datacenters = DatacentersOf(s, system)
	dcs, servers := c.Datacenters, s.Cluster.Servers
	for site, dc := range s.Cluster.Datacenters {
		for i := range servers {
			c.Members = append(c.Members, Member{numbered(dc, "", i), dc, s.tenantOf(servers-i, func(t Tenant) int { return t.Servers })})
		}
		c.addClients(s, site, 0)
	}
	sizes, founded := slices.Repeat([]int{servers}, len(dcs)), len(s.Cluster.Datacenters)
	for i, change := range slices.Concat(s.Changes, s.replacements(system, c.Members)) {
		o := Actor{Order: workload.Order{Change: change, ID: strconv.Itoa(i + 1)}, Site: max(slices.Index(dcs, change.Target), 0)}
		if i := slices.IndexFunc(c.Members, func(m Member) bool { return m.Name == change.Target }); i >= 0 {
			o.Site = slices.Index(dcs, c.Members[i].Datacenter)
		}
		switch kind := system.change(change.Kind); {
		case kind.Founds:
			o.Order.Server = protocol.Addr(len(c.Members))
			for i := range servers {
				c.Members = append(c.Members, Member{Name: numbered(change.Target, "", i), Datacenter: change.Target})
			}
			c.addClients(s, founded, change.At)
			founded++
		case kind.Adds || kind.Replaces:
			o.Order.Server = protocol.Addr(len(c.Members))
			c.Members = append(c.Members, Member{Name: numbered(dcs[o.Site], "", sizes[o.Site]), Datacenter: dcs[o.Site]})
			sizes[o.Site]++
		}
		o.Name = dcs[o.Site] + "-" + operatorPrefix + o.Order.ID
		c.Operators = append(c.Operators, o)
	}
	return c
}

func (c *Cast) addClients(s *Scenario, site int, from Duration) {
	dc, clients := c.Datacenters[site], s.Workload.Clients
	for i := range clients {
		tenant := s.tenantOf(clients-i, func(t Tenant) int { return t.Clients })
		c.Clients = append(c.Clients, Actor{Name: numbered(dc, clientPrefix, i), Site: site, Tenant: tenant, From: from})
	}
	c.Readers = append(c.Readers, Actor{Name: numbered(dc, readerPrefix, 0), Site: site})
}

// replacements returns a change for each server that loses its disk, if the system has one for that.
func (s *Scenario) replacements(system System, founders []Member) (changes []workload.Change) {
	kind := system.replacement()
	for _, f := range s.Faults {
		for _, m := range founders {
			if kind != "" && f.Kind == fault.LoseDisk && (f.Target == m.Name || f.Target == m.Datacenter) {
				changes = append(changes, workload.Change{At: f.At + cmp.Or(f.By, Duration(fault.ReplaceDelay)), Kind: kind, Target: m.Name})
			}
		}
	}
	return changes
}

// tenantOf returns the tenant of the n-th last server or client of a data center.
func (s *Scenario) tenantOf(n int, takes func(Tenant) int) string {
	for _, tenant := range s.Tenants {
		if n -= takes(tenant); n <= 0 {
			return tenant.Name
		}
	}
	return ""
}

func numbered(datacenter, prefix string, i int) string {
	return datacenter + "-" + prefix + strconv.Itoa(i+1)
}

// ServerNames lists the servers, those that join later too.
func (c Cast) ServerNames() (names []string) {
	for _, m := range c.Members {
		names = append(names, m.Name)
	}
	return names
}

// Names lists every process.
func (c Cast) Names() []string {
	return slices.Concat(c.ServerNames(), NamesOf(c.Clients, c.Readers, c.Operators))
}

// NamesOf lists some clients.
func NamesOf(actors ...[]Actor) (names []string) {
	for _, a := range slices.Concat(actors...) {
		names = append(names, a.Name)
	}
	return names
}

// DatacenterOf returns the data center in a process's name.
func DatacenterOf(process string) string { return process[:strings.LastIndex(process, "-")] }

// SetupOf returns what a system needs to know of a scenario.
func SetupOf(s *Scenario, system System) Setup {
	worst := func(d time.Duration, jitter float64) time.Duration { return d + time.Duration(float64(d)*jitter) }
	var tenants []string
	for _, t := range s.Tenants {
		tenants = append(tenants, t.Name)
	}
	wide := slices.Max(slices.Concat(Delays(s, system)...))
	if s.Regions { // the swarm has yet to add its data centers
		wide = max(wide, time.Duration(s.Network.WAN))
	}
	return Setup{
		Members:         CastOf(s, system).Members,
		DatacenterNames: DatacentersOf(s, system),
		Tenants:         tenants,
		Scans:           system.kind(s.Workload.Kind).Scans(),
		Datacenters:     len(s.Cluster.Datacenters),
		Servers:         s.Cluster.Servers,
		Clients:         s.Workload.Clients,
		Local:           worst(time.Duration(s.Network.LAN), s.Network.Jitter),
		Wide:            worst(wide, s.Network.Jitter),
		Sync:            worst(time.Duration(s.Disk.Sync+s.Disk.Read), s.Disk.Jitter),
		Tuning:          s.Tuning,
	}
}

// tempo is the unit of a swarm's times. Unless the system says otherwise, it is about the time of one transaction.
func (s *Scenario) tempo(system System) Duration {
	setup := SetupOf(s, system)
	tempo := 2*setup.Wide + 12*(setup.Local+setup.Sync)
	if system.Shape.Tempo != nil {
		tempo = max(system.Shape.Tempo(setup), time.Microsecond)
	}
	return Duration(tempo.Round(time.Microsecond))
}

// StageOf returns what faults need to know of a scenario.
func StageOf(s *Scenario, system System) *fault.Stage {
	cast := CastOf(s, system)
	return &fault.Stage{
		Datacenters: cast.Datacenters, Servers: cast.ServerNames(), Clients: NamesOf(cast.Clients), Helpers: NamesOf(cast.Readers, cast.Operators),
		Founders: s.founders(), Duration: s.Duration, Tempo: s.tempo(system), LAN: s.Network.LAN, Traits: TraitsOf(system),
	}
}
