package trust

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// pollPeriod is how soon a change in the files reaches the connections that are already open.
const pollPeriod = 250 * time.Millisecond

// Credentials follow their files: each new connection uses what is there now. Files that
// cannot be used leave the last good ones in force.
type Credentials struct {
	files   Files
	mu      sync.Mutex
	looked  time.Time
	seen    contents
	good    *loaded
	revoked atomic.Pointer[map[KeyHash]bool]
}

// contents are compared whole, since a copy can keep a file's size and time.
type contents struct{ cert, key, ca string }

type loaded struct {
	pair    tls.Certificate
	holder  Holder
	roots   *x509.CertPool
	version uint64
}

// Load reads credentials.
func Load(files Files) (*Credentials, error) {
	for again := true; ; again = false {
		c := &Credentials{files: files}
		var err error
		if c.seen, err = files.read(); err == nil {
			c.good, err = files.load(c.seen)
		}
		if err == nil {
			return c, nil
		}
		if !again || !errors.Is(err, errMismatch) {
			return nil, err
		}
		time.Sleep(pollPeriod) // a renewal may have replaced one file and not yet the other
	}
}

func (f Files) read() (contents, error) {
	cert, certErr := readFile(f.Cert)
	key, keyErr := readFile(f.Key)
	ca, caErr := readFile(f.CA)
	if certErr == nil && keyErr != nil { // this may be why no key was found in it
		_, certErr = certificatesIn(f.Cert, cert)
	}
	return contents{string(cert), string(key), string(ca)}, cmp.Or(certErr, keyErr, caErr)
}

func (f Files) load(c contents) (*loaded, error) {
	pair, chain, err := pairIn(f, []byte(c.cert), []byte(c.key))
	if err != nil {
		return nil, err
	}
	roots, err := certificatesIn(f.CA, []byte(c.ca))
	if err != nil {
		return nil, err
	}
	l := &loaded{pair: pair, roots: poolOf(roots)}
	if l.holder, err = l.verify(pair.Leaf, chain, x509.ExtKeyUsageAny, ""); err != nil {
		return nil, fmt.Errorf("certificate %s with key %s: %w", f.Cert, f.Key, err)
	}
	return l, nil
}

func poolOf(certs []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, cert := range certs {
		pool.AddCert(cert)
	}
	return pool
}

func (c *Credentials) current() *loaded { return c.within(0) }

// within reads the files again, unless that was done within some time.
func (c *Credentials) within(age time.Duration) *loaded {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.looked) < age {
		return c.good
	}
	now, err := c.files.read()
	c.looked = time.Now()
	if now == c.seen {
		return c.good
	}
	c.seen = now
	var next *loaded
	if err == nil {
		next, err = c.files.load(now)
	}
	if err == nil && next.holder != c.good.holder {
		err = fmt.Errorf("%s now names %s", c.files.Cert, next.holder.uri())
	}
	if err != nil {
		slog.Warn("keeping the old certificate", "why", err)
		return c.good
	}
	next.version = c.good.version + 1
	c.good = next
	return next
}

// Version grows whenever new files come into force. A connection that was made under
// an earlier version should be made again. It is cheap enough to ask at every call.
func (c *Credentials) Version() uint64 { return c.within(pollPeriod).version }

// Trusts returns an error if the authorities of today would not accept the other end of an open connection.
func (c *Credentials) Trusts(state *tls.ConnectionState) error {
	if len(state.PeerCertificates) == 0 {
		return nil
	}
	_, err := c.within(pollPeriod).verify(state.PeerCertificates[0], state.PeerCertificates[1:], x509.ExtKeyUsageAny, "")
	return cmp.Or(err, c.Revoked(state))
}

// CloseWhenStale closes a connection once these credentials change, or the certificate at its other end
// expires or is revoked, so that a new one is made from what is then in force. It watches until stop is called.
func (c *Credentials) CloseWhenStale(conn *tls.Conn) (stop func()) {
	ctx, stop := context.WithCancel(context.Background())
	version, state := c.Version(), conn.ConnectionState()
	go func() {
		for tick := time.Tick(pollPeriod); c.Version() == version && !Expired(&state) && c.Revoked(&state) == nil; {
			select {
			case <-tick:
			case <-ctx.Done():
				return
			}
		}
		_ = conn.NetConn().Close() // whoever uses it will notice
	}()
	return stop
}

// Expired reports whether the other end's certificate has expired since the connection was made.
func Expired(state *tls.ConnectionState) bool {
	return len(state.PeerCertificates) > 0 && time.Now().After(state.PeerCertificates[0].NotAfter)
}

// Holder returns whom the credentials name.
func (c *Credentials) Holder() Holder { return c.current().holder }

// Expires returns when the certificate does.
func (c *Credentials) Expires() time.Time { return c.current().pair.Leaf.NotAfter }

func (l *loaded) verify(cert *x509.Certificate, chain []*x509.Certificate, usage x509.ExtKeyUsage, host string) (Holder, error) {
	h, err := HolderOf(cert)
	if err != nil {
		return h, err
	}
	if l.holder.Cluster != "" && h.Cluster != l.holder.Cluster {
		return h, fmt.Errorf("the other side belongs to cluster %q, and this one to cluster %q", h.Cluster, l.holder.Cluster)
	}
	options := x509.VerifyOptions{Roots: l.roots, Intermediates: poolOf(chain), KeyUsages: []x509.ExtKeyUsage{usage}, DNSName: host}
	_, err = cert.Verify(options)
	return h, err
}

// config does the checking itself, in place of crypto/tls: the authorities may change,
// and a peer is known by its number, wherever it has moved.
func (c *Credentials) config(usage x509.ExtKeyUsage, host string, check func(*Holder) error) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, ClientAuth: tls.RequestClientCert, InsecureSkipVerify: true, SessionTicketsDisabled: true,
		GetCertificate:       func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &c.current().pair, nil },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &c.current().pair, nil },
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 {
				return check(nil)
			}
			h, err := c.current().verify(state.PeerCertificates[0], state.PeerCertificates[1:], usage, host)
			if err == nil && h.Tenant == "" { // a client is told why in the answer to its call
				err = c.Revoked(&state)
			}
			if err != nil {
				return err
			}
			return check(&h)
		},
	}
}

func isServer(h *Holder) error {
	if h == nil || h.Tenant != "" {
		return errors.New("the other side has no server's certificate")
	}
	return nil
}

// ToServer is for a client's connections to a host.
func (c *Credentials) ToServer(host string) *tls.Config {
	return c.config(x509.ExtKeyUsageServerAuth, host, isServer)
}

// ToPeer is for a server's connections to another.
func (c *Credentials) ToPeer(number uint32) *tls.Config {
	return c.config(x509.ExtKeyUsageServerAuth, "", func(h *Holder) error {
		if err := isServer(h); err != nil || h.Number == number {
			return err
		}
		return fmt.Errorf("server number %d answers in place of number %d", h.Number, number)
	})
}

// ForPeers is for a server's peer port.
func (c *Credentials) ForPeers() *tls.Config {
	return c.config(x509.ExtKeyUsageClientAuth, "", isServer)
}

// ForClients is for a server's client port. It lets in those with no certificate, for
// the sake of health checks.
func (c *Credentials) ForClients() *tls.Config {
	return c.config(x509.ExtKeyUsageClientAuth, "", func(*Holder) error { return nil })
}

// Caller returns who is at the other end of a connection that was made under one of the
// configurations above.
func Caller(state *tls.ConnectionState) (Holder, error) {
	if len(state.PeerCertificates) == 0 {
		return Holder{}, errors.New("this server needs a client certificate")
	}
	if Expired(state) {
		return Holder{}, fmt.Errorf("the certificate of %q has expired", state.PeerCertificates[0].Subject.CommonName)
	}
	return HolderOf(state.PeerCertificates[0])
}

// IsLoopback reports whether traffic to a host stays on this machine.
func IsLoopback(host string) bool {
	return strings.EqualFold(strings.TrimSuffix(host, "."), "localhost") || net.ParseIP(host).IsLoopback()
}
