package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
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

// listing says how much of each pair is printed.
type listing struct{ keysOnly, count bool }

// scan writes all that is to be printed of a range to a spool, in place of what was there. Each request has
// the time-out to itself. The pairs cannot go straight out: the scan may yet fail, or prove stale.
func (r *remote) scan(table client.Table, keys client.Range, l listing, to *spool) (count int, err error) {
	to.reset()
	return r.list(to, table.Scan(r.cmd.Context(), keys), l, func() answer { return answer{} })
}

// list prints pairs as they come. Under --json it ends with the fields of another answer. An error leaves that JSON unfinished.
func (r *remote) list(to io.Writer, pairs iter.Seq2[client.Pair, error], l listing, more func() answer) (count int, err error) {
	w := bufio.NewWriter(to)
	const opening = `{"pairs":[`
	for found, err := range pairs {
		if err == nil && !l.count {
			if r.json && count == 0 {
				fmt.Fprint(w, opening)
			}
			err = r.writePair(w, found, l, count == 0)
		}
		if err != nil {
			if r.json && count > 0 && !l.count {
				fmt.Fprintln(w)
			}
			return count, errors.Join(err, w.Flush())
		}
		count++
	}
	rest, err := json.Marshal(more())
	if len(rest) > len("{}") {
		rest[0] = ','
	} else {
		rest = []byte("}")
	}
	switch {
	case r.json && l.count:
		fmt.Fprintf(w, "{\"count\":%d%s\n", count, rest)
	case r.json && count == 0:
		fmt.Fprintf(w, "%s]%s\n", opening, rest)
	case r.json:
		fmt.Fprintf(w, "]%s\n", rest)
	case l.count:
		fmt.Fprintln(w, count)
	}
	return count, errors.Join(err, w.Flush())
}

func (r *remote) writePair(w io.Writer, found client.Pair, l listing, first bool) (err error) {
	key, value := r.encode(found.Key), r.encode(found.Value)
	if !r.json && l.keysOnly {
		_, err = fmt.Fprintln(w, word(key))
	} else if !r.json {
		_, err = fmt.Fprintf(w, "%s\t%s\n", word(key), word(value))
	}
	if !r.json {
		return err
	}
	var p pair
	if p.Key, p.BinaryKey = textOrBinary(key); !l.keysOnly {
		p.Value, p.BinaryValue = textOrBinary(value)
	}
	var text bytes.Buffer
	if !first {
		text.WriteByte(',')
	}
	if err := cli.PrintJSON(&text, p); err != nil {
		return err
	}
	_, err = w.Write(bytes.TrimSuffix(text.Bytes(), []byte("\n")))
	return err
}

func scanCommand() *cobra.Command {
	var bounds rangeFlags
	var past pastFlags
	var l listing
	var reverse bool
	var limit int
	cmd := dataCommand("scan", "Print keys and their values, in order, as of one instant", 0, func(r *remote, _ []string) error {
		if limit < 0 {
			return fmt.Errorf("--limit: cannot be negative, but is %d", limit)
		}
		keys, err := bounds.keys(r)
		if err != nil {
			return err
		}
		keys.Reverse, keys.Limit = reverse, limit
		if snapshot := past.snapshot(r); snapshot != nil {
			scan := snapshot.Scan
			if l.keysOnly || l.count {
				scan = snapshot.ScanKeys
			}
			_, err = r.list(r.cmd.OutOrStdout(), scan(r.cmd.Context(), keys), l, func() answer { return past.stamp(r, snapshot, answer{}) })
		} else {
			err = r.scanStrictly(keys, l)
		}
		if err != nil {
			return r.failed(answer{}, past.explain(r, err))
		}
		return nil
	})
	bounds.addTo(cmd)
	past.addTo(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&reverse, "reverse", false, "go from the highest key down")
	flags.IntVar(&limit, "limit", 0, "stop after this many keys (default all)")
	flags.BoolVar(&l.keysOnly, "keys-only", false, "leave out the values")
	flags.BoolVar(&l.count, "count", false, "print only how many keys there are")
	return cmd
}

func (r *remote) scanStrictly(keys client.Range, l listing) error {
	var found spool
	defer found.reset()
	err := r.View(r.cmd.Context(), func(txn *client.Txn) error {
		_, err := r.scan(txn.Table(r.table), keys, l, &found)
		return err
	})
	if errors.Is(err, client.ErrTooLarge) {
		return fmt.Errorf("%w; a scan with --snapshot or --fresh has no limit on its size", err)
	}
	if err == nil {
		_, err = io.Copy(r.cmd.OutOrStdout(), found.reader())
	}
	return err
}
