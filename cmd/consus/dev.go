package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
	"example.com/consus/node/store"
	"example.com/consus/sim/tomlfile"
)

const devName = "dev.toml"

// devFile records which cluster a dev folder holds.
type devFile struct {
	Format      int      `toml:"format"`
	Cluster     string   `toml:"cluster"`
	Datacenters []string `toml:"datacenters"`
	Servers     int      `toml:"servers"`
}

// devSlack is added to the imitated delay for the sake of time-outs, since all
// the servers share one machine.
const devSlack = 20 * time.Millisecond

func devCommand() *cobra.Command {
	var l layout
	var wan, history time.Duration
	cmd := &cobra.Command{Use: "dev", Short: "Run a whole durable cluster in one process, on loopback", Args: cli.Takes(0, 0)}
	l.addFlags(cmd, "consus-data", 1)
	cmd.Flags().DurationVar(&wan, "wan", 0, "delay traffic between data centers by this much, one way")
	cmd.Flags().DurationVar(&history, "keep-history", defaultHistory, "how far back snapshots and watches can go")
	profiles := cmd.Flags().Bool("pprof", false, "serve Go's profiles below /debug/pprof/")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if wan < 0 || wan > maxWAN {
			return fmt.Errorf("--wan: must be from 0s to %v, not %v", maxWAN, wan)
		}
		if history < time.Second {
			return fmt.Errorf("--keep-history: must be at least 1s, not %v", history)
		}
		c, err := l.openDev(cmd.Flags().Changed)
		if err != nil {
			return err
		}
		c.WAN = tomlfile.Duration(wan + devSlack)
		cluster := c.cluster()
		cluster.Delay, cluster.History = wan, history
		var servers []*store.Server
		for _, m := range cluster.Members {
			server, err := cluster.Start(m.Name, filepath.Join(l.dir, m.Name), store.Options{Pprof: *profiles})
			if err != nil {
				for _, started := range servers {
					err = errors.Join(err, started.Close())
				}
				return err
			}
			servers = append(servers, server)
		}
		awaitHistory(cmd.Context(), cluster.Members[0].Clients)
		l.welcome(cmd.OutOrStdout(), cluster)
		return serve(cmd.Context(), servers...)
	}
	return cmd
}

const defaultHistory = 5 * time.Minute

// awaitHistory gives a new cluster the moment that it needs to take up the newest format, so that even its first write can be watched.
func awaitHistory(ctx context.Context, endpoint string) {
	if c, err := client.New(client.Config{Endpoints: []string{endpoint}, RequestTimeout: 5 * time.Second}); err == nil {
		defer c.Close()
		_, _, _ = c.Snapshot().Get(ctx, []byte(devName)) // if this fails, so will the user's own, with the reason
	}
}

// openDev returns the cluster in the folder, which it makes if there is none.
func (l *layout) openDev(given func(flag string) bool) (config, error) {
	path := filepath.Join(l.dir, devName)
	saved := devFile{configFormat, newClusterID(), slices.Clone(l.datacenters), l.servers}
	_, err := readVersioned(path, &saved)
	isNew := errors.Is(err, fs.ErrNotExist)
	if err != nil && !isNew {
		return config{}, err
	}
	if given("datacenters") && !slices.Equal(l.datacenters, saved.Datacenters) || given("servers") && l.servers != saved.Servers {
		return config{}, fmt.Errorf("%s holds a cluster with --datacenters %s --servers %d; use those, or another --dir", l.dir, strings.Join(saved.Datacenters, ","), saved.Servers)
	}
	l.datacenters, l.servers = saved.Datacenters, saved.Servers
	c := config{Cluster: saved.Cluster}
	if c.Servers, err = l.members(); err != nil || !isNew {
		return c, err
	}
	return c, l.create(c, store.Cluster.Format, func(stage string) error { return writeNew(filepath.Join(stage, devName), saved) })
}

func (l *layout) welcome(w io.Writer, cluster store.Cluster) {
	fmt.Fprintf(w, "Consus is running, with its data in %s. Ctrl-C stops it.\n\n", l.dir)
	for _, m := range cluster.Members {
		fmt.Fprintf(w, "  %-12s %s\n", m.Name, m.Clients)
	}
	program := os.Args[0]
	if strings.Contains(program, "go-build") {
		program = "go run ./cmd/consus"
	}
	fmt.Fprintf(w, "\nIn another terminal, write in one data center and read in another:\n\n")
	fmt.Fprintf(w, "  %s put greeting hello --endpoints %s\n", program, cluster.Members[0].Clients)
	fmt.Fprintf(w, "  %s get greeting --endpoints %s\n", program, cluster.Members[len(cluster.Members)-1].Clients)
}
