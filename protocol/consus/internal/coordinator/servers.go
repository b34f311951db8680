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
	"example.com/consus/protocol/consus/internal/wire"
)

func (d draft) server(name string) *wire.Server {
	if i := slices.IndexFunc(d.Servers, func(s *wire.Server) bool { return s.Name == name }); i >= 0 {
		return d.Servers[i]
	}
	return nil
}

func (d draft) addServer(r *consusv1.AddServer) error {
	dc, tenant := d.dc(r.Datacenter), cmp.Or(r.Tenant, cluster.Default)
	if old := d.server(r.Replaces); old != nil {
		dc, tenant = int(old.Datacenter), old.Tenant
	} else if r.Replaces != "" {
		return unknown("server", r.Replaces)
	}
	switch {
	case dc < 0:
		return unknown("data center", r.Datacenter)
	case d.leaving(dc):
		return fmt.Errorf("data center %s is leaving", d.Datacenters[dc])
	}
	return d.enlist(r, dc, tenant)
}

// enlist takes a server on, to be put to work once it is heard.
func (d draft) enlist(r *consusv1.AddServer, dc int, tenant string) error {
	size := 0
	for _, s := range d.Servers {
		for _, address := range []string{r.Clients, r.Peers} {
			if address != "" && (address == s.Clients || address == s.Peers) {
				return fmt.Errorf("server %s already listens on %.100q", s.Name, address)
			}
		}
		if int(s.Datacenter) == dc && s.State != wire.Server_LEAVING && s.Name != r.Replaces {
			size++
		}
	}
	place, taken := slices.BinarySearchFunc(d.Servers, r.Number, func(s *wire.Server, addr uint32) int { return cmp.Compare(s.Addr, addr) })
	switch err := checkName("server", r.Name, d.server(r.Name) != nil); {
	case err != nil:
		return err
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
		Addr: r.Number, Name: r.Name, Datacenter: uint32(dc), Tenant: tenant, State: wire.Server_JOINING, Replaces: r.Replaces, Clients: r.Clients, Peers: r.Peers,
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
	err := cmp.Or(d.checkDatacenter(s.Datacenter), d.checkSources(s))
	if err == nil && !d.seated() {
		err = errors.New("the coordinator would have no quorum; start or replace the servers that are down first")
	}
	if err != nil {
		s.State = wire.Server_ACTIVE
		return fmt.Errorf("without %s, %w", s.Name, err)
	}
	return nil
}

// checkDatacenter checks that each group that a DC is to have can work now.
func (d draft) checkDatacenter(dc uint32) error {
	if len(d.own(cluster.Default, dc)) == 0 {
		return fmt.Errorf("data center %s would have no server for the default tenant; add one first", d.Datacenters[dc])
	}
	for _, tenant := range d.Tenants {
		own := rebalance.Goal(d.own(tenant, dc))
		for first := 0; first < len(own) && d.leader != nil; first++ {
			group := own.From(first, int(d.Replication))
			if up := those(group, d.alive); !up.MajorityOf(len(group)) {
				return fmt.Errorf("data center %s would have no quorum: %d of the %d servers in one of its groups are up; start or replace the others first", d.Datacenters[dc], up.Len(), len(group))
			}
		}
	}
	return nil
}

// checkSources checks that all of a server's data can be copied from somewhere.
func (d draft) checkSources(s *wire.Server) error {
	for _, t := range d.Tables {
		for partition := range int(d.Partitions) {
			var whole []int // the DCs where the live replicas meet every majority
			held := false
			for _, p := range d.Layout.Placements {
				ring := p.Rings[partition].Servers
				if ring = ring[:min(int(t.Replication), len(ring))]; p.Tenant != t.Tenant {
					continue
				}
				if held = held || slices.Contains(ring, s.Addr); those(ring, d.alive).Blocks(len(ring)) {
					whole = append(whole, int(p.Datacenter))
				}
			}
			isWhole := func(dc int) bool { return slices.Contains(whole, dc) }
			if held && !isWhole(int(s.Datacenter)) && !d.voters().Enough(d.leader.env.Meeting(), isWhole) {
				return fmt.Errorf("partition %d of table %s would have no quorum to be copied from; start the servers that are down first", partition, t.Name)
			}
		}
	}
	return nil
}
