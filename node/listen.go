package node

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/time/rate"

	"example.com/consus/node/trust"
	"example.com/consus/protocol"
)

// maxConnections has room for each server of the largest cluster to connect twice.
const maxConnections = 1024

func (n *Node) listen(listener net.Listener) {
	listener = netutil.LimitListener(listener, maxConnections)
	warnings := rate.NewLimiter(1, 20)
	defer closeWith(n.ctx, listener)()
	if n.config.Opens != nil {
		select {
		case <-n.config.Opens:
		case <-n.ctx.Done():
		}
	}
	for serial := 0; n.ctx.Err() == nil; serial++ {
		conn, err := listener.Accept()
		if err != nil {
			sleep(n.ctx, redialDelay) // out of descriptors, or closed
			continue
		}
		n.workers.Go(func() {
			ctx, hangUp := context.WithCancel(n.ctx)
			defer hangUp()
			defer closeWith(ctx, conn)()
			err := n.receive(ctx, conn, call{serial, hangUp})
			if ctx.Err() == nil && !errors.Is(err, io.EOF) && warnings.Allow() {
				slog.Warn("dropped a connection", "server", n.config.Identity.Server, "from", conn.RemoteAddr().String(), "why", err)
			}
		})
	}
}

// call is one connection from a peer. Later ones have higher serial numbers.
type call struct {
	serial int
	hangUp func()
}

// callers keeps one connection from each peer. A peer dials again only after it has given up on
// the last, which would otherwise keep its place for as long as nothing told this end.
type callers struct {
	mu     sync.Mutex
	latest map[protocol.Addr]call
}

// admit hangs up on c or on the peer's other connection, whichever came first. The caller must call leave.
func (cs *callers) admit(from protocol.Addr, c call) (leave func()) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.latest == nil {
		cs.latest = map[protocol.Addr]call{}
	}
	other, found := cs.latest[from]
	if found && other.serial > c.serial {
		c.hangUp()
		return func() {}
	}
	if found {
		other.hangUp()
	}
	cs.latest[from] = c
	return func() {
		cs.mu.Lock()
		defer cs.mu.Unlock()
		if cs.latest[from].serial == c.serial {
			delete(cs.latest, from)
		}
	}
}

func (n *Node) receive(ctx context.Context, conn net.Conn, c call) error {
	if err := conn.SetDeadline(time.Now().Add(ioTimeout)); err != nil {
		return err
	}
	if n.config.Credentials != nil {
		secure := tls.Server(conn, n.config.Credentials.ForPeers())
		if err := secure.Handshake(); err != nil {
			return err
		}
		defer n.config.Credentials.CloseWhenStale(secure)()
		conn = secure
	}
	r := bufio.NewReaderSize(conn, 64<<10)
	from, err := readHello(r, n.config)
	if secure, ok := conn.(*tls.Conn); ok && err == nil {
		var caller trust.Holder
		if caller, err = trust.Caller(new(secure.ConnectionState())); err == nil && caller.Number != uint32(from) {
			err = fmt.Errorf("it says that it is server number %d, and has the certificate of number %d", from, caller.Number)
		}
	}
	if err != nil {
		return err
	}
	defer n.callers.admit(from, c)()
	for err = conn.SetDeadline(time.Time{}); err == nil; {
		err = n.receiveFrame(ctx, conn, r, from)
	}
	return err
}

// receiveFrame waits for room in the inbox before it reads a frame's body, so that the sender holds what must wait.
func (n *Node) receiveFrame(ctx context.Context, conn net.Conn, r *bufio.Reader, from protocol.Addr) error {
	size, err := readLength(r, maxFrameSize)
	if err == nil {
		err = n.inbox.reserve(ctx, size)
	}
	if err != nil {
		return err
	}
	m, err := readMessage(conn, r, size)
	if err != nil {
		n.inbox.release(size)
		return err
	}
	return n.inbox.post(ctx, letter{from: from, message: m, size: size})
}

// readMessage decodes a small frame where it lies.
func readMessage(conn net.Conn, r *bufio.Reader, size int) (protocol.Message, error) {
	if size > smallLetter {
		frame := make([]byte, size)
		if _, err := io.ReadFull(patientReader{r, conn}, frame); err != nil {
			return nil, err
		}
		return protocol.Decode(frame)
	}
	frame, err := r.Peek(size)
	if err != nil {
		return nil, err
	}
	defer r.Discard(size) //nolint:errcheck // It cannot fail for bytes that have been peeked at.
	return protocol.Decode(frame)
}

// patientReader gives up on a peer that sends nothing for ioTimeout, since its frame has room that others may need.
type patientReader struct {
	io.Reader
	conn net.Conn
}

func (r patientReader) Read(data []byte) (int, error) {
	if err := r.conn.SetReadDeadline(time.Now().Add(ioTimeout)); err != nil {
		return 0, err
	}
	n, err := r.Reader.Read(data)
	return n, cmp.Or(err, r.conn.SetReadDeadline(time.Time{}))
}

// closeWith closes c when ctx ends or the returned function is called. Nothing
// that it closes has anything left to lose.
func closeWith(ctx context.Context, c io.Closer) func() {
	stop := context.AfterFunc(ctx, func() { _ = c.Close() })
	return func() {
		stop()
		_ = c.Close()
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
