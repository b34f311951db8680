package client

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	api "example.com/consus/protocol/consus/consusv1"
)

// Snapshot reads the store as it was at one version. It takes no locks, never aborts, and has no limit on its size. It is
// serializable, but may lack the latest commits of other clients. Its version is fixed by its first read, and
// it can be used, by many goroutines, for as long as the cluster keeps that version. It need not be closed.
type Snapshot struct {
	*moment
	table string
}

// moment is what all the tables of a snapshot share.
type moment struct {
	client *Client
	fresh  bool
	// first is filled by the read that fixes the version.
	first   chan struct{}
	version atomic.Uint64
	stale   atomic.Int64
	created sync.Map // by table, so that one which is dropped and made again cannot pass for the same
}

// Snapshot returns one of the newest version that the server's data center has whole, which takes no wide-area
// message. If this client has seen a later version, as by a commit, its first read waits for that.
func (c *Client) Snapshot() *Snapshot {
	return &Snapshot{moment: &moment{client: c, first: make(chan struct{}, 1)}}
}

// FreshSnapshot returns one that holds every commit that was acknowledged, to any client, before its first read.
func (c *Client) FreshSnapshot() *Snapshot {
	s := c.Snapshot()
	s.fresh = true
	return s
}

// SnapshotAt returns one of a given version. Its reads wait for that if need be, and fail with ErrVersionTooOld once it is no longer kept.
func (c *Client) SnapshotAt(version uint64) *Snapshot {
	s := c.Snapshot()
	s.version.Store(max(version, 1))
	return s
}

// Table returns the same snapshot, for reading another table.
func (s *Snapshot) Table(name string) *Snapshot { return &Snapshot{s.moment, name} }

// Version is zero until a read has fixed it.
func (s *Snapshot) Version() uint64 { return s.version.Load() }

// Staleness is how far the version was behind the present, at the last read.
func (s *Snapshot) Staleness() time.Duration { return time.Duration(s.stale.Load()) }

func (s *Snapshot) page(ctx context.Context, r *api.SnapshotRequest) (page *api.SnapshotResponse, err error) {
	c := s.client
	ctx, cancel := c.request(ctx)
	defer cancel()
	if s.Version() == 0 {
		select {
		case s.first <- struct{}{}:
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: the snapshot's first read is still under way: %w", ErrUnavailable, ctx.Err())
		}
		if s.Version() == 0 {
			defer func() { <-s.first }()
		} else {
			<-s.first
		}
	}
	unknown := c.seen.unknown.Load()
	r.Table, r.Tenant, r.At, r.After = s.table, c.tenant, s.Version(), c.seen.version.Load()
	r.Fresh = r.At == 0 && (s.fresh || unknown > c.seen.covered.Load())
	if created, known := s.created.Load(s.table); known {
		r.TableCreated = created.(uint64)
	}
	if err := c.anyServer(ctx, new(backoff), func(ctx context.Context, server *server) (err error) {
		page, err = server.Snapshot(ctx, r)
		return err
	}); err != nil {
		return nil, err
	}
	if c.seen.note(page.Version); r.Fresh {
		raise(&c.seen.covered, unknown)
	}
	s.version.Store(page.Version)
	s.stale.Store(int64(page.StaleMs) * int64(time.Millisecond))
	s.created.Store(s.table, page.TableCreated)
	return page, nil
}

// Get returns a key's value.
func (s *Snapshot) Get(ctx context.Context, key []byte) (value []byte, found bool, err error) {
	return first(s.GetMany(ctx, key))
}

func first(values [][]byte, err error) (value []byte, found bool, _ error) {
	if err != nil {
		return nil, false, err
	}
	return values[0], values[0] != nil, nil
}

// snapshotPairs is the most that one call takes.
const snapshotPairs = 1000

// GetMany reads any number of keys. A value is nil only if its key is missing.
func (s *Snapshot) GetMany(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	found := make(map[string][]byte, len(keys))
	for left := slices.SortedFunc(slices.Values(keys), bytes.Compare); len(left) > 0; {
		n := 0
		for size := 0; n < min(len(left), snapshotPairs) && size < maxKept; n++ {
			size += len(left[n])
		}
		page, err := s.page(ctx, &api.SnapshotRequest{Keys: left[:n]})
		if err != nil {
			return nil, err
		}
		for _, pair := range page.Pairs {
			if found[string(pair.Key)] = pair.Value; pair.Value == nil {
				found[string(pair.Key)] = []byte{}
			}
		}
		if page.More {
			n, _ = slices.BinarySearchFunc(left, page.Next, bytes.Compare)
		}
		left = left[n:]
	}
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = found[string(key)]
	}
	return values, nil
}

// Scan yields the pairs of a range in order, and holds one page at a time. An error comes last.
func (s *Snapshot) Scan(ctx context.Context, r Range) iter.Seq2[Pair, error] {
	return s.scan(ctx, r, false)
}

// ScanKeys is Scan without the values.
func (s *Snapshot) ScanKeys(ctx context.Context, r Range) iter.Seq2[Pair, error] {
	return s.scan(ctx, r, true)
}

func (s *Snapshot) scan(ctx context.Context, r Range, keysOnly bool) iter.Seq2[Pair, error] {
	return pages(r, snapshotPairs, func(start, end []byte, limit uint32) (*api.ScanResponse, error) {
		keys := &api.KeyRange{Start: start, End: end, Prefix: r.Prefix}
		page, err := s.page(ctx, &api.SnapshotRequest{Range: keys, Reverse: r.Reverse, Limit: limit, KeysOnly: keysOnly})
		return &api.ScanResponse{Pairs: page.GetPairs(), More: page.GetMore(), Next: page.GetNext()}, err
	})
}
