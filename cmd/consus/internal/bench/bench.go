// Package bench puts the simulator's workloads on a real store, and times them.
package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/consus/sim"
)

// Txn is one attempt at a transaction.
type Txn interface {
	// Get returns nil for each key that is missing.
	Get(ctx context.Context, keys ...[]byte) ([][]byte, error)
	// View is Get, for a transaction that does nothing else.
	View(ctx context.Context, keys ...[]byte) ([][]byte, error)
	Put(ctx context.Context, key, value []byte) error
	Scan(ctx context.Context, start, end []byte, limit int) error
}

// Endpoint runs a function in a transaction at one server, until that commits.
type Endpoint func(ctx context.Context, do func(Txn) error) error

// Plan is a benchmark.
type Plan struct {
	Workload  string
	Keys      int
	Skew      float64 // negative for the workload's own
	ValueSize int
	Clients   int // at each endpoint
	// Rate, if set, is how many transactions are due each second at each endpoint. Each
	// is timed from when it was due, so a queue counts against the store.
	Rate              float64
	Duration, Timeout time.Duration
	Seed              uint64
	// Readers, for those endpoints that it has, takes the transactions that only read.
	Readers map[string]Endpoint
}

// Times are in milliseconds, from a transaction's first attempt to its commit.
type Times struct {
	P50 float64 `json:"p50"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
}

// Share is what some of the clients did.
type Share struct {
	Committed int     `json:"committed"`
	Retries   int     `json:"retries"`
	Failed    int     `json:"failed"`
	PerSecond float64 `json:"txn_per_s"`
	Times     Times   `json:"txn_ms"`
	times     []time.Duration
}

// Result is what they all did.
type Result struct {
	Share
	Endpoints map[string]*Share `json:"endpoints"`
	// LastError is that of the last transaction that failed.
	LastError string `json:"last_error,omitempty"`
}

// prefix keeps the benchmark away from other keys.
const prefix, afterPrefix = "bench/", "bench0"

func keyOf(n int) []byte { return fmt.Appendf(nil, "%s%010d", prefix, n) }

// valueOf is a number, and then bytes that do not compress.
func (p Plan) valueOf(n int, chance *rand.Rand) []byte {
	value := append(strconv.AppendInt(make([]byte, 0, p.ValueSize+8), int64(n), 10), ' ')
	least := len(value)
	for len(value) < p.ValueSize {
		value = binary.LittleEndian.AppendUint64(value, chance.Uint64())
	}
	return value[:max(p.ValueSize, least)]
}

// Load gives every key a value, unless the last has one. It writes batch keys at a time.
func (p Plan) Load(ctx context.Context, at Endpoint, batch int, progress func(keys int)) error {
	loaded := false
	try := func(ctx context.Context, do func(Txn) error) error {
		ctx, cancel := context.WithTimeout(ctx, p.Timeout)
		defer cancel()
		return at(ctx, do)
	}
	if err := try(ctx, func(txn Txn) error {
		values, err := txn.View(ctx, keyOf(p.Keys-1))
		loaded = err == nil && values[0] != nil
		return err
	}); err != nil || loaded {
		return err
	}
	batch = max(1, min(batch, 1<<19/p.ValueSize))
	write := func(ctx context.Context, first int) error {
		return try(ctx, func(txn Txn) (err error) {
			for key, chance := first, rand.New(rand.NewPCG(p.Seed, uint64(first))); key < min(first+batch, p.Keys) && err == nil; key++ {
				err = txn.Put(ctx, keyOf(key), p.valueOf(0, chance))
			}
			return err
		})
	}
	all, some := errgroup.WithContext(ctx)
	all.SetLimit(8)
	first := 0
	for ; first+batch < p.Keys && some.Err() == nil; first += batch {
		from := first
		all.Go(func() error { return write(some, from) })
		progress(first)
	}
	if err := all.Wait(); err != nil {
		return err
	}
	return write(ctx, first)
}

// play reads together the keys that it can.
func (p Plan) play(ctx context.Context, txn Txn, steps []sim.Step, chance *rand.Rand) (err error) {
	var keys, values [][]byte
	for _, step := range steps {
		if step.Kind == sim.Get || step.Add != 0 {
			keys = append(keys, keyOf(step.Key))
		}
	}
	if !slices.ContainsFunc(steps, func(step sim.Step) bool { return step.Kind != sim.Get }) {
		_, err = txn.View(ctx, keys...)
		return err
	}
	if keys != nil {
		values, err = txn.Get(ctx, keys...)
	}
	balances := map[int]int{}
	for i := 0; i < len(steps) && err == nil; i++ {
		step := steps[i]
		if _, known := balances[step.Key]; step.Add != 0 && !known {
			number, _, _ := bytes.Cut(values[i], []byte(" "))
			balances[step.Key], _ = strconv.Atoi(string(number)) // an absent account is empty
		}
		if balances[step.Key] += step.Add; step.Kind == sim.Put {
			err = txn.Put(ctx, keyOf(step.Key), p.valueOf(balances[step.Key], chance))
		} else if step.Kind == sim.Scan {
			err = txn.Scan(ctx, keyOf(step.Key), []byte(afterPrefix), step.Limit)
		}
	}
	return err
}

// Run calls progress about once a second. If ctx ends, it returns the result so far.
func (p Plan) Run(ctx context.Context, endpoints map[string]Endpoint, progress func(committed int64, elapsed time.Duration)) (*Result, error) {
	next, err := sim.Transactions(p.Workload, p.Keys, p.Skew)
	if err != nil {
		return nil, err
	}
	result, began := &Result{Endpoints: map[string]*Share{}}, time.Now()
	var clients sync.WaitGroup
	var mu sync.Mutex
	var committed, streams atomic.Int64
	for name, at := range endpoints {
		share, turns := &Share{}, new(atomic.Int64)
		result.Endpoints[name] = share
		for range p.Clients {
			clients.Go(func() {
				chance := rand.New(rand.NewPCG(p.Seed, uint64(streams.Add(1))))
				for due, ok := p.await(ctx, began, turns); ok; due, ok = p.await(ctx, began, turns) {
					steps, tries := next(chance), 0
					within, cancel := context.WithTimeout(ctx, p.Timeout)
					err := p.endpointFor(steps, name, at)(within, func(txn Txn) error { tries++; return p.play(within, txn, steps, chance) })
					cancel()
					mu.Lock()
					if share.Retries += max(tries-1, 0); err == nil {
						share.times = append(share.times, time.Since(due))
						committed.Add(1)
					} else if !errors.Is(ctx.Err(), context.Canceled) {
						share.Failed, result.LastError = share.Failed+1, err.Error()
					}
					mu.Unlock()
				}
			})
		}
	}
	done := make(chan struct{})
	go func() { clients.Wait(); close(done) }()
	for tick := time.Tick(time.Second); ; progress(committed.Load(), time.Since(began)) {
		select {
		case <-tick:
		case <-done:
			result.sum(time.Since(began))
			return result, nil
		}
	}
}

func (p Plan) endpointFor(steps []sim.Step, name string, usual Endpoint) Endpoint {
	if reader := p.Readers[name]; reader != nil && !slices.ContainsFunc(steps, func(step sim.Step) bool { return step.Kind == sim.Put }) {
		return reader
	}
	return usual
}

// await returns when a client's next transaction is due, unless the time is up.
func (p Plan) await(ctx context.Context, began time.Time, turns *atomic.Int64) (due time.Time, ok bool) {
	if due = time.Now(); p.Rate > 0 {
		after := min(float64(turns.Add(1)-1)/p.Rate, p.Duration.Seconds())
		due = began.Add(time.Duration(after * float64(time.Second)))
		select {
		case <-time.After(time.Until(due)):
		case <-ctx.Done():
		}
	}
	return due, ctx.Err() == nil && time.Since(began) < p.Duration
}

func (r *Result) sum(elapsed time.Duration) {
	for _, share := range r.Endpoints {
		r.Retries, r.Failed, r.times = r.Retries+share.Retries, r.Failed+share.Failed, append(r.times, share.times...)
		share.finish(elapsed)
	}
	r.finish(elapsed)
}

func (s *Share) finish(elapsed time.Duration) {
	if s.Committed = len(s.times); s.Committed > 0 {
		slices.Sort(s.times)
		at := func(share float64) float64 {
			return float64(s.times[int(math.Ceil(share*float64(s.Committed)))-1].Microseconds()) / 1000
		}
		s.PerSecond, s.Times = math.Round(10*float64(s.Committed)/elapsed.Seconds())/10, Times{at(0.5), at(0.99), at(1)}
	}
}
