// Package netsim is a network that misbehaves on a seed. It keeps no clock and
// no messages: it only says when, if ever, each one arrives.
//
// Each link has its own stream of the seed, and each message takes one number
// from it. So a fault on one link, or at one time, reshuffles nothing else.
package netsim

import (
	"math/rand/v2"
	"slices"
	"time"

	"example.com/consus/protocol"
)

// Config is the healthy network.
type Config struct {
	// Sites holds the data center of each address.
	Sites []int
	// Delay is one way, between each pair of data centers and within each.
	Delay [][]time.Duration
	// Jitter adds up to this share of the delay, and so reorders messages.
	Jitter float64
}

// Trouble is something wrong with some links.
type Trouble struct {
	// From and To mark, by address, the ends of the links.
	From, To []bool
	// BothWays includes the links back.
	BothWays bool
	// Loss, Duplicate and Late are the chances of each for a message.
	Loss, Duplicate, Late float64
	// Lateness is the most that a late message, or a duplicate, is held up.
	Lateness time.Duration
	// Cut drops every message.
	Cut bool
	// CloggedUntil holds every message back until then.
	CloggedUntil time.Duration
}

// Fate is what happens to one message.
type Fate struct {
	// Arrival means nothing if the message is Cut or Lost.
	Arrival         time.Duration
	Cut, Lost, Late bool
	// Held is how much later a Late message arrives than it would have.
	Held time.Duration
	// Echo, if not zero, is when a second copy arrives.
	Echo time.Duration
}

// Network decides the fate of messages.
type Network struct {
	config   Config
	seed     uint64
	links    [][]*rand.PCG
	troubles []*Trouble
}

// New returns a healthy network.
func New(config Config, seed uint64) *Network {
	return &Network{config: config, seed: seed, links: make([][]*rand.PCG, len(config.Sites))}
}

// Begin adds a trouble.
func (n *Network) Begin(t *Trouble) { n.troubles = append(n.troubles, t) }

// End removes a trouble, if it is there.
func (n *Network) End(t *Trouble) {
	n.troubles = slices.DeleteFunc(n.troubles, func(other *Trouble) bool { return other == t })
}

// Send decides the fate of a message that leaves now.
func (n *Network) Send(now time.Duration, from, to protocol.Addr) Fate {
	var chance rand.PCG
	chance.Seed(n.link(from, to).Uint64(), n.seed)
	share := func() float64 { return float64(chance.Uint64()>>11) / (1 << 53) }

	delay := n.config.Delay[n.config.Sites[from]][n.config.Sites[to]]
	delay += time.Duration(float64(delay) * n.config.Jitter * share())
	fate := Fate{Arrival: now + delay}
	for _, t := range n.troubles {
		if !t.covers(from, to) {
			continue
		}
		fate.Cut = fate.Cut || t.Cut
		fate.Lost = fate.Lost || share() < t.Loss
		fate.Arrival = max(fate.Arrival, t.CloggedUntil+delay)
		if share() < t.Late {
			held := time.Duration(float64(t.Lateness) * share())
			fate.Late, fate.Held, fate.Arrival = true, fate.Held+held, fate.Arrival+held
		}
		if share() < t.Duplicate {
			fate.Echo = fate.Arrival + 1 + time.Duration(float64(max(t.Lateness, delay))*share())
		}
	}
	return fate
}

func (t *Trouble) covers(from, to protocol.Addr) bool {
	return t.From[from] && t.To[to] || t.BothWays && t.From[to] && t.To[from]
}

func (n *Network) link(from, to protocol.Addr) *rand.PCG {
	if n.links[from] == nil {
		n.links[from] = make([]*rand.PCG, len(n.links))
	}
	if n.links[from][to] == nil {
		n.links[from][to] = rand.NewPCG(n.seed, uint64(from)<<32|uint64(to))
	}
	return n.links[from][to]
}
