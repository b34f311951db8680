//go:build unix

package store

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"syscall"
	"testing"
	"time"
)

func dial(t *testing.T, address, request string) net.Conn {
	conn, err := net.Dial("tcp", address)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	_, err = fmt.Fprintf(conn, "%s\r\nHost: %s\r\n\r\n", request, address)
	must(t, err)
	return conn
}

// answer returns the status of the next response, or zero if none comes in time.
func answer(t *testing.T, conn net.Conn, patience time.Duration) int {
	must(t, conn.SetReadDeadline(time.Now().Add(patience)))
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return 0
	}
	must(t, response.Body.Close())
	return response.StatusCode
}

func TestConnectionPastTheLimitWaitsItsTurn(t *testing.T) {
	var files syscall.Rlimit
	if must(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files)); files.Cur < 2*maxConnections+500 {
		t.Skipf("a process may open only %d files here", files.Cur)
	}
	cluster, _ := start(t, 1)
	open := make([]net.Conn, maxConnections+1)
	for i := range open {
		open[i] = dial(t, cluster.Members[0].Clients, "GET /none HTTP/1.1")
		if i < maxConnections && answer(t, open[i], time.Minute) != http.StatusNotFound {
			t.Fatalf("connection %d got no answer", i)
		}
	}
	if answer(t, open[maxConnections], 300*time.Millisecond) != 0 {
		t.Fatal("one connection too many was served")
	}
	must(t, open[0].Close())
	if answer(t, open[maxConnections], time.Minute) != http.StatusNotFound {
		t.Error("the connection that waited was not served")
	}
}

func TestRequestsInHandAreBounded(t *testing.T) {
	cluster, _ := start(t, 1)
	// A request that is let in is asked for its body, which never comes.
	promise := func() (net.Conn, int) {
		conn := dial(t, cluster.Members[0].Clients, fmt.Sprintf(
			"POST /consus.v1.Store/Begin HTTP/1.1\r\nContent-Type: application/json\r\nExpect: 100-continue\r\nContent-Length: %d", maxRequestSize))
		return conn, answer(t, conn, time.Minute)
	}
	var last net.Conn
	for i := range requestMemory / (maxRequestSize + requestOverhead) {
		var status int
		if last, status = promise(); status != http.StatusContinue {
			t.Fatalf("request %d got status %d", i, status)
		}
	}
	if _, status := promise(); status != http.StatusServiceUnavailable {
		t.Fatalf("one request too many got status %d", status)
	}
	must(t, last.Close())
	for try := 0; ; try++ {
		if _, status := promise(); status == http.StatusContinue {
			return
		} else if try == 1000 {
			t.Fatal("a request that ended did not give back its room")
		}
		time.Sleep(10 * time.Millisecond)
	}
}
