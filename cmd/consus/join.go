package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
	"example.com/consus/node/trust"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/sim/tomlfile"
)

// joiner is a server that is about to be added.
type joiner struct {
	*api.AddServer
	destination
}

// destination is where the files of new servers go, and who signs their certificates.
type destination struct {
	dir, authority string
	port           int
}

func (d *destination) addFlags(cmd *cobra.Command, portUsage string) {
	flags := cmd.Flags()
	flags.StringVar(&d.dir, "dir", "", "the folder for the configuration file and data folder of each new server")
	flags.StringVar(&d.authority, "authority", "", "the folder with ca.crt and ca.key (default that of --cert)")
	flags.IntVar(&d.port, "port", defaultPort, portUsage)
}

func joinCommand(use, about string, arguments int) *cobra.Command {
	j := joiner{AddServer: &api.AddServer{}}
	cmd := clientCommand(use, about, arguments, func(r *remote, args []string) error {
		if j.Name = args[len(args)-1]; len(args) > 1 {
			j.Replaces = args[0]
		}
		if j.dir == "" || j.Datacenter == "" && j.Replaces == "" {
			return cli.UsageError(r.cmd, errors.New("it needs --dir and, unless it replaces a server, --datacenter"))
		}
		return j.join(r)
	})
	flags := cmd.Flags()
	j.addFlags(cmd, "unless --clients has a port, it takes this one + its number, as with init")
	flags.StringVar(&j.Clients, "clients", "", "its host, or the host:port where it takes clients (default 127.0.0.1)")
	flags.StringVar(&j.Peers, "peers", "", "where it takes the other servers, as host:port (default 100 ports further)")
	if arguments == 1 {
		flags.StringVar(&j.Datacenter, "datacenter", "", "the data center to grow")
		flags.StringVar(&j.Tenant, "tenant", "", "the tenant that it is to work for")
	}
	return cmd
}

func (j joiner) join(r *remote) error {
	status, err := r.status()
	if err != nil {
		return err
	}
	j.Number = status.NextNumber
	if j.Clients == "" && !onLoopback(status) {
		return cli.UsageError(r.cmd, errors.New("--clients is missing, and the cluster is not on loopback"))
	}
	own := layout{port: j.port + int(j.Number), hosts: []string{cmp.Or(j.Clients, "127.0.0.1")}}
	j.Clients, j.Peers = own.address(0, 0), cmp.Or(tidyAddress(j.Peers), own.address(0, peerOffset))
	if j.Clients == j.Peers {
		return fmt.Errorf("--clients and --peers must differ, but both are %s", j.Peers)
	}
	if err := cmp.Or(checkAddress("--clients", j.Clients), checkAddress("--peers", j.Peers)); err != nil {
		return err
	}
	for _, server := range status.Servers {
		if server.Name == j.Replaces {
			j.Datacenter = server.Datacenter
		}
	}
	epoch, paths, err := j.add(r, status, &api.ChangeRequest{Change: &api.ChangeRequest_AddServer{AddServer: j.AddServer}}, j.Name, j.AddServer)
	if err != nil {
		return err
	}
	fmt.Fprintf(r.cmd.ErrOrStderr(), "Start it with: consus serve --config %s\n", word([]byte(paths[0])))
	return r.print(answer{OK: true, Epoch: epoch, Config: paths[0]}, paths[0]+"\n")
}

func onLoopback(status *api.StatusResponse) bool {
	return !slices.ContainsFunc(status.Servers, func(server *api.ServerStatus) bool {
		host, _, _ := net.SplitHostPort(server.Clients)
		return !trust.IsLoopback(host)
	})
}

// add makes a change that brings some servers, and returns the paths of their configuration files. It makes their
// folders only once the coordinator has given them their numbers. Otherwise two folders might claim one.
func (d destination) add(r *remote, status *api.StatusResponse, change *api.ChangeRequest, what string, servers ...*api.AddServer) (epoch uint64, paths []string, err error) {
	var configs []config
	for _, s := range servers {
		c := r.configOf(s, status)
		if err := cmp.Or(checkName("server", s.Name), checkUnused(d.dir, s.Name, "", ".toml", ".crt", ".key")); err != nil {
			return 0, nil, err
		}
		if c.exposed() != "" {
			return 0, nil, fmt.Errorf("%s is beyond loopback, and the cluster has no certificates; to allow that, add --insecure", c.exposed())
		}
		configs, paths = append(configs, c), append(paths, filepath.Join(d.dir, s.Name+".toml"))
	}
	authority, err := d.prepare(configs[0], r.config.Cert)
	if err == nil {
		epoch, err = r.change(change)
	}
	if errors.Is(err, client.ErrUnavailable) {
		err = fmt.Errorf("%w; if status comes to list %s, remove it before you try again", err, what)
	}
	if err != nil {
		return 0, nil, err
	}
	err = writeTogether(d.dir, func(stage string) (err error) {
		for i := 0; i < len(configs) && err == nil; i++ {
			if err = configs[i].cluster().Format(configs[i].Name, filepath.Join(stage, configs[i].Name)); err == nil {
				err = configs[i].write(stage, authority)
			}
		}
		return err
	})
	if err != nil {
		return 0, nil, fmt.Errorf("%w; %s was added, so remove it before you try again", err, what)
	}
	return epoch, paths, nil
}

// configOf gives a new server the settings of the one that answers.
func (r *remote) configOf(s *api.AddServer, status *api.StatusResponse) config {
	c := config{
		Format: configFormat, Cluster: status.Cluster, Name: s.Name, Number: &s.Number, Insecure: r.config.Cert == "", Plaintext: r.config.Plaintext,
		WAN: fromMillis(status.WanMs), FailAfter: fromMillis(status.FailAfterMs), KeepOutcomes: fromMillis(status.KeepOutcomesMs),
		Servers: []member{{s.Name, s.Datacenter, s.Clients, s.Peers}},
	}
	if history := fromMillis(status.KeepHistoryMs); history != tomlfile.Duration(defaultHistory) {
		c.KeepHistory = history // otherwise the file leaves out a key that the first release refuses
	}
	return c
}

// prepare makes the folder, and returns the authority that is to sign, if the cluster has one.
func (d destination) prepare(c config, cert string) (*trust.Authority, error) {
	if err := os.MkdirAll(d.dir, 0o755); err != nil || c.Insecure {
		return nil, err
	}
	authority, err := loadAuthority(cmp.Or(d.authority, filepath.Dir(cert)))
	if err != nil {
		return nil, fmt.Errorf("%w; name its folder with --authority", err)
	}
	if err := c.checkAuthority(authority); err != nil {
		return nil, err
	}
	return authority, copyAuthority(authority, d.dir)
}

func fromMillis(ms uint64) tomlfile.Duration {
	return tomlfile.Duration(ms) * tomlfile.Duration(time.Millisecond)
}
