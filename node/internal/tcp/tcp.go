// Package tcp makes connections that end soon after their packets begin to vanish.
//
// Left alone, TCP doubles its pause after each lost attempt, so a connection that lived through a
// minute of silence may wait most of another before it tries again. A new connection owes no such wait.
package tcp

import (
	"context"
	"net"
	"syscall"
	"time"
)

const (
	// dialerPatience is how long a caller waits for a sign of life from the other end's kernel. It covers
	// two round trips of the slowest network that a cluster may have, and keeps TCP's pauses under 3 s.
	dialerPatience = 5 * time.Second
	// listenerPatience only has to free the places of callers that are gone, so it spares the slow ones.
	listenerPatience = 20 * time.Second
	// dialTimeout leaves room for a slow name server, and for a host with several addresses.
	dialTimeout = 15 * time.Second
	// probes is how many keep-alive packets an idle connection may lose.
	probes = 3
)

// Dial connects to address. It fits http.Transport's DialContext.
func Dial(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout, KeepAliveConfig: keepAlive(dialerPatience), Control: control(dialerPatience)}
	return dialer.DialContext(ctx, network, address)
}

// Listen returns a listener whose connections end by themselves once their callers have vanished.
func Listen(address string) (net.Listener, error) {
	config := net.ListenConfig{KeepAliveConfig: keepAlive(listenerPatience), Control: control(listenerPatience)}
	config.SetMultipathTCP(false) // it is Go's default for listeners, and refuses the option that control sets
	return config.Listen(context.Background(), "tcp", address)
}

// keepAlive covers a connection with nothing in flight, such as one that waits for an answer.
func keepAlive(patience time.Duration) net.KeepAliveConfig {
	interval := patience / (probes + 2)
	return net.KeepAliveConfig{Enable: true, Idle: 2 * interval, Interval: interval, Count: probes}
}

// control covers a connection with data in flight, which sends no keep-alive packets.
func control(patience time.Duration) func(_, _ string, conn syscall.RawConn) error {
	return func(_, _ string, conn syscall.RawConn) error {
		// A kernel without the option still gives a connection that works, and only heals later.
		return conn.Control(func(fd uintptr) { _ = limitRetransmission(fd, patience) })
	}
}
