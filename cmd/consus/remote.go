package main

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

// remote is a command's connection to a cluster.
type remote struct {
	*client.Client
	config   client.Config
	cmd      *cobra.Command
	timeout  time.Duration
	json     bool
	table    string
	encoding string
}

func clientCommand(use, about string, arguments int, do func(r *remote, args []string) error) *cobra.Command {
	return new(remote).command(use, about, arguments, do)
}

func (r *remote) command(use, about string, arguments int, do func(r *remote, args []string) error) *cobra.Command {
	r.cmd = &cobra.Command{Use: use, Short: about, Args: cli.Takes(arguments, arguments)}
	flags := r.cmd.Flags()
	endpoints := flags.String("endpoints", "",
		"servers to try in order, as host:port or URLs, with commas between (default $CONSUS_ENDPOINTS, or "+loopback(defaultPort)+")")
	flags.DurationVar(&r.timeout, "timeout", 10*time.Second, "how long to wait for each request")
	flags.BoolVar(&r.json, "json", false, "print JSON")
	flags.StringVar(&r.config.Cert, "cert", "", "the client's certificate, NAME.crt (default $CONSUS_CERT, or plaintext)")
	flags.StringVar(&r.config.Key, "key", "", "its key (default $CONSUS_KEY with $CONSUS_CERT, or NAME.key)")
	flags.StringVar(&r.config.CA, "ca", "",
		"the cluster's authority, also as --cacert (default $CONSUS_CA with $CONSUS_CERT, or ca.crt beside the certificate)")
	flags.BoolVar(&r.config.Plaintext, "insecure", false, "allow plaintext beyond loopback")
	flags.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		if name == "cacert" { // as curl and etcdctl call it
			name = "ca"
		}
		return pflag.NormalizedName(name)
	})
	r.cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		if r.timeout <= 0 {
			return fmt.Errorf("--timeout: must be above zero, not %v", r.timeout)
		}
		if _, ok := encodings[cmp.Or(r.encoding, "text")]; !ok {
			return fmt.Errorf("--encoding: must be text, hex or base64, not %q", r.encoding)
		}
		if !flags.Changed("endpoints") {
			*endpoints = cmp.Or(os.Getenv("CONSUS_ENDPOINTS"), loopback(defaultPort))
		}
		if !flags.Changed("cert") { // the variables go together, so that no flag's certificate meets another's key
			r.config.Cert = os.Getenv("CONSUS_CERT")
			r.config.Key = cmp.Or(r.config.Key, os.Getenv("CONSUS_KEY"))
			r.config.CA = cmp.Or(r.config.CA, os.Getenv("CONSUS_CA"))
		}
		for _, path := range []*string{&r.config.Cert, &r.config.Key, &r.config.CA} {
			*path = cli.InputPath(*path)
		}
		r.config.Endpoints = strings.FieldsFunc(*endpoints, func(c rune) bool { return c == ',' || unicode.IsSpace(c) })
		r.config.RequestTimeout = r.timeout
		if r.Client, err = client.New(r.config); err != nil {
			return err
		}
		defer r.Close()
		return do(r, args)
	}
	return r.cmd
}

// dataCommand is a clientCommand that runs transactions.
func dataCommand(use, about string, arguments int, do func(r *remote, args []string) error) *cobra.Command {
	r := new(remote)
	flags := r.command(use, about, arguments, do).Flags()
	flags.StringVar(&r.table, "table", "", "the table, if not the default one")
	flags.StringVar(&r.config.Tenant, "tenant", "", "the tenant to act as, if not that of the certificate")
	flags.StringVar(&r.encoding, "encoding", "text", "how keys and values are written: text, hex or base64")
	return r.cmd
}

var encodings = map[string]struct {
	encode func([]byte) string
	decode func(string) ([]byte, error)
}{
	"text":   {func(data []byte) string { return string(data) }, func(text string) ([]byte, error) { return []byte(text), nil }},
	"hex":    {hex.EncodeToString, hex.DecodeString},
	"base64": {base64.StdEncoding.EncodeToString, base64.StdEncoding.DecodeString},
}

// decode returns the bytes that some arguments stand for.
func (r *remote) decode(words ...string) ([][]byte, error) {
	all := make([][]byte, len(words))
	for i, text := range words {
		var err error
		if all[i], err = encodings[r.encoding].decode(text); err != nil {
			return nil, fmt.Errorf("%.40q is not %s: %w", text, r.encoding, err)
		}
	}
	return all, nil
}

func (r *remote) encode(data []byte) []byte { return []byte(encodings[r.encoding].encode(data)) }

func (r *remote) request() (context.Context, context.CancelFunc) {
	return context.WithTimeout(r.cmd.Context(), r.timeout)
}

func exitCodeOf(err error) int {
	switch {
	case errors.Is(err, client.ErrUnavailable), errors.Is(err, client.ErrUnknownOutcome), errors.Is(err, client.ErrTooOld), errors.Is(err, client.ErrVersionTooOld):
		return cli.NoAnswer
	case errors.Is(err, client.ErrConflict), errors.Is(err, client.ErrDeclined):
		return cli.Negative
	}
	return cli.BadUsage
}

// answer is a line of output under --json.
type answer struct {
	OK    bool    `json:"ok,omitempty"`
	Found *bool   `json:"found,omitempty"`
	Value *string `json:"value,omitempty"`
	// Binary takes the place of a value that JSON cannot hold as text.
	Binary  []byte   `json:"value_base64,omitempty"`
	Pairs   []pair   `json:"pairs,omitzero"` // a scan writes these one at a time
	Deleted *uint64  `json:"deleted,omitempty"`
	Batches int      `json:"batches,omitempty"`
	Version uint64   `json:"version,omitempty"`
	StaleMs *int64   `json:"stale_ms,omitempty"`
	Epoch   uint64   `json:"epoch,omitempty"`
	Config  string   `json:"config,omitempty"`
	Configs []string `json:"configs,omitempty"`
	Outcome string   `json:"outcome,omitempty"`
	ID      string   `json:"id,omitempty"`
	Error   string   `json:"error,omitempty"`
}

const outcomeUnknown = "unknown"

func readAnswer(value []byte, found bool) answer {
	a := answer{Found: &found}
	if found {
		a.Value, a.Binary = textOrBinary(value)
	}
	return a
}

func (r *remote) print(a any, text string) error {
	if r.json {
		return cli.PrintJSON(r.cmd.OutOrStdout(), a)
	}
	_, err := fmt.Fprint(r.cmd.OutOrStdout(), text)
	return err
}

// failed reports an error from the cluster.
func (r *remote) failed(a answer, err error) error {
	if a.Error = err.Error(); errors.Is(err, client.ErrUnknownOutcome) {
		a.Outcome = outcomeUnknown
	}
	return cli.Exit(exitCodeOf(err), errors.Join(err, r.print(a, "")))
}
