package main

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"
	reflection "google.golang.org/grpc/reflection/grpc_reflection_v1"

	"example.com/consus/internal/cli"
	api "example.com/consus/protocol/consus/consusv1"
)

// stockTLS is what any program would make of the files.
func (s rig) stockTLS(name string) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	authority, err := os.ReadFile(s.path("ca.crt"))
	must(s.T, err)
	if config.RootCAs.AppendCertsFromPEM(authority); name != "" {
		pair, err := tls.LoadX509KeyPair(s.path(name+".crt"), s.path(name+".key"))
		must(s.T, err)
		config.Certificates = []tls.Certificate{pair}
	}
	return config
}

func TestCertificatesSayWhoMayDoWhat(t *testing.T) {
	s := newRig(t, "init --datacenters a,b --servers 1 --hosts localhost,127.0.0.1")
	server := s.serve("a-1", "--pprof")
	s.serve("b-1")
	keys, _ := filepath.Glob(s.path("*.key"))
	for _, path := range keys {
		if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 || len(keys) != 4 {
			t.Errorf("%s: %v, %v", path, info.Mode(), err)
		}
	}
	s.do("put k v").want(t, 0)
	s.do("admin create-tenant shop").want(t, 0)
	s.do("admin create-table orders --tenant shop").want(t, 0)
	s.do("admin issue-cert app --tenant shop --dir %s", s.dir).want(t, 0, "app.key")
	s.do("admin issue-cert ca --dir %s", s.dir).want(t, cli.BadUsage, "already exists")
	app := "--cert " + s.path("app.crt")

	s.do("put k v --table orders %s", app).want(t, 0)
	s.do("get k %s", app).want(t, cli.BadUsage, "table default has not been granted to tenant shop")
	s.do("get k --tenant default %s", app).want(t, cli.BadUsage, "certificate is for tenant shop")
	s.do("admin grant default shop %s", app).want(t, cli.BadUsage, "administrator")
	s.do("admin grant default shop").want(t, 0)
	s.do("get k %s", app).want(t, 0, "v")
	s.do("admin revoke default shop").want(t, 0)
	s.do("get k %s", app).want(t, cli.BadUsage, "not been granted")
	open, err := s.connect(0).Begin(t.Context())
	must(t, err)
	s.do("outcome %s %s", open.ID(), app).want(t, cli.BadUsage, "another tenant")
	must(t, open.Commit(t.Context()))

	s.do("get k --cert %s", s.path("a-1.crt")).want(t, cli.BadUsage, "not good for the client port")
	s.do("get k --cert= --timeout 2s").want(t, cli.NoAnswer, "needs a certificate")
	s.wantPage(s.stockTLS(""), "/readyz", http.StatusOK)
	s.wantPage(s.stockTLS(""), "/metrics", http.StatusUnauthorized)
	s.wantPage(s.stockTLS("app"), "/metrics", http.StatusOK, "consus_certificate_expiry")
	s.wantPage(s.stockTLS("app"), "/debug/pprof/", http.StatusForbidden)
	s.wantPage(s.stockTLS("admin"), "/debug/pprof/", http.StatusOK)

	// Not even an administrator may act as a peer.
	peer, err := tls.Dial("tcp", endpoint(s.port+peerOffset), s.stockTLS("admin"))
	must(t, err)
	if _, err := peer.Read(make([]byte, 1)); err == nil || !strings.Contains(err.Error(), "bad certificate") {
		t.Errorf("got %v", err)
	}
	must(t, peer.Close())
	eventually(t, "a warning", func() bool { return strings.Contains(server.said(), "has no server's certificate") })

	s.do("admin add-server a-2 --datacenter a --dir %s --port %d", s.dir, s.port).want(t, 0)
	s.serve("a-2")
	s.do("get k --endpoints %s --timeout 1m", endpoint(s.port+2)).want(t, 0, "v")
}

func TestCertificatesReloadWithoutARestart(t *testing.T) {
	s := newRig(t, "init --datacenters a --servers 1")
	server := s.serve("a-1")
	serial := func() string {
		conn, err := tls.Dial("tcp", endpoint(s.port), s.stockTLS("admin"))
		must(t, err)
		defer func() { must(t, conn.Close()) }()
		return conn.ConnectionState().PeerCertificates[0].SerialNumber.String()
	}
	first := serial()
	s.do("admin renew-cert %s --dir %s", s.path("a-1.toml"), s.dir).want(t, 0)
	s.do("admin renew-cert %s --dir %s", s.path("admin.crt"), s.dir).want(t, 0)
	s.do("status").want(t, 0)
	s.do("admin renew-cert %s --dir %s", s.path("ca.crt"), s.dir).want(t, cli.BadUsage, "not a client's certificate")
	renewed := serial()
	must(t, os.WriteFile(s.path("a-1.crt"), []byte("garbage"), 0o600))
	if kept := serial(); renewed == first || kept != renewed {
		t.Errorf("serial numbers %s, %s and %s", first, renewed, kept)
	}
	eventually(t, "a warning", func() bool { return strings.Contains(server.said(), "keeping the old certificate") })
}

func TestRenewalKeepsAShortLifeShort(t *testing.T) {
	s := newRig(t, "init --datacenters a --servers 1")
	s.do("admin issue-cert brief --dir %s --valid-for 1h", s.dir).want(t, 0)
	for _, c := range []struct {
		flags string
		want  time.Duration
	}{{"", time.Hour}, {"--valid-for 48h", 48 * time.Hour}, {"", 48 * time.Hour}} {
		s.do("admin renew-cert %s --dir %s %s", s.path("brief.crt"), s.dir, c.flags).want(t, 0)
		pair, err := tls.LoadX509KeyPair(s.path("brief.crt"), s.path("brief.key"))
		must(t, err)
		if left := time.Until(pair.Leaf.NotAfter); left.Round(time.Hour) != c.want {
			t.Errorf("renewed with %q, it has %v left, not %v", c.flags, left, c.want)
		}
	}
}

func TestPeerOfAnotherClusterIsRefusedNamingBoth(t *testing.T) {
	for _, flags := range []string{"", "--insecure"} {
		theirs, ours := newRig(t, "init --datacenters a,b --servers 1 "+flags), newRig(t, "init --datacenters a,b --servers 1 "+flags)
		theirs.edit("b-1.toml", endpoint(theirs.port+peerOffset), endpoint(ours.port+peerOffset))
		own, stranger := ours.serve("a-1"), theirs.serve("b-1")
		var ids []string
		for _, s := range []rig{ours, theirs} {
			c, err := readConfig(s.path("a-1.toml"))
			must(t, err)
			ids = append(ids, c.Cluster)
		}
		eventually(t, "a warning with both ids", func() bool {
			for line := range strings.Lines(own.said() + stranger.said()) {
				if strings.Contains(line, ids[0]) && strings.Contains(line, ids[1]) {
					return true
				}
			}
			return false
		})
	}
}

func TestStockGRPCClient(t *testing.T) {
	s, ctx := newRig(t, "init --datacenters a --servers 1"), t.Context()
	s.serve("a-1")
	conn, err := grpc.NewClient(endpoint(s.port), grpc.WithTransportCredentials(credentials.NewTLS(s.stockTLS("admin"))))
	must(t, err)
	defer func() { must(t, conn.Close()) }()

	var begun api.BeginResponse
	var ended api.CommitResponse
	must(t, conn.Invoke(ctx, "/consus.v1.Store/Begin", &api.BeginRequest{}, &begun))
	must(t, conn.Invoke(ctx, "/consus.v1.Store/Commit", &api.CommitRequest{Id: begun.Id, Writes: []*api.Mutation{{Key: []byte{0, 0xff}, Value: []byte{0xfe}}}}, &ended))
	s.do("get 00ff --encoding hex").want(t, 0, "fe\n")

	health, err := grpc_health_v1.NewHealthClient(conn).Check(ctx, &grpc_health_v1.HealthCheckRequest{})
	if err != nil || health.Status != grpc_health_v1.HealthCheckResponse_SERVING {
		t.Errorf("got %v, %v", health, err)
	}
	stream, err := reflection.NewServerReflectionClient(conn).ServerReflectionInfo(ctx)
	must(t, err)
	for _, symbol := range []string{"consus.v1.Store", "consus.v1.Admin"} {
		must(t, stream.Send(&reflection.ServerReflectionRequest{MessageRequest: &reflection.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: symbol}}))
		if answer, err := stream.Recv(); len(answer.GetFileDescriptorResponse().GetFileDescriptorProto()) == 0 {
			t.Errorf("got %v, %v", answer, err)
		}
	}
}
