package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	api "example.com/consus/protocol/consus/consusv1"
)

// newcomer is a data center that is about to be added.
type newcomer struct {
	destination
	servers int
	hosts   []string
}

func addDatacenterCommand() *cobra.Command {
	var n newcomer
	about := "Add a data center, and write the files of its servers; it votes once it has copied the data"
	cmd := clientCommand("add-datacenter NAME --servers N --dir D", about, 1, func(r *remote, args []string) error { return n.join(r, args[0]) })
	n.addFlags(cmd, "a server whose host has no port takes this one + its number, as with init")
	cmd.Flags().IntVar(&n.servers, "servers", 3, "the number of its servers (default 3, or one for each of --hosts)")
	cmd.Flags().Lookup("servers").DefValue = "0" // the usage says it better
	cmd.Flags().StringSliceVar(&n.hosts, "hosts", nil, "a host, or a host:port for clients, for each server in order (default 127.0.0.1)")
	return cmd
}

func (n newcomer) join(r *remote, name string) error {
	if n.dir == "" {
		return cli.UsageError(r.cmd, errors.New("--dir is missing"))
	}
	if err := checkName("data center", name); err != nil {
		return err
	}
	if n.hosts != nil && !r.cmd.Flags().Changed("servers") {
		n.servers = len(n.hosts)
	}
	status, err := r.status()
	if err != nil {
		return err
	}
	if n.hosts == nil && !onLoopback(status) {
		return cli.UsageError(r.cmd, errors.New("--hosts is missing, and the cluster is not on loopback"))
	}
	shape := layout{dir: n.dir, datacenters: []string{name}, servers: n.servers, port: n.port + int(status.FreeNumbers), hosts: n.hosts}
	members, err := shape.members()
	if err != nil {
		return err
	}
	added := &api.AddDatacenter{Name: name}
	for i, m := range members {
		added.Servers = append(added.Servers, &api.AddServer{Name: m.Name, Number: status.FreeNumbers + uint32(i), Datacenter: name, Clients: m.Clients, Peers: m.Peers})
	}
	change := &api.ChangeRequest{Change: &api.ChangeRequest_AddDatacenter{AddDatacenter: added}}
	epoch, paths, err := n.add(r, status, change, "data center "+name, added.Servers...)
	if err != nil {
		return err
	}
	fmt.Fprintln(r.cmd.ErrOrStderr(), "Start each server with: consus serve --config FILE")
	return r.print(answer{OK: true, Epoch: epoch, Configs: paths}, strings.Join(paths, "\n")+"\n")
}

func removeDatacenterCommand() *cobra.Command {
	return clientCommand("remove-datacenter NAME", "Retire a data center, or call off its joining; a dead one needs the rest to be a majority", 1, func(r *remote, args []string) error {
		err := r.order(&api.ChangeRequest{Change: &api.ChangeRequest_RemoveDatacenter{RemoveDatacenter: args[0]}})
		if err == nil {
			fmt.Fprintln(r.cmd.ErrOrStderr(), "Leave its servers running until they exit by themselves: commits that are under way may still need them.")
		}
		return err
	})
}

// datacenterChanges says how far each that comes or goes has got.
func datacenterChanges(s *api.StatusResponse) (lines []string) {
	for _, d := range s.Datacenters {
		switch {
		case d.State == "joining":
			lines = append(lines, fmt.Sprintf("%s begins to copy when all its servers run; %d of %d do", d.Name, d.ServersUp, d.Servers))
		case d.State == "copying" && d.BehindMs == 0:
			lines = append(lines, fmt.Sprintf("%s is copying, and has fetched %d records", d.Name, d.Copied))
		case d.State == "copying":
			behind := fromMillis(uint64(d.BehindMs))
			lines = append(lines, fmt.Sprintf("%s is copying, has fetched %d records, and has all that was written up to %v ago", d.Name, d.Copied, behind))
		case d.State == "leaving" && !s.Shifting:
			lines = append(lines, fmt.Sprintf("%s no longer votes; its servers stay for about %v, to answer for outcomes", d.Name, fromMillis(s.KeepOutcomesMs)))
		}
	}
	if s.Shifting {
		lines = append(lines, "the voting data centers have changed, and a majority of them have yet to show that they hold all earlier commits")
	}
	return lines
}
