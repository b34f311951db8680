package node

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"example.com/consus/node/internal/tcp"
	"example.com/consus/node/trust"
)

const (
	ioTimeout    = 10 * time.Second
	redialDelay  = 50 * time.Millisecond
	warningPause = 10 * time.Second
	// maxQueued bounds the memory that a slow or dead peer can cost.
	maxQueued = maxFrameSize
	// maxEnvelope is the bytes at which an envelope is full. A larger frame goes by itself, and is not copied.
	maxEnvelope = 32 << 10
)

// link carries frames to one peer. Like the simulated network, it drops what it
// cannot deliver: machines repeat whatever matters.
type link struct {
	peer        Peer
	hello       hello
	tls         *tls.Config
	credentials *trust.Credentials
	warned      time.Time
	wake        chan struct{}
	// envelope is the frames that are to go in one write. Only the loop uses it.
	envelope []byte

	mu     sync.Mutex
	frames []queued
	bytes  int
	// located is where the machine last said that the peer is.
	located string
}

type queued struct {
	frame []byte
	due   time.Time
}

func newLink(peer Peer, h hello) *link {
	return &link{peer: peer, hello: h, wake: make(chan struct{}, 1)}
}

func (l *link) enclose(frame []byte) {
	if len(l.envelope)+len(frame) > maxEnvelope {
		l.post()
	}
	if len(frame) > maxEnvelope {
		l.send(frame)
	} else {
		l.envelope = append(l.envelope, frame...)
	}
}

func (l *link) post() {
	if len(l.envelope) > 0 {
		l.send(bytes.Clone(l.envelope))
		l.envelope = l.envelope[:0]
	}
}

func (l *link) send(frame []byte) {
	q := queued{frame: frame}
	if l.peer.Delay > 0 {
		q.due = time.Now().Add(l.peer.Delay)
	}
	l.mu.Lock()
	if l.bytes+len(frame) <= maxQueued {
		l.frames, l.bytes = append(l.frames, q), l.bytes+len(frame)
	}
	l.mu.Unlock()
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// take waits for frames, and returns all that there are. It returns none once
// ctx ends.
func (l *link) take(ctx context.Context) []queued {
	for {
		select {
		case <-l.wake:
		case <-ctx.Done():
			return nil
		}
		l.mu.Lock()
		frames := l.frames
		l.frames, l.bytes = nil, 0
		l.mu.Unlock()
		if len(frames) > 0 {
			return frames
		}
	}
}

func (l *link) locate(hostPort string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.located = hostPort
}

// address returns where to look for the peer after so many misses: where it was configured to be, and where it has been located, in turn.
func (l *link) address(misses int) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if misses%2 == 0 {
		return cmp.Or(l.peer.HostPort, l.located)
	}
	return cmp.Or(l.located, l.peer.HostPort)
}

func (l *link) run(ctx context.Context) {
	misses := 0
	for frames := l.take(ctx); frames != nil; frames = l.take(ctx) {
		conn, err := tcp.Dial(ctx, "tcp", l.address(misses))
		if err != nil || !l.stream(ctx, conn, frames) {
			misses++
		}
		sleep(ctx, redialDelay)
	}
}

// stream writes until the connection breaks. It reports false if somebody else has answered. The writer keeps its first error
// for Flush to return.
func (l *link) stream(ctx context.Context, conn net.Conn, frames []queued) (peer bool) {
	defer closeWith(ctx, conn)()
	conn, err := l.secure(ctx, conn)
	if err != nil {
		_, broke := errors.AsType[net.Error](err)
		return broke || errors.Is(err, io.EOF)
	}
	if secure, ok := conn.(*tls.Conn); ok {
		defer l.credentials.CloseWhenStale(secure)()
	}
	w := bufio.NewWriterSize(patientWriter{conn}, 64<<10)
	_, _ = w.Write(l.hello.frame())
	for ; frames != nil; frames = l.take(ctx) {
		for _, q := range frames {
			if !q.due.IsZero() && time.Until(q.due) > 0 && w.Flush() == nil {
				sleep(ctx, time.Until(q.due))
			}
			_, _ = w.Write(q.frame)
		}
		if w.Flush() != nil {
			break
		}
	}
	return true
}

// secure fails if the peer cannot prove who it is.
func (l *link) secure(ctx context.Context, conn net.Conn) (net.Conn, error) {
	if l.tls == nil {
		return conn, nil
	}
	secure := tls.Client(conn, l.tls)
	within, cancel := context.WithTimeout(ctx, ioTimeout)
	defer cancel()
	err := secure.HandshakeContext(within)
	if err == nil {
		return secure, nil
	}
	if ctx.Err() == nil && time.Since(l.warned) > warningPause {
		l.warned = time.Now()
		slog.Warn("refused a peer", "at", conn.RemoteAddr().String(), "why", err)
	}
	return nil, err
}

// patientWriter gives up on a peer that takes nothing for ioTimeout.
type patientWriter struct{ net.Conn }

func (w patientWriter) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		var n int
		if err = w.SetWriteDeadline(time.Now().Add(ioTimeout)); err == nil {
			n, err = w.Conn.Write(data[written:min(len(data), written+1<<20)])
		}
		written += n
	}
	return written, err
}
