// Package trust is a cluster's certificates: who is who, and how that is proved.
//
// A certificate names its holder in a URI: consus://CLUSTER/server/NUMBER,
// consus://CLUSTER/tenant/NAME, or that with /admin after it. Only a server's is good
// for serving or for the peer port, and only a tenant's for the client API.
package trust

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Holder is whom a certificate names.
type Holder struct {
	Cluster string
	// Tenant is empty for a server, which has a Number.
	Tenant string
	Admin  bool
	Number uint32
}

const scheme = "consus"

func (h Holder) uri() *url.URL {
	u := &url.URL{Scheme: scheme, Host: h.Cluster, Path: "/tenant/" + h.Tenant}
	if h.Tenant == "" {
		u.Path = fmt.Sprint("/server/", h.Number)
	} else if h.Admin {
		u.Path += "/admin"
	}
	return u
}

// HolderOf reads a certificate, without checking who signed it.
func HolderOf(cert *x509.Certificate) (Holder, error) {
	for _, u := range cert.URIs {
		parts := append(strings.Split(u.Path, "/"), "", "")
		h := Holder{Cluster: u.Host}
		if number, _ := strconv.ParseUint(parts[2], 10, 32); parts[1] == "server" {
			h.Number = uint32(number)
		} else {
			h.Tenant, h.Admin = parts[2], len(parts) > 5
		}
		if h.uri().String() == u.String() {
			return h, nil
		}
	}
	return Holder{}, fmt.Errorf("the certificate of %q names no server or tenant", cert.Subject.CommonName)
}

// Authority signs a cluster's certificates.
type Authority struct {
	cert *x509.Certificate
	key  crypto.Signer
	// others are the rest of the certificates in its file: those above it, or other authorities.
	// A pointer keeps the type comparable, as it was released.
	others *[]*x509.Certificate
}

// file returns all the certificates of the authority's file, its own first.
func (a *Authority) file() []*x509.Certificate {
	if a.others == nil {
		return []*x509.Certificate{a.cert}
	}
	return append([]*x509.Certificate{a.cert}, *a.others...)
}

const (
	authorityLife = 20 * 365 * 24 * time.Hour
	// Life is how long other certificates last, unless they are asked to differ.
	Life = 5 * 365 * 24 * time.Hour
	// backdating allows for clocks that are behind.
	backdating = 24 * time.Hour
)

// NewAuthority writes the certificate and key of a new cluster's authority.
func NewAuthority(cluster string, files Files) (*Authority, error) {
	a := &Authority{}
	template := &x509.Certificate{Subject: pkix.Name{CommonName: cluster}, IsCA: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign}
	var err error
	a.cert, a.key, err = a.sign(template, authorityLife, files)
	return a, err
}

// LoadAuthority reads what NewAuthority wrote.
func LoadAuthority(files Files) (*Authority, error) {
	pair, others, err := readPair(files)
	if err != nil {
		return nil, fmt.Errorf("the authority's certificate %s and key %s: %w", files.Cert, files.Key, err)
	}
	if !pair.Leaf.IsCA {
		return nil, fmt.Errorf("%s is not an authority's certificate", files.Cert)
	}
	return &Authority{pair.Leaf, pair.PrivateKey.(crypto.Signer), &others}, nil
}

// Publish writes the certificates of the authority's file, and never the key that may be there with them.
func (a *Authority) Publish(path string) error {
	return writePEM(path, 0o644, blocksOf(a.file())...)
}

// Cluster returns the id of the authority's cluster.
func (a *Authority) Cluster() string { return a.cert.Subject.CommonName }

// Issue writes a new key and its certificate, in place of any that are there. A server's
// is for the hosts at which clients reach it.
func (a *Authority) Issue(name string, h Holder, hosts []string, life time.Duration, files Files) error {
	h.Cluster = a.Cluster()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, URIs: []*url.URL{h.uri()},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	if h.Tenant == "" {
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	}
	for _, host := range hosts {
		unzoned, _, _ := strings.Cut(host, "%")
		if ip := net.ParseIP(unzoned); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	_, _, err := a.sign(template, life, files)
	return err
}

// Renew issues a client's certificate again, whether or not it has expired. With a
// life of zero, the new one lasts as long as the old did.
func (a *Authority) Renew(files Files, life time.Duration) error {
	pair, _, err := readPair(files)
	if err != nil {
		return err
	}
	h, err := HolderOf(pair.Leaf)
	if err != nil || h.Tenant == "" || pair.Leaf.CheckSignatureFrom(a.cert) != nil {
		return fmt.Errorf("%s is not a client's certificate from this authority; for a server, name its configuration file", files.Cert)
	}
	if life == 0 {
		life = pair.Leaf.NotAfter.Sub(pair.Leaf.NotBefore) - backdating
	}
	return a.Issue(pair.Leaf.Subject.CommonName, h, nil, life, files)
}

func (a *Authority) sign(template *x509.Certificate, life time.Duration, files Files) (*x509.Certificate, crypto.Signer, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	template.NotBefore, template.NotAfter, template.BasicConstraintsValid = time.Now().Add(-backdating), time.Now().Add(life), true
	parent, signer := a.cert, a.key
	if parent == nil {
		parent, signer = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	if err != nil {
		return nil, nil, err
	}
	cert, certErr := x509.ParseCertificate(der)
	secret, keyErr := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(certErr, keyErr); err != nil {
		return nil, nil, err
	}
	keyBlock, certBlocks := &pem.Block{Type: "PRIVATE KEY", Bytes: secret}, blocksOf(a.chain(cert, files.Cert))
	if files.Key == files.Cert {
		return cert, key, writePEM(files.Cert, 0o600, append(certBlocks, keyBlock)...)
	}
	if err := writePEM(files.Key, 0o600, keyBlock); err != nil {
		return nil, nil, err
	}
	return cert, key, writePEM(files.Cert, 0o644, certBlocks...)
}

// chain is what goes in a new certificate's file: the intermediate authorities above it, and
// any authorities that the file held before, since it may also be the one that names them.
func (a *Authority) chain(cert *x509.Certificate, path string) []*x509.Certificate {
	chain := []*x509.Certificate{cert}
	if a.cert == nil {
		return chain
	}
	for _, above := range a.file() {
		if !bytes.Equal(above.RawIssuer, above.RawSubject) {
			chain = append(chain, above)
		}
	}
	old, _ := readFile(path) // a new file has nothing to keep
	held, _ := certificatesIn(path, old)
	for _, other := range held {
		if other.IsCA && !slices.ContainsFunc(chain, other.Equal) {
			chain = append(chain, other)
		}
	}
	return chain
}

func blocksOf(certs []*x509.Certificate) (blocks []*pem.Block) {
	for _, cert := range certs {
		blocks = append(blocks, &pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw})
	}
	return blocks
}
