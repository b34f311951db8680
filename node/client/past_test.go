package client

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"testing"
	"time"

	api "example.com/consus/protocol/consus/consusv1"
)

// Snapshot has a later version for each call that names none, and gives the version as every key's value.
func (f *fake) Snapshot(ctx context.Context, r *api.SnapshotRequest) (*api.SnapshotResponse, error) {
	page := &api.SnapshotResponse{Version: r.At}
	if r.At == 0 {
		page.Version = f.newest.Add(1)
	}
	for _, key := range r.Keys {
		page.Pairs = append(page.Pairs, &api.Pair{Key: key, Value: strconv.AppendUint(nil, page.Version, 10)})
	}
	return page, f.play(ctx, "Snapshot")
}

func TestConcurrentFirstReadsOfASnapshotAgreeOnOneVersion(t *testing.T) {
	f := newFake(t, func(context.Context, string) error {
		time.Sleep(50 * time.Millisecond) // so that all readers start before any has an answer
		return nil
	})
	c, err := New(Config{Endpoints: []string{f.endpoint}})
	must(t, err)
	defer c.Close()
	snapshot := c.Snapshot()
	var readers sync.WaitGroup
	for i := range 16 {
		readers.Go(func() {
			value, _, err := snapshot.Table("t"+strconv.Itoa(i%2)).Get(t.Context(), []byte("k"))
			if err != nil || string(value) != "1" {
				t.Errorf("reader %d saw version %s, and %v", i, value, err)
			}
		})
	}
	readers.Wait()
	if snapshot.Version() != 1 || f.newest.Load() != 1 {
		t.Errorf("the snapshot has version %d, of %d that were chosen", snapshot.Version(), f.newest.Load())
	}
}

func TestWatchGivesUpOnAServerThatNeverAnswers(t *testing.T) {
	t.Parallel()
	f := newFake(t, nil)
	f.frozen.Store(true)
	c, err := New(Config{Endpoints: []string{f.endpoint}, RequestTimeout: 100 * time.Millisecond})
	must(t, err)
	defer c.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 5*watchPatience)
	defer cancel()
	began := time.Now()
	var last error
	for _, last = range c.Watch(ctx, Watch{}) {
		if last == nil {
			t.Fatal("there was an event")
		}
	}
	if took := time.Since(began); !errors.Is(last, ErrUnavailable) || ctx.Err() != nil || took < watchPatience {
		t.Errorf("after %v the watch ended with %v", took, last)
	}
}
