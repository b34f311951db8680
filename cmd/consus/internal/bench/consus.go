package bench

import (
	"context"
	"errors"
	"iter"

	"example.com/consus/node/client"
)

// Consus returns the endpoint of a client, on one table.
func Consus(c *client.Client, table string) Endpoint {
	return func(ctx context.Context, do func(Txn) error) error {
		return c.Update(ctx, func(txn *client.Txn) error { return do(consusTxn{txn.Table(table)}) })
	}
}

type consusTxn struct{ client.Table }

func (t consusTxn) Get(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	return t.GetMany(ctx, keys...)
}

func (t consusTxn) View(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	return t.GetMany(ctx, keys...)
}

func (t consusTxn) Scan(ctx context.Context, start, end []byte, limit int) error {
	return drain(t.Table.Scan(ctx, client.Range{Start: start, End: end, Limit: limit}))
}

func drain(pairs iter.Seq2[client.Pair, error]) error {
	for _, err := range pairs {
		if err != nil {
			return err
		}
	}
	return nil
}

// Snapshots returns an endpoint that only reads. Its client should not be one that writes, or each snapshot would wait for those writes.
func Snapshots(c *client.Client, table string) Endpoint {
	return func(_ context.Context, do func(Txn) error) error { return do(snapshotTxn{c.Snapshot().Table(table)}) }
}

type snapshotTxn struct{ *client.Snapshot }

func (t snapshotTxn) Get(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	return t.GetMany(ctx, keys...)
}

func (t snapshotTxn) View(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	return t.GetMany(ctx, keys...)
}

func (snapshotTxn) Put(context.Context, []byte, []byte) error {
	return errors.New("a snapshot cannot write")
}

func (t snapshotTxn) Scan(ctx context.Context, start, end []byte, limit int) error {
	return drain(t.Snapshot.Scan(ctx, client.Range{Start: start, End: end, Limit: limit}))
}
