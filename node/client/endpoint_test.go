package client

import (
	"errors"
	"strings"
	"testing"
)

func TestEndpointsInEveryUsualForm(t *testing.T) {
	for given, want := range map[string]string{
		"db1:7401": "db1:7401", "\tdb1:7402\r\n": "db1:7402", "db1": "db1:7400", ":7401": "localhost:7401",
		"http://db1:7401": "db1:7401", "HTTP://db1/": "db1:7400", "10.0.0.1": "10.0.0.1:7400",
		"::1": "[::1]:7400", "[::1]": "[::1]:7400", "[::1]:7401": "[::1]:7401", "http://[::1]:7401/": "[::1]:7401",
		"fe80::1%eth0": "[fe80::1%eth0]:7400", "http://[fe80::1%25eth0]:7401": "[fe80::1%eth0]:7401",
	} {
		if s, err := serverAt(given, nil, true); err != nil || s.endpoint != want {
			t.Errorf("%q gave %v, %v", given, s, err)
		}
	}
	for given, want := range map[string]string{
		"": "a host and a port", "db1:": "a host and a port", "db1:0": "a host and a port", "db1:70000": "a host and a port",
		"db1:7400/v3": "a host and a port", "http://me@db1": "a host and a port", "a,b": "a host and a port", "[::1": "a host and a port",
		"unix:///run/consus": "only http and https", "https://localhost": "needs a certificate", "http://db1": "beyond loopback",
	} {
		if _, err := New(Config{Endpoints: []string{given}}); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", given, err)
		}
	}
}
