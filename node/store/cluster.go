package store

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"time"

	"example.com/consus/node"
	"example.com/consus/node/backup"
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus"
	api "example.com/consus/protocol/consus/consusv1"
)

// Cluster is what a server needs to know before its first start.
type Cluster struct {
	ID string
	// Members lists the founders, whose places are their numbers. Every founder needs
	// the same list, apart from host names and ports.
	Members []Member
	// Partitions is how many each table has. Zero stands for the most.
	Partitions int
	// Joined lists later servers. One that joins need know only itself.
	Joined map[uint32]Member
	// FailAfter is how long a server may be silent before it is tagged as failed, and
	// Retention how long an outcome is kept. Zero stands for a default.
	FailAfter, Retention time.Duration
	// TxnTimeLimit is how long a transaction may stay open. Zero stands for a default.
	TxnTimeLimit time.Duration
	// History is how far back snapshots and watches can go. Zero stands for a default.
	History time.Duration
	// WAN is the longest one-way delay between data centers. Time-outs follow
	// from it. Zero stands for a default that suits the whole planet.
	WAN time.Duration
	// Delay is added to all traffic between data centers, for experiments.
	Delay time.Duration
}

// Member is one server, and the host:port pairs that it listens on.
type Member struct {
	Name, Datacenter string
	Clients, Peers   string
}

func (c Cluster) all() map[uint32]Member {
	all := map[uint32]Member{}
	maps.Copy(all, c.Joined)
	for number, m := range c.Members {
		all[uint32(number)] = m
	}
	return all
}

// identity ties a founder's folder to the list of founders and the number of
// partitions: the first configuration follows from them.
func (c Cluster) identity(self uint32) node.Identity {
	id := node.Identity{Cluster: c.ID, Server: fmt.Sprintf("%s (number %d)", c.all()[self].Name, self)}
	if int(self) < len(c.Members) {
		founders := sha256.New()
		fmt.Fprint(founders, cmp.Or(c.Partitions, consus.MaxPartitions))
		for _, m := range c.Members {
			fmt.Fprintf(founders, "%q %q ", m.Name, m.Datacenter)
		}
		id.Server += fmt.Sprintf(" of founders %.4x", founders.Sum(nil))
	}
	return id
}

func (c Cluster) config() consus.Config {
	config := consus.Config{Partitions: c.Partitions, Wide: c.WAN, Silence: c.FailAfter, Retention: c.Retention, Lifetime: c.TxnTimeLimit, History: c.History}
	for _, m := range c.Members {
		config.Servers = append(config.Servers, consus.Server(m))
	}
	return config
}

func (c Cluster) number(name string) (uint32, error) {
	for number, m := range c.all() {
		if m.Name == name {
			return number, nil
		}
	}
	return 0, fmt.Errorf("the cluster has no server %q", name)
}

// find returns a server's number, and what makes the machine that fills its folder.
func (c Cluster) find(name string, schema ...*api.ChangeRequest) (uint32, *consus.Cluster, error) {
	config := c.config()
	config.Schema = schema
	self, err := c.number(name)
	cluster, invalid := consus.NewCluster(config)
	return self, cluster, cmp.Or(err, invalid)
}

// toRun is find for a machine that is to run on a node.
func (c Cluster) toRun(name string, holdFormat bool) (uint32, *consus.Cluster, error) {
	self, err := c.number(name)
	config, own := c.config(), c.all()[self]
	config.Clients, config.Peers, config.Runtime = own.Clients, own.Peers, node.FirstClient
	if holdFormat {
		config.Probation = math.MaxInt64
	}
	cluster, invalid := consus.NewCluster(config)
	return self, cluster, cmp.Or(err, invalid)
}

// Format makes the data folder of a new server.
func (c Cluster) Format(name, dir string) error {
	self, _, err := c.find(name)
	if err != nil {
		return err
	}
	return node.Format(dir, c.identity(self), nil)
}

// Restore makes the data folder of a founder, with its share of a backup. Every founder
// needs the same backup. Tenants come back with their tables, and no servers of their own.
func (c Cluster) Restore(name, dir string, from *backup.Reader) error {
	var schema []*api.ChangeRequest
	for _, tenant := range from.Tenants {
		if tenant != consus.Default {
			schema = append(schema, &api.ChangeRequest{Change: &api.ChangeRequest_CreateTenant{CreateTenant: &api.CreateTenant{Name: tenant}}})
		}
	}
	for _, table := range from.Tables {
		if table.Name != consus.Default {
			schema = append(schema, &api.ChangeRequest{Change: &api.ChangeRequest_CreateTable{CreateTable: table}})
		}
		for _, tenant := range table.Granted {
			schema = append(schema, &api.ChangeRequest{Change: &api.ChangeRequest_Grant{Grant: &api.Grant{Table: table.Name, Tenant: tenant}}})
		}
	}
	self, cluster, err := c.find(name, schema...)
	if err != nil {
		return err
	}
	messages := func(yield func(protocol.Message, error) bool) {
		for {
			var m protocol.Message
			table, keys, err := from.Next()
			if err == nil {
				m, err = cluster.Import(table, keys)
			}
			if errors.Is(err, io.EOF) || !yield(m, err) {
				return
			}
		}
	}
	addr := protocol.Addr(self)
	return node.Format(dir, c.identity(self), &node.Preload{Self: addr, Machine: cluster.NewServer(addr), Messages: messages})
}
