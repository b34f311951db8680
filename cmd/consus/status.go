package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"

	"example.com/consus/internal/cli"
	api "example.com/consus/protocol/consus/consusv1"
)

func (r *remote) status() (*api.StatusResponse, error) {
	ctx, cancel := r.request()
	defer cancel()
	status, err := r.Status(ctx)
	if err != nil {
		return nil, r.failed(answer{}, err)
	}
	return status, nil
}

// viewCommand prints one field of the status, or all of it for none.
func viewCommand(use, about, field string, show func(io.Writer, *api.StatusResponse)) *cobra.Command {
	return clientCommand(use, about, 0, func(r *remote, _ []string) error {
		status, err := r.status()
		if err != nil {
			return err
		}
		if !r.json {
			table := tabwriter.NewWriter(r.cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			show(table, status)
			return table.Flush()
		}
		var fields map[string]json.RawMessage
		text, err := protojson.MarshalOptions{UseProtoNames: true, EmitUnpopulated: true}.Marshal(status)
		if err = errors.Join(err, json.Unmarshal(text, &fields)); err != nil {
			return err
		}
		for _, name := range []string{"epoch", "wan_ms", "fail_after_ms", "keep_outcomes_ms", "keep_history_ms", "snapshot_version", "stale_ms"} {
			fields[name] = bytes.Trim(fields[name], `"`) // protojson quotes 64-bit numbers
		}
		if field != "" {
			fields = map[string]json.RawMessage{field: fields[field]}
		}
		return cli.PrintJSON(r.cmd.OutOrStdout(), fields)
	})
}

func statusCommand() *cobra.Command {
	return viewCommand("status", "Show the servers and any migration, as one server sees them", "", func(w io.Writer, s *api.StatusResponse) {
		state := "changes are under way"
		if s.Settled {
			state = "settled"
		}
		fmt.Fprintf(w, "cluster %s, configuration %d, as %s sees it: %s\n\n", s.Cluster, s.Epoch, s.Server, state)
		health := func(up bool, lag, trip float64) string {
			if !up {
				return fmt.Sprintf("down\t%.0f ms\t-", lag)
			}
			return fmt.Sprintf("up\t%.0f ms\t%.1f ms", lag, trip)
		}
		fmt.Fprintln(w, "data center\thealth\tlag\tround trip\tservers up\tstate")
		for _, d := range s.Datacenters {
			fmt.Fprintf(w, "%s\t%s\t%d of %d\t%s\n", d.Name, health(d.Up, d.LagMs, d.RoundTripMs), d.ServersUp, d.Servers, d.State)
		}
		fmt.Fprintln(w, "\nserver\thealth\tlag\tround trip\tstate\tdata center\ttenant\tpartitions\tclients\tpeers")
		for _, m := range s.Servers {
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%d\t%s\t%s\n", m.Name, health(m.Up, m.LagMs, m.RoundTripMs), m.State, m.Datacenter, m.Tenant, m.Partitions,
				word([]byte(m.Clients)), word([]byte(m.Peers)))
		}
		if s.SnapshotVersion != 0 {
			fmt.Fprintf(w, "\nsnapshots here are at version %d, %d ms behind the present, and can go back %v\n", s.SnapshotVersion, s.StaleMs, fromMillis(s.KeepHistoryMs))
		}
		if len(s.Migrations) > 0 {
			fmt.Fprintf(w, "\n%s\n", migrations(s, "\n"))
		}
		if changes := datacenterChanges(s); changes != nil {
			fmt.Fprintf(w, "\n%s\n", strings.Join(changes, "\n"))
		}
		if len(s.Revoked) > 0 {
			fmt.Fprintf(w, "\nrevoked certificates: %s\n", revokedNames(s))
		}
		if behind := holdingBack(s); len(behind) > 0 {
			fmt.Fprintf(w, "\nthe cluster stays at format %d until these servers are up and offer a newer one: %s\n", s.Format, strings.Join(behind, ", "))
		}
		for _, m := range s.Servers {
			if m.State == "joining" && m.NewestFormat != 0 && m.NewestFormat < s.Format {
				fmt.Fprintf(w, "%s cannot join until it runs a release that has format %d\n", m.Name, s.Format)
			}
			if m.Tombstones > 0 || m.PartitionsToErase > 0 {
				fmt.Fprintf(w, "%s has yet to reclaim %d deleted keys and %d partitions\n", m.Name, m.Tombstones, m.PartitionsToErase)
			}
		}
	})
}

func revokedNames(s *api.StatusResponse) string {
	var names []string
	for _, r := range s.Revoked {
		names = append(names, fmt.Sprintf("%s (key %.4x, valid until %s)", word([]byte(r.Name)), r.KeyHash, time.Unix(int64(r.Expires), 0).UTC().Format(time.DateTime)))
	}
	return strings.Join(names, ", ")
}

// holdingBack names the servers that do not offer a format that others do. One that is down offers none, whatever it last said.
func holdingBack(s *api.StatusResponse) (names []string) {
	newest := s.Format
	for _, m := range s.Servers {
		newest = max(newest, m.NewestFormat)
	}
	for _, m := range s.Servers {
		switch {
		case newest == s.Format || m.State == "joining":
		case !m.Up:
			names = append(names, m.Name+" (down)")
		case m.NewestFormat < newest:
			names = append(names, m.Name)
		}
	}
	return names
}

func migrations(s *api.StatusResponse, between string) string {
	var lines []string
	for _, m := range s.Migrations {
		line := fmt.Sprintf("%s, tenant %s: %d of %d partitions have yet to move", m.Datacenter, m.Tenant, m.Remaining, m.Total)
		if m.Moving {
			line += fmt.Sprintf(", and number %d is %d keys in", m.Partition, m.Keys)
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, between)
}

func tablesCommand() *cobra.Command {
	return viewCommand("tables", "List the tables", "tables", func(w io.Writer, s *api.StatusResponse) {
		fmt.Fprintln(w, "table\ttenant\treplication\tpartitioning\tgranted to")
		for _, t := range s.Tables {
			fmt.Fprintf(w, "%s\t%s\t%d\t%s\t%s\n", t.Name, t.Tenant, t.Replication, map[bool]string{true: "ordered", false: "hashed"}[t.Ordered], cli.ListOrNone(t.Granted))
		}
	})
}

func tenantsCommand() *cobra.Command {
	return viewCommand("tenants", "List the tenants", "tenants", func(w io.Writer, s *api.StatusResponse) {
		fmt.Fprintln(w, strings.Join(s.Tenants, "\n"))
	})
}

func waitCommand() *cobra.Command {
	var limit time.Duration
	cmd := clientCommand("wait", "Wait until every change has run its course", 0, func(r *remote, _ []string) error {
		progress, began := cli.NewProgress(r.cmd.ErrOrStderr()), time.Now()
		for poll := time.Tick(200 * time.Millisecond); ; <-poll {
			status, err := r.status()
			switch {
			case err != nil:
				return err
			case status.Settled:
				return r.print(answer{OK: true, Epoch: status.Epoch}, "settled\n")
			case limit > 0 && time.Since(began) >= limit:
				err := fmt.Errorf("after %v, %s", limit, awaited(status))
				return cli.Exit(cli.NoAnswer, errors.Join(err, r.print(answer{Error: err.Error()}, "")))
			}
			progress.Show("%s", awaited(status))
		}
	})
	cmd.Flags().DurationVar(&limit, "for", 0, "give up after this long (default never)")
	return cmd
}

func awaited(s *api.StatusResponse) string {
	for _, server := range s.Servers {
		if server.State == "joining" {
			return server.Name + " has yet to be started"
		}
	}
	if changes := datacenterChanges(s); changes != nil {
		return strings.Join(changes, "; ")
	}
	if len(s.Migrations) > 0 {
		return migrations(s, "; ")
	}
	return fmt.Sprintf("the data is in place; old groups stay for about %v, to answer for outcomes", fromMillis(s.KeepOutcomesMs))
}
