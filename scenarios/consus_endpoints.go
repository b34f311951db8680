package scenarios

import (
	"cmp"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus"
	"example.com/consus/sim"
)

// chooseServers lists those of its data center, and starts with one of its tenant's.
// An operator may use any.
func (c *consusClient) chooseServers(r sim.Request) {
	var others []protocol.Addr
	late := slices.Index(c.setup.DatacenterNames, c.datacenter) >= c.setup.Datacenters
	for addr, m := range c.setup.Members {
		if m.Datacenter == c.datacenter && (late || m.Tenant == r.Table && addr < c.setup.Datacenters*c.setup.Servers) {
			c.servers = append(c.servers, protocol.Addr(addr))
		} else if m.Datacenter == c.datacenter || r.Kind == sim.Operate {
			others = append(others, protocol.Addr(addr))
		}
	}
	c.turn, c.servers = c.turn%uint64(len(c.servers)), append(c.servers, others...)
}

// emigrate adds the servers of the other data centers to its list, once its own is not at work.
// It looks at the cluster's configuration, where a real client would be told by its operator.
func (c *consusClient) emigrate() {
	if c.emigrant || c.Votes(c.datacenter) {
		return
	}
	c.emigrant, c.turn = true, uint64(len(c.servers))
	for addr := range c.setup.Members {
		if !slices.Contains(c.servers, protocol.Addr(addr)) {
			c.servers = append(c.servers, protocol.Addr(addr))
		}
	}
}

// chooseCredentials confines some clients to their tenant, and makes administrators of the
// rest. A reader must be one, since it goes through every tenant's keys and outcomes.
func (c *consusClient) chooseCredentials(r sim.Request) {
	if c.calls == plainCalls {
		return
	}
	c.credentials = credentials{certified: consus.Default}
	if c.mayConfine && c.chance.IntN(2) == 0 {
		c.credentials = credentials{certified: cmp.Or(r.Table, consus.Default), confined: true}
	}
}

func (c *consusClient) server() protocol.Addr { return c.servers[c.turn%uint64(len(c.servers))] }
