// Consus is a strictly serializable, geo-replicated key-value store, and the
// simulator that tests it.
package main

import (
	"context"
	"io"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/scenarios"
	"example.com/consus/sim/simcli"
)

func main() {
	ctx := cli.Interruptible()
	if tunesGC() {
		debug.SetGCPercent(generousGC)
		debug.SetMemoryLimit(4 << 30) // it is soft: near it, Go collects sooner
	}
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := cli.Group("consus", "A strictly serializable, geo-replicated key-value store, and its simulator",
		simCommand(), checkCommand(), devCommand(), initCommand(), serveCommand(),
		getCommand(), putCommand(), delCommand(), addCommand(), scanCommand(), watchCommand(),
		txnCommand(), outcomeCommand(), statusCommand(), adminCommand(), benchCommand())
	root.Version = version()
	root.SetArgs(withNegativeAmount(root, args))
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	return cli.Execute(ctx, root)
}

func simCommand() *cobra.Command {
	return cli.Group("sim", "Run the protocol in the simulator", simcli.Program{Catalogue: scenarios.Catalogue(), Command: "consus sim"}.Verbs()...)
}

// release is set by the linker in a release build.
var release string

// upcoming is the release that this source leads to. Raise it after each.
const upcoming = "v0.1.0"

// version prefers the tag or the commit that Go stamps into a binary. It stamps none
// with -buildvcs=false, for go run, or outside a clone.
func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version
	}
	return upcoming + "-dev"
}
