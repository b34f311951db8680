package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/consus/internal/cli"
)

// The test binary stands in for the real one when this variable is set.
const beMain = "CONSUS_TEST_BE_MAIN"

const aYearAhead = "CONSUS_TEST_A_YEAR_AHEAD"

func contextFor(t *testing.T, d time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeout(t.Context(), d)
}

func TestMain(m *testing.M) {
	if os.Getenv(aYearAhead) != "" {
		wallClock = func() time.Time { return time.Now().AddDate(1, 0, 0) }
	}
	if os.Getenv(beMain) != "" {
		main()
	}
	os.Exit(m.Run())
}

type output struct {
	code           int
	stdout, stderr string
}

func consusWith(t *testing.T, stdin string, args ...string) output {
	var stdout, stderr bytes.Buffer
	code := run(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr)
	return output{code, stdout.String(), stderr.String()}
}

func invoke(t *testing.T, args ...string) output { return consusWith(t, "", args...) }

// want checks the exit code, and that the output has each of some texts.
func (o output) want(t *testing.T, code int, texts ...string) output {
	t.Helper()
	for _, text := range append(texts, "") {
		if o.code != code || !strings.Contains(o.stdout+o.stderr, text) {
			t.Fatalf("want exit code %d and %q, got %+v", code, text, o)
		}
	}
	return o
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	must(t, json.Unmarshal([]byte(text), &value))
	return value
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func tempFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func process(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Args[0], args...)
	cmd.Env = append(os.Environ(), beMain+"=1")
	return cmd
}

// freePorts returns a base port for a dozen servers, below the range that
// outgoing connections use.
func freePorts(t *testing.T) int {
	for {
		base, free := 10_000+rand.IntN(20_000), true
		for i := range 24 {
			if l, err := net.Listen("tcp", endpoint(base+i/2+i%2*peerOffset)); err == nil {
				must(t, l.Close())
			} else {
				free = false
			}
		}
		if free {
			return base
		}
	}
}

func endpoint(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

func TestBinaryWithNoStampFromGitStillHasAVersion(t *testing.T) {
	invoke(t, "--version").want(t, 0, "consus version v")
}

func TestBadUsageExitsWithTwo(t *testing.T) {
	dir := t.TempDir()
	for line, want := range map[string]string{
		"":                                     "Usage",
		"gte k":                                `did you mean "get"`,
		"sim rnu":                              `did you mean "run"`,
		"sim run":                              "argument is missing",
		"sim run geo33":                        `did you mean "geo3"`,
		"sim run geo3 --seed banana":           "--seed",
		"sim run geo3 --sede 1":                "--sede",
		"put k":                                "argument is missing",
		"get k --endpoints now:here":           "host and a port",
		"get k --timeout 0s":                   "--timeout",
		"serve":                                "--config",
		"serve --config " + dir + "/none.toml": "none.toml",
		"init --insecure":                      "--dir",
		"init --insecure --datacenters a --servers 1 --hosts db1.example --dir " + dir: "--plaintext-beyond-loopback",
		"init --hosts h1,h2 --dir " + dir:                                              "one for each of the 9 servers",
		"get k --endpoints db1.example:7400":                                           "beyond loopback",
		"get zz --encoding hex":                                                        "is not hex",
		"init --insecure --dir " + dir + " --datacenters a,../b":                       "needs a name",
		"dev --dir " + dir + " --datacenters a,a":                                      "twice",
		"dev --dir " + dir + " --datacenters a,b,c,d,e,f,g,h":                          "1 to 7",
		"dev --dir " + dir + " --servers 0":                                            "--servers",
		"dev --dir " + dir + " --port 65500":                                           "--port",
		"dev --dir " + dir + " --wan -1ms":                                             "--wan",
	} {
		if got := invoke(t, strings.Fields(line)...).want(t, cli.BadUsage, want); got.stdout != "" {
			t.Errorf("%s printed %q as a result", line, got.stdout)
		}
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("refused commands left %v", left)
	}
}
