package client

import (
	"net/http"
	"sync"
	"time"

	"example.com/consus/node/internal/tcp"
	"example.com/consus/node/trust"
)

// pool is the connections to one server. A connection keeps the certificate that it was made
// with, and a busy client never lets one go, so the pool starts afresh when the files change.
type pool struct {
	credentials *trust.Credentials
	host        string

	mu        sync.Mutex
	version   uint64
	transport *http.Transport
}

func (p *pool) current() *http.Transport {
	var version uint64
	if p.credentials != nil {
		version = p.credentials.Version()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.transport != nil && version <= p.version {
		return p.transport
	}
	if p.transport != nil {
		p.transport.CloseIdleConnections() // those in use close as their calls end
	}
	p.version = version
	p.transport = &http.Transport{DialContext: tcp.Dial, MaxIdleConnsPerHost: 1024, IdleConnTimeout: time.Minute, DisableCompression: true}
	if p.credentials != nil {
		p.transport.TLSClientConfig = p.credentials.ToServer(p.host)
	}
	return p.transport
}

func (p *pool) do(request *http.Request) (*http.Response, error) {
	return (&http.Client{Transport: p.current()}).Do(request)
}
