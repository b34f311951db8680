package node

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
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
	for n.ctx.Err() == nil {
		conn, err := listener.Accept()
		if err != nil {
			sleep(n.ctx, redialDelay) // out of descriptors, or closed
			continue
		}
		n.workers.Go(func() {
			defer closeWith(n.ctx, conn)()
			if err := n.receive(conn); n.ctx.Err() == nil && !errors.Is(err, io.EOF) && warnings.Allow() {
				slog.Warn("dropped a connection", "server", n.config.Identity.Server, "from", conn.RemoteAddr().String(), "why", err)
			}
		})
	}
}

func (n *Node) receive(conn net.Conn) error {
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
	if err == nil {
		err = conn.SetDeadline(time.Time{})
	}
	for err == nil {
		var frame []byte
		var m protocol.Message
		if frame, err = readFrame(r, maxFrameSize); err == nil {
			m, err = protocol.Decode(frame)
		}
		if err == nil {
			err = n.post(n.ctx, protocol.Event{Kind: protocol.Received, From: from, Message: m})
		}
	}
	return err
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
