package node

import (
	"bytes"
	"context"
	"errors"
	"io"
	"iter"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"example.com/consus/protocol"
)

type machineFunc func(protocol.Event, *protocol.Effects)

func (f machineFunc) Step(ev protocol.Event, out *protocol.Effects) { f(ev, out) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(time.Millisecond) {
		if time.Since(began) > time.Minute {
			t.Fatalf("there was never %s", what)
		}
	}
}

func payload(size int) protocol.Message { return wrapperspb.Bytes(make([]byte, size)) }

// rig is a node whose device can be made to hang.
type rig struct {
	*Node
	address string
	hanging atomic.Pointer[func(errorfs.Op) bool]
	stall   atomic.Int64
}

var identity = Identity{Cluster: "ours", Server: "one"}

func newRig(t *testing.T, preload *Preload, machine machineFunc) *rig {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	r, dir := &rig{address: free.Addr().String()}, t.TempDir()
	must(t, errors.Join(Format(dir, identity, preload), free.Close()))
	device := errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		for hangs := r.hanging.Load(); hangs != nil && (*hangs)(op); hangs = r.hanging.Load() {
			time.Sleep(time.Millisecond)
		}
		return nil
	}))
	r.Node, err = start(device, Config{
		Identity: identity, Dir: dir, Self: 1, Peers: map[protocol.Addr]Peer{1: {HostPort: r.address}},
		ToClient: func(protocol.Addr, protocol.Message) {}, OnStall: func(waited time.Duration) { r.stall.Store(int64(waited)) },
	}, machine)
	must(t, err)
	t.Cleanup(func() {
		r.hanging.Store(nil)
		must(t, r.Close())
	})
	return r
}

func (r *rig) hang(kind errorfs.OpKind) {
	r.hanging.Store(new(func(op errorfs.Op) bool { return op.Kind == kind }))
}

// flood sends m until the node has taken nothing for a while, and returns how many it took.
func (r *rig) flood(t *testing.T, m protocol.Message, most int) (taken int) {
	for ; taken < most; taken++ {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		err := r.FromClient(ctx, FirstClient, m)
		if cancel(); err != nil {
			break
		}
	}
	return taken
}

func (r *rig) dial(t *testing.T, from protocol.Addr) net.Conn {
	conn, err := net.Dial("tcp", r.address)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	_, err = conn.Write(hello{Cluster: identity.Cluster, From: from, To: 1}.frame())
	must(t, err)
	return conn
}

// stuck returns a rig whose machine waits in its first step until free is called.
func stuck(t *testing.T, machine machineFunc) (r *rig, free func()) {
	gate := make(chan struct{})
	r = newRig(t, nil, func(ev protocol.Event, out *protocol.Effects) {
		<-gate
		machine(ev, out)
	})
	free = sync.OnceFunc(func() { close(gate) })
	t.Cleanup(free)
	return r, free
}

func TestInboxIsBoundedInBytes(t *testing.T) {
	const size = 8 << 20
	var received atomic.Int64
	r, free := stuck(t, func(ev protocol.Event, _ *protocol.Effects) {
		if ev.Kind == protocol.Received {
			received.Add(1)
		}
	})
	taken := r.flood(t, payload(size), 100)
	if taken*size > inboxBytes {
		t.Fatalf("it took %d from a client", taken)
	}
	conn, frame := r.dial(t, 0), appendFrame(nil, payload(maxFrameSize/2))
	must(t, conn.SetWriteDeadline(time.Now().Add(500*time.Millisecond)))
	written, err := conn.Write(frame)
	if err == nil {
		t.Fatal("it took more from a peer")
	}
	must(t, r.FromClient(t.Context(), FirstClient, payload(10)))
	free()
	must(t, conn.SetWriteDeadline(time.Time{}))
	_, err = conn.Write(frame[written:])
	must(t, err)
	eventually(t, "every message", func() bool { return int(received.Load()) == taken+2 })

	_, err = conn.Write(frame[:1<<20])
	must(t, errors.Join(err, conn.Close()))
	eventually(t, "all the room back after half a frame", func() bool { return r.inbox.room.TryAcquire(inboxBytes) })
}

func TestTimerFollowsTheMessagesThatCameFirstAndNoOthers(t *testing.T) {
	const first = 100
	var began atomic.Bool
	received, before, goOn := 0, make(chan int, 1), make(chan struct{})
	r, free := stuck(t, func(ev protocol.Event, out *protocol.Effects) {
		switch ev.Kind {
		case protocol.Started:
			out.SetTimer(0, 1)
		case protocol.TimerFired:
			before <- received
		default:
			if received++; received == 1 {
				began.Store(true)
				<-goOn
			}
		}
	})
	r.flood(t, payload(1), first)
	free()
	eventually(t, "the timer in the inbox", func() bool { return began.Load() && len(r.inbox.letters) == first })
	r.flood(t, payload(1), inboxSize/2)
	close(goOn)
	if got := <-before; got != first {
		t.Errorf("%d messages went first", got)
	}
}

// logged collects the default logger's lines.
type logged struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logged) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logged) has(text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Contains(l.text.String(), text)
}

func TestStalledDiskIsNamedAndCostsBoundedMemory(t *testing.T) {
	log, usual := &logged{}, slog.Default()
	slog.SetDefault(slog.New(slog.NewTextHandler(log, nil)))
	defer slog.SetDefault(usual)
	var echoed, ticks atomic.Int64
	r := newRig(t, nil, func(ev protocol.Event, out *protocol.Effects) {
		if ev.Kind != protocol.Received {
			ticks.Add(1)
			out.SetTimer(time.Millisecond, 1)
			return
		}
		echoed.Add(1)
		out.Put("k", nil)
		out.Send(ev.From, ev.Message) // which waits in memory for the sync
	})
	r.hang(errorfs.OpFileSyncData)
	const size = 1 << 20
	taken := r.flood(t, payload(size), 1000)
	if got := echoed.Load(); got*size > maxHeld+size {
		t.Errorf("%d answers wait for the disk", got)
	}
	eventually(t, "a warning", func() bool { return log.has(`"the disk has stalled"`) && log.has("in=sync") })
	if got := time.Duration(r.stall.Load()); got < stallAfter {
		t.Errorf("the metric says %v", got)
	}
	r.hanging.Store(nil)
	eventually(t, "a recovery", func() bool { return int(echoed.Load()) == taken && log.has("the disk answers again") })

	// With no bytes to count, it is the time that stops the repeats of a machine's timers.
	r.hang(errorfs.OpFileSyncData)
	must(t, r.FromClient(t.Context(), FirstClient, payload(1)))
	eventually(t, "a machine at rest", func() bool {
		before := ticks.Load()
		time.Sleep(100 * time.Millisecond)
		return ticks.Load() == before && time.Duration(r.stall.Load()) >= stallAfter
	})
}

// loader stores each message under a key of its own.
func loader(count, size int) *Preload {
	key := "k"
	var messages iter.Seq2[protocol.Message, error] = func(yield func(protocol.Message, error) bool) {
		for i := 0; i < count && yield(payload(size), nil); i++ {
			key += "k"
		}
	}
	return &Preload{Messages: messages, Machine: machineFunc(func(ev protocol.Event, out *protocol.Effects) {
		if ev.Kind == protocol.Received {
			out.Put(key, ev.Message.(*wrapperspb.BytesValue).Value)
		}
	})}
}

func TestSlowRangesHoldUpNeitherTheMachineNorReadsOfKeys(t *testing.T) {
	const ranges = 3 * rangeReaders
	var keysRead, rangesRead atomic.Int64
	r := newRig(t, loader(10, 10), func(ev protocol.Event, out *protocol.Effects) {
		switch {
		case ev.Kind == protocol.Received:
			for range ranges {
				out.Read(protocol.Read{Tag: 1, From: "k", To: "l"})
			}
			out.Put("kz", nil)
			out.Read(protocol.Read{Tag: 2, Keys: []string{"kz"}}) // which is in memory
		case ev.Tag == 1 && len(ev.Items) == 11:
			rangesRead.Add(1)
		case ev.Tag == 2:
			keysRead.Add(1)
		}
	})
	r.hang(errorfs.OpFileReadAt)
	must(t, r.FromClient(t.Context(), FirstClient, payload(1)))
	eventually(t, "a read of a key", func() bool { return keysRead.Load() == 1 })
	if rangesRead.Load() > 0 {
		t.Fatal("the ranges did not wait for the device")
	}
	r.hanging.Store(nil)
	eventually(t, "an end of the ranges", func() bool { return rangesRead.Load() == ranges })
}

func TestMoreReadsThanTheLineHoldsAllFinish(t *testing.T) {
	var done atomic.Int64
	newRig(t, nil, func(ev protocol.Event, out *protocol.Effects) {
		if ev.Kind == protocol.ReadDone {
			done.Add(1)
			return
		}
		for range 2 * maxReads {
			out.Read(protocol.Read{Keys: []string{"k"}})
			out.Read(protocol.Read{To: "z"})
		}
	})
	eventually(t, "an end of the reads", func() bool { return done.Load() == 4*maxReads })
}

func TestPeerThatDialsAgainFreesItsOldConnection(t *testing.T) {
	r, _ := stuck(t, func(protocol.Event, *protocol.Effects) {})
	r.flood(t, payload(1), inboxSize) // so that each connection waits for the inbox, and reads nothing
	var old net.Conn
	for range maxConnections + 10 {
		conn := r.dial(t, 0)
		_, err := conn.Write(appendFrame(nil, payload(1)))
		must(t, err)
		if old != nil {
			must(t, old.SetReadDeadline(time.Now().Add(ioTimeout)))
			if _, err := io.ReadAll(old); errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatal("the old connection is still open")
			}
			must(t, old.Close())
		}
		old = conn
	}
}

func TestFormatThatFailsAtAnyPointLeavesNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	for room := int64(0); ; room += 3 {
		var writes atomic.Int64
		full := errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
			takesRoom := op.Kind == errorfs.OpCreate || op.Kind == errorfs.OpFileWrite || op.Kind == errorfs.OpFileWriteAt
			if takesRoom && writes.Add(1) > room {
				return syscall.ENOSPC
			}
			return nil
		}))
		err := format(full, dir, identity, loader(3, 10_000))
		if err == nil && room > 0 {
			return
		}
		if _, left := os.Stat(dir); !errors.Is(err, syscall.ENOSPC) || left == nil {
			t.Fatalf("with room for %d writes: %v; the folder: %v", room, err, left)
		}
	}
}

func TestNothingIsWrittenAfterAFolderCannotBeMarked(t *testing.T) {
	dir := t.TempDir()
	must(t, errors.Join(Format(dir, identity, nil), os.Mkdir(filepath.Join(dir, labelFile+".new"), 0o700)))
	n, err := Start(Config{Identity: identity, Dir: dir, Listen: "127.0.0.1:0"}, machineFunc(func(protocol.Event, *protocol.Effects) {}))
	must(t, err)
	w := &world{Node: n}
	for _, key := range []string{"before", protocol.FormatKey, "later"} {
		w.Write([]protocol.Write{{Key: key, Value: []byte{newestFormat}}})
	}
	items, err := n.disk.Read(protocol.Read{To: "z"})
	if must(t, err); len(items) != 1 || n.Close() == nil {
		t.Errorf("the disk has %q, and the node ended with %v", items, n.Close())
	}
}

func TestStoppedNodeTakesNoCall(t *testing.T) {
	dir := t.TempDir()
	must(t, Format(dir, identity, nil))
	n, err := Start(Config{Identity: identity, Dir: dir, Listen: "127.0.0.1:0"}, machineFunc(func(protocol.Event, *protocol.Effects) {}))
	must(t, err)
	must(t, n.Close())
	if err := n.FromClient(t.Context(), FirstClient, wrapperspb.Bool(true)); !errors.Is(err, ErrStopped) {
		t.Errorf("the call got %v", err)
	}
}
