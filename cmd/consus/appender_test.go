package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/consus/checker"
	"example.com/consus/node/client"
)

// appender runs list-append transactions, and keeps their history.
type appender struct {
	stamps, values, committed atomic.Int64
	largeEvery                int
	mu                        sync.Mutex
	history                   checker.History
}

// The keys in use move on as values are used up, so that lists stay short.
const keysInUse, valuesPerKey = 100, 20

func (a *appender) firstKey() int { return int(a.values.Load()) / valuesPerKey }

func (a *appender) run(ctx context.Context, c *client.Client) {
	for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		keys := rand.Perm(keysInUse)[:3]
		for i := range keys {
			keys[i] += a.firstKey()
		}
		a.try(c, keys, rand.IntN(3))
	}
}

// check reads everything back, and judges the history.
func (a *appender) check(t *testing.T, c *client.Client) {
	committed, tried := a.committed.Load(), len(a.history.Txns)
	for keys := range slices.Chunk(rand.Perm(a.firstKey()+keysInUse), 100) {
		eventually(t, "a read-back", func() bool { return a.try(c, keys, 0) == checker.Committed })
	}
	t.Logf("%d of %d transactions committed", committed, tried)
	if result := checker.Check(&a.history, checker.DefaultBudget); result.Verdict != checker.Pass || committed == 0 {
		t.Errorf("%s: %+v", result.Verdict, result.Anomaly)
	}
}

// longer appends a value to a list. Spaces after it make one list in so many large.
func (a *appender) longer(key int, list []byte, value int64) []byte {
	list = fmt.Appendf(bytes.TrimSpace(list), " %d", value)
	if a.largeEvery > 0 && key%a.largeEvery == 0 {
		list = append(list, bytes.Repeat([]byte(" "), (client.MaxValueSize-len(list))>>rand.IntN(6))...)
	}
	return list
}

// try reads some keys, and appends to the first few of them.
func (a *appender) try(c *client.Client, keys []int, appends int) checker.Status {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	record := checker.Txn{Call: a.stamps.Add(1)}
	txn, err := c.Begin(ctx)
	if err != nil {
		return checker.Aborted
	}
	for i, key := range keys {
		list, _, _ := txn.Get(ctx, []byte(strconv.Itoa(key))) // an error fails the commit
		read := checker.Op{Kind: checker.ReadList, Key: checker.Key(key)}
		for element := range strings.FieldsSeq(string(list)) {
			n, _ := strconv.Atoi(element)
			read.List = append(read.List, checker.Value(n))
		}
		if record.Ops = append(record.Ops, read); i < appends {
			value := a.values.Add(1)
			record.Ops = append(record.Ops, checker.Op{Kind: checker.Append, Key: read.Key, Value: checker.Value(value)})
			_ = txn.Put(ctx, []byte(strconv.Itoa(key)), a.longer(key, list, value))
		}
	}
	if err := txn.Commit(ctx); errors.Is(err, client.ErrUnknownOutcome) {
		record.Status = checker.Unknown
	} else if err != nil {
		record.Status = checker.Aborted
	} else {
		a.committed.Add(1)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	record.Return, record.Process = a.stamps.Add(1), len(a.history.Txns)
	a.history.Txns = append(a.history.Txns, record)
	return record.Status
}
