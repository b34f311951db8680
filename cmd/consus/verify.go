package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	api "example.com/consus/protocol/consus/consusv1"
)

// maxDifferences is where a comparison stops.
const maxDifferences = 1000

type difference struct {
	Table string `json:"table"`
	pair
	Behind      []string `json:"behind,omitempty"`
	Conflicting []string `json:"conflicting,omitempty"`
	shown       string
}

type verifier struct {
	*remote
	grace       time.Duration
	OK          bool         `json:"ok"`
	Differences []difference `json:"differences"`
	Down        []string     `json:"down"`
}

func verifyCommand() *cobra.Command {
	v := &verifier{Differences: []difference{}, Down: []string{}}
	cmd := clientCommand("verify", "Compare every replica of every key, while writes go on", 0, func(r *remote, _ []string) error {
		v.remote = r
		status, err := r.status()
		if err != nil {
			return err
		}
		for _, table := range status.Tables {
			if err := v.compare(table.Name); err != nil {
				return r.failed(answer{}, err)
			}
		}
		return v.report()
	})
	cmd.Flags().DurationVar(&v.grace, "grace", 10*time.Second, "how long a replica may stay behind")
	return cmd
}

func (v *verifier) page(table string, start []byte) (*api.DumpResponse, error) {
	ctx, cancel := v.request()
	defer cancel()
	page, err := v.Dump(ctx, &api.DumpRequest{Table: table, Start: start})
	v.Down = slices.Compact(slices.Sorted(slices.Values(append(v.Down, page.GetDown()...))))
	return page, err
}

func (v *verifier) compare(table string) error {
	progress := cli.NewProgress(v.cmd.ErrOrStderr())
	for start := []byte{}; start != nil && len(v.Differences) < maxDifferences; {
		progress.Show("table %s, from key %.40q", table, start)
		page, err := v.page(table, start)
		if err != nil {
			return err
		}
		suspects := page.Keys
		for began := time.Now(); len(suspects) > 0 && time.Since(began) < v.grace && err == nil; {
			time.Sleep(100 * time.Millisecond)
			suspects, err = v.recheck(table, suspects)
		}
		if err != nil {
			return err
		}
		for _, k := range suspects {
			d := difference{Table: table, Behind: k.Behind, Conflicting: k.Conflicting, shown: word(k.Key)}
			d.Key, d.BinaryKey = textOrBinary(k.Key)
			v.Differences = append(v.Differences, d)
		}
		start = page.Next
	}
	return nil
}

// recheck clears each key that has since had a moment of agreement, and each server that
// has since had a moment of being current. The rest are not just waiting for a write.
func (v *verifier) recheck(table string, suspects []*api.DumpedKey) (left []*api.DumpedKey, err error) {
	var page *api.DumpResponse
	for _, k := range suspects {
		if page == nil || page.Next != nil && string(k.Key) >= string(page.Next) {
			if page, err = v.page(table, k.Key); err != nil {
				return nil, err
			}
		}
		if i := slices.IndexFunc(page.Keys, func(now *api.DumpedKey) bool { return string(now.Key) == string(k.Key) }); i >= 0 {
			now := page.Keys[i]
			now.Behind = slices.DeleteFunc(k.Behind, func(server string) bool { return !slices.Contains(now.Behind, server) || now.Version != k.Version })
			if len(now.Behind)+len(now.Conflicting) > 0 {
				left = append(left, now)
			}
		}
	}
	return left, nil
}

func (v *verifier) report() error {
	var text strings.Builder
	for _, d := range v.Differences {
		fmt.Fprintf(&text, "table %s, key %s: behind on %s; another value on %s\n", d.Table, d.shown, cli.ListOrNone(d.Behind), cli.ListOrNone(d.Conflicting))
	}
	if v.OK = len(v.Differences)+len(v.Down) == 0; v.OK {
		text.WriteString("all replicas agree\n")
	}
	switch err := v.print(v, text.String()); {
	case len(v.Differences) > 0:
		return cli.Exit(cli.Negative, errors.Join(fmt.Errorf("replicas differ on at least %d keys", len(v.Differences)), err))
	case len(v.Down) > 0:
		return cli.Exit(cli.NoAnswer, errors.Join(fmt.Errorf("the rest agree, but these are down: %s", cli.ListOrNone(v.Down)), err))
	default:
		return err
	}
}
