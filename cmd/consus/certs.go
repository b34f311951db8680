package main

import (
	"cmp"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/trust"
	"example.com/consus/protocol/consus"
	api "example.com/consus/protocol/consus/consusv1"
)

// The names that init gives its files.
const (
	authorityName = "ca"
	adminName     = "admin"
)

func filesOf(dir, name string) trust.Files {
	return trust.Files{Cert: filepath.Join(dir, name+".crt")}.Beside()
}

func (c config) checkAuthority(authority *trust.Authority) error {
	if authority.Cluster() != c.Cluster {
		return fmt.Errorf("the authority is that of cluster %s, not of cluster %s", authority.Cluster(), c.Cluster)
	}
	return nil
}

// issue writes a server's certificate, for the host that its clients use.
func (c config) issue(authority *trust.Authority, life time.Duration, files trust.Files) error {
	if err := c.checkAuthority(authority); err != nil {
		return err
	}
	number, self := c.self()
	host, _, _ := net.SplitHostPort(self.Clients)
	return authority.Issue(c.Name, trust.Holder{Number: number}, append([]string{host, "localhost", "127.0.0.1", "::1"}, c.Aliases...), life, files)
}

// loadAuthority takes the authority that a certificate in dir would trust.
func loadAuthority(dir string) (*trust.Authority, error) {
	return trust.LoadAuthority(trust.Files{Cert: trust.Files{Cert: filesOf(dir, authorityName).Cert}.Find().CA}.Find())
}

// copyAuthority puts the authority's certificate where a new one will look for it.
func copyAuthority(authority *trust.Authority, to string) error {
	if path := filesOf(to, authorityName).Cert; !exists(path) {
		return authority.Publish(path)
	}
	return nil
}

// certCommand is one that signs, and needs no running server.
func certCommand(use, about string, do func(a *trust.Authority, dir, argument string, life time.Duration) (trust.Files, error)) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: about, Args: cli.Takes(1, 1)}
	dir := cmd.Flags().String("dir", "", "the folder with ca.crt and ca.key")
	life := cmd.Flags().Duration("valid-for", trust.Life, "how long the certificate lasts")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *dir == "" || *life <= 0 {
			return cli.UsageError(cmd, errors.New("--dir is missing, or --valid-for is not above zero"))
		}
		authority, err := loadAuthority(*dir)
		if err != nil {
			return err
		}
		files, err := do(authority, *dir, args[0], *life)
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n%s\n", files.Cert, files.Key)
		}
		return err
	}
	return cmd
}

func issueCertCommand() *cobra.Command {
	var holder trust.Holder
	cmd := certCommand("issue-cert NAME --dir D", "Write a client's certificate and key", func(a *trust.Authority, dir, name string, life time.Duration) (trust.Files, error) {
		files := filesOf(dir, name)
		if err := cmp.Or(checkName("certificate", name), checkName("tenant", holder.Tenant), checkUnused(dir, name, ".crt", ".key")); err != nil {
			return files, err
		}
		return files, a.Issue(name, holder, nil, life, files)
	})
	cmd.Flags().StringVar(&holder.Tenant, "tenant", consus.Default, "the tenant that the client acts as")
	cmd.Flags().BoolVar(&holder.Admin, "admin", false, "let it administer, and use every table")
	return cmd
}

func renewCertCommand() *cobra.Command {
	var cmd *cobra.Command
	cmd = certCommand("renew-cert SERVER.toml|CLIENT.crt --dir D", "Replace a certificate and its key; nothing needs a restart", func(a *trust.Authority, _, path string, life time.Duration) (trust.Files, error) {
		if slices.Contains([]string{".crt", ".pem", ".cer", ".cert", ".der"}, strings.ToLower(filepath.Ext(path))) {
			if !cmd.Flags().Changed("valid-for") {
				life = 0
			}
			files := trust.Files{Cert: path}.Find()
			return files, keepReplaced(cmd, files.Cert, func() error { return a.Renew(files, life) })
		}
		c, err := readConfig(path)
		if err == nil && c.Insecure {
			err = fmt.Errorf("%s is for a server without certificates", path)
		}
		if err != nil {
			return trust.Files{}, err
		}
		return c.files(), keepReplaced(cmd, c.Cert, func() error { return c.issue(a, life, c.files()) })
	})
	cmd.Flags().Lookup("valid-for").Usage += "; a client's keeps its length unless this is given"
	return cmd
}

// keepReplaced saves the certificate that a renewal replaces. It stays valid, and could not be revoked without its file.
func keepReplaced(cmd *cobra.Command, path string, renew func() error) error {
	old, unreadable := trust.ReadCertificate(path)
	if err := renew(); err != nil || unreadable != nil || time.Now().After(old.NotAfter) {
		return err
	}
	kept := path + ".replaced"
	if err := os.WriteFile(kept, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: old.Raw}), 0o644); err != nil {
		return fmt.Errorf("the certificate was renewed, but the old one could not be kept: %w", err)
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "A renewal does not revoke the old certificate. If its key has leaked: consus admin revoke-cert %s\n", word([]byte(kept)))
	return nil
}

func revokeCertCommand() *cobra.Command {
	return clientCommand("revoke-cert NAME.crt", "Have every server refuse a client's or a server's certificate, for good", 1, func(r *remote, args []string) error {
		cert, err := trust.ReadCertificate(args[0])
		if err != nil {
			return err
		}
		holder, err := trust.HolderOf(cert)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		status, err := r.status()
		if err != nil {
			return err
		}
		if holder.Cluster != status.Cluster {
			return fmt.Errorf("%s is a certificate of cluster %s, not of cluster %s", args[0], holder.Cluster, status.Cluster)
		}
		hash := trust.HashOf(cert)
		revocation := &api.Revocation{KeyHash: hash[:], Name: cert.Subject.CommonName, Expires: uint64(max(cert.NotAfter.Unix(), 0))}
		return r.order(&api.ChangeRequest{Change: &api.ChangeRequest_RevokeCertificate{RevokeCertificate: revocation}})
	})
}
