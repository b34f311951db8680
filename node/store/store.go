// Package store runs a Consus server: the state machine of package consus on a
// node, behind a port that speaks gRPC, Connect and plain JSON over HTTP.
package store

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"time"

	"connectrpc.com/connect"

	"example.com/consus/node"
	"example.com/consus/node/internal/consusv1connect"
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus"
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

// maxRequestSize leaves room for the largest value in JSON.
const maxRequestSize = 4 << 20

// Server is a running server.
type Server struct {
	node *node.Node
	http *http.Server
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

func (c Cluster) find(name string) (uint32, *consus.Cluster, error) {
	config := consus.Config{Partitions: c.Partitions, Wide: c.WAN, Silence: c.FailAfter, Retention: c.Retention}
	for _, m := range c.Members {
		config.Servers = append(config.Servers, consus.Server(m))
	}
	for self, m := range c.all() {
		if m.Name == name {
			cluster, err := consus.NewCluster(config)
			return self, cluster, err
		}
	}
	return 0, nil, fmt.Errorf("the cluster has no server %q", name)
}

// Format makes the data folder of a new server.
func (c Cluster) Format(name, dir string) error {
	self, _, err := c.find(name)
	if err != nil {
		return err
	}
	return node.Format(dir, c.identity(self))
}

// Start runs a server on a folder that Format made.
func (c Cluster) Start(name, dir string) (*Server, error) {
	self, cluster, err := c.find(name)
	if err != nil {
		return nil, err
	}
	api := &service{cluster: c.ID, waiting: map[uint64]waiter{}}
	config := node.Config{Identity: c.identity(self), Dir: dir, Self: protocol.Addr(self), Peers: map[protocol.Addr]node.Peer{}, ToClient: api.deliver}
	all := c.all()
	for number, m := range all {
		peer := node.Peer{HostPort: m.Peers}
		if m.Datacenter != all[self].Datacenter {
			peer.Delay = c.Delay
		}
		config.Peers[protocol.Addr(number)] = peer
	}
	if api.node, err = node.Start(config, cluster.NewServer(config.Self)); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", all[self].Clients)
	if err != nil {
		return nil, errors.Join(err, api.node.Close())
	}
	mux := http.NewServeMux()
	mux.Handle(consusv1connect.NewStoreHandler(api, connect.WithReadMaxBytes(maxRequestSize)))
	mux.Handle(consusv1connect.NewAdminHandler(api, connect.WithReadMaxBytes(maxRequestSize)))
	s := &Server{node: api.node, http: &http.Server{Handler: refuseBrowsers(mux), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, Protocols: new(http.Protocols)}}
	s.http.Protocols.SetHTTP1(true)
	s.http.Protocols.SetUnencryptedHTTP2(true)
	go s.http.Serve(listener) //nolint:errcheck // It returns only once Close has closed the listener.
	return s, nil
}

// refuseBrowsers keeps web pages from driving a cluster on the user's machine.
// A browser names the page's origin on every POST.
func refuseBrowsers(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Origin") != "" {
			http.Error(w, "requests from web pages are refused", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// Done is closed when the server stops, as it does on a disk error.
func (s *Server) Done() <-chan struct{} { return s.node.Done() }

// Close gives the calls under way a moment to finish, and stops the server. It
// returns the error that had stopped it, if any.
func (s *Server) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = s.http.Shutdown(ctx) // what is left is cut off below
	return errors.Join(s.node.Close(), s.http.Close())
}
