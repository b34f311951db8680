package node

import (
	"bufio"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"time"

	"example.com/consus/protocol"
)

func (n *Node) listen(listener net.Listener) {
	defer closeWith(n.ctx, listener)()
	for n.ctx.Err() == nil {
		conn, err := listener.Accept()
		if err != nil {
			sleep(n.ctx, redialDelay) // out of descriptors, or closed
			continue
		}
		n.workers.Go(func() {
			defer closeWith(n.ctx, conn)()
			if err := n.receive(conn); n.ctx.Err() == nil && !errors.Is(err, io.EOF) {
				slog.Warn("dropped a connection", "server", n.config.Identity.Server, "from", conn.RemoteAddr().String(), "why", err)
			}
		})
	}
}

func (n *Node) receive(conn net.Conn) error {
	r := bufio.NewReaderSize(conn, 64<<10)
	if err := conn.SetReadDeadline(time.Now().Add(ioTimeout)); err != nil {
		return err
	}
	from, err := readHello(r, n.config)
	if err == nil {
		err = conn.SetReadDeadline(time.Time{})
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
