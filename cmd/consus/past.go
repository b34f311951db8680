package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"example.com/consus/node/client"
)

// pastFlags choose a snapshot in place of a transaction.
type pastFlags struct {
	newest, fresh bool
	at            uint64
}

func (p *pastFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&p.newest, "snapshot", false, "read the newest version that this data center has whole, with no wide-area trip")
	flags.Uint64Var(&p.at, "at", 0, "read a snapshot of this version, and wait for it if need be")
	flags.BoolVar(&p.fresh, "fresh", false, "read a snapshot that holds all that was acknowledged before the call")
	cmd.MarkFlagsMutuallyExclusive("at", "fresh")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if flags.Changed("at") && p.at == 0 {
			return errors.New("--at: no version is 0; give one that put --json has printed, or use --snapshot for the newest")
		}
		return nil
	}
}

// explain says why a read of a given version got no answer, if that version is still to come.
func (p *pastFlags) explain(r *remote, err error) error {
	if p.at == 0 || !errors.Is(err, client.ErrUnavailable) {
		return err
	}
	ctx, cancel := context.WithTimeout(r.cmd.Context(), time.Second)
	defer cancel()
	newest := r.Snapshot().Table(r.table)
	_, _, unread := newest.Get(ctx, []byte("any"))
	if unread != nil || newest.Version() >= p.at {
		return err
	}
	advice := "check the number, or wait longer with --timeout"
	if newest.Staleness() >= worthAWarning {
		advice = fmt.Sprintf("it is %v behind the present, so try another", newest.Staleness().Round(time.Second))
	}
	return fmt.Errorf("%w: version %d is still in the future after a wait of %v; the newest that this data center has is %d; %s",
		client.ErrUnavailable, p.at, r.timeout, newest.Version(), advice)
}

// snapshot returns nil if none is asked for.
func (p *pastFlags) snapshot(r *remote) *client.Snapshot {
	switch {
	case r.cmd.Flags().Changed("at"):
		return r.SnapshotAt(p.at).Table(r.table)
	case p.fresh:
		return r.FreshSnapshot().Table(r.table)
	case p.newest:
		return r.Snapshot().Table(r.table)
	}
	return nil
}

// worthAWarning is far more staleness than a healthy cluster has.
const worthAWarning = 3 * time.Second

// stamp adds a snapshot's version to an answer, and warns of one that is stale through no choice of the user's.
func (p *pastFlags) stamp(r *remote, s *client.Snapshot, a answer) answer {
	if s == nil {
		return a
	}
	if p.at == 0 && !r.json && s.Staleness() >= worthAWarning {
		fmt.Fprintf(r.cmd.ErrOrStderr(), "this snapshot, of version %d, is %v behind the present\n", s.Version(), s.Staleness().Round(time.Second))
	}
	a.Version, a.StaleMs = s.Version(), new(s.Staleness().Milliseconds())
	return a
}

// rangeFlags choose some keys.
type rangeFlags struct{ start, end, prefix string }

func (f *rangeFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.prefix, "prefix", "", "only the keys that start with this")
	flags.StringVar(&f.start, "start", "", "only the keys from this one on")
	flags.StringVar(&f.end, "end", "", "only the keys below this one")
}

func (f *rangeFlags) given(cmd *cobra.Command) bool {
	return slices.ContainsFunc([]string{"prefix", "start", "end"}, cmd.Flags().Changed)
}

func (f *rangeFlags) keys(r *remote) (client.Range, error) {
	bounds, err := r.decode(f.start, f.end, f.prefix)
	if err != nil {
		return client.Range{}, err
	}
	return client.Range{Start: bounds[0], End: bounds[1], Prefix: bounds[2]}, nil
}
