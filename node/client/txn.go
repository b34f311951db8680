package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/resolve"
)

// The limits of one key and one value, in bytes.
const (
	MaxKeySize   = 10 << 10
	MaxValueSize = 1 << 20
)

// maxKept is how many bytes of writes wait in the client, at most.
const maxKept = 1 << 20

const abortTimeout = 500 * time.Millisecond

// Txn is an open transaction. It takes one call at a time, apart from KeepAlive.
// Once a call has failed it can no longer commit.
type Txn struct {
	client  *Client
	server  *server
	wait    *backoff
	id      string
	age     uint64
	retries uint32
	// lazy ones begin with their first read, and keep their writes for as long as they can.
	lazy, readOnly bool
	kept           []*api.Mutation
	keptSize       int
	failed         error
	late           bool // a request has used up its time

	expiring, expires bool // it puts a key with a time to live, and its server knows of those
	version           uint64

	commit resolve.Commit
	// asked is set once it has been asked to commit. From then on, nothing may
	// claim that it wrote nothing unless the cluster does.
	asked bool
	fate  resolve.Fate
}

// ID names the transaction, for Client.Outcome. Within Update it is empty until the
// first read, or the end.
func (t *Txn) ID() string { return t.id }

// Version is that of its writes once it has committed or, if it made none, one at which a snapshot shows
// what it read. It is zero if the answer to the commit was lost, and the outcome had to be asked for.
func (t *Txn) Version() uint64 { return t.version }

// Get is Table.Get on the default table.
func (t *Txn) Get(ctx context.Context, key []byte) (value []byte, found bool, err error) {
	return t.Table("").Get(ctx, key)
}

// GetMany is Table.GetMany on the default table.
func (t *Txn) GetMany(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	return t.Table("").GetMany(ctx, keys...)
}

// Put is Table.Put on the default table.
func (t *Txn) Put(ctx context.Context, key, value []byte) error {
	return t.Table("").Put(ctx, key, value)
}

// PutFor is Table.PutFor on the default table.
func (t *Txn) PutFor(ctx context.Context, key, value []byte, ttl time.Duration) error {
	return t.Table("").PutFor(ctx, key, value, ttl)
}

// Delete is Table.Delete on the default table.
func (t *Txn) Delete(ctx context.Context, key []byte) error { return t.Table("").Delete(ctx, key) }

// Scan is Table.Scan on the default table.
func (t *Txn) Scan(ctx context.Context, r Range) iter.Seq2[Pair, error] {
	return t.Table("").Scan(ctx, r)
}

// request is Client.request, and notes whether the time was used up.
func (t *Txn) request(ctx context.Context) (context.Context, func()) {
	ctx, cancel := t.client.request(ctx)
	return ctx, func() {
		t.late = t.late || expired(ctx)
		cancel()
	}
}

func (t *Txn) begin(ctx context.Context, reads []*api.Key) (values []*api.GetResponse, err error) {
	ctx, done := t.request(ctx)
	defer done()
	t.failed = t.client.anyServer(ctx, t.wait, func(ctx context.Context, server *server) error {
		t.server = server
		begun, err := server.Begin(ctx, &api.BeginRequest{Age: t.age, Retries: t.retries, Tenant: t.client.tenant, Reads: reads, Locking: !t.lazy})
		if err == nil {
			t.id, t.age, t.expires, values = begun.Id, begun.Age, begun.Expires, begun.Values
		}
		return err
	})
	return values, t.failed
}

func (t *Txn) usable() error {
	if t.asked {
		return fmt.Errorf("%w: the transaction has already been asked to commit", ErrInvalid)
	}
	return t.failed
}

// do makes a call, after all that must come before it.
func (t *Txn) do(ctx context.Context, call func(context.Context) error) error {
	if err := t.usable(); err != nil {
		return err
	}
	if t.id == "" {
		if _, err := t.begin(ctx, nil); err != nil {
			return err
		}
	}
	ctx, done := t.request(ctx)
	defer done()
	send := func(ctx context.Context) (err error) {
		if len(t.kept) > 0 {
			_, err = t.server.Write(ctx, &api.WriteRequest{Id: t.id, Writes: t.kept})
			t.kept, t.keptSize = nil, 0
		}
		if err == nil && call != nil {
			err = call(ctx)
		}
		return err
	}
	if t.lazy { // its retry can go to another server
		t.failed = classify(t.client.attempt(ctx, t.server, send), ErrConflict)
	} else {
		t.failed = classify(send(ctx), ErrConflict)
	}
	return t.failed
}

func (t *Txn) read(ctx context.Context, keys []*api.Key) (values []*api.GetResponse, err error) {
	if t.id == "" && t.kept == nil && (t.retries == 0 || t.age != 0) && t.usable() == nil {
		return t.begin(ctx, keys) // an abort in this call brings no age back, so the next try begins first
	}
	err = t.do(ctx, func(ctx context.Context) error {
		answer, err := t.server.Read(ctx, &api.ReadRequest{Id: t.id, Keys: keys})
		values = answer.GetValues()
		return err
	})
	return values, err
}

func (t *Txn) write(ctx context.Context, w *api.Mutation) error {
	if t.readOnly && t.failed == nil {
		t.failed = fmt.Errorf("%w: a View cannot write", ErrInvalid)
	}
	if len(w.Value) > MaxValueSize && t.failed == nil { // it might not even fit in a request
		t.failed = fmt.Errorf("%w: the value has %d bytes, and the limit is %d", ErrTooLarge, len(w.Value), MaxValueSize)
	}
	if err := t.usable(); err != nil {
		return err
	}
	t.kept, t.keptSize, t.commit.Writes = append(t.kept, w), t.keptSize+len(w.Table)+len(w.Key)+len(w.Value)+32, true
	if !t.lazy || t.keptSize >= maxKept {
		return t.do(ctx, nil)
	}
	return nil
}

// KeepAlive stops the transaction from expiring while its owner does other things.
func (t *Txn) KeepAlive(ctx context.Context) error {
	if t.id == "" {
		return nil
	}
	ctx, cancel := t.client.request(ctx)
	defer cancel()
	_, err := t.server.KeepAlive(ctx, &api.KeepAliveRequest{Id: t.id})
	return classify(err, ErrInvalid)
}

// Abort ends the transaction without writing. If the server cannot be told, its
// locks expire by themselves. After Commit it does nothing.
func (t *Txn) Abort(ctx context.Context) {
	if t.asked {
		return
	}
	shed := errors.Is(t.failed, ErrConflict) && errors.Is(t.failed, ErrOverloaded) // it is over, and the server has enough to do
	if t.id != "" && !shed {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
		defer cancel()
		_, _ = t.server.Abort(ctx, &api.AbortRequest{Id: t.id})
	}
	if t.failed == nil {
		t.failed = errAborted
	}
}

// errAborted is not a conflict that Update should retry.
var errAborted = fmt.Errorf("%w: the client has aborted the transaction", ErrInvalid)

// Commit returns nil if the transaction committed. If the answer is lost, it asks
// any server for the outcome, and returns ErrUnknownOutcome only when ctx ends.
// Another call then goes on asking.
func (t *Txn) Commit(ctx context.Context) error { return t.end(ctx, false) }

func (t *Txn) end(ctx context.Context, discardWrites bool) error {
	ctx, done := t.request(ctx)
	defer done()
	if !t.asked {
		if discardWrites {
			t.kept, t.commit.Writes = nil, false
		}
		if t.id == "" && t.failed == nil && t.kept == nil {
			return nil
		} else if t.id == "" && t.failed == nil {
			_, _ = t.begin(ctx, nil) // it sets t.failed
		}
		if t.failed == nil && t.expiring && !t.expires && !discardWrites {
			t.failed = fmt.Errorf("%w: %s runs a release that has no times to live", ErrInvalid, t.server.endpoint)
		}
		if t.failed != nil {
			t.Abort(ctx)
			return t.failed
		}
		t.callCommit(ctx, discardWrites)
	}
	if t.fate == resolve.Pending {
		if err := t.client.ask(ctx, t.id, func(outcome api.Outcome) bool {
			t.fate = t.commit.Hear(outcome, nil)
			return t.fate != resolve.Pending
		}); errors.Is(err, ErrUnknownOutcome) {
			return err
		} else if err != nil {
			return fmt.Errorf("%w for transaction %s: %s", ErrUnknownOutcome, t.id, err.Error())
		}
	}
	switch {
	case t.fate == resolve.Committed:
		if t.client.seen.note(t.version); t.version == 0 && t.commit.Writes {
			t.client.seen.unknown.Add(1)
		}
		return nil
	case t.fate == resolve.TooOld:
		return fmt.Errorf("%w: %w: transaction %s ended too long ago", ErrUnknownOutcome, ErrTooOld, t.id)
	case t.fate == resolve.Unconfirmed && t.failed == nil:
		return fmt.Errorf("%w: no answer came to confirm the reads", ErrUnavailable)
	case t.failed != nil:
		return t.failed
	}
	return fmt.Errorf("%w: it met a conflict, or could not reach a majority of data centers", ErrConflict)
}

func (t *Txn) callCommit(ctx context.Context, discardWrites bool) {
	t.asked = true
	var answer *api.CommitResponse
	err := t.client.attempt(ctx, t.server, func(ctx context.Context) (err error) {
		answer, err = t.server.Commit(ctx, &api.CommitRequest{Id: t.id, DiscardWrites: discardWrites, Writes: t.kept, After: t.client.seen.version.Load()})
		return err
	})
	t.version = max(answer.GetVersion(), answer.GetReadVersion())
	t.fate = t.commit.Hear(answer.GetOutcome(), refusalIn(err))
	switch err = classify(err, ErrConflict); {
	case t.fate == resolve.Aborted:
		t.failed = err
	case errors.Is(err, ErrOverloaded): // this is the cause, should it prove to have aborted
		t.failed = fmt.Errorf("%w: %w", ErrConflict, ErrOverloaded)
	}
}
