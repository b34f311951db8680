package scenarios

import (
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/register"
	"example.com/consus/sim"
)

// registerSystem is the tutorial's protocol, with or without its flaw.
func registerSystem(flawed bool) sim.System {
	system := sim.System{Name: "example", Workloads: []string{"register"}}
	if flawed {
		system.Name = "example-bug"
	}
	system.New = func(s sim.Setup) (sim.Cluster, error) {
		roundTrip := 2 * (s.Wide + s.Sync)
		return registerCluster{register.Config{Servers: s.Datacenters * s.Servers, Resend: 2 * roundTrip, ReadAtBackups: flawed}, s.Servers}, nil
	}
	return system
}

type registerCluster struct {
	config register.Config
	each   int // servers in a data center
}

func (c registerCluster) NewServer(self protocol.Addr) protocol.Machine {
	return register.NewServer(c.config, self)
}

func (c registerCluster) NewClient(self protocol.Addr, datacenter int) sim.Client {
	nearest := datacenter*c.each + int(self)%c.each
	return &registerClient{self: self, nearest: protocol.Addr(nearest), timeout: 4 * c.config.Resend}
}

// registerClient has no transactions: each get or put stands alone.
type registerClient struct {
	self, nearest protocol.Addr
	timeout       time.Duration
	serial        uint64
	ifSilent      *sim.Reply // nil while nothing is awaited
}

func (c *registerClient) Do(r sim.Request, out *protocol.Effects) *sim.Reply {
	c.serial++
	switch r.Kind {
	case sim.Get:
		out.Send(c.nearest, &register.Get{Serial: c.serial, Key: r.Key, Client: uint32(c.self)})
		c.ifSilent = &sim.Reply{Status: sim.Failed}
	case sim.Put:
		out.Send(register.Primary, &register.Set{Serial: c.serial, Key: r.Key, Value: r.Value})
		c.ifSilent = &sim.Reply{Status: sim.Unknown}
	default:
		return &sim.Reply{Status: sim.OK}
	}
	out.SetTimer(c.timeout, c.serial)
	return nil
}

func (c *registerClient) Step(ev protocol.Event, _ *protocol.Effects) (reply *sim.Reply) {
	done, _ := ev.Message.(*register.Done)
	switch {
	case ev.Kind == protocol.Started:
		c.serial = ev.Seed >> 2 // so that an answer to an earlier life matches nothing
	case c.ifSilent == nil:
	case ev.Kind == protocol.TimerFired && ev.Tag == c.serial:
		reply, c.ifSilent = c.ifSilent, nil
	case done != nil && done.Serial == c.serial:
		reply, c.ifSilent = &sim.Reply{Found: done.Found, Value: done.Value}, nil
	}
	return reply
}
