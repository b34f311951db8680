// Package node runs any protocol.Machine on real sockets, timers and a real
// disk. It holds no protocol logic.
//
// One goroutine steps the machine. Syncs, sends and reads happen beside it, so the
// writes of many steps share one sync, and their messages one system call.
package node

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"google.golang.org/protobuf/proto"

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
	// machine may locate more. Where it says that one of these is comes second, if nothing listens here.
	Peers map[protocol.Addr]Peer
	// ToClient takes the messages for FirstClient and above. It must not block.
	ToClient func(to protocol.Addr, m protocol.Message)

	// The rest may be left out.

	// Listen is the host:port to listen on, if not this server's among the peers.
	Listen string
	// Credentials turn on mutual TLS.
	Credentials *trust.Credentials
	// OnProbe, OnSync and OnStall are for metrics, and must not block. OnStall is told, a few times
	// a second, how long the oldest unfinished sync, write or read of keys has waited for the disk.
	OnProbe func(name string)
	OnSync  func(took time.Duration)
	OnStall func(waited time.Duration)
	// Fleeting lists the prefixes of keys that the machine has few of at any time, and soon deletes. They then cost less.
	Fleeting []string
	// Opens keeps peers waiting until it is closed.
	Opens <-chan struct{}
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

// ErrStopped is returned by a node that is no longer running.
var ErrStopped = errors.New("the server has stopped")

// Node is a running server.
type Node struct {
	config  Config
	born    time.Time
	disk    *disk.Disk
	format  int // of the folder
	inbox   *inbox
	syncs   chan struct{} // asks for one
	synced  chan struct{}
	fetched chan protocol.Event
	waits   waits
	callers callers
	workers sync.WaitGroup
	peeking sync.RWMutex // keeps the disk open
	ctx     context.Context
	stop    context.CancelCauseFunc
	closing func() error
}

// Start runs machine until Close, or until its disk fails.
func Start(config Config, machine protocol.Machine) (*Node, error) {
	return start(vfs.Default, config, machine)
}

func start(device vfs.FS, config Config, machine protocol.Machine) (*Node, error) {
	format, err := readLabel(config.Dir, config.Identity)
	if err != nil {
		return nil, err
	}
	d, err := openDatabase(device, config.Dir)
	if err != nil {
		return nil, err
	}
	if err := d.SetFleeting(config.Fleeting); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	listener, err := tcp.Listen(cmp.Or(config.Listen, config.Peers[config.Self].HostPort))
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	n := &Node{
		config: config, born: time.Now(), disk: d, format: format, inbox: newInbox(),
		syncs: make(chan struct{}, 1), synced: make(chan struct{}, 1), fetched: make(chan protocol.Event, keyReaders),
	}
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.closing = sync.OnceValue(func() error {
		n.workers.Wait()
		n.peeking.Lock()
		defer n.peeking.Unlock()
		return d.Close()
	})
	n.workers.Go(func() { n.listen(listener) })
	n.workers.Go(n.syncDisk)
	n.workers.Go(n.watchDisk)
	n.workers.Go(func() { n.loop(machine) })
	return n, nil
}

// FromClient gives the machine a message from FirstClient or above.
func (n *Node) FromClient(ctx context.Context, from protocol.Addr, m protocol.Message) error {
	if n.ctx.Err() != nil {
		return ErrStopped
	}
	l := letter{from: from, message: m, size: proto.Size(m)}
	if l.size <= smallLetter && n.inbox.offer(l) {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()
	err := n.inbox.reserve(ctx, l.size)
	if err == nil {
		err = n.inbox.post(ctx, l)
	}
	if err != nil && n.ctx.Err() != nil {
		return ErrStopped
	}
	return err
}

// Peek reads the disk beside the machine, for metrics. It may see writes that are not yet durable.
func (n *Node) Peek(r protocol.Read) ([]protocol.Item, error) {
	n.peeking.RLock()
	defer n.peeking.RUnlock()
	if n.ctx.Err() != nil {
		return nil, ErrStopped
	}
	items, err := n.disk.Read(r)
	n.healthy(err)
	return items, err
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
