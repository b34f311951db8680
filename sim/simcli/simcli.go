// Package simcli gives any protocol the command line of the simulator: list, run, fuzz, replay and shrink.
//
//	func main() { simcli.Main(system) }
package simcli

import (
	"cmp"
	"fmt"
	"os"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/sim"
)

// Main runs the command line for some systems, and exits. With no scenario named, fuzz runs a swarm of the first.
func Main(systems ...sim.System) { Program{Catalogue: sim.Catalogue{Systems: systems}}.Main() }

// Program is a command line, for those that have scenarios built in or other commands beside these.
type Program struct {
	sim.Catalogue
	// Command is what a user types before a verb. Replay files and hints name it. By default it is how this process was started.
	Command string
}

// Main runs the program, and exits.
func (p Program) Main() {
	p.Command = cmp.Or(p.Command, ownCommand())
	root := cli.Group("sim", "Run a protocol in the simulator", p.Verbs()...)
	root.Annotations = map[string]string{cobra.CommandDisplayNameAnnotation: p.Command}
	root.CompletionOptions.DisableDefaultCmd = true
	os.Exit(cli.Execute(cli.Interruptible(), root))
}

// Verbs returns the commands, to be put under one of the caller's own. An error of theirs
// that has a method ExitCode() int asks for that code, and any other for 2.
func (p Program) Verbs() []*cobra.Command {
	if p.Command == "" {
		p.Command = ownCommand()
	}
	return []*cobra.Command{p.listCommand(), p.runCommand(), p.fuzzCommand(), p.replayCommand(), p.shrinkCommand()}
}

func (p Program) listCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the built-in scenarios", Args: cli.Takes(0, 0)}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var rows []map[string]string
		table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		for _, name := range p.Names() {
			_, s, err := p.Load(name)
			if err != nil {
				return err
			}
			rows = append(rows, map[string]string{"name": name, "about": s.About})
			fmt.Fprintf(table, "%s\t%s\n", name, s.About)
		}
		if *asJSON {
			return cli.PrintJSON(cmd.OutOrStdout(), rows)
		}
		return table.Flush()
	}
	return cmd
}
