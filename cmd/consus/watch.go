package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

// event is a line of a watch under --json.
type event struct {
	Version uint64   `json:"version"`
	Changes []change `json:"changes"`
}

type change struct {
	pair
	Deleted bool `json:"deleted,omitempty"`
}

func watchCommand() *cobra.Command {
	var bounds rangeFlags
	var after uint64
	cmd := dataCommand("watch [KEY]", "Follow every change to a key, a range or a table, one transaction at a time", 0, func(r *remote, args []string) error {
		keys, err := bounds.keys(r)
		key, keyErr := r.decode(args...)
		if err = cmp.Or(err, keyErr); err != nil {
			return err
		}
		w := client.Watch{Table: r.table, Start: keys.Start, End: keys.End, Prefix: keys.Prefix, After: after}
		if len(key) > 0 {
			if w.Key = key[0]; len(w.Key) == 0 || bounds.given(r.cmd) {
				return cli.UsageError(r.cmd, errors.New("give either a key that is not empty, or a range"))
			}
		}
		for e, err := range r.Watch(r.cmd.Context(), w) {
			if r.cmd.Context().Err() != nil {
				break // that is how a watch ends
			}
			if err != nil {
				return r.failed(answer{}, err)
			}
			if err := r.printEvent(e); err != nil {
				return err
			}
		}
		return nil
	})
	bounds.addTo(cmd)
	cmd.Flags().Uint64Var(&after, "after", 0, "start with the first transaction above this version (default now)")
	cmd.Args = cli.Takes(0, 1)
	return cmd
}

// printEvent writes a transaction at once, so that a reader never has half of one.
func (r *remote) printEvent(e client.Event) error {
	var text strings.Builder
	line := event{e.Version, make([]change, len(e.Changes))}
	for i, c := range e.Changes {
		key, value, shown := r.encode(c.Key), r.encode(c.Value), &line.Changes[i]
		shown.Key, shown.BinaryKey = textOrBinary(key)
		if shown.Deleted = c.Deleted; c.Deleted {
			fmt.Fprintf(&text, "%d\tdel\t%s\n", e.Version, word(key))
		} else {
			shown.Value, shown.BinaryValue = textOrBinary(value)
			fmt.Fprintf(&text, "%d\tput\t%s\t%s\n", e.Version, word(key), word(value))
		}
	}
	return r.print(line, text.String())
}
