package main

import (
	"crypto/tls"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"example.com/consus/node/client"
)

func TestRenewalReachesBusyClientsAndPeers(t *testing.T) {
	s := newRig(t, "init --datacenters a,b --servers 1")
	s.serve("a-1")
	s.serve("b-1")
	s.do("put k v --timeout 1m").want(t, 0)
	const life = 8 * time.Second
	files := []string{s.path("app.crt"), s.path("a-1.toml"), s.path("b-1.toml")}
	s.do("admin issue-cert app --dir %s", s.dir).want(t, 0)
	for _, path := range files {
		s.do("admin renew-cert %s --dir %s --valid-for %v", path, s.dir, life).want(t, 0)
	}
	expiry := time.Now().Add(life)

	ours, err := client.New(client.Config{Endpoints: []string{endpoint(s.port)}, Cert: s.path("app.crt"), RequestTimeout: time.Minute})
	must(t, err)
	defer ours.Close()
	// This one reads its files for each new connection, and never ends a connection by itself.
	config := s.stockTLS("")
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		return &s.stockTLS("app").Certificates[0], nil
	}
	stock := &http.Client{Transport: &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: true}}
	defer stock.CloseIdleConnections()
	work := func() (status int, serverExpiry time.Time) {
		txn, err := ours.Begin(t.Context())
		must(t, err)
		must(t, txn.Put(t.Context(), []byte("k"), nil))
		txn.Abort(t.Context())
		response, err := stock.Post("https://"+endpoint(s.port)+"/consus.v1.Store/Begin", "application/json", strings.NewReader("{}"))
		must(t, err)
		_, err = io.Copy(io.Discard, response.Body)
		must(t, err)
		must(t, response.Body.Close())
		return response.StatusCode, response.TLS.PeerCertificates[0].NotAfter
	}
	renew := func(path string) { s.do("admin renew-cert %s --dir %s --valid-for 1h", path, s.dir).want(t, 0) }

	work()
	renew(files[1])
	renew(files[2])
	eventually(t, "the server's new certificate", func() bool {
		_, serverExpiry := work()
		return serverExpiry.After(expiry)
	})
	renew(files[0])
	var refusals []int
	for ; time.Since(expiry) < time.Second; time.Sleep(20 * time.Millisecond) {
		if status, _ := work(); status != http.StatusOK {
			refusals = append(refusals, status)
		}
	}
	if len(refusals) > 1 || len(refusals) == 1 && refusals[0] != http.StatusServiceUnavailable {
		t.Errorf("the stock client was refused with %v, and not just told once to try again", refusals)
	}
	s.do("put k v --timeout 1m").want(t, 0)
}

func TestPeerIsDroppedWhenItsCertificateExpiresAndReturnsWhenItIsRenewed(t *testing.T) {
	s := newRig(t, "init --datacenters a,b --servers 1")
	s.serve("a-1")
	s.serve("b-1")
	s.do("put k v --timeout 1m").want(t, 0)
	s.do("admin renew-cert %s --dir %s --valid-for 3s", s.path("b-1.toml"), s.dir).want(t, 0)
	eventually(t, "a peer that is down", func() bool { return strings.Contains(s.do("status").stdout, "0 of 1") })
	s.do("admin renew-cert %s --dir %s", s.path("b-1.toml"), s.dir).want(t, 0)
	s.do("put k v --timeout 1m").want(t, 0)
}
