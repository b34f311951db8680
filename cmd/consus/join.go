package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/trust"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/sim/tomlfile"
)

// joiner is a server that is about to be added.
type joiner struct {
	*api.AddServer
	dir, authority string
	port           int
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
	flags.StringVar(&j.dir, "dir", "", "the folder for its configuration file and data folder")
	flags.StringVar(&j.authority, "authority", "", "the folder with ca.crt and ca.key (default that of --cert)")
	flags.StringVar(&j.Clients, "clients", "", "its host, or the host:port where it takes clients (default 127.0.0.1)")
	flags.StringVar(&j.Peers, "peers", "", "where it takes the other servers, as host:port (default 100 ports further)")
	flags.IntVar(&j.port, "port", defaultPort, "unless --clients has a port, it takes this one + its number, as with init")
	if arguments == 1 {
		flags.StringVar(&j.Datacenter, "datacenter", "", "the data center to grow")
		flags.StringVar(&j.Tenant, "tenant", "", "the tenant that it is to work for")
	}
	return cmd
}

// join makes the folder only once the coordinator has given the number to this
// server. Otherwise two folders might claim it.
func (j joiner) join(r *remote) error {
	status, err := r.status()
	if err != nil {
		return err
	}
	j.Number = status.NextNumber
	for _, server := range status.Servers {
		if host, _, _ := net.SplitHostPort(server.Clients); j.Clients == "" && !trust.IsLoopback(host) {
			return cli.UsageError(r.cmd, errors.New("--clients is missing, and the cluster is not on loopback"))
		}
	}
	own := layout{port: j.port + int(j.Number), hosts: []string{cmp.Or(j.Clients, "127.0.0.1")}}
	j.Clients, j.Peers = own.address(0, 0), cmp.Or(tidyAddress(j.Peers), own.address(0, peerOffset))
	if j.Clients == j.Peers {
		return fmt.Errorf("--clients and --peers must differ, but both are %s", j.Peers)
	}
	for _, server := range status.Servers {
		if server.Name == j.Replaces {
			j.Datacenter = server.Datacenter
		}
	}
	c := config{
		Format: configFormat, Cluster: status.Cluster, Name: j.Name, Number: &j.Number, Insecure: r.config.Cert == "", Plaintext: r.config.Plaintext,
		WAN: fromMillis(status.WanMs), FailAfter: fromMillis(status.FailAfterMs), KeepOutcomes: fromMillis(status.KeepOutcomesMs),
		Servers: []member{{j.Name, j.Datacenter, j.Clients, j.Peers}},
	}
	if history := fromMillis(status.KeepHistoryMs); history != tomlfile.Duration(defaultHistory) {
		c.KeepHistory = history // otherwise the file leaves out a key that the first release refuses
	}
	authority, err := j.prepare(c, r.config.Cert)
	if err != nil {
		return err
	}
	epoch, err := r.change(&api.ChangeRequest{Change: &api.ChangeRequest_AddServer{AddServer: j.AddServer}})
	if err != nil {
		return err
	}
	if err = c.cluster().Format(j.Name, filepath.Join(j.dir, j.Name)); err == nil {
		err = c.write(j.dir, authority)
	}
	if err != nil {
		return fmt.Errorf("%w; %s was added, so remove it before you try again", err, j.Name)
	}
	path := filepath.Join(j.dir, j.Name+".toml")
	fmt.Fprintf(r.cmd.ErrOrStderr(), "Start it with: consus serve --config %s\n", word([]byte(path)))
	return r.print(answer{OK: true, Epoch: epoch, Config: path}, path+"\n")
}

// prepare finds whatever would keep the server's files from being written.
func (j joiner) prepare(c config, cert string) (*trust.Authority, error) {
	err := cmp.Or(checkName("server", j.Name), checkAddress("--clients", j.Clients), checkAddress("--peers", j.Peers), checkUnused(j.dir, j.Name, "", ".toml", ".crt", ".key"))
	if err == nil && c.exposed() != "" {
		err = fmt.Errorf("%s is beyond loopback, and the cluster has no certificates; to allow that, add --insecure", c.exposed())
	}
	if err == nil {
		err = os.MkdirAll(j.dir, 0o755)
	}
	if err != nil || c.Insecure {
		return nil, err
	}
	from := cmp.Or(j.authority, filepath.Dir(cert))
	authority, err := loadAuthority(from)
	if err != nil {
		return nil, fmt.Errorf("%w; name its folder with --authority", err)
	}
	if err := c.checkAuthority(authority); err != nil {
		return nil, err
	}
	return authority, copyAuthority(authority, j.dir)
}

func fromMillis(ms uint64) tomlfile.Duration {
	return tomlfile.Duration(ms) * tomlfile.Duration(time.Millisecond)
}
