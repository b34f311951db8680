// Package client is the Go client of a Consus cluster.
package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"

	"example.com/consus/node/internal/consusv1connect"
	api "example.com/consus/protocol/consus/consusv1"
)

// Every error from the cluster wraps one of these.
var (
	// ErrConflict means that the transaction wrote nothing, and a retry may succeed.
	ErrConflict = errors.New("transaction aborted")
	// ErrUnknownOutcome means that the transaction may or may not have committed.
	ErrUnknownOutcome = errors.New("outcome unknown")
	// ErrTooOld means that the cluster has forgotten the outcome.
	ErrTooOld = errors.New("outcome forgotten")
	// ErrTooLarge means that the transaction broke a limit, and wrote nothing.
	ErrTooLarge = errors.New("too large")
	// ErrInvalid means that the request makes no sense.
	ErrInvalid = errors.New("invalid request")
	// ErrDeclined means that the coordinator has turned a change down.
	ErrDeclined = errors.New("declined")
	// ErrUnavailable means that no server answered. Nothing was written.
	ErrUnavailable = errors.New("unavailable")
)

const (
	// attemptTimeout is the longest wait for one server when another could answer.
	attemptTimeout = 2 * time.Second
	retryPause     = 50 * time.Millisecond
)

// Client may be used by many goroutines.
type Client struct {
	transport *http.Transport
	servers   []server
	preferred atomic.Int64
	tenant    string
}

type server struct {
	consusv1connect.StoreClient
	consusv1connect.AdminClient
}

// New returns a client of the servers at these host:port pairs. It uses the
// first that answers, so list the nearest first.
func New(endpoints ...string) (*Client, error) {
	if len(endpoints) == 0 {
		return nil, fmt.Errorf("%w: there are no endpoints", ErrInvalid)
	}
	c := &Client{transport: &http.Transport{MaxIdleConnsPerHost: 256, IdleConnTimeout: time.Minute, DisableCompression: true}}
	for _, endpoint := range endpoints {
		_, port, _ := net.SplitHostPort(endpoint)
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return nil, fmt.Errorf("%w: endpoint %q should be a host and a port, such as 127.0.0.1:7400", ErrInvalid, endpoint)
		}
		via, url, plain := &http.Client{Transport: c.transport}, "http://"+endpoint, connect.WithAcceptCompression("gzip", nil, nil)
		c.servers = append(c.servers, server{consusv1connect.NewStoreClient(via, url, plain), consusv1connect.NewAdminClient(via, url, plain)})
	}
	return c, nil
}

// ForTenant returns a client whose transactions run in a tenant's groups. It shares
// c's connections.
func (c *Client) ForTenant(name string) *Client {
	return &Client{transport: c.transport, servers: c.servers, tenant: name}
}

// Close frees the client's idle connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// anyServer tries servers in turn, until one answers or ctx ends.
func (c *Client) anyServer(ctx context.Context, try func(context.Context, server) error) error {
	var last error
	for tries := 1; ; tries++ {
		i := c.preferred.Load()
		attempt, cancel := c.attempt(ctx)
		err := classify(try(attempt, c.servers[i]), ErrUnavailable)
		cancel()
		if !errors.Is(err, ErrUnavailable) {
			return err
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		c.preferred.CompareAndSwap(i, (i+1)%int64(len(c.servers)))
		if tries%len(c.servers) == 0 {
			pause(ctx, retryPause)
		}
		if ctx.Err() != nil {
			return last
		}
	}
}

// attempt leaves time to ask another server, if there is one.
func (c *Client) attempt(ctx context.Context) (context.Context, context.CancelFunc) {
	if len(c.servers) == 1 {
		return context.WithCancel(ctx)
	}
	timeout := attemptTimeout
	if deadline, ok := ctx.Deadline(); ok {
		timeout = min(timeout, max(time.Until(deadline)/2, retryPause))
	}
	return context.WithTimeout(ctx, timeout)
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// classify takes notOpen for what it means that a transaction is not open.
func classify(err, notOpen error) error {
	e, ok := errors.AsType[*connect.Error](err)
	if !ok {
		return err
	}
	kind := ErrUnavailable
	switch e.Code() {
	case connect.CodeAborted:
		kind = ErrConflict
	case connect.CodeNotFound:
		kind = notOpen
	case connect.CodeResourceExhausted:
		kind = ErrTooLarge
	case connect.CodeInvalidArgument:
		kind = ErrInvalid
	case connect.CodeFailedPrecondition:
		kind = ErrDeclined
	default:
	}
	return fmt.Errorf("%w: %s", kind, e.Message())
}

// Begin starts a transaction. The caller must end it with Commit or Abort.
func (c *Client) Begin(ctx context.Context) (*Txn, error) { return c.begin(ctx, &api.BeginRequest{}) }

func (c *Client) begin(ctx context.Context, r *api.BeginRequest) (txn *Txn, err error) {
	r.Tenant = c.tenant
	err = c.anyServer(ctx, func(ctx context.Context, server server) error {
		begun, err := server.Begin(ctx, r)
		if err == nil {
			txn = &Txn{client: c, server: server, id: begun.Id, age: begun.Age}
		}
		return err
	})
	return txn, err
}

// Update runs do in a transaction and commits it. It retries conflicts until ctx
// ends, keeping the transaction's age, and never applies it twice.
//
// If do fails, nothing is written. Its error is returned only once its reads
// prove current, since it may have followed from a stale one.
func (c *Client) Update(ctx context.Context, do func(*Txn) error) error {
	for next := (&api.BeginRequest{}); ; next.Retries++ {
		txn, err := c.begin(ctx, next)
		if err != nil {
			return err
		}
		next.Age = txn.age
		retry, err := txn.finish(ctx, do(txn))
		if !retry {
			return err
		}
		pause(ctx, rand.N(time.Millisecond<<min(next.Retries, 5)))
		if ctx.Err() != nil {
			return fmt.Errorf("%w: time ran out after %d attempts, and nothing was written; the last: %w", ErrUnavailable, next.Retries+1, err)
		}
	}
}

// Outcome is how a transaction ended.
type Outcome string

// ReadOnly means that the transaction wrote nothing. Only its own Commit could
// tell whether its reads were current.
const (
	Committed Outcome = "committed"
	Aborted   Outcome = "aborted"
	ReadOnly  Outcome = "read-only"
)

// Outcome asks how a transaction ended. If it is still open, that aborts it.
func (c *Client) Outcome(ctx context.Context, id string) (Outcome, error) {
	var outcome api.Outcome
	err := c.anyServer(ctx, func(ctx context.Context, server server) error {
		answer, err := server.Outcome(ctx, &api.OutcomeRequest{Id: id})
		if outcome = answer.GetOutcome(); err == nil && outcome == api.Outcome_OUTCOME_UNKNOWN {
			return fmt.Errorf("%w: the servers have not reached one", ErrUnavailable)
		}
		return err
	})
	switch {
	case errors.Is(err, ErrUnavailable):
		// It must not pass for ErrUnavailable, which promises that nothing was written.
		return "", fmt.Errorf("%w for transaction %s: %s", ErrUnknownOutcome, id, err.Error())
	case err != nil:
		return "", err
	case outcome == api.Outcome_OUTCOME_COMMITTED:
		return Committed, nil
	case outcome == api.Outcome_OUTCOME_ABORTED:
		return Aborted, nil
	case outcome == api.Outcome_OUTCOME_READ_ONLY:
		return ReadOnly, nil
	}
	return "", fmt.Errorf("%w: transaction %s ended too long ago", ErrTooOld, id)
}
