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

func (p *pool) credentialsVersion() uint64 {
	if p.credentials == nil {
		return 0
	}
	return p.credentials.Version()
}

func (p *pool) newTransport() *http.Transport {
	transport := &http.Transport{DialContext: tcp.Dial, MaxIdleConnsPerHost: 1024, IdleConnTimeout: time.Minute, DisableCompression: true}
	if p.credentials != nil {
		transport.TLSClientConfig = p.credentials.ToServer(p.host)
	}
	return transport
}

// forStream returns a transport for one request over HTTP/2, whose connection closes with it.
func (p *pool) forStream() (transport *http.Transport, version uint64) {
	version, transport = p.credentialsVersion(), p.newTransport()
	transport.DisableKeepAlives, transport.Protocols = true, new(http.Protocols)
	transport.Protocols.SetHTTP2(true)
	transport.Protocols.SetUnencryptedHTTP2(true)
	return transport, version
}

func (p *pool) current() *http.Transport {
	version := p.credentialsVersion()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.transport != nil && version <= p.version {
		return p.transport
	}
	if p.transport != nil {
		p.transport.CloseIdleConnections() // those in use close as their calls end
	}
	p.version, p.transport = version, p.newTransport()
	return p.transport
}

func (p *pool) do(request *http.Request) (*http.Response, error) {
	return (&http.Client{Transport: p.current()}).Do(request)
}
