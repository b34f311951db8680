package client

import (
	"context"
	"errors"
	"fmt"
	"iter"

	api "example.com/consus/protocol/consus/consusv1"
)

// Txn is an open transaction. It takes one call at a time, apart from KeepAlive.
// Once a call has failed it can no longer commit.
type Txn struct {
	client *Client
	server server
	id     string
	age    uint64
	wrote  bool
	failed error
	// asked is set once it has been asked to commit. From then on, nothing may
	// claim that it wrote nothing unless the cluster does.
	asked bool
}

// ID names the transaction, for Client.Outcome.
func (t *Txn) ID() string { return t.id }

func (t *Txn) do(call func() error) error {
	if t.asked {
		return fmt.Errorf("%w: the transaction has already been asked to commit", ErrInvalid)
	}
	if t.failed == nil {
		t.failed = classify(call(), ErrConflict)
	}
	return t.failed
}

// Get is Table.Get on the default table.
func (t *Txn) Get(ctx context.Context, key []byte) (value []byte, found bool, err error) {
	return t.Table("").Get(ctx, key)
}

// Put is Table.Put on the default table.
func (t *Txn) Put(ctx context.Context, key, value []byte) error {
	return t.Table("").Put(ctx, key, value)
}

// Delete is Table.Delete on the default table.
func (t *Txn) Delete(ctx context.Context, key []byte) error { return t.Table("").Delete(ctx, key) }

// Scan is Table.Scan on the default table.
func (t *Txn) Scan(ctx context.Context, r Range) iter.Seq2[Pair, error] {
	return t.Table("").Scan(ctx, r)
}

// KeepAlive stops the transaction from expiring while its owner does other things.
func (t *Txn) KeepAlive(ctx context.Context) error {
	_, err := t.server.KeepAlive(ctx, &api.KeepAliveRequest{Id: t.id})
	return classify(err, ErrInvalid)
}

// Abort ends the transaction without writing. If the server cannot be told, its
// locks expire by themselves. After Commit it does nothing.
func (t *Txn) Abort(ctx context.Context) {
	if t.asked {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), attemptTimeout/4)
	defer cancel()
	_, _ = t.server.Abort(ctx, &api.AbortRequest{Id: t.id})
	if t.failed == nil {
		t.failed = fmt.Errorf("%w by its client", ErrConflict)
	}
}

// Commit returns nil if the transaction committed. If the answer is lost, it asks
// any server for the outcome, and returns ErrUnknownOutcome only when ctx ends.
func (t *Txn) Commit(ctx context.Context) error { return t.commit(ctx, false) }

func (t *Txn) commit(ctx context.Context, discardWrites bool) error {
	if t.failed != nil {
		t.Abort(ctx)
		return t.failed
	}
	t.asked = true
	attempt, cancel := t.client.attempt(ctx)
	// An error leaves the outcome unknown, which is handled below.
	answer, _ := t.server.Commit(attempt, &api.CommitRequest{Id: t.id, DiscardWrites: discardWrites})
	cancel()
	outcome := Aborted
	switch answer.GetOutcome() {
	case api.Outcome_OUTCOME_COMMITTED:
		return nil
	case api.Outcome_OUTCOME_ABORTED:
	default:
		if discardWrites || !t.wrote {
			return fmt.Errorf("%w: no answer came to confirm the reads", ErrUnavailable)
		}
		var err error
		if outcome, err = t.client.Outcome(ctx, t.id); errors.Is(err, ErrTooOld) {
			return fmt.Errorf("%w: %w", ErrUnknownOutcome, err)
		} else if err != nil {
			return err
		}
	}
	if outcome != Committed {
		return fmt.Errorf("%w: it met a conflict, or could not reach a majority of data centers", ErrConflict)
	}
	return nil
}

// finish ends one attempt of Update, whose function returned result.
func (t *Txn) finish(ctx context.Context, result error) (retry bool, err error) {
	if err = t.commit(ctx, result != nil); err == nil {
		return false, result
	}
	return errors.Is(err, ErrConflict) || errors.Is(err, ErrUnavailable), err
}
