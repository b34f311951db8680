package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"connectrpc.com/grpchealth"

	"example.com/consus/node/internal/consusv1connect"
)

const (
	// A call leaves a server that has been silent, or not ready, for the client's patience. That
	// is half of the time that the call has, within these bounds.
	minPatience, maxPatience = 50 * time.Millisecond, 2 * time.Second
	// checksPerPatience is how often a call that waits looks at its server's health.
	checksPerPatience = 4
	// retryPause separates two rounds of servers that all failed.
	retryPause = 50 * time.Millisecond
)

// server is one endpoint, and what the client knows of its health.
type server struct {
	consusv1connect.StoreClient
	consusv1connect.AdminClient
	endpoint, url string
	streaming     streaming
	pool          *pool
	health        *grpchealth.Client

	mu       sync.Mutex
	heard    time.Time // its last answer, to any call
	checked  time.Time // the start of the last check
	checking bool
	left     time.Time // when the client last turned from it
	unready  time.Time // when the last check ended, if that found it wanting
}

func newServer(endpoint, url string, p *pool) *server {
	s := &server{endpoint: endpoint, url: url, pool: p}
	s.StoreClient = consusv1connect.NewStoreClient(s, url, uncompressed)
	s.AdminClient = consusv1connect.NewAdminClient(s, url, uncompressed)
	s.health = grpchealth.NewClient(s, url, uncompressed)
	return s
}

// twin returns the same endpoint, with other connections.
func (s *server) twin() *server {
	return newServer(s.endpoint, s.url, &pool{credentials: s.pool.credentials, host: s.pool.host})
}

// Do implements connect.HTTPClient.
func (s *server) Do(request *http.Request) (*http.Response, error) {
	response, err := s.pool.do(request)
	if err == nil {
		s.hear()
	}
	return response, err
}

func (s *server) hear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard = time.Now()
}

// check starts to ask whether the server is ready, unless another call has within period.
func (s *server) check(period time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.checking || time.Since(s.checked) < period {
		return
	}
	s.checking, s.checked = true, time.Now()
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), 2*maxPatience)
		defer cancel()
		answer, err := s.health.Check(ctx, &grpchealth.CheckRequest{})
		s.mu.Lock()
		defer s.mu.Unlock()
		s.checking, s.unready = false, time.Time{}
		if err == nil && answer.Status != grpchealth.StatusServing {
			s.unready = time.Now()
		}
	}()
}

// fault says why the server is not worth waiting for, judged by the last stretch of time.
func (s *server) fault(stretch time.Duration) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case time.Since(s.heard) >= stretch:
		return fmt.Errorf("%w: %s does not answer", ErrUnavailable, s.endpoint)
	case time.Since(s.unready) < stretch:
		return fmt.Errorf("%w: %s is not ready", ErrUnavailable, s.endpoint)
	}
	return nil
}

func (s *server) well() bool {
	if s.fault(maxPatience) != nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Since(s.left) > maxPatience
}

// leave turns from a server to the next that has lately shown itself well, or else simply to the
// next. So when a whole data center dies, its servers do not each cost the client's patience.
func (c *Client) leave(from *server) {
	from.mu.Lock()
	from.left = time.Now()
	from.mu.Unlock()
	at := c.preferred.Load()
	if c.servers[at] != from {
		return
	}
	count := int64(len(c.servers))
	for step := int64(1); step < count; step++ {
		if next := (at + step) % count; c.servers[next].well() {
			c.preferred.CompareAndSwap(at, next)
			return
		}
	}
	c.preferred.CompareAndSwap(at, (at+1)%count)
}

// attempt makes a call. If there is another server to go to, it gives up on one that is dead,
// frozen or cut off. A call that is merely slow has all of ctx's time.
func (c *Client) attempt(ctx context.Context, s *server, call func(context.Context) error) error {
	if len(c.servers) == 1 {
		return call(ctx)
	}
	patience := maxPatience
	if deadline, ok := ctx.Deadline(); ok {
		patience = min(max(time.Until(deadline)/2, minPatience), maxPatience)
	}
	watched, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(patience/checksPerPatience, func() { cancel(c.watch(watched, s, patience)) })
	defer watchdog.Stop()
	err := call(watched)
	if err != nil && ctx.Err() == nil && watched.Err() != nil && refusalIn(err) == nil {
		return context.Cause(watched)
	}
	return err
}

// watch returns when ctx ends, or when it has left the server.
func (c *Client) watch(ctx context.Context, s *server, patience time.Duration) error {
	period := patience / checksPerPatience
	for waited := period; ctx.Err() == nil; waited += period {
		if err := s.fault(patience); err != nil && waited >= patience {
			c.leave(s)
			return err
		}
		s.check(period)
		if waited >= patience/2 && s.fault(patience/2) != nil { // find out in good time where to go
			for _, other := range c.servers {
				other.check(period)
			}
		}
		pause(ctx, period)
	}
	return nil
}

// anyServer tries servers in turn, until one answers or ctx ends. It waits for one that is overloaded.
func (c *Client) anyServer(ctx context.Context, wait *backoff, try func(context.Context, *server) error) error {
	var last error
	for failures := 0; ; {
		s := c.servers[c.preferred.Load()]
		err := classify(c.attempt(ctx, s, func(ctx context.Context) error { return try(ctx, s) }), ErrUnavailable)
		if !errors.Is(err, ErrUnavailable) {
			return err
		}
		if last == nil || !expired(ctx) {
			last = err
		}
		switch {
		case errors.Is(err, ErrOverloaded):
			c.waitFor(ctx, s, wait)
		case expired(ctx) && s.fault(maxPatience) == nil: // the call was slow, through no fault of the server's
		default:
			c.leave(s)
			if failures++; failures%len(c.servers) == 0 {
				pause(ctx, retryPause)
			}
		}
		if expired(ctx) {
			<-ctx.Done()
			return last
		}
	}
}

// waitFor backs off from an overloaded server. The others share its work, so going to them would
// only spread the load. But a server can also fill up because it is cut off, and that one is left.
func (c *Client) waitFor(ctx context.Context, s *server, wait *backoff) {
	suspect := wait.long() && len(c.servers) > 1
	if suspect {
		s.check(maxBackoff)
	}
	pause(ctx, wait.next())
	if suspect && s.fault(maxPatience) != nil {
		c.leave(s)
	}
}

// expired does not wait for ctx's timer, since the server may be the first to notice the deadline.
func expired(ctx context.Context) bool {
	deadline, ok := ctx.Deadline()
	return ctx.Err() != nil || ok && time.Until(deadline) < time.Millisecond
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
