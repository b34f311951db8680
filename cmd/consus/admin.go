package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	api "example.com/consus/protocol/consus/consusv1"
)

func adminCommand() *cobra.Command {
	return cli.Group("admin", "Manage servers, data centers, tables, tenants, backups and certificates",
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
		addDatacenterCommand(), removeDatacenterCommand(),
		createTableCommand(),
		changeCommand("drop-table NAME", "Delete a table and all its keys, for good", func(name string) *api.ChangeRequest {
			return &api.ChangeRequest{Change: &api.ChangeRequest_DropTable{DropTable: name}}
		}),
		createTenantCommand(),
		changeCommand("drop-tenant NAME", "Hand a tenant's servers back to the default tenant", func(name string) *api.ChangeRequest {
			return &api.ChangeRequest{Change: &api.ChangeRequest_DropTenant{DropTenant: name}}
		}),
		grantCommand("grant", "Let another tenant use a table"), grantCommand("revoke", "Take back a grant, from the next transaction on"),
		tablesCommand(), tenantsCommand(), waitCommand(), backupCommand(), restoreCommand(), verifyCommand(), issueCertCommand(), renewCertCommand(), revokeCertCommand())
}

func grantCommand(verb, about string) *cobra.Command {
	return clientCommand(verb+" TABLE TENANT", about, 2, func(r *remote, args []string) error {
		grant := &api.Grant{Table: args[0], Tenant: args[1]}
		if verb == "revoke" {
			return r.order(&api.ChangeRequest{Change: &api.ChangeRequest_Revoke{Revoke: grant}})
		}
		return r.order(&api.ChangeRequest{Change: &api.ChangeRequest_Grant{Grant: grant}})
	})
}

func (r *remote) change(request *api.ChangeRequest) (uint64, error) {
	ctx, cancel := r.request()
	defer cancel()
	made, err := r.Change(ctx, request)
	if err != nil {
		return 0, r.failed(answer{}, err)
	}
	return made.Epoch, nil
}

func (r *remote) order(request *api.ChangeRequest) error {
	epoch, err := r.change(request)
	if err != nil {
		return err
	}
	return r.print(answer{OK: true, Epoch: epoch}, fmt.Sprintf("ok, in configuration %d\n", epoch))
}

func changeCommand(use, about string, request func(name string) *api.ChangeRequest) *cobra.Command {
	return clientCommand(use, about, 1, func(r *remote, args []string) error { return r.order(request(args[0])) })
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
