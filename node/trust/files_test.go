package trust

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func get[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// made is a certificate and its key, as another tool would make them.
type made struct {
	cert *x509.Certificate
	key  crypto.Signer
}

func newKey() *ecdsa.PrivateKey { return get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

// certify makes an authority if there is no holder, and a root if there is no parent.
func certify(name string, holder *Holder, key crypto.Signer, parent *made) *made {
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), BasicConstraintsValid: true}
	if template.IsCA = holder == nil; holder != nil {
		template.URIs = []*url.URL{holder.uri()}
	}
	if parent == nil {
		parent = &made{template, key}
	}
	return &made{get(x509.ParseCertificate(get(x509.CreateCertificate(rand.Reader, template, parent.cert, key.Public(), parent.key)))), key}
}

func inPEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func (m *made) certPEM() string { return inPEM("CERTIFICATE", m.cert.Raw) }

func (m *made) keyPEM() string { return inPEM("PRIVATE KEY", get(x509.MarshalPKCS8PrivateKey(m.key))) }

type folder = map[string]string

// write returns the path of the first of some names that the folder has.
func write(t *testing.T, files folder, names ...string) string {
	dir := t.TempDir()
	for name, text := range files {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	for _, name := range names {
		if files[name] != "" {
			return filepath.Join(dir, name)
		}
	}
	return dir
}

// shake connects two holders, and returns both ends.
func shake(t *testing.T, from, to *tls.Config) (*tls.Conn, *tls.Conn, error) {
	near, far := net.Pipe()
	t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	must(t, errors.Join(near.SetDeadline(time.Now().Add(time.Minute)), far.SetDeadline(time.Now().Add(time.Minute))))
	client, server, result := tls.Client(near, from), tls.Server(far, to), make(chan error)
	go func() { result <- server.Handshake() }()
	return client, server, errors.Join(client.Handshake(), <-result)
}

var (
	root      = certify("c", nil, newKey(), nil)
	otherRoot = certify("other", nil, newKey(), nil)
	middle    = certify("middle", nil, newKey(), root)
	tenant    = &Holder{Cluster: "c", Tenant: "shop"}
)

func serverCredentials(t *testing.T, number uint32) *Credentials {
	server := certify("server", &Holder{Cluster: "c", Number: number}, newKey(), root)
	path := write(t, folder{"s.crt": server.certPEM(), "s.key": server.keyPEM(), "ca.crt": root.certPEM()}, "s.crt")
	return get(Load(Files{Cert: path}.Find()))
}

func TestCertificatesInEveryUsualForm(t *testing.T) {
	_, edKey, _ := ed25519.GenerateKey(rand.Reader)
	ecKey, rsaKey := newKey(), get(rsa.GenerateKey(rand.Reader, 2048))
	app, below := certify("app", tenant, ecKey, root), certify("app", tenant, ecKey, middle)
	edApp, rsaApp := certify("app", tenant, edKey, root), certify("app", tenant, rsaKey, root)
	cert, key, ca := app.certPEM(), app.keyPEM(), root.certPEM()
	each := func(change func(string) string) folder {
		return folder{"app.crt": change(cert), "app.key": change(key), "ca.crt": change(ca)}
	}
	sec1 := inPEM("EC PARAMETERS", []byte{0}) + inPEM("EC PRIVATE KEY", get(x509.MarshalECPrivateKey(ecKey)))
	pkcs1 := inPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey))
	server := serverCredentials(t, 0)
	for name, files := range map[string]folder{
		"BOM and CRLF": each(func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") }),
		"UTF-16": each(func(s string) string {
			return get(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s))
		}),
		"CR":             each(func(s string) string { return strings.ReplaceAll(s, "\n", "\r") }),
		"indented":       each(func(s string) string { return "Bag Attributes\n  " + strings.ReplaceAll(s, "\n", "\n  ") }),
		"DER":            each(func(s string) string { return string(blocksIn([]byte(s))[0].Bytes) }),
		"cfssl's names":  {"app.pem": cert, "app-key.pem": key, "ca.pem": ca},
		"one file":       {"app.pem": strings.TrimSpace(key) + cert, "ca.crt": ca},
		"chain":          {"app.crt": below.certPEM() + middle.certPEM(), "app.key": key, "ca.crt": ca},
		"reversed chain": {"app.crt": ca + middle.certPEM() + below.certPEM(), "app.key": key, "ca.crt": ca},
		"bundle":         {"app.crt": cert, "app.key": key, "ca.crt": otherRoot.certPEM() + "\ufeff" + ca},
		"SEC 1":          {"app.crt": cert, "app.key": sec1, "ca.crt": ca},
		"PKCS #1":        {"app.crt": rsaApp.certPEM(), "app.key": pkcs1, "ca.crt": ca},
		"Ed25519":        {"app.crt": edApp.certPEM(), "app.key": edApp.keyPEM(), "ca.crt": ca},
	} {
		t.Run(name, func(t *testing.T) {
			link := filepath.Join(t.TempDir(), "link")
			must(t, os.Symlink(write(t, files, "app.crt", "app.pem"), link))
			c, err := Load(Files{Cert: link}.Find())
			must(t, err)
			_, far, err := shake(t, c.ToServer(""), server.ForClients())
			must(t, err)
			if caller, err := Caller(new(far.ConnectionState())); caller != *tenant {
				t.Errorf("got %v, %v", caller, err)
			}
		})
	}
}

func TestUnusableFilesAreNamedWithTheCause(t *testing.T) {
	app := certify("app", tenant, newKey(), root)
	headers := map[string]string{"Proc-Type": "4,ENCRYPTED"}
	legacy := pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Headers: headers, Bytes: []byte{1}})
	for _, c := range [][3]string{
		{app.certPEM(), inPEM("ENCRYPTED PRIVATE KEY", []byte{1}), "app.key is encrypted"},
		{app.certPEM(), string(legacy), "app.key is encrypted"},
		{app.certPEM(), root.keyPEM(), "does not match"},
		{app.certPEM(), app.certPEM(), "app.key holds no private key"},
		{"text", app.keyPEM(), "app.crt holds no certificate"},
		{certify("app", tenant, app.key, middle).certPEM(), app.keyPEM(), "unknown authority"},
	} {
		path := write(t, folder{"app.crt": c[0], "app.key": c[1], "ca.crt": root.certPEM()}, "app.crt")
		if _, err := Load(Files{Cert: path}.Find()); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("want %q, got %v", c[2], err)
		}
	}
}

func TestOnePipeServesAsEveryFileAndEveryTime(t *testing.T) {
	app := certify("app", tenant, newKey(), root)
	r, w, err := os.Pipe()
	must(t, err)
	defer func() { must(t, r.Close()) }()
	_, err = io.WriteString(w, app.certPEM()+app.keyPEM()+root.certPEM())
	must(t, errors.Join(err, w.Close()))
	path := fmt.Sprint("/dev/fd/", r.Fd())
	for range 2 {
		c, err := Load(Files{Cert: path, CA: path}.Find())
		if must(t, err); c.Holder() != *tenant || c.Version() != 0 {
			t.Errorf("got %v in version %d", c.Holder(), c.Version())
		}
	}
}

func TestRenewalKeepsTheFormOfTheFiles(t *testing.T) {
	above := certify("top", nil, newKey(), nil)
	signer := certify("c", nil, newKey(), above)
	app := certify("app", tenant, newKey(), signer)
	dir := write(t, folder{
		"ca.pem":  signer.keyPEM() + above.certPEM() + signer.certPEM(),
		"app.pem": app.keyPEM() + app.certPEM() + signer.certPEM() + above.certPEM(),
	})
	target, link := filepath.Join(dir, "app.pem"), filepath.Join(dir, "link.pem")
	must(t, os.Symlink(target, link))
	c, err := Load(Files{target, target, target})
	must(t, err)
	authority, err := LoadAuthority(Files{Cert: filepath.Join(dir, "ca.pem")}.Find())
	must(t, err)
	must(t, authority.Renew(Files{Cert: link}.Find(), 100*time.Hour))
	if info := get(os.Stat(target)); time.Until(c.Expires()) < 99*time.Hour || info.Mode() != 0o600 {
		t.Errorf("it expires at %v, and has mode %v", c.Expires(), info.Mode())
	}
	must(t, authority.Publish(filepath.Join(dir, "public")))
	if text := string(get(os.ReadFile(filepath.Join(dir, "public")))); text != signer.certPEM()+above.certPEM() {
		t.Errorf("it published %s", text)
	}
}

func TestPeersConnectionEndsWithTheFilesThatItWasMadeFrom(t *testing.T) {
	from, to := serverCredentials(t, 0), serverCredentials(t, 1)
	near, far, err := shake(t, from.ToPeer(1), to.ForPeers())
	must(t, err)
	defer to.CloseWhenStale(far)()
	state := far.ConnectionState()
	must(t, to.Trusts(&state))

	// The server moves to another authority, in files whose times do not change.
	next := certify("server", &Holder{Cluster: "c", Number: 1}, newKey(), otherRoot)
	for path, text := range (folder{to.files.Cert: next.certPEM(), to.files.Key: next.keyPEM(), to.files.CA: otherRoot.certPEM()}) {
		before := get(os.Stat(path)).ModTime()
		must(t, errors.Join(os.WriteFile(path, []byte(text), 0o600), os.Chtimes(path, before, before)))
	}
	if _, err := near.Read(make([]byte, 1)); !errors.Is(err, io.EOF) || to.Trusts(&state) == nil {
		t.Errorf("got %v, and then %v", err, to.Trusts(&state))
	}
}
