package bench

import (
	"context"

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
	for _, err := range t.Table.Scan(ctx, client.Range{Start: start, End: end, Limit: limit}) {
		if err != nil {
			return err
		}
	}
	return nil
}
