package client

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"example.com/consus/node/trust"
)

const defaultPort = "7400"

// SplitEndpoint takes apart a server's address in any form that Config.Endpoints allows: a host or
// an IP address, with or without a port, bare or as an http or https URL. A part that is not given is empty.
func SplitEndpoint(endpoint string) (scheme, host, port string, err error) {
	text := strings.TrimSpace(endpoint)
	if ip, err := netip.ParseAddr(text); err == nil {
		return "", ip.String(), "", nil
	}
	if before, after, found := strings.Cut(text, "://"); found {
		scheme, text = strings.ToLower(before), strings.TrimRight(after, "/")
		text = strings.Replace(text, "%25", "%", 1) // a URL escapes the sign before an IPv6 zone
	}
	if scheme != "" && scheme != "http" && scheme != "https" {
		return "", "", "", fmt.Errorf("%q has the scheme %s, but only http and https are spoken", endpoint, scheme)
	}
	host, port, err = net.SplitHostPort(text)
	if err != nil {
		host, _, err = net.SplitHostPort(text + ":")
	} else if n, bad := strconv.ParseUint(port, 10, 16); bad != nil || n == 0 {
		err = errors.New("bad port")
	}
	if err != nil || host+port == "" || strings.ContainsAny(host, "/@?#,; \t\r\n\"'") {
		return "", "", "", fmt.Errorf("%q should be a host and a port, such as 127.0.0.1:7400", endpoint)
	}
	return scheme, host, port, nil
}

// serverAt connects to nothing yet. A scheme must agree with the credentials, so that it never weakens them.
func serverAt(endpoint string, credentials *trust.Credentials, plaintext bool) (*server, error) {
	scheme, host, port, err := SplitEndpoint(endpoint)
	host = cmp.Or(host, "localhost")
	base := url.URL{Scheme: "https", Host: net.JoinHostPort(host, cmp.Or(port, defaultPort))}
	switch {
	case err != nil:
		return nil, fmt.Errorf("endpoint %w", err)
	case credentials != nil && scheme == "http":
		return nil, fmt.Errorf("%s is plaintext, but a certificate is given; use https, or leave out the certificate", endpoint)
	case credentials != nil:
	case scheme == "https":
		return nil, fmt.Errorf("%s uses TLS, so the client needs a certificate", endpoint)
	case !plaintext && !trust.IsLoopback(host):
		return nil, fmt.Errorf("%s is beyond loopback, so give a certificate or allow plaintext", endpoint)
	default:
		base.Scheme = "http"
	}
	name, _, _ := strings.Cut(host, "%") // a certificate names no zone
	return newServer(base.Host, base.String(), &pool{credentials: credentials, host: name}), nil
}
