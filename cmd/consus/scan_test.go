package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

// through returns an endpoint that calls before with the name of each call that it passes on to the first server.
func (s rig) through(before func(call string, r *http.Request)) string {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: endpoint(s.port)})
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // only after this does a server notice that its client has gone
		r.Body = io.NopCloser(bytes.NewReader(body))
		before(strings.TrimPrefix(r.URL.Path, "/consus.v1.Store/"), r)
		proxy.ServeHTTP(w, r)
	}))
	s.Cleanup(server.Close)
	return server.URL
}

func TestScanIsTimedByTheRequestAndPrintsOnlyWhatValidated(t *testing.T) {
	const keys = 2400 // five pages, and more than a spool keeps in memory
	s, value := newRig(t, "init --datacenters a --servers 1 --insecure"), strings.Repeat("v", 500)
	s.serve("a-1")
	var want strings.Builder
	must(t, s.connect(0).Update(t.Context(), func(txn *client.Txn) (err error) {
		want.Reset()
		for i := 0; i < keys && err == nil; i++ {
			fmt.Fprintf(&want, "%04d\t%s\n", i, value)
			err = txn.Put(t.Context(), fmt.Appendf(nil, "%04d", i), []byte(value))
		}
		return err
	}))

	slow := s.through(func(call string, _ *http.Request) {
		if call == "Scan" {
			time.Sleep(700 * time.Millisecond)
		}
	})
	if got := s.do("scan --timeout 3s --endpoints %s", slow).want(t, 0); got.stdout != want.String() {
		t.Errorf("a slow scan printed %d bytes, not %d", len(got.stdout), want.Len())
	}
	consusWith(t, "scan \"\"\ncommit\n", "txn", "--timeout", "3s", "--endpoints", slow).want(t, 0, value+"\n2400 found\ncommitted")

	var commits atomic.Int64
	stale := s.through(func(call string, _ *http.Request) {
		if call == "Commit" && commits.Add(1) == 1 {
			s.do("del 0000 --timeout 1m")
		}
	})
	pairs := decode[answer](t, s.do("scan --json --timeout 1m --endpoints %s", stale).want(t, 0).stdout).Pairs
	if len(pairs) != keys-1 || *pairs[0].Key != "0001" {
		t.Errorf("after a stale attempt it printed %d pairs", len(pairs))
	}

	stuck := s.through(func(call string, r *http.Request) {
		if call == "Commit" {
			<-r.Context().Done()
		}
	})
	if got := s.do("scan --timeout 1s --endpoints %s", stuck).want(t, cli.NoAnswer); got.stdout != "" {
		t.Errorf("a scan that never validated printed %d bytes", len(got.stdout))
	}
}

func TestSpoolKeepsLittleInMemoryAndNothingByName(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	var s spool
	defer s.reset()
	var want bytes.Buffer
	for i := range 1000 {
		_, err := fmt.Fprintf(io.MultiWriter(&s, &want), "%10000d", i)
		must(t, err)
	}
	got, err := io.ReadAll(s.reader())
	must(t, err)
	if left, _ := os.ReadDir(dir); !bytes.Equal(got, want.Bytes()) || s.memory.Cap() > 3*spoolMemory || len(left) > 0 {
		t.Errorf("it gave %d bytes, held %d, and left %v", len(got), s.memory.Cap(), left)
	}
}
