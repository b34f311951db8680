package scenarios

import (
	"cmp"
	"errors"
	"fmt"
	"iter"

	"example.com/consus/protocol"
	"example.com/consus/protocol/rivals"
	"example.com/consus/sim"
)

// knobLeaders is the data center of all Spanner's leaders, counting from 1. Zero spreads them.
const knobLeaders = "leaders"

func rivalSystem(spanner bool) sim.System {
	system := sim.System{Name: "replicated-commit", Faults: []string{"loss", "duplicate", "delay", "clog", "slow-disk"}}
	if spanner {
		system.Name, system.Knobs = "spanner", []sim.Knob{{Name: knobLeaders, Min: 0, Max: 7, Choices: []int{0, 1}}}
	}
	system.New = func(s sim.Setup) (sim.Cluster, error) {
		if s.Tuning[knobLeaders] > s.Datacenters {
			return nil, fmt.Errorf("tuning.leaders must be from 0 to %d, the number of data centers", s.Datacenters)
		}
		if s.Servers > 32 {
			return nil, errors.New("cluster.servers must be at most 32 for this system")
		}
		config := rivals.Config{Datacenters: s.Datacenters, Shards: s.Servers, Leaders: s.Tuning[knobLeaders] - 1, Resend: 4*s.Wide + 16*(s.Local+s.Sync)}
		return &rivalCluster{config, spanner, map[string]*rivals.Decision{}}, nil
	}
	return system
}

type rivalCluster struct {
	rivals.Config
	spanner   bool
	decisions map[string]*rivals.Decision
}

func (c *rivalCluster) NewServer(self protocol.Addr) protocol.Machine {
	if c.spanner {
		return rivals.NewSpanner(c.Config, self)
	}
	return rivals.NewReplicatedCommit(c.Config, self)
}

func (c *rivalCluster) NewClient(self protocol.Addr, datacenter int) sim.Client {
	return &rivalClient{rivalCluster: c, self: self, site: datacenter}
}

func (c *rivalCluster) Sent(_ protocol.Addr, m protocol.Message) error {
	d, ok := m.(*rivals.Decision)
	if !ok {
		return nil
	}
	if c.decisions[d.Id] = cmp.Or(c.decisions[d.Id], d); c.decisions[d.Id].Commit != d.Commit {
		return fmt.Errorf("two outcomes: transaction %s both committed and aborted", d.Id)
	}
	return nil
}

func (c *rivalCluster) Version(id string) uint64 {
	if d := c.decisions[id]; d.GetCommit() {
		return d.Version
	}
	return 0
}

func (*rivalCluster) Unfinished(server protocol.Machine, _ func(string) iter.Seq[protocol.Item]) error {
	if n := server.(interface{ Locking() int }).Locking(); n > 0 {
		return fmt.Errorf("lock left: by %d transactions", n)
	}
	return nil
}

// A replica of a rival may miss writes for good, and its disk is never read.
func (*rivalCluster) Diverged([]protocol.Addr, bool) error        { return nil }
func (*rivalCluster) Durable(protocol.Addr, protocol.Write) error { return nil }
