// Package node runs any protocol.Machine on real sockets, timers and a real
// disk. It holds no protocol logic.
//
// One goroutine steps the machine. Syncs, sends and reads of keys happen beside it, so the
// writes of many steps share one sync, and their messages one system call.
package node

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"example.com/consus/node/internal/disk"
	"example.com/consus/node/internal/tcp"
	"example.com/consus/node/trust"
	"example.com/consus/protocol"
)

// Config describes one server.
type Config struct {
	Identity Identity
	// Dir is a folder that Format made.
	Dir  string
	Self protocol.Addr
	// Peers says where servers listen to each other, and must include this one. The
	// machine may locate more, but cannot move these.
	Peers map[protocol.Addr]Peer
	// ToClient takes the messages for FirstClient and above. It must not block.
	ToClient func(to protocol.Addr, m protocol.Message)

	// The rest may be left out.

	// Listen is the host:port to listen on, if not this server's among the peers.
	Listen string
	// Credentials turn on mutual TLS.
	Credentials *trust.Credentials
	// OnProbe and OnSync are for metrics, and must not block.
	OnProbe func(name string)
	OnSync  func(took time.Duration)
	// Clock takes the place of the wall clock that the machine sees.
	Clock func() time.Time
}

// FirstClient is the lowest address that is not a server's.
const FirstClient protocol.Addr = 1 << 16

// Peer is where a server listens to the others.
type Peer struct {
	HostPort string
	// Delay holds back each message to it, to imitate a distant one.
	Delay time.Duration
}

// inboxSize bounds the events that wait for the machine. Beyond it, senders wait.
const inboxSize = 1024

// ErrStopped is returned by a node that is no longer running.
var ErrStopped = errors.New("the server has stopped")

// Node is a running server.
type Node struct {
	config  Config
	disk    *disk.Disk
	inbox   chan protocol.Event
	syncs   chan struct{} // asks for one
	synced  chan struct{}
	lookups chan lookup
	fetched chan protocol.Event
	workers sync.WaitGroup
	ctx     context.Context
	stop    context.CancelCauseFunc
	closing func() error
}

// Start runs machine until Close, or until its disk fails.
func Start(config Config, machine protocol.Machine) (*Node, error) {
	d, err := openFolder(config.Dir, config.Identity)
	if err != nil {
		return nil, err
	}
	listener, err := tcp.Listen(cmp.Or(config.Listen, config.Peers[config.Self].HostPort))
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	n := &Node{config: config, disk: d, inbox: make(chan protocol.Event, inboxSize), syncs: make(chan struct{}, 1), synced: make(chan struct{}, 1)}
	n.lookups, n.fetched = make(chan lookup, inboxSize), make(chan protocol.Event, readers)
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.closing = sync.OnceValue(func() error {
		n.workers.Wait()
		return d.Close()
	})
	n.workers.Go(func() { n.listen(listener) })
	n.workers.Go(n.syncDisk)
	for range readers {
		n.workers.Go(n.readDisk)
	}
	n.workers.Go(func() { n.loop(machine) })
	return n, nil
}

// FromClient gives the machine a message from FirstClient or above.
func (n *Node) FromClient(ctx context.Context, from protocol.Addr, m protocol.Message) error {
	return n.post(ctx, protocol.Event{Kind: protocol.Received, From: from, Message: m})
}

// Done is closed when the node stops.
func (n *Node) Done() <-chan struct{} { return n.ctx.Done() }

// Close stops the node, and returns the error that had stopped it, if any.
func (n *Node) Close() error {
	n.stop(ErrStopped)
	err := n.closing()
	if cause := context.Cause(n.ctx); !errors.Is(cause, ErrStopped) {
		return cause
	}
	return err
}

func (n *Node) post(ctx context.Context, ev protocol.Event) error {
	select {
	case n.inbox <- ev:
		return nil
	case <-n.ctx.Done():
		return ErrStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (n *Node) loop(machine protocol.Machine) {
	defer close(n.lookups)
	w, born := &world{Node: n, links: map[protocol.Addr]*link{}}, time.Now()
	for addr, peer := range n.config.Peers {
		w.connect(addr, peer)
	}
	host := protocol.NewHost(n.config.Self, machine, w)
	step := func(ev protocol.Event) {
		now := time.Now()
		ev.Now, ev.Clock = now.Sub(born), time.Duration(now.UnixNano())
		if n.config.Clock != nil {
			ev.Clock = time.Duration(n.config.Clock().UnixNano())
		}
		host.Step(ev)
	}
	always := make(chan struct{})
	close(always)
	step(protocol.Event{Kind: protocol.Started, Seed: rand.Uint64()})
	for n.ctx.Err() == nil {
		// A chain of reads, such as a long scan, takes turns with everything else.
		var read <-chan struct{}
		if len(w.reads) > 0 {
			read = always
		}
		select {
		case <-read:
			done := w.reads[0]
			w.reads[0], w.reads = protocol.Event{}, w.reads[1:]
			step(done)
		case ev := <-n.fetched:
			step(ev)
		case ev := <-n.inbox:
			step(ev)
		case <-n.synced:
			host.Synced()
		case <-n.ctx.Done():
		}
	}
}
