package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/sim/tomlfile"
)

func adminCommand() *cobra.Command {
	return group("admin", "Change a running cluster's servers, tables and tenants",
		joinCommand("add-server NAME --datacenter DC --dir D", "Add a server, and write its configuration file and data folder", 1),
		joinCommand("replace-server OLD NEW --dir D", "Add a server that takes over from another once it runs", 2),
		changeCommand("remove-server NAME", "Move a server's work to the others, and forget it", func(name string) *api.ChangeRequest {
			return &api.ChangeRequest{Change: &api.ChangeRequest_RemoveServer{RemoveServer: name}}
		}),
		changeCommand("fail-server NAME", "Tag a server as failed, so that the others take over its work", func(name string) *api.ChangeRequest {
			return &api.ChangeRequest{Change: &api.ChangeRequest_FailServer{FailServer: name}}
		}),
		changeCommand("revive-server NAME", "Put a server that was tagged as failed back to work", func(name string) *api.ChangeRequest {
			return &api.ChangeRequest{Change: &api.ChangeRequest_ReviveServer{ReviveServer: name}}
		}),
		createTableCommand(),
		changeCommand("drop-table NAME", "Delete a table and all its keys, for good", func(name string) *api.ChangeRequest {
			return &api.ChangeRequest{Change: &api.ChangeRequest_DropTable{DropTable: name}}
		}),
		createTenantCommand(),
		changeCommand("drop-tenant NAME", "Hand a tenant's servers back to the default tenant", func(name string) *api.ChangeRequest {
			return &api.ChangeRequest{Change: &api.ChangeRequest_DropTenant{DropTenant: name}}
		}),
		tablesCommand(), tenantsCommand(), waitCommand())
}

func (r *remote) change(request *api.ChangeRequest) (uint64, error) {
	ctx, cancel := r.request()
	defer cancel()
	epoch, err := r.Change(ctx, request)
	if err != nil {
		return 0, r.failed(answer{}, err)
	}
	return epoch, nil
}

func changeCommand(use, about string, request func(name string) *api.ChangeRequest) *cobra.Command {
	return clientCommand(use, about, 1, func(r *remote, args []string) error {
		epoch, err := r.change(request(args[0]))
		if err != nil {
			return err
		}
		return r.print(answer{OK: true, Epoch: epoch}, fmt.Sprintf("ok, in configuration %d\n", epoch))
	})
}

func createTableCommand() *cobra.Command {
	table := &api.Table{}
	var splits []string
	cmd := changeCommand("create-table NAME", "Create a table", func(name string) *api.ChangeRequest {
		table.Name = name
		for _, split := range splits {
			table.Splits = append(table.Splits, []byte(split))
		}
		return &api.ChangeRequest{Change: &api.ChangeRequest_CreateTable{CreateTable: table}}
	})
	flags := cmd.Flags()
	flags.StringVar(&table.Tenant, "tenant", "", "keep it on this tenant's servers")
	flags.Uint32Var(&table.Replication, "replication", 0, "copies in each data center (default as the default table)")
	flags.BoolVar(&table.Ordered, "ordered", false, "partition it by ranges of keys, not by their hashes")
	flags.StringArrayVar(&splits, "split", nil, "with --ordered, a key at which a range starts; repeat it in rising order (default by first byte)")
	return cmd
}

func createTenantCommand() *cobra.Command {
	tenant := &api.CreateTenant{}
	cmd := changeCommand("create-tenant NAME", "Create a tenant", func(name string) *api.ChangeRequest {
		tenant.Name = name
		return &api.ChangeRequest{Change: &api.ChangeRequest_CreateTenant{CreateTenant: tenant}}
	})
	cmd.Flags().StringSliceVar(&tenant.Servers, "servers", nil, "the servers that are to work for it alone")
	return cmd
}

// joiner is a server that is about to be added.
type joiner struct {
	*api.AddServer
	dir  string
	port int
}

func joinCommand(use, about string, arguments int) *cobra.Command {
	j := joiner{AddServer: &api.AddServer{}}
	cmd := clientCommand(use, about, arguments, func(r *remote, args []string) error {
		if j.Name = args[len(args)-1]; len(args) > 1 {
			j.Replaces = args[0]
		}
		if j.dir == "" || j.Datacenter == "" && j.Replaces == "" {
			return usageError(r.cmd, errors.New("a flag is missing"))
		}
		return j.join(r)
	})
	flags := cmd.Flags()
	flags.StringVar(&j.dir, "dir", "", "the folder for its configuration file and data folder")
	flags.StringVar(&j.Clients, "clients", "", "where it takes clients, as host:port")
	flags.StringVar(&j.Peers, "peers", "", "where it takes the other servers, as host:port")
	flags.IntVar(&j.port, "port", defaultPort, "without --clients and --peers, it listens on loopback as if init had been given this port")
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
	j.Clients, j.Peers = cmp.Or(j.Clients, loopback(j.port+int(j.Number))), cmp.Or(j.Peers, loopback(j.port+peerOffset+int(j.Number)))
	if j.Clients == j.Peers {
		return fmt.Errorf("--clients and --peers must differ, but both are %s", j.Peers)
	}
	if err := cmp.Or(checkAddress("--clients", j.Clients), checkAddress("--peers", j.Peers), checkUnused(j.dir, j.Name), os.MkdirAll(j.dir, 0o755)); err != nil {
		return err
	}
	epoch, err := r.change(&api.ChangeRequest{Change: &api.ChangeRequest_AddServer{AddServer: j.AddServer}})
	if err != nil {
		return err
	}
	for _, server := range status.Servers {
		if server.Name == j.Replaces {
			j.Datacenter = server.Datacenter
		}
	}
	c := config{
		Format: configFormat, Cluster: status.Cluster, Name: j.Name, Number: &j.Number, Data: j.Name, Insecure: true,
		WAN: fromMillis(status.WanMs), FailAfter: fromMillis(status.FailAfterMs), KeepOutcomes: fromMillis(status.KeepOutcomesMs),
		Servers: []member{{j.Name, j.Datacenter, j.Clients, j.Peers}},
	}
	path := filepath.Join(j.dir, j.Name+".toml")
	if err = c.cluster().Format(j.Name, filepath.Join(j.dir, j.Name)); err == nil {
		err = writeNew(path, c)
	}
	if err != nil {
		return fmt.Errorf("%w; %s was added, so remove it before you try again", err, j.Name)
	}
	fmt.Fprintf(r.cmd.ErrOrStderr(), "Start it with: consus serve --config %s\n", word([]byte(path)))
	return r.print(answer{OK: true, Epoch: epoch, Config: path}, path+"\n")
}

func fromMillis(ms uint64) tomlfile.Duration {
	return tomlfile.Duration(ms) * tomlfile.Duration(time.Millisecond)
}
