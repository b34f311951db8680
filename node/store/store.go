// Package store runs a Consus server: the state machine of package consus on a
// node, behind a port that speaks gRPC, Connect and plain JSON over HTTP.
package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"example.com/consus/node"
	"example.com/consus/node/internal/tcp"
	"example.com/consus/node/trust"
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus"
)

// Options are one server's own. The zero value is plaintext.
type Options struct {
	// Credentials turn on mutual TLS, for peers and clients.
	Credentials *trust.Credentials
	// Bind is the host to listen on, if not that of the server's addresses.
	Bind string
	// Pprof serves Go's profiles to administrators, below /debug/pprof/.
	Pprof bool
	// HoldFormat keeps the cluster from moving to a newer format, so that an earlier release can still be put back.
	HoldFormat bool
	// Clock takes the place of the wall clock, which ages come from, and the versions of the earlier formats.
	Clock func() time.Time
}

const (
	maxConnections = 4096
	// ioTimeout is how long a client may take to send a request, or to take an answer.
	ioTimeout = 30 * time.Second
	drainTime = 10 * time.Second
)

// Server is a running server.
type Server struct {
	api  *service
	http *http.Server
}

// Start runs a server on a folder that Format or Restore made.
func (c Cluster) Start(name, dir string, options Options) (*Server, error) {
	self, cluster, err := c.toRun(name, options.HoldFormat)
	if err != nil {
		return nil, err
	}
	if creds := options.Credentials; creds != nil && creds.Holder() != (trust.Holder{Cluster: c.ID, Number: self}) {
		return nil, fmt.Errorf("the certificate is not that of %s, which is server number %d of cluster %s", name, self, c.ID)
	}
	all := c.all()
	api := newService(c.ID, options.Credentials)
	config := node.Config{
		Identity: c.identity(self), Dir: dir, Self: protocol.Addr(self), Peers: map[protocol.Addr]node.Peer{}, ToClient: api.deliver,
		Listen: options.bound(all[self].Peers), Credentials: options.Credentials, Clock: options.Clock, OnProbe: api.metrics.probe, OnSync: api.metrics.synced,
		OnStall: api.metrics.stalled, Fleeting: consus.Fleeting(), Opens: api.notices.heard.Done(),
	}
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
	api.metrics.registry.MustRegister(newStockCollector(api, dir))
	listener, err := tcp.Listen(options.bound(all[self].Clients))
	if err != nil {
		return nil, errors.Join(err, api.node.Close())
	}
	select { // nobody is let in before the revoked certificates are known
	case <-config.Opens:
	case <-api.node.Done():
	}
	s := &Server{api: api, http: &http.Server{
		Handler: api.routes(all[self].Clients, options.Pprof), Protocols: new(http.Protocols), ErrorLog: slog.NewLogLogger(slog.Default().Handler(), slog.LevelWarn),
		ReadTimeout: ioTimeout, WriteTimeout: 2 * ioTimeout, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 16 << 10,
	}}
	s.http.Protocols.SetHTTP1(true)
	s.http.Protocols.SetHTTP2(true)
	s.http.Protocols.SetUnencryptedHTTP2(options.Credentials == nil)
	if listener = netutil.LimitListener(listener, maxConnections); options.Credentials == nil {
		go s.http.Serve(listener) //nolint:errcheck // It returns only once Close has closed the listener.
	} else {
		s.http.TLSConfig, s.http.ConnContext = options.Credentials.ForClients(), api.connected
		go s.http.ServeTLS(listener, "", "") //nolint:errcheck // Likewise.
	}
	go s.watch(name)
	return s, nil
}

// watch logs when the server stops being ready, and when it is ready again.
func (s *Server) watch(name string) {
	for last, tick := "", time.Tick(5*time.Second); ; {
		select {
		case <-s.Done():
			return
		case <-tick:
		}
		switch trouble := s.api.trouble(true); {
		case trouble == last || s.api.stopped():
		case trouble == "":
			last = ""
			slog.Info("ready", "server", name)
		default:
			last = trouble
			slog.Warn("not ready", "server", name, "why", trouble)
		}
	}
}

func (o Options) bound(address string) string {
	if _, port, _ := net.SplitHostPort(address); o.Bind != "" {
		return net.JoinHostPort(o.Bind, port)
	}
	return address
}

// Done is closed when the server stops, as it does on a disk error.
func (s *Server) Done() <-chan struct{} { return s.api.node.Done() }

// Drain turns new transactions away, and waits up to ten seconds for the open ones.
func (s *Server) Drain() {
	s.api.draining.Store(true)
	ctx, cancel := context.WithTimeout(context.Background(), drainTime)
	defer cancel()
	for status, err := s.api.status(ctx); err == nil && status.Open > 0; status, err = s.api.status(ctx) {
		time.Sleep(10 * time.Millisecond)
	}
}

// Close gives the calls under way a moment to finish, and stops the server. It
// returns the error that had stopped it, if any.
func (s *Server) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	s.api.closeStreams()
	_ = s.http.Shutdown(ctx) // what is left is cut off below
	return errors.Join(s.api.node.Close(), s.http.Close())
}
