package trust

import (
	"cmp"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxFileSize has room for any system's bundle of authorities.
const maxFileSize = 4 << 20

// Files are the paths of a certificate, its key, and the authorities that it trusts.
// One file may serve as more than one of them.
type Files struct{ Cert, Key, CA string }

// Beside fills in the usual paths: NAME.key beside NAME.crt, and ca.crt in that folder.
func (f Files) Beside() Files {
	f.Key = cmp.Or(f.Key, strings.TrimSuffix(f.Cert, ".crt")+".key")
	f.CA = cmp.Or(f.CA, filepath.Join(filepath.Dir(f.Cert), "ca.crt"))
	return f
}

// Find is Beside for files that exist already. It also looks for a key inside the certificate's
// file, under the names that other tools give, and beside the target of a symbolic link.
func (f Files) Find() Files {
	if data, err := readFile(f.Cert); f.Key == "" && err == nil && slices.ContainsFunc(blocksIn(data), isKey) {
		f.Key = f.Cert
	}
	target, _ := filepath.EvalSymlinks(f.Cert)
	for _, cert := range []string{f.Cert, cmp.Or(target, f.Cert)} {
		stem, dir := strings.TrimSuffix(cert, filepath.Ext(cert)), filepath.Dir(cert)
		f.Key = cmp.Or(f.Key, firstFile(Files{Cert: cert}.Beside().Key, stem+".key", stem+"-key.pem", stem+".key.pem"))
		f.CA = cmp.Or(f.CA, firstFile(filepath.Join(dir, "ca.crt"), filepath.Join(dir, "ca.pem")))
	}
	return f.Beside()
}

func firstFile(paths ...string) string {
	for _, path := range paths {
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
	return ""
}

// pipes keeps what came through each pipe, since it cannot be read again.
var pipes struct {
	sync.Mutex
	read []pipe
}

type pipe struct {
	info os.FileInfo
	data []byte
}

func readFile(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil || info.Mode().IsRegular() {
		return readBounded(path)
	}
	pipes.Lock()
	defer pipes.Unlock()
	if i := slices.IndexFunc(pipes.read, func(p pipe) bool { return os.SameFile(p.info, info) }); i >= 0 {
		return pipes.read[i].data, nil
	}
	data, err := readBounded(path)
	if err == nil {
		pipes.read = append(pipes.read, pipe{info, data})
	}
	return data, err
}

func readBounded(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // It was only read.
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes for certificates and keys", path, maxFileSize)
	}
	return data, err
}

// margins are what editors, YAML and the joining of files leave around the lines of PEM.
var margins = regexp.MustCompile(`(?m)^[ \t\x{feff}]+`)

// lineEnds also parts two files that were joined though the first had no final newline.
var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n", "----------BEGIN", "-----\n-----BEGIN")

// blocksIn reads PEM in any encoding that has a byte-order mark, or one certificate or key in DER.
func blocksIn(data []byte) (blocks []*pem.Block) {
	text, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), data) // what does not decode has no blocks
	text = []byte(lineEnds.Replace(string(text)))
	for block, rest := pem.Decode(margins.ReplaceAll(text, nil)); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	if _, err := x509.ParseCertificate(data); err == nil {
		return []*pem.Block{{Type: "CERTIFICATE", Bytes: data}}
	}
	if parseKey(data) != nil {
		return []*pem.Block{{Type: "PRIVATE KEY", Bytes: data}}
	}
	return blocks
}

func isKey(block *pem.Block) bool { return strings.HasSuffix(block.Type, "PRIVATE KEY") }

func parseKey(der []byte) crypto.Signer {
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key
	}
	key, _ := x509.ParsePKCS8PrivateKey(der)
	signer, _ := key.(crypto.Signer)
	return signer
}

func certificatesIn(path string, data []byte) (certs []*x509.Certificate, err error) {
	for _, block := range blocksIn(data) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		// A bundle may hold one that Go cannot read, and be good for the rest.
		if cert, bad := x509.ParseCertificate(block.Bytes); bad != nil {
			err = fmt.Errorf("%s: %w", path, bad)
		} else {
			certs = append(certs, cert)
		}
	}
	switch extension := strings.ToLower(filepath.Ext(path)); {
	case len(certs) > 0:
		return certs, nil
	case extension == ".p12" || extension == ".pfx":
		return nil, fmt.Errorf("%s is PKCS #12; turn it into PEM with: openssl pkcs12 -nodes -in %[1]s", path)
	}
	return nil, cmp.Or(err, fmt.Errorf("%s holds no certificate in PEM or DER", path))
}

func keyIn(path string, data []byte) (crypto.Signer, error) {
	blocks := blocksIn(data)
	i := slices.IndexFunc(blocks, isKey)
	if i < 0 {
		return nil, fmt.Errorf("%s holds no private key in PEM or DER", path)
	}
	if strings.Contains(blocks[i].Type+blocks[i].Headers["Proc-Type"], "ENCRYPTED") {
		return nil, fmt.Errorf("the key in %s is encrypted; decrypt it with: openssl pkey -in %[1]s", path)
	}
	if key := parseKey(blocks[i].Bytes); key != nil {
		return key, nil
	}
	return nil, fmt.Errorf("the key in %s is damaged, or is not in PKCS #1, PKCS #8 or SEC 1 form", path)
}

var errMismatch = errors.New("the key does not match the certificate")

// pairIn knows the holder's certificate by its key, so a chain may come in any order.
func pairIn(files Files, certData, keyData []byte) (pair tls.Certificate, others []*x509.Certificate, err error) {
	certs, err := certificatesIn(files.Cert, certData)
	if err != nil {
		return pair, nil, err
	}
	key, err := keyIn(files.Key, keyData)
	if err != nil {
		return pair, nil, err
	}
	public := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	i := slices.IndexFunc(certs, func(cert *x509.Certificate) bool { return public.Equal(cert.PublicKey) })
	if i < 0 {
		return pair, nil, fmt.Errorf("certificate %s with key %s: %w", files.Cert, files.Key, errMismatch)
	}
	pair = tls.Certificate{Certificate: [][]byte{certs[i].Raw}, PrivateKey: key, Leaf: certs[i]}
	others = slices.Delete(certs, i, i+1)
	for _, cert := range others {
		pair.Certificate = append(pair.Certificate, cert.Raw)
	}
	return pair, others, nil
}

func readPair(files Files) (tls.Certificate, []*x509.Certificate, error) {
	cert, certErr := readFile(files.Cert)
	key, keyErr := readFile(files.Key)
	if err := cmp.Or(certErr, keyErr); err != nil {
		return tls.Certificate{}, nil, err
	}
	return pairIn(files, cert, key)
}

// writePEM never shows a reader half a file, or a key under a wider mode. It writes through a
// symbolic link, since whoever reads the file may know it by its other name.
func writePEM(path string, mode os.FileMode, blocks ...*pem.Block) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("cannot replace %s: it is not a plain file", path)
	}
	var text []byte
	for _, block := range blocks {
		text = append(text, pem.EncodeToMemory(block)...)
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".new-*")
	if err != nil {
		return err
	}
	_, err = f.Write(text)
	if err = errors.Join(err, f.Chmod(mode), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}
