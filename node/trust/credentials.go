package trust

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// Files are the paths of a certificate, its key, and the authorities that it trusts.
type Files struct{ Cert, Key, CA string }

// Beside fills in the usual paths: NAME.key beside NAME.crt, and ca.crt in that folder.
func (f Files) Beside() Files {
	return Files{f.Cert, cmp.Or(f.Key, strings.TrimSuffix(f.Cert, ".crt")+".key"), cmp.Or(f.CA, filepath.Join(filepath.Dir(f.Cert), "ca.crt"))}
}

// Credentials follow their files: each new connection uses what is there now. Files that
// cannot be used leave the last good ones in force.
type Credentials struct {
	files Files
	mu    sync.Mutex
	stamp string
	good  *loaded
}

type loaded struct {
	pair   tls.Certificate
	holder Holder
	roots  *x509.CertPool
}

// Load reads credentials.
func Load(files Files) (*Credentials, error) {
	c := &Credentials{files: files}
	var err error
	c.stamp = c.stampNow()
	if c.good, err = load(files); err != nil {
		return nil, err
	}
	return c, nil
}

func load(files Files) (*loaded, error) {
	l := &loaded{roots: x509.NewCertPool()}
	roots, err := os.ReadFile(files.CA)
	if err != nil {
		return nil, err
	}
	if !l.roots.AppendCertsFromPEM(roots) {
		return nil, fmt.Errorf("%s holds no certificate", files.CA)
	}
	if l.pair, err = tls.LoadX509KeyPair(files.Cert, files.Key); err == nil {
		l.holder, err = l.verify(l.pair.Leaf, x509.VerifyOptions{KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}})
	}
	if err != nil {
		return nil, fmt.Errorf("certificate %s with key %s: %w", files.Cert, files.Key, err)
	}
	return l, nil
}

func (c *Credentials) stampNow() (stamp string) {
	for _, path := range []string{c.files.Cert, c.files.Key, c.files.CA} {
		if info, err := os.Stat(path); err == nil {
			stamp += fmt.Sprint(info.ModTime(), info.Size())
		}
	}
	return stamp
}

func (c *Credentials) current() *loaded {
	c.mu.Lock()
	defer c.mu.Unlock()
	if stamp := c.stampNow(); stamp != c.stamp {
		next, err := load(c.files)
		if c.stamp = stamp; err == nil && next.holder != c.good.holder {
			err = fmt.Errorf("%s now names %s", c.files.Cert, next.holder.uri())
		}
		if err != nil {
			slog.Warn("keeping the old certificate", "why", err)
		} else {
			c.good = next
		}
	}
	return c.good
}

// Holder returns whom the credentials name.
func (c *Credentials) Holder() Holder { return c.current().holder }

// Expires returns when the certificate does.
func (c *Credentials) Expires() time.Time { return c.current().pair.Leaf.NotAfter }

func (l *loaded) verify(cert *x509.Certificate, options x509.VerifyOptions) (Holder, error) {
	h, err := HolderOf(cert)
	if err != nil {
		return h, err
	}
	if l.holder.Cluster != "" && h.Cluster != l.holder.Cluster {
		return h, fmt.Errorf("the other side belongs to cluster %q, and this one to cluster %q", h.Cluster, l.holder.Cluster)
	}
	options.Roots = l.roots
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
			h, err := c.current().verify(state.PeerCertificates[0], x509.VerifyOptions{DNSName: host, KeyUsages: []x509.ExtKeyUsage{usage}})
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
	if cert := state.PeerCertificates[0]; time.Now().After(cert.NotAfter) {
		return Holder{}, fmt.Errorf("the certificate of %q has expired", cert.Subject.CommonName)
	}
	return HolderOf(state.PeerCertificates[0])
}

// IsLoopback reports whether traffic to a host stays on this machine.
func IsLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }
