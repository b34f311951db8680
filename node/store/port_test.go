package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"

	"example.com/consus/node/client"
	"example.com/consus/node/internal/consusv1connect"
	api "example.com/consus/protocol/consus/consusv1"
)

// lone runs a cluster of one server.
func lone(t *testing.T) (*Server, string) {
	var addresses []string
	listeners := []*httptest.Server{httptest.NewServer(nil), httptest.NewServer(nil)}
	for _, l := range listeners {
		addresses = append(addresses, l.Listener.Addr().String())
	}
	cluster := Cluster{ID: "lone", Members: []Member{{Name: "a", Datacenter: "a", Clients: addresses[0], Peers: addresses[1]}}}
	dir := t.TempDir()
	must(t, cluster.Format("a", dir))
	for _, l := range listeners {
		l.Close()
	}
	server, err := cluster.Start("a", dir, Options{})
	must(t, err)
	t.Cleanup(func() { must(t, server.Close()) })
	return server, addresses[0]
}

func overHTTP2(t *testing.T) *http.Client {
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport}
}

func TestJSONWithAnUnknownFieldIsRefusedByName(t *testing.T) {
	_, address := lone(t)
	via := overHTTP2(t)
	post := func(path, kind, body string) string {
		data := []byte(body)
		if strings.Contains(kind, "+") {
			data = append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(body))), body...)
		}
		response, err := via.Post("http://"+address+path, kind, bytes.NewReader(data))
		must(t, err)
		said, err := io.ReadAll(response.Body)
		must(t, errors.Join(err, response.Body.Close()))
		return string(said) + response.Header.Get("Grpc-Message") + response.Trailer.Get("Grpc-Message")
	}
	unary := []string{"application/json", "application/json; charset=UTF-8", "application/grpc+json", "application/grpc-web+json"}
	for _, c := range []struct {
		path, body string
		kinds      []string
	}{
		{"/consus.v1.Store/Put", `{"key": "aGk=", "tabel": "orders"}`, unary},
		{"/consus.v1.Store/Commit", `{"writes": [{"key": "aGk=", "tabel": "orders"}]}`, unary},
		{"/consus.v1.Admin/Change", `{"grant": {"tabel": "orders"}}`, unary},
		{"/grpc.health.v1.Health/Check", `{"tabel": ""}`, unary},
		{"/grpc.health.v1.Health/Watch", `{"tabel": ""}`, []string{"application/connect+json"}},
		{"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", `{"tabel": ""}`, []string{"application/connect+json"}},
	} {
		for _, kind := range c.kinds {
			if said := post(c.path, kind, c.body); !strings.Contains(said, "unknown field") || !strings.Contains(said, "tabel") {
				t.Errorf("%s as %s: %q", c.path, kind, said)
			}
		}
	}
	const unknownField = "\xf8\x07\x01"
	if said := post("/consus.v1.Store/Begin", "application/proto", unknownField); strings.Contains(said, "code") {
		t.Errorf("a binary request got %q", said)
	}
}

func TestHealthWatchFollowsTheServer(t *testing.T) {
	server, address := lone(t)
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(t, err)
	defer func() { must(t, conn.Close()) }()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	watch := func(service string) (until func(grpc_health_v1.HealthCheckResponse_ServingStatus)) {
		stream, err := grpc_health_v1.NewHealthClient(conn).Watch(ctx, &grpc_health_v1.HealthCheckRequest{Service: service})
		must(t, err)
		return func(want grpc_health_v1.HealthCheckResponse_ServingStatus) {
			for got, err := stream.Recv(); got.GetStatus() != want; got, err = stream.Recv() {
				must(t, err)
			}
		}
	}
	watch("other")(grpc_health_v1.HealthCheckResponse_SERVICE_UNKNOWN)
	until := watch(consusv1connect.StoreName)
	until(grpc_health_v1.HealthCheckResponse_SERVING)
	server.Drain()
	until(grpc_health_v1.HealthCheckResponse_NOT_SERVING)
}

func TestBudgetCountsWhatACallReallyHolds(t *testing.T) {
	server, address := lone(t)
	ctx, large := t.Context(), make([]byte, client.MaxValueSize)
	c, err := client.New(client.Config{Endpoints: []string{address}})
	must(t, err)
	defer c.Close()
	must(t, c.Update(ctx, func(txn *client.Txn) error { return txn.Put(ctx, []byte("large"), large) }))

	const room = 1 << 20
	must(t, server.api.memory.Acquire(ctx, requestMemory-room))
	plain := consusv1connect.NewStoreClient(overHTTP2(t), "http://"+address, connect.WithGRPC())
	keepAlive := func(store consusv1connect.StoreClient, size int) error {
		_, err := store.KeepAlive(ctx, &api.KeepAliveRequest{Id: string(large[:size])})
		return err
	}
	begin := func(keys ...*api.Key) error {
		_, err := plain.Begin(ctx, &api.BeginRequest{Reads: keys})
		return err
	}
	tiny := make([]*api.Key, room/itemOverhead)
	for i := range tiny {
		tiny[i] = &api.Key{Key: []byte("k")}
	}
	for what, err := range map[string]error{
		"a large gRPC request": keepAlive(plain, room),
		"a compressed gRPC request": keepAlive(
			consusv1connect.NewStoreClient(overHTTP2(t), "http://"+address, connect.WithGRPC(), connect.WithSendGzip()), room),
		"a compressed request":   keepAlive(consusv1connect.NewStoreClient(overHTTP2(t), "http://"+address, connect.WithSendGzip()), room),
		"a request of tiny keys": begin(tiny...),
		"a large answer":         begin(&api.Key{Key: []byte("large")}),
	} {
		if e, _ := errors.AsType[*connect.Error](err); e == nil || e.Code() != connect.CodeUnavailable || e.Meta().Get("Retry-After") == "" {
			t.Errorf("%s got %v", what, err)
		}
	}
	status, err := server.api.status(ctx)
	if err != nil || status.Open != 0 {
		t.Errorf("%d transactions were left open: %v", status.GetOpen(), err)
	}

	// Requests of unknown length count for what they are, and not for the most that they could be.
	var small errgroup.Group
	for range 8 {
		small.Go(func() error { return begin(tiny[0]) })
	}
	must(t, small.Wait())
	within, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	must(t, server.api.memory.Acquire(within, room))
}

func TestOverloadIsMarkedAndKeepsItsCode(t *testing.T) {
	s := newService("", nil)
	for _, overloaded := range []bool{false, true} {
		e, _ := errors.AsType[*connect.Error](s.errorOf(&api.Refusal{Cause: api.Refusal_CAUSE_ABORTED, Overloaded: overloaded}))
		if marked := e.Meta().Get("Retry-After") != ""; marked != overloaded || e.Code() != connect.CodeAborted {
			t.Errorf("got %v with %v", e, e.Meta())
		}
	}
}
