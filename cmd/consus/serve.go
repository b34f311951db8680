package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"example.com/consus/node/store"
	"example.com/consus/protocol/consus"
	"example.com/consus/sim/tomlfile"
)

const (
	defaultPort = 7400
	// peerOffset separates a server's peer port from its client port.
	peerOffset = 100
	defaultWAN = 150 * time.Millisecond
	maxWAN     = time.Second
)

var errNoTLS = errors.New("this version has no TLS")

// layout is the shape of a new cluster on loopback.
type layout struct {
	dir         string
	datacenters []string
	servers     int
	port        int
}

func (l *layout) addFlags(cmd *cobra.Command, dir string, servers int) {
	flags := cmd.Flags()
	flags.StringVar(&l.dir, "dir", dir, "the folder for the cluster's files")
	flags.StringSliceVar(&l.datacenters, "datacenters", []string{"a", "b", "c"}, "the names of the data centers")
	flags.IntVar(&l.servers, "servers", servers, "the number of servers in each data center")
	flags.IntVar(&l.port, "port", defaultPort, "server k takes clients on this port + k, and peers on this port + 100 + k")
}

func (l *layout) members() ([]member, error) {
	if l.dir == "" {
		return nil, errors.New("--dir: name a folder for the cluster's files")
	}
	if err := checkDatacenters(l.datacenters); err != nil {
		return nil, fmt.Errorf("--datacenters: %w", err)
	}
	if most := min(consus.MaxServers, peerOffset/len(l.datacenters)); l.servers < 1 || l.servers > most {
		return nil, fmt.Errorf("--servers: each data center can have 1 to %d, not %d", most, l.servers)
	}
	if most := 1<<16 - peerOffset - l.servers*len(l.datacenters); l.port < 1 || l.port > most {
		return nil, fmt.Errorf("--port: must be from 1 to %d, not %d", most, l.port)
	}
	var members []member
	for _, dc := range l.datacenters {
		for i := range l.servers {
			port := l.port + len(members)
			members = append(members, member{fmt.Sprintf("%s-%d", dc, i+1), dc, loopback(port), loopback(port + peerOffset)})
		}
	}
	return members, nil
}

// format makes the data folders of a new cluster. It touches nothing if any of
// its files is already there.
func (l *layout) format(c config) error {
	for _, m := range c.Servers {
		if err := checkUnused(l.dir, m.Name); err != nil {
			return err
		}
	}
	for _, m := range c.Servers {
		if err := c.cluster().Format(m.Name, filepath.Join(l.dir, m.Name)); err != nil {
			return err
		}
	}
	return nil
}

func checkUnused(dir, server string) error {
	for _, path := range []string{filepath.Join(dir, server), filepath.Join(dir, server+".toml")} {
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s already exists, and may belong to a cluster; choose another --dir", path)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

func newClusterID() string { return strings.ToLower(rand.Text()[:16]) }

func initCommand() *cobra.Command {
	var l layout
	var insecure bool
	cmd := &cobra.Command{Use: "init --dir D --insecure", Short: "Write a configuration file and a data folder for each server of a new cluster", Args: takes(0, 0)}
	l.addFlags(cmd, "", 3)
	partitions := cmd.Flags().Int("partitions", consus.MaxPartitions, "how many each table has, for good; fewer move sooner, and spread over fewer servers")
	cmd.Flags().BoolVar(&insecure, "insecure", false, "use no encryption and no authentication")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		members, err := l.members()
		if err != nil {
			return err
		}
		if *partitions < 1 || *partitions > consus.MaxPartitions {
			return fmt.Errorf("--partitions: must be from 1 to %d, not %d", consus.MaxPartitions, *partitions)
		}
		if !insecure {
			return fmt.Errorf("%w; pass --insecure", errNoTLS)
		}
		c := config{Format: configFormat, Cluster: newClusterID(), Insecure: true, Partitions: *partitions, Servers: members}
		c.WAN, c.FailAfter, c.KeepOutcomes = tomlfile.Duration(defaultWAN), tomlfile.Duration(5*time.Minute), tomlfile.Duration(time.Minute)
		if err := l.format(c); err != nil {
			return err
		}
		for _, m := range members {
			c.Name, c.Data = m.Name, m.Name
			path := filepath.Join(l.dir, m.Name+".toml")
			if err := writeNew(path, c); err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), path)
		}
		fmt.Fprintln(cmd.ErrOrStderr(), "Start each server with: consus serve --config FILE")
		return nil
	}
	return cmd
}

func serveCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{Use: "serve --config FILE", Short: "Run one server", Args: takes(0, 0)}
	cmd.Flags().StringVar(&path, "config", "", "a file that init or admin wrote")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if path == "" {
			return usageError(cmd, errors.New("--config is missing"))
		}
		c, err := readConfig(path)
		if err != nil {
			return err
		}
		server, err := c.cluster().Start(c.Name, c.Data)
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "%s is serving\n", c.Name)
		return serve(cmd.Context(), server)
	}
	return cmd
}

// serve waits for a signal, or for any server to fail, and stops them all.
func serve(ctx context.Context, servers ...*store.Server) error {
	all, ctx := errgroup.WithContext(ctx)
	for _, server := range servers {
		all.Go(func() error {
			select {
			case <-ctx.Done():
			case <-server.Done():
			}
			return server.Close()
		})
	}
	if err := all.Wait(); err != nil {
		return exit{exitNoAnswer, err}
	}
	return nil
}
