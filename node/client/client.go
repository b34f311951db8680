// Package client is the Go client of a Consus cluster.
package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"example.com/consus/node/trust"
	api "example.com/consus/protocol/consus/consusv1"
)

// Config says how to reach a cluster.
type Config struct {
	// Endpoints are servers, as host:port, as a host whose port is 7400, or as a URL.
	// The client stays with the first that answers, so list the nearest first.
	Endpoints []string
	// Cert is the file of a client certificate. Without one, traffic is plaintext. Key and
	// CA default to NAME.key beside NAME.crt, and ca.crt in that folder. The files may be
	// replaced while the client runs.
	Cert, Key, CA string
	// Plaintext allows that beyond loopback.
	Plaintext bool
	// Tenant is whose groups run the transactions, if not that of the certificate.
	Tenant string
	// RequestTimeout, if above zero, bounds each request, such as one page of a scan, where a
	// context bounds them all together. Update and View then stop retrying when a request
	// runs out of time, or that long after their first attempt has failed.
	RequestTimeout time.Duration
}

// Client may be used by many goroutines.
type Client struct {
	servers   []*server
	preferred atomic.Int64
	tenant    string
	timeout   time.Duration
	seen      seen
	// watching has the same endpoints. Watches wait for long, so they have connections and streams of their own.
	watching []*server
}

// New returns a client. It connects when it is first used.
func New(config Config) (*Client, error) {
	if len(config.Endpoints) == 0 {
		return nil, fmt.Errorf("%w: there are no endpoints", ErrInvalid)
	}
	var credentials *trust.Credentials
	if config.Cert != "" {
		var err error
		if credentials, err = trust.Load(trust.Files{Cert: config.Cert, Key: config.Key, CA: config.CA}.Find()); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
		}
	}
	c := &Client{tenant: config.Tenant, timeout: config.RequestTimeout}
	for _, endpoint := range config.Endpoints {
		s, err := serverAt(endpoint, credentials, config.Plaintext)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
		}
		c.servers, c.watching = append(c.servers, s), append(c.watching, s.twin())
	}
	return c, nil
}

// Close frees the client's idle connections.
func (c *Client) Close() {
	for _, s := range slices.Concat(c.servers, c.watching) {
		s.close()
	}
}

// request bounds one request.
func (c *Client) request(ctx context.Context) (context.Context, context.CancelFunc) {
	if c.timeout <= 0 {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, c.timeout)
}

// Begin starts a transaction. The caller must end it with Commit or Abort. Each of its
// calls goes to the server at once, and locks its keys. So it costs more than Update.
func (c *Client) Begin(ctx context.Context) (*Txn, error) {
	t := &Txn{client: c, wait: new(backoff)}
	if _, err := t.begin(ctx, nil); err != nil {
		return nil, err
	}
	return t, nil
}

// Update runs do in a transaction and commits it. It retries conflicts until ctx
// ends, keeping the transaction's age, and never applies it twice. It backs off while
// the cluster is overloaded. To save calls, writes wait in the client, so their errors
// may come from Update itself.
//
// If do fails, nothing is written. Its error is returned only once its reads
// prove current, since it may have followed from a stale one.
func (c *Client) Update(ctx context.Context, do func(*Txn) error) error { return c.run(ctx, false, do) }

// View is Update for a function that only reads. A write fails with ErrInvalid.
func (c *Client) View(ctx context.Context, do func(*Txn) error) error { return c.run(ctx, true, do) }

func (c *Client) run(ctx context.Context, readOnly bool, do func(*Txn) error) error {
	wait, retrying := new(backoff), ctx
	for t, attempts := (&Txn{}), 1; ; attempts++ {
		t.client, t.wait, t.readOnly, t.lazy = c, wait, readOnly, true
		result := do(t)
		err := t.end(ctx, result != nil)
		if err != nil && attempts == 1 {
			var cancel context.CancelFunc
			retrying, cancel = c.request(ctx)
			defer cancel()
		}
		switch {
		case err == nil:
			return result
		case errors.Is(err, ErrUnknownOutcome), (ctx.Err() != nil || t.late) && errors.Is(err, ErrUnavailable):
			return wait.explain(err)
		case !errors.Is(err, ErrConflict) && !errors.Is(err, ErrUnavailable):
			return err
		case errors.Is(err, ErrOverloaded):
			c.waitFor(retrying, t.server, wait)
			t.retries = max(t.retries, 1) // servers take many retries for a sign of conflicts
		default:
			// The servers keep its keys for it meanwhile, so the pause grows slowly.
			pause(retrying, rand.N(time.Millisecond<<min(t.retries/4, 5)))
			t.retries++
		}
		if retrying.Err() != nil {
			err = fmt.Errorf("%w: time ran out after %d attempts, and nothing was written; the last: %w", ErrUnavailable, attempts, err)
			return wait.explain(err)
		}
		t = &Txn{age: t.age, retries: t.retries}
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
	ctx, cancel := c.request(ctx)
	defer cancel()
	var outcome api.Outcome
	err := c.ask(ctx, id, func(heard api.Outcome) bool {
		outcome = heard
		return heard != api.Outcome_OUTCOME_UNKNOWN
	})
	switch {
	case err != nil:
		return "", err
	case outcome == api.Outcome_OUTCOME_COMMITTED:
		c.seen.unknown.Add(1) // its version is not known, so the next snapshot must be fresh
		return Committed, nil
	case outcome == api.Outcome_OUTCOME_ABORTED:
		return Aborted, nil
	case outcome == api.Outcome_OUTCOME_READ_ONLY:
		return ReadOnly, nil
	}
	return "", fmt.Errorf("%w: transaction %s ended too long ago", ErrTooOld, id)
}

// ask goes from server to server for an outcome, until one is enough or ctx ends.
func (c *Client) ask(ctx context.Context, id string, enough func(api.Outcome) bool) error {
	err := c.anyServer(ctx, new(backoff), func(ctx context.Context, server *server) error {
		answer, err := server.Outcome(ctx, &api.OutcomeRequest{Id: id})
		if err == nil && !enough(answer.Outcome) {
			return fmt.Errorf("%w: the servers have not reached one", ErrUnavailable)
		}
		return err
	})
	if errors.Is(err, ErrUnavailable) {
		// It must not pass for ErrUnavailable, which promises that nothing was written.
		return fmt.Errorf("%w for transaction %s: %s", ErrUnknownOutcome, id, err.Error())
	}
	return err
}
