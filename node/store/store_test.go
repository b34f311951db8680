package store

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"example.com/consus/node/client"
	"example.com/consus/node/internal/consusv1connect"
	api "example.com/consus/protocol/consus/consusv1"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// start runs three data centers, and returns a client in each.
func start(t *testing.T, servers int) (Cluster, []*client.Client) {
	cluster := Cluster{ID: t.Name(), WAN: 10 * time.Millisecond}
	held := map[string]net.Listener{} // until the last moment, so that no connection takes the port
	reserve := func() string {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		held[l.Addr().String()] = l
		return l.Addr().String()
	}
	for i := range 3 * servers {
		cluster.Members = append(cluster.Members, Member{Name: strconv.Itoa(i), Datacenter: strconv.Itoa(i / servers), Clients: reserve(), Peers: reserve()})
	}
	var clients []*client.Client
	for i, m := range cluster.Members {
		dir := t.TempDir()
		must(t, cluster.Format(m.Name, dir))
		must(t, errors.Join(held[m.Clients].Close(), held[m.Peers].Close()))
		server, err := cluster.Start(m.Name, dir, Options{})
		must(t, err)
		t.Cleanup(func() { must(t, server.Close()) })
		if i%servers == 0 {
			c, err := client.New(client.Config{Endpoints: []string{m.Clients}})
			must(t, err)
			t.Cleanup(c.Close)
			clients = append(clients, c)
		}
	}
	return cluster, clients
}

func TestConcurrentIncrementsAllCount(t *testing.T) {
	_, clients := start(t, 3)
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	add := func(c *client.Client, amount int) (before int, err error) {
		err = c.Update(ctx, func(txn *client.Txn) error {
			value, _, err := txn.Get(ctx, []byte("counter"))
			before, _ = strconv.Atoi(string(value))
			return errors.Join(err, txn.Put(ctx, []byte("counter"), []byte(strconv.Itoa(before+amount))))
		})
		return before, err
	}
	var all errgroup.Group
	for i := range 30 {
		all.Go(func() error {
			_, err := add(clients[i%3], 1)
			return err
		})
	}
	must(t, all.Wait())
	if total, err := add(clients[0], 0); err != nil || total != 30 {
		t.Errorf("got %d, %v", total, err)
	}
}

func TestUpdateReturnsItsFunctionsErrorOnlyForCurrentReads(t *testing.T) {
	_, clients := start(t, 1)
	ctx, key, errEmpty := t.Context(), []byte("stock"), errors.New("out of stock")
	var seen []bool
	take := func(txn *client.Txn) error {
		_, found, err := txn.Get(ctx, key)
		if seen = append(seen, found); len(seen) == 2 {
			// Another data center makes the read stale before the error surfaces.
			must(t, clients[1].Update(ctx, func(txn *client.Txn) error { return txn.Put(ctx, key, []byte("1")) }))
		}
		if err = errors.Join(err, txn.Delete(ctx, key)); err == nil && !found {
			return errEmpty
		}
		return err
	}
	if err := clients[0].Update(ctx, take); !errors.Is(err, errEmpty) {
		t.Fatalf("got %v", err)
	}
	if err := clients[0].Update(ctx, take); err != nil || !seen[len(seen)-1] {
		t.Errorf("got %v after reads %v", err, seen)
	}
}

func TestCommittedTransactionIsNeverCalledAborted(t *testing.T) {
	_, clients := start(t, 1)
	ctx := t.Context()
	txn, err := clients[0].Begin(ctx)
	must(t, err)
	must(t, errors.Join(txn.Put(ctx, []byte("k"), nil), txn.Commit(ctx)))
	txn.Abort(ctx)
	if err := errors.Join(txn.KeepAlive(ctx), txn.Put(ctx, []byte("k"), nil)); !errors.Is(err, client.ErrInvalid) || errors.Is(err, client.ErrConflict) {
		t.Errorf("got %v", err)
	}
	must(t, txn.Commit(ctx))
}

func TestClientPortSpeaksGRPC(t *testing.T) {
	cluster, _ := start(t, 1)
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	store, ctx := consusv1connect.NewStoreClient(&http.Client{Transport: transport}, "http://"+cluster.Members[0].Clients, connect.WithGRPC()), t.Context()

	txn, err := store.Begin(ctx, &api.BeginRequest{})
	must(t, err)
	_, err = store.Put(ctx, &api.PutRequest{Id: txn.Id, Key: []byte{0, 0xff}, Value: []byte{0xfe}})
	must(t, err)
	for range 2 {
		if ended, err := store.Commit(ctx, &api.CommitRequest{Id: txn.Id}); ended.GetOutcome() != api.Outcome_OUTCOME_COMMITTED {
			t.Fatalf("got %v, %v", ended, err)
		}
	}
}

// The first server's answers to Commit are lost on their way back.
func TestLostAnswerIsNeverAppliedTwice(t *testing.T) {
	cluster, clients := start(t, 1)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: cluster.Members[0].Clients})
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	proxy.ModifyResponse = func(r *http.Response) error {
		if strings.HasSuffix(r.Request.URL.Path, "/Commit") || strings.HasSuffix(r.Request.URL.Path, "/Outcome") {
			return errors.New("lost")
		}
		return nil
	}
	lossy := httptest.NewServer(proxy)
	defer lossy.Close()
	for _, endpoints := range [][]string{{lossy.Listener.Addr().String(), cluster.Members[1].Clients}, {lossy.Listener.Addr().String()}} {
		c, err := client.New(client.Config{Endpoints: endpoints})
		must(t, err)
		ctx, cancel := context.WithTimeout(t.Context(), time.Duration(len(endpoints)*30-26)*time.Second)
		tries, key := 0, []byte{byte(len(endpoints))}
		err = c.Update(ctx, func(txn *client.Txn) error { tries++; return txn.Put(ctx, key, []byte("v")) })
		if cancel(); tries != 1 || (len(endpoints) == 1) != errors.Is(err, client.ErrUnknownOutcome) || errors.Is(err, client.ErrUnavailable) {
			t.Errorf("got %v in %d tries", err, tries)
		}
		must(t, clients[2].View(t.Context(), func(txn *client.Txn) error {
			if _, found, err := txn.Get(t.Context(), key); !found {
				return errors.Join(err, errors.New("the key is missing"))
			}
			return nil
		}))
	}
}
