// Package store runs a Consus server: the state machine of package consus on a
// node, behind a port that speaks gRPC, Connect and plain JSON over HTTP.
package store

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"

	"example.com/consus/node"
	"example.com/consus/node/internal/consusv1connect"
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus"
)

// Cluster is what all the servers agree on.
type Cluster struct {
	ID string
	// Members lists the servers, one data center after another.
	Members []Member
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

// sizes returns the number of servers in each data center.
func (c Cluster) sizes() []int {
	var sizes []int
	for i, m := range c.Members {
		if i == 0 || m.Datacenter != c.Members[i-1].Datacenter {
			sizes = append(sizes, 0)
		}
		sizes[len(sizes)-1]++
	}
	return sizes
}

// identity ties a folder, and each connection, to the shape of the cluster: keys
// and quorums are placed by it.
func (c Cluster) identity(self int) node.Identity {
	shape := strings.ReplaceAll(strings.Trim(fmt.Sprint(c.sizes()), "[]"), " ", "+")
	return node.Identity{Cluster: fmt.Sprintf("%s (%s servers)", c.ID, shape), Server: fmt.Sprintf("%s (number %d)", c.Members[self].Name, self)}
}

func (c Cluster) find(name string) (int, *consus.Cluster, error) {
	self := slices.IndexFunc(c.Members, func(m Member) bool { return m.Name == name })
	if self < 0 {
		return 0, nil, fmt.Errorf("the cluster has no server %q", name)
	}
	cluster, err := consus.NewCluster(consus.Config{Servers: c.sizes(), Wide: c.WAN})
	return self, cluster, err
}

// Format makes the data folder of a server of a new cluster.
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
	api := &service{waiting: map[uint64]waiter{}}
	config := node.Config{Identity: c.identity(self), Dir: dir, Self: protocol.Addr(self), ToClient: api.deliver}
	for _, m := range c.Members {
		peer := node.Peer{HostPort: m.Peers}
		if m.Datacenter != c.Members[self].Datacenter {
			peer.Delay = c.Delay
		}
		config.Peers = append(config.Peers, peer)
	}
	if api.node, err = node.Start(config, cluster.NewServer(config.Self)); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", c.Members[self].Clients)
	if err != nil {
		return nil, errors.Join(err, api.node.Close())
	}
	mux := http.NewServeMux()
	mux.Handle(consusv1connect.NewStoreHandler(api, connect.WithReadMaxBytes(maxRequestSize)))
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
