package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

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

func (r *remote) scan(ctx context.Context, table client.Table, keys client.Range) (a answer, shown string, err error) {
	var text strings.Builder
	a.Pairs = []pair{}
	for found, err := range table.Scan(ctx, keys) {
		if err != nil {
			return answer{}, "", err
		}
		var p pair
		found.Key, found.Value = r.encode(found.Key), r.encode(found.Value)
		p.Key, p.BinaryKey = textOrBinary(found.Key)
		p.Value, p.BinaryValue = textOrBinary(found.Value)
		a.Pairs = append(a.Pairs, p)
		fmt.Fprintf(&text, "%s\t%s\n", word(found.Key), word(found.Value))
	}
	return a, text.String(), nil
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
		ctx, cancel := r.request()
		defer cancel()
		keys.Start, keys.End, keys.Prefix = bounds[0], bounds[1], bounds[2]
		var a answer
		var shown string
		if err := r.View(ctx, func(txn *client.Txn) (err error) {
			a, shown, err = r.scan(ctx, txn.Table(r.table), keys)
			return err
		}); err != nil {
			return r.failed(answer{}, err)
		}
		return r.print(a, shown)
	})
	flags := cmd.Flags()
	flags.StringVar(&prefix, "prefix", "", "only the keys that start with this")
	flags.StringVar(&start, "start", "", "only the keys from this one on")
	flags.StringVar(&end, "end", "", "only the keys below this one")
	flags.BoolVar(&keys.Reverse, "reverse", false, "go from the highest key down")
	flags.IntVar(&keys.Limit, "limit", 0, "stop after this many keys (default all)")
	return cmd
}
