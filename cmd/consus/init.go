package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
	"example.com/consus/node/store"
	"example.com/consus/node/trust"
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

// layout is the shape of a new cluster.
type layout struct {
	dir         string
	datacenters []string
	servers     int
	port        int
	hosts       []string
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
	for i, name := range l.datacenters {
		l.datacenters[i] = strings.TrimSpace(name)
	}
	if err := checkDatacenters(l.datacenters); err != nil {
		return nil, fmt.Errorf("--datacenters: %w", err)
	}
	if l.servers < 1 || l.servers > consus.MaxServers {
		return nil, fmt.Errorf("--servers: each data center can have 1 to %d, not %d", consus.MaxServers, l.servers)
	}
	total := l.servers * len(l.datacenters)
	if most := 1<<16 - peerOffset - total; l.port < 1 || l.port > most {
		return nil, fmt.Errorf("--port: must be from 1 to %d, not %d", most, l.port)
	}
	if l.hosts != nil && len(l.hosts) != total {
		return nil, fmt.Errorf("--hosts: needs one for each of the %d servers, but has %d", total, len(l.hosts))
	}
	var members []member
	used := map[string]bool{}
	for k := range total {
		m := member{Datacenter: l.datacenters[k/l.servers]}
		m.Name, m.Clients, m.Peers = fmt.Sprintf("%s-%d", m.Datacenter, k%l.servers+1), l.address(k, 0), l.address(k, peerOffset)
		for _, address := range []string{m.Clients, m.Peers} {
			if err := checkAddress("--hosts: the address of "+m.Name, address); err != nil {
				return nil, err
			} else if used[address] {
				return nil, fmt.Errorf("--servers or --hosts: two servers would listen on %s", address)
			}
			used[address] = true
		}
		members = append(members, m)
	}
	return members, nil
}

func (l *layout) address(server, offset int) string {
	host, port := "127.0.0.1", l.port+server
	if l.hosts != nil {
		host = l.hosts[server]
	}
	_, bare, given, err := client.SplitEndpoint(host)
	if err != nil {
		return host // as it is, for checkAddress to refuse
	}
	if given != "" {
		port, _ = strconv.Atoi(given) // it has been checked
	}
	return net.JoinHostPort(bare, strconv.Itoa(port+offset))
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// create makes the data folders of a new cluster side by side, and has finish add its other files. It touches
// nothing if any of them is already there, and leaves nothing if it fails.
func (l *layout) create(c config, format func(c store.Cluster, name, dir string) error, finish func(stage string) error) error {
	for _, m := range c.Servers {
		if err := checkUnused(l.dir, m.Name, "", ".toml"); err != nil {
			return err
		}
	}
	return writeTogether(l.dir, func(stage string) error {
		group, failed := errgroup.WithContext(context.Background())
		group.SetLimit(foldersAtOnce())
		for _, m := range c.Servers {
			group.Go(func() error {
				if failed.Err() != nil {
					return nil
				}
				return format(c.cluster(), m.Name, filepath.Join(stage, m.Name))
			})
		}
		if err := group.Wait(); err != nil {
			return err
		}
		return finish(stage)
	})
}

// foldersAtOnce is how many data folders are made side by side. Each takes a core, and the memory of a database.
func foldersAtOnce() int { return min(max(runtime.GOMAXPROCS(0), 2), 8) }

func checkUnused(dir, name string, endings ...string) error {
	for _, ending := range endings {
		path := filepath.Join(dir, name+ending)
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s already exists, and may belong to a cluster; choose another name or --dir", path)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func newClusterID() string { return strings.ToLower(rand.Text()[:16]) }

// founding is all that init and restore need to be told.
type founding struct {
	layout
	partitions          int
	wan                 time.Duration
	insecure, plaintext bool
}

func (f *founding) addFlags(cmd *cobra.Command) {
	f.layout.addFlags(cmd, "", 3)
	flags := cmd.Flags()
	flags.StringSliceVar(&f.hosts, "hosts", nil, "a host, or a host:port for clients, for each server in order (default 127.0.0.1)")
	flags.IntVar(&f.partitions, "partitions", consus.MaxPartitions, "how many each table has, for good; fewer move sooner, and spread over fewer servers")
	flags.DurationVar(&f.wan, "wan", defaultWAN, "the longest one-way delay between data centers")
	flags.BoolVar(&f.insecure, "insecure", false, "use no encryption and no authentication")
	flags.BoolVar(&f.plaintext, "plaintext-beyond-loopback", false, "with --insecure, allow hosts that others can reach")
}

func (f *founding) config() (c config, err error) {
	c = config{
		Format: configFormat, Cluster: newClusterID(), Insecure: f.insecure, Plaintext: f.plaintext, Partitions: f.partitions,
		WAN: tomlfile.Duration(f.wan), FailAfter: tomlfile.Duration(5 * time.Minute), KeepOutcomes: tomlfile.Duration(time.Minute),
	}
	switch c.Servers, err = f.members(); {
	case err != nil:
	case f.partitions < 1 || f.partitions > consus.MaxPartitions:
		err = fmt.Errorf("--partitions: must be from 1 to %d, not %d", consus.MaxPartitions, f.partitions)
	case f.wan <= 0 || f.wan > maxWAN:
		err = fmt.Errorf("--wan: must be above 0s and at most %v, not %v", maxWAN, f.wan)
	case f.plaintext && !f.insecure:
		err = errors.New("--plaintext-beyond-loopback goes with --insecure")
	case c.exposed() != "":
		err = fmt.Errorf("%s is beyond loopback; leave out --insecure, or add --plaintext-beyond-loopback", c.exposed())
	case !f.insecure:
		err = cmp.Or(checkUnused(f.dir, authorityName, ".crt", ".key"), checkUnused(f.dir, adminName, ".crt", ".key"))
	}
	return c, err
}

// configure writes a new cluster's configurations and certificates in dir.
func (f *founding) configure(c config, dir string) (err error) {
	var authority *trust.Authority
	if !f.insecure {
		if authority, err = trust.NewAuthority(c.Cluster, filesOf(dir, authorityName)); err == nil {
			err = authority.Issue(adminName, trust.Holder{Tenant: consus.Default, Admin: true}, nil, trust.Life, filesOf(dir, adminName))
		}
	}
	for i := 0; i < len(c.Servers) && err == nil; i++ {
		c.Name = c.Servers[i].Name
		err = c.write(dir, authority)
	}
	return err
}

// found writes a new cluster's files, and prints the paths of its configurations.
func (f *founding) found(cmd *cobra.Command, c config, format func(c store.Cluster, name, dir string) error) error {
	finish := func(stage string) error { return cmp.Or(f.configure(c, stage), cmd.Context().Err()) }
	if err := f.create(c, format, finish); err != nil {
		return err
	}
	for _, m := range c.Servers {
		fmt.Fprintln(cmd.OutOrStdout(), filepath.Join(f.dir, m.Name+".toml"))
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "Start each server with: consus serve --config FILE")
	if !f.insecure {
		fmt.Fprintf(cmd.ErrOrStderr(), "Give clients --cert %s, and keep %s off the servers.\n", word([]byte(filesOf(f.dir, adminName).Cert)), word([]byte(filesOf(f.dir, authorityName).Key)))
	}
	return nil
}

func initCommand() *cobra.Command {
	var f founding
	cmd := &cobra.Command{Use: "init --dir D", Short: "Write a configuration file, a certificate and a data folder for each server of a new cluster", Args: cli.Takes(0, 0)}
	f.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := f.config()
		if err != nil {
			return err
		}
		return f.found(cmd, c, store.Cluster.Format)
	}
	return cmd
}
