package client

import (
	"bytes"
	"context"
	"iter"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	api "example.com/consus/protocol/consus/consusv1"
)

// Table is one table, as a transaction sees it.
type Table struct {
	txn  *Txn
	name string
}

// Table returns a table by its name, or the default one for none. If there is no
// such table, the first call on it fails with ErrInvalid.
func (t *Txn) Table(name string) Table { return Table{t, name} }

// Get returns a key's value. It may be stale, in which case Commit will fail.
func (t Table) Get(ctx context.Context, key []byte) (value []byte, found bool, err error) {
	return first(t.GetMany(ctx, key))
}

// GetMany reads keys in one call. A value is nil only if its key is missing.
func (t Table) GetMany(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	asked, values := make([]*api.Key, len(keys)), make([][]byte, len(keys))
	for i, key := range keys {
		asked[i] = &api.Key{Table: t.name, Key: key}
	}
	found, err := t.txn.read(ctx, asked)
	if err != nil {
		return nil, err
	}
	for i, f := range found {
		if values[i] = f.Value; f.Found && f.Value == nil {
			values[i] = []byte{}
		}
	}
	return values, nil
}

// Put sets a key's value.
func (t Table) Put(ctx context.Context, key, value []byte) error {
	return t.txn.write(ctx, &api.Mutation{Table: t.name, Key: bytes.Clone(key), Value: bytes.Clone(value)})
}

// PutFor is Put for a key that is deleted after some time, unless it is written again. It may go late, but not early.
func (t Table) PutFor(ctx context.Context, key, value []byte, ttl time.Duration) error {
	t.txn.expiring = true
	return t.txn.write(ctx, &api.Mutation{Table: t.name, Key: bytes.Clone(key), Value: bytes.Clone(value), Ttl: durationpb.New(ttl)})
}

// Delete removes a key, if it is there.
func (t Table) Delete(ctx context.Context, key []byte) error {
	return t.txn.write(ctx, &api.Mutation{Table: t.name, Key: bytes.Clone(key), Delete: true})
}

// Range is the keys from Start, up to but without End, that have Prefix. The zero
// value is the whole table.
type Range struct {
	Start, End, Prefix []byte
	// Reverse goes from the highest key down.
	Reverse bool
	// Limit, if above zero, ends the scan after so many pairs. Set it if you are going
	// to stop early: whatever is fetched can conflict.
	Limit int
}

// Pair is a key and its value.
type Pair struct{ Key, Value []byte }

const pagePairs = 500

// Scan yields the pairs of a range in order, the transaction's own writes included.
// An error comes last. Commit fails if any key has since come into, changed in or
// left the part of the range that was fetched.
func (t Table) Scan(ctx context.Context, r Range) iter.Seq2[Pair, error] {
	return pages(r, pagePairs, func(start, end []byte, limit uint32) (page *api.ScanResponse, err error) {
		err = t.txn.do(ctx, func(ctx context.Context) (err error) {
			request := &api.ScanRequest{Id: t.txn.id, Table: t.name, Start: start, End: end, Prefix: r.Prefix, Reverse: r.Reverse, Limit: limit}
			page, err = t.txn.server.Scan(ctx, request)
			return err
		})
		return page, err
	})
}

// pages yields the pairs of a range, which it fetches so many at a time.
func pages(r Range, size int, fetch func(start, end []byte, limit uint32) (*api.ScanResponse, error)) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		start, end := r.Start, r.End
		for left, more := r.Limit, true; more && (r.Limit <= 0 || left > 0); {
			limit := size
			if r.Limit > 0 {
				limit = min(left, size)
			}
			page, err := fetch(start, end, uint32(limit))
			if err != nil {
				yield(Pair{}, err)
				return
			}
			for _, pair := range page.Pairs {
				if !yield(Pair{pair.Key, pair.Value}, nil) {
					return
				}
			}
			if left, more = left-len(page.Pairs), page.More; r.Reverse {
				end = page.Next
			} else {
				start = page.Next
			}
		}
	}
}
