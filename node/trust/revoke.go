package trust

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
)

// KeyHash is what a certificate is revoked by. It covers the public key, since the holder could alter other bytes and keep the signature good.
type KeyHash = [sha256.Size]byte

// HashOf returns a certificate's.
func HashOf(cert *x509.Certificate) KeyHash { return sha256.Sum256(cert.RawSubjectPublicKeyInfo) }

// ReadCertificate returns the server's or client's certificate in a file, without checking who signed it.
func ReadCertificate(path string) (*x509.Certificate, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	certs, err := certificatesIn(path, data)
	if err != nil {
		return nil, err
	}
	certs = slices.DeleteFunc(certs, func(cert *x509.Certificate) bool { return cert.IsCA })
	if len(certs) != 1 {
		return nil, fmt.Errorf("%s should hold the certificate of one server or client, and holds %d", path, len(certs))
	}
	return certs[0], nil
}

// SetRevoked replaces the list of certificates that are refused. Connections of peers that were made with one are closed.
func (c *Credentials) SetRevoked(hashes []KeyHash) {
	revoked := make(map[KeyHash]bool, len(hashes))
	for _, hash := range hashes {
		revoked[hash] = true
	}
	c.revoked.Store(&revoked)
}

// Revoked returns an error if the certificate at the other end of a connection is on that list.
func (c *Credentials) Revoked(state *tls.ConnectionState) error {
	revoked := c.revoked.Load()
	if revoked == nil || len(*revoked) == 0 || len(state.PeerCertificates) == 0 || !(*revoked)[HashOf(state.PeerCertificates[0])] {
		return nil
	}
	return fmt.Errorf("the certificate of %q has been revoked", state.PeerCertificates[0].Subject.CommonName)
}
