package fault

import (
	"math/rand/v2"
	"time"

	"example.com/consus/netsim"
	"example.com/consus/protocol"
	"example.com/consus/sim/internal/engine"
)

// The kinds that other code knows by name.
const (
	Crash       = "crash"
	Isolate     = "isolate"
	CutPeers    = "isolate-from-peers"
	Loss        = "loss"
	Duplicate   = "duplicate"
	Delay       = "delay"
	Pause       = "pause"
	LoseDisk    = "lose-disk"
	CorruptDisk = "corrupt-disk"
	Mischief    = "client-mischief"
	Haunt       = "haunt"
	OldConfig   = "old-configuration"

	kindBridge      = "bridge"
	kindFlap        = "flap"
	kindCensor      = "censor"
	kindCutAtProbe  = "isolate-at-probe"
	kindClientStall = "client-stall"
	kindClientHaste = "client-haste"
	kindClockRush   = "clock-rush"

	// A crash of more than one server is also counted under one of these.
	countDatacenterCrash = "crash-datacenter"
	countTotalCrash      = "crash-all"
)

// ReplaceDelay is how soon, by default, an operator acts on a lost disk.
const ReplaceDelay = time.Second

// The moments that a fault can aim at, beside those that a process reports.
const (
	atWrite   = engine.AtCall + 1 + iota
	atTimeout // as a client sets one
	atRequest // any that a client is given
)

// kind is how one kind of fault works. A built-in one has one effect, except that an aimed
// crash may begin with a crash too.
type kind struct {
	// rate and by are the defaults of those fields. A kind without a default
	// has no use for the field.
	rate float64
	by   time.Duration
	// signed means that by may be negative.
	signed bool
	// canLast means that the rest of the cluster can do without its target.
	canLast bool
	// ofClients means that it strikes clients, and no servers.
	ofClients bool
	// perMessage kinds are counted for each message that they strike.
	perMessage bool

	trouble   func(*injection) netsim.Trouble
	begin     func(*injection)
	clock     func(f *injection, clock time.Duration) time.Duration
	slowsDisk bool
	censors   bool
	rushes    bool
	// outdates drops the messages that would bring the target a new configuration.
	outdates bool
	// aim strikes the target at each such moment, with chance rate.
	aim engine.Moment
	// These are as in Own.
	tamper      func(protocol.Message, *rand.Rand) protocol.Message
	damage      func([]protocol.Item, *rand.Rand) []protocol.Write
	first, last protocol.Message
}

func (k *kind) aims() bool { return k.aim != 0 }

func (k *kind) aimsACrash() bool { return k.aims() && !k.ofClients && k != builtIn[kindCutAtProbe] }

// steady kinds act all through their time, and not once.
func (k *kind) steady() bool {
	return k.perMessage || k.aims() || k.clock != nil || k.slowsDisk || k.rushes
}

// isolates reports whether a kind cuts its target off from all others of a sort, and so has no other side.
func isolates(name string) bool { return name == Isolate || name == CutPeers }

const restartDelay = 20 * time.Millisecond

func cut(bothWays bool) func(*injection) netsim.Trouble {
	return func(*injection) netsim.Trouble { return netsim.Trouble{Cut: true, BothWays: bothWays} }
}

var builtIn = map[string]*kind{
	Crash:               {canLast: true, begin: (*injection).crashTargets},
	"crash-before-sync": {rate: 0.02, by: restartDelay, aim: engine.AtSync},
	"crash-at-probe":    {rate: 0.5, by: restartDelay, aim: engine.AtProbe},
	"crash-in-recovery": {rate: 0.7, by: restartDelay, aim: engine.AtStart, begin: (*injection).restartTargets},
	Pause:               {canLast: true, begin: (*injection).pauseTargets},

	"client-death":  {ofClients: true, begin: (*injection).crashTargets},
	kindClientStall: {ofClients: true, rate: 0.1, by: time.Second, aim: engine.AtCall},
	kindClientHaste: {ofClients: true, rate: 0.3, aim: atTimeout},
	Mischief:        {ofClients: true, rate: 0.2, aim: atRequest},

	kindCutAtProbe: {rate: 0.8, by: time.Second, aim: engine.AtProbe},
	Isolate:        {canLast: true, trouble: cut(true)},
	CutPeers:       {canLast: true, trouble: cut(true)},
	kindBridge:     {trouble: cut(true)},
	"one-way":      {trouble: cut(false)},
	kindFlap:       {by: 100 * time.Millisecond, trouble: cut(true), begin: (*injection).flap},
	"clog":         {trouble: func(f *injection) netsim.Trouble { return netsim.Trouble{CloggedUntil: f.until} }},
	Loss: {rate: 0.1, perMessage: true, trouble: func(f *injection) netsim.Trouble {
		return netsim.Trouble{BothWays: true, Loss: f.Rate}
	}},
	kindCensor: {rate: 0.2, perMessage: true, censors: true},
	OldConfig:  {perMessage: true, outdates: true},
	Haunt:      {rate: 0.1, by: time.Second, perMessage: true, begin: (*injection).haunt},
	Duplicate: {rate: 0.1, by: time.Second, perMessage: true, trouble: func(f *injection) netsim.Trouble {
		return netsim.Trouble{BothWays: true, Duplicate: f.Rate, Lateness: time.Duration(f.By)}
	}},
	Delay: {rate: 0.1, by: time.Second, perMessage: true, trouble: func(f *injection) netsim.Trouble {
		return netsim.Trouble{BothWays: true, Late: f.Rate, Lateness: time.Duration(f.By)}
	}},

	"slow-disk":  {by: 50 * time.Millisecond, slowsDisk: true},
	"disk-error": {rate: 0.01, by: restartDelay, aim: atWrite},
	LoseDisk:     {by: ReplaceDelay, begin: (*injection).loseDisks},
	CorruptDisk:  {damage: corrupt},
	"disk-full":  {rate: 1, by: 5 * restartDelay, aim: atWrite},

	kindClockRush: {rate: 0.2, rushes: true},
	"clock-jump": {by: time.Hour, signed: true, clock: func(f *injection, clock time.Duration) time.Duration {
		return clock + time.Duration(f.By)
	}},
	"clock-skew": {by: 100 * time.Millisecond, signed: true, clock: func(f *injection, clock time.Duration) time.Duration {
		return clock + time.Duration(float64(f.By)*(f.world.Now-f.began).Seconds())
	}},
	"clock-tie": {by: time.Second, clock: func(f *injection, clock time.Duration) time.Duration {
		return clock.Truncate(time.Duration(f.By))
	}},
}
