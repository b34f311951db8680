package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os/signal"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"example.com/consus/internal/cli"
	"example.com/consus/node/store"
	"example.com/consus/node/trust"
)

// wallClock is nil but in tests, which cannot set the machine's.
var wallClock func() time.Time

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "serve --config FILE", Short: "Run one server", Args: cli.Takes(0, 0)}
	path := cmd.Flags().String("config", "", "a file that init or admin wrote")
	profiles := cmd.Flags().Bool("pprof", false, "serve Go's profiles to administrators, below /debug/pprof/")
	hold := cmd.Flags().Bool("hold-format", false, "keep the cluster in its present format, so that an upgrade can be taken back")
	level := cmd.Flags().String("log-level", "info", "debug, info, warn or error")
	format := cmd.Flags().String("log-format", "text", "text or json")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *path == "" {
			return cli.UsageError(cmd, errors.New("--config is missing"))
		}
		log, err := newLogger(cmd, *level, *format)
		if err != nil {
			return err
		}
		c, err := readConfig(*path)
		if err != nil {
			return failedStart(err)
		}
		options := store.Options{Bind: c.Bind, Pprof: *profiles, HoldFormat: *hold, Clock: wallClock}
		if !c.Insecure {
			if options.Credentials, err = trust.Load(c.files()); err != nil {
				return failedStart(err)
			}
		}
		slog.SetDefault(log)
		signal.Ignore(syscall.SIGHUP) // there is nothing to reload: certificates do that by themselves
		server, err := c.cluster().Start(c.Name, c.Data, options)
		if err != nil {
			return failedStart(err)
		}
		_, self := c.self()
		slog.Info(c.Name+" is serving", "clients", self.Clients, "peers", self.Peers, "tls", !c.Insecure, "cluster", c.Cluster, "version", version())
		return serve(cmd.Context(), server)
	}
	return cmd
}

// needsOperator lists the system's refusals that come of a wrong path or wrong rights.
var needsOperator = []syscall.Errno{
	syscall.ENOENT, syscall.ENOTDIR, syscall.EISDIR, syscall.ELOOP, syscall.ENAMETOOLONG, syscall.EACCES, syscall.EPERM, syscall.EINVAL,
}

// failedStart gives the exit code for no answer to what may pass by itself, such as a busy port, a host name
// that does not resolve yet, or a full disk. A service manager starts the server again after that code.
func failedStart(err error) error {
	_, unresolved := errors.AsType[*net.DNSError](err)
	errno, bySystem := errors.AsType[syscall.Errno](err)
	if unresolved || bySystem && !slices.Contains(needsOperator, errno) {
		return cli.Exit(cli.NoAnswer, err)
	}
	return err
}

func newLogger(cmd *cobra.Command, level, format string) (*slog.Logger, error) {
	var least slog.Level
	if least.UnmarshalText([]byte(level)) != nil {
		return nil, fmt.Errorf("--log-level: must be debug, info, warn or error, not %q", level)
	}
	switch options := (&slog.HandlerOptions{Level: least}); format {
	case "text":
		return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options)), nil
	}
	return nil, fmt.Errorf("--log-format: must be text or json, not %q", format)
}

var errRemoved = errors.New("this server has been removed from its cluster, and can never work for it again; its files may be deleted")

// serve waits for a signal, for any server to fail, or for all to be removed, and stops them all.
// Each goes on until all have drained, since their transactions need each other.
func serve(ctx context.Context, servers ...*store.Server) error {
	if tunesGC() {
		go boundGarbage(ctx)
	}
	var removed atomic.Int64
	draining, ctx := errgroup.WithContext(ctx)
	for _, server := range servers {
		draining.Go(func() error {
			select {
			case <-ctx.Done():
				server.Drain()
			case <-server.Done():
			case <-server.Removed():
				if removed.Add(1) < int64(len(servers)) {
					return nil
				}
				return errRemoved
			}
			return context.Canceled
		})
	}
	why := draining.Wait() // the first to end tells the others to stop
	var closing errgroup.Group
	for _, server := range servers {
		closing.Go(server.Close)
	}
	if err := closing.Wait(); err != nil {
		return cli.Exit(cli.NoAnswer, err)
	}
	if errors.Is(why, errRemoved) {
		return why
	}
	slog.Info("stopped")
	return nil
}
