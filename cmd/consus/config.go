package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/pelletier/go-toml/v2"

	"example.com/consus/internal/cli"
	"example.com/consus/node"
	"example.com/consus/node/client"
	"example.com/consus/node/store"
	"example.com/consus/node/trust"
	"example.com/consus/protocol/consus"
	"example.com/consus/sim/tomlfile"
)

const configFormat = 1

// config is one server's file.
type config struct {
	Format       int               `toml:"format"`
	Cluster      string            `toml:"cluster"`
	Name         string            `toml:"name" comment:"Which of the servers below this one is."`
	Number       *uint32           `toml:"number,omitempty" comment:"The number that it was given as it joined. It never changes."`
	Data         string            `toml:"data" comment:"Its data folder, relative to this file."`
	Cert         string            `toml:"cert,omitempty" comment:"Its certificate, its key, and the authorities that it trusts. They may be replaced while it runs."`
	Key          string            `toml:"key,omitempty"`
	CA           string            `toml:"ca,omitempty"`
	Aliases      []string          `toml:"aliases,omitempty"`
	Insecure     bool              `toml:"insecure,omitempty" comment:"Traffic is neither encrypted nor authenticated."`
	Plaintext    bool              `toml:"plaintext_beyond_loopback,omitempty"`
	Bind         string            `toml:"bind,omitempty"`
	TxnTimeLimit tomlfile.Duration `toml:"txn_time_limit,omitempty"`
	WAN          tomlfile.Duration `toml:"wan" comment:"The longest one-way delay between data centers. Time-outs follow from it."`
	Partitions   int               `toml:"partitions,omitempty" comment:"How many each table has. It never changes."`
	FailAfter    tomlfile.Duration `toml:"fail_after" comment:"A server that is silent for this long is tagged as failed, if another can take its place."`
	KeepOutcomes tomlfile.Duration `toml:"keep_outcomes" comment:"How long a client can ask how a transaction ended."`
	KeepHistory  tomlfile.Duration `toml:"keep_history,omitempty"`
	Servers      []member          `toml:"server" comment:"The servers that the cluster began with, or just this one if it joined later, since the others then find it. Names and their order never change."`
}

type member struct {
	Name       string `toml:"name"`
	Datacenter string `toml:"datacenter"`
	Clients    string `toml:"clients"`
	Peers      string `toml:"peers"`
}

func (c config) cluster() store.Cluster {
	cluster := store.Cluster{ID: c.Cluster, Partitions: c.Partitions, WAN: time.Duration(c.WAN), FailAfter: time.Duration(c.FailAfter), Retention: time.Duration(c.KeepOutcomes), TxnTimeLimit: time.Duration(c.TxnTimeLimit)}
	cluster.History = time.Duration(c.KeepHistory)
	if c.Number != nil {
		cluster.Joined = map[uint32]store.Member{*c.Number: store.Member(c.Servers[0])}
		return cluster
	}
	for _, m := range c.Servers {
		cluster.Members = append(cluster.Members, store.Member(m))
	}
	return cluster
}

// self returns the server that the file is for.
func (c config) self() (number uint32, m member) {
	i := slices.IndexFunc(c.Servers, func(m member) bool { return m.Name == c.Name })
	if c.Number != nil {
		return *c.Number, c.Servers[i]
	}
	return uint32(i), c.Servers[i]
}

func (c config) files() trust.Files { return trust.Files{Cert: c.Cert, Key: c.Key, CA: c.CA} }

// exposed returns a host beyond loopback that would see plaintext without leave, if there is one.
func (c config) exposed() string {
	hosts := []string{cmp.Or(c.Bind, "localhost")}
	for _, m := range c.Servers {
		for _, address := range []string{m.Clients, m.Peers} {
			host, _, _ := net.SplitHostPort(address)
			hosts = append(hosts, host)
		}
	}
	if i := slices.IndexFunc(hosts, func(host string) bool { return !trust.IsLoopback(host) }); i >= 0 && c.Insecure && !c.Plaintext {
		return hosts[i]
	}
	return ""
}

// write puts a server's file beside its data folder, with a certificate if there is an authority.
func (c config) write(dir string, authority *trust.Authority) error {
	if c.Data = c.Name; authority != nil {
		files := filesOf("", c.Name)
		c.Cert, c.Key, c.CA = files.Cert, files.Key, files.CA
		if err := c.issue(authority, trust.Life, filesOf(dir, c.Name)); err != nil {
			return err
		}
	}
	return writeNew(filepath.Join(dir, c.Name+".toml"), c)
}

// writeNew writes a value as a TOML file that does not exist yet.
func writeNew(path string, value any) error {
	text, err := toml.Marshal(value)
	if err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = f.Write(text)
	return errors.Join(err, f.Sync(), f.Close())
}

// readVersioned reads a TOML file that has a format key. A newer format is
// refused as such, before its unknown keys are.
func readVersioned(path string, target any) (*tomlfile.File, error) {
	text, err := os.ReadFile(cli.InputPath(path))
	if err != nil {
		return nil, err
	}
	if err := tomlfile.CheckFormat(path, text, configFormat); err != nil {
		return nil, err
	}
	return tomlfile.Decode(path, text, target)
}

func readConfig(path string) (config, error) {
	var c config
	file, err := readVersioned(path, &c)
	if err != nil {
		return c, err
	}
	needed := [][2]string{{"cluster", c.Cluster}, {"name", c.Name}, {"data", c.Data}}
	if !c.Insecure {
		needed = append(needed, [][2]string{{"cert", c.Cert}, {"key", c.Key}, {"ca", c.CA}}...)
	} else if c.files() != (trust.Files{}) {
		return c, file.Errorf("insecure", "a server is either insecure or has cert, key and ca, but not both")
	}
	for _, field := range needed {
		if field[1] == "" {
			return c, file.Errorf(field[0], "%s is missing or empty", field[0])
		}
	}
	if c.WAN < 0 || c.WAN > tomlfile.Duration(maxWAN) {
		return c, file.Errorf("wan", "wan must be from 0s to %v, not %v", maxWAN, c.WAN)
	}
	for key, value := range map[string]tomlfile.Duration{"fail_after": c.FailAfter, "keep_outcomes": c.KeepOutcomes, "txn_time_limit": c.TxnTimeLimit, "keep_history": c.KeepHistory} {
		if value != 0 && value < tomlfile.Duration(time.Second) {
			return c, file.Errorf(key, "%s must be at least 1s, not %v", key, value)
		}
	}
	if c.Partitions < 0 || c.Partitions > consus.MaxPartitions {
		return c, file.Errorf("partitions", "partitions must be from 1 to %d, not %d", consus.MaxPartitions, c.Partitions)
	}
	if c.Number != nil && (len(c.Servers) != 1 || *c.Number >= uint32(node.FirstClient)) {
		return c, file.Errorf("number", "number is for a server that joined; it is below %d, and goes with just one [[server]]", node.FirstClient)
	}
	folder := c.folder(path)
	for _, field := range []*string{&c.Data, &c.Cert, &c.Key, &c.CA} {
		if !filepath.IsAbs(*field) {
			*field = filepath.Join(folder, *field)
		}
	}
	if err := c.tidyHosts(file); err != nil {
		return c, err
	}
	if err = c.checkServers(file); err == nil && c.exposed() != "" {
		err = file.Errorf("insecure", "%s is beyond loopback; use certificates, or set plaintext_beyond_loopback = true", c.exposed())
	}
	return c, err
}

// folder is what the file's paths are relative to: its own, or the working one if it came through a pipe.
// A symbolic link may stand beside the server's files, or point to a file that does.
func (c config) folder(path string) string {
	if isStream(path) {
		return "."
	}
	target, err := filepath.EvalSymlinks(path)
	for _, name := range []string{c.Data, c.Cert} {
		if name == "" || filepath.IsAbs(name) {
			continue
		}
		if exists(filepath.Join(filepath.Dir(path), name)) {
			break
		}
		if err == nil && exists(filepath.Join(filepath.Dir(target), name)) {
			return filepath.Dir(target)
		}
	}
	return filepath.Dir(path)
}

// tidyHosts brings addresses to the form host:port, and hosts to bare names.
func (c *config) tidyHosts(file *tomlfile.File) error {
	for i, m := range c.Servers {
		c.Servers[i].Clients, c.Servers[i].Peers = tidyAddress(m.Clients), tidyAddress(m.Peers)
	}
	for i, alias := range c.Aliases {
		if _, host, _, err := client.SplitEndpoint(alias); err == nil {
			c.Aliases[i] = host
		}
	}
	if c.Bind == "" {
		return nil
	}
	_, host, port, err := client.SplitEndpoint(c.Bind)
	if err != nil || port != "" {
		return file.Errorf("bind", "bind should be a host without a port, such as 0.0.0.0, not %q", c.Bind)
	}
	c.Bind = host
	return nil
}

// tidyAddress leaves what it cannot read as it is, for checkAddress to refuse.
func tidyAddress(address string) string {
	if _, host, port, err := client.SplitEndpoint(address); err == nil && port != "" {
		return net.JoinHostPort(host, port)
	}
	return address
}

func (c config) checkServers(file *tomlfile.File) error {
	var names, datacenters, addresses []string
	size := 0
	for i, m := range c.Servers {
		path := fmt.Sprintf("server.%d.", i)
		if i == 0 || m.Datacenter != c.Servers[i-1].Datacenter {
			datacenters, size = append(datacenters, m.Datacenter), 0
		}
		if err := checkDatacenters(datacenters); err != nil {
			return file.Errorf(path+"datacenter", "%v; this list is fixed, and consus admin add-server and add-datacenter grow a cluster", err)
		}
		if size++; size > consus.MaxServers {
			return file.Errorf(path, "a data center has at most %d servers", consus.MaxServers)
		}
		if m.Name == "" || slices.Contains(names, m.Name) {
			return file.Errorf(path+"name", "each server needs a name of its own, not %q", m.Name)
		}
		names = append(names, m.Name)
		for _, field := range [][2]string{{"clients", m.Clients}, {"peers", m.Peers}} {
			if err := checkAddress(field[0], field[1]); err != nil {
				return file.Errorf(path+field[0], "%v", err)
			}
			if slices.Contains(addresses, field[1]) {
				return file.Errorf(path+field[0], "address %s is used twice", field[1])
			}
			addresses = append(addresses, field[1])
		}
	}
	if !slices.Contains(names, c.Name) {
		return file.Errorf("name", "no [[server]] is named %q; %s", c.Name, tomlfile.Hint(c.Name, names))
	}
	return nil
}

func checkAddress(name, address string) error {
	host, port, _ := net.SplitHostPort(address)
	ip, _ := netip.ParseAddr(host)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || !ip.IsValid() && !hostName.MatchString(host) {
		return fmt.Errorf("%s should be a host and a port, such as 127.0.0.1:7400, not %q", name, address)
	}
	if ip.Unmap().IsUnspecified() {
		return fmt.Errorf("%s must be where others can reach the server, not %q; to listen everywhere, set bind", name, address)
	}
	return nil
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,252}$`)

// checkName keeps names fit for file names.
func checkName(kind, name string) error {
	if !hostName.MatchString(name) || len(name) > 63 {
		return fmt.Errorf("%s %q needs a name of up to 63 letters, digits, dots, hyphens and underscores", kind, name)
	}
	return nil
}

func checkDatacenters(names []string) error {
	if len(names) < 1 || len(names) > consus.MaxDatacenters {
		return fmt.Errorf("a cluster has 1 to %d data centers, not %d", consus.MaxDatacenters, len(names))
	}
	for i, name := range names {
		if err := checkName("data center", name); err != nil {
			return err
		}
		if slices.Contains(names[:i], name) {
			return fmt.Errorf("data center %q comes up twice", name)
		}
	}
	return nil
}
