package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

// pair is one of a scan's under --json. Bytes that JSON cannot hold as text go in
// the other field.
type pair struct {
	Key         *string `json:"key,omitempty"`
	BinaryKey   []byte  `json:"key_base64,omitempty"`
	Value       *string `json:"value,omitempty"`
	BinaryValue []byte  `json:"value_base64,omitempty"`
}

func textOrBinary(data []byte) (*string, []byte) {
	if utf8.Valid(data) {
		return new(string(data)), nil
	}
	return nil, data
}

// word quotes whatever the txn shell would not read back as it stands.
func word(data []byte) string {
	quoted := strconv.Quote(string(data))
	if len(data) > 0 && quoted[1:len(quoted)-1] == string(data) && !strings.Contains(quoted, " ") {
		return string(data)
	}
	return quoted
}

// scan writes all that is to be printed of a range to a spool, in place of what was there. Each request has
// the time-out to itself. The pairs cannot go straight out: the scan may yet fail, or prove stale.
func (r *remote) scan(table client.Table, keys client.Range, to *spool) (count int, err error) {
	to.reset()
	w := bufio.NewWriter(to)
	if r.json {
		fmt.Fprint(w, `{"pairs":[`)
	}
	for found, err := range table.Scan(r.cmd.Context(), keys) {
		if err == nil {
			err = r.writePair(w, r.encode(found.Key), r.encode(found.Value), count == 0)
		}
		if err != nil {
			return 0, err
		}
		count++
	}
	if r.json {
		fmt.Fprintln(w, "]}")
	}
	return count, w.Flush()
}

func (r *remote) writePair(w io.Writer, key, value []byte, first bool) error {
	if !r.json {
		_, err := fmt.Fprintf(w, "%s\t%s\n", word(key), word(value))
		return err
	}
	var p pair
	p.Key, p.BinaryKey = textOrBinary(key)
	p.Value, p.BinaryValue = textOrBinary(value)
	var text bytes.Buffer
	if !first {
		text.WriteByte(',')
	}
	if err := cli.PrintJSON(&text, p); err != nil {
		return err
	}
	_, err := w.Write(bytes.TrimSuffix(text.Bytes(), []byte("\n")))
	return err
}

func scanCommand() *cobra.Command {
	var start, end, prefix string
	var keys client.Range
	cmd := dataCommand("scan", "Print keys and their values, in order, as of one instant", 0, func(r *remote, _ []string) error {
		if keys.Limit < 0 {
			return fmt.Errorf("--limit: cannot be negative, but is %d", keys.Limit)
		}
		bounds, err := r.decode(start, end, prefix)
		if err != nil {
			return err
		}
		keys.Start, keys.End, keys.Prefix = bounds[0], bounds[1], bounds[2]
		var found spool
		defer found.reset()
		if err := r.View(r.cmd.Context(), func(txn *client.Txn) error {
			_, err := r.scan(txn.Table(r.table), keys, &found)
			return err
		}); err != nil {
			return r.failed(answer{}, err)
		}
		_, err = io.Copy(r.cmd.OutOrStdout(), found.reader())
		return err
	})
	flags := cmd.Flags()
	flags.StringVar(&prefix, "prefix", "", "only the keys that start with this")
	flags.StringVar(&start, "start", "", "only the keys from this one on")
	flags.StringVar(&end, "end", "", "only the keys below this one")
	flags.BoolVar(&keys.Reverse, "reverse", false, "go from the highest key down")
	flags.IntVar(&keys.Limit, "limit", 0, "stop after this many keys (default all)")
	return cmd
}
