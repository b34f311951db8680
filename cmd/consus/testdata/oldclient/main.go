// Oldclient is the load of the upgrade test, which compiles it against the last release.
// Its arguments are a certificate and the endpoints. It prints each transaction as a line
// of JSON until its input ends, and then reads everything back.
//
// The transactions append to lists. A list lives under one of two keys and moves to the
// other at each append, so a delete that is lost shows as a list in two places.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"example.com/consus/checker"
	"example.com/consus/node/client"
)

const (
	// The lists in use move on as values are used up, so that they stay short.
	listsInUse, valuesPerList = 120, 5
	listsPerTxn               = 3
	largePadding              = 300 << 10
)

var (
	stamps, values atomic.Int64
	printing       sync.Mutex
	padding        = bytes.Repeat([]byte("0123456789"), largePadding/10)
)

func main() {
	cert, endpoints := os.Args[1], os.Args[2:]
	var stop atomic.Bool
	var clients sync.WaitGroup
	// One client stays with each server, and the last goes wherever it is served.
	for process := range len(endpoints) + 1 {
		own := endpoints
		if process < len(endpoints) {
			own = endpoints[process : process+1]
		}
		c := connect(cert, own)
		clients.Go(func() {
			for !stop.Load() {
				first := int(values.Load())/valuesPerList + rand.IntN(listsInUse)
				try(c, process, first, listsPerTxn, rand.IntN(listsPerTxn))
				time.Sleep(20 * time.Millisecond)
			}
		})
	}
	_, _ = io.Copy(io.Discard, os.Stdin)
	stop.Store(true)
	clients.Wait()

	const page = 20
	c := connect(cert, endpoints)
	for first := 0; first < int(values.Load())/valuesPerList+listsInUse+listsPerTxn; {
		if try(c, len(endpoints), first, page, 0) == checker.Committed {
			first += page
		}
	}
}

func connect(cert string, endpoints []string) *client.Client {
	c, err := client.New(client.Config{Cert: cert, Endpoints: endpoints})
	if err != nil {
		log.Fatal(err)
	}
	return c
}

func keyOf(list, length int) []byte { return fmt.Appendf(nil, "%06d/%d", list, length%2) }

// fetch reads some lists that follow one another, by a scan or by their keys.
func fetch(ctx context.Context, txn *client.Txn, first, count int) map[string][]byte {
	found := map[string][]byte{}
	if rand.IntN(3) == 0 {
		for pair, err := range txn.Scan(ctx, client.Range{Start: keyOf(first, 0), End: keyOf(first+count, 0), Reverse: rand.IntN(2) == 0}) {
			if err == nil {
				found[string(pair.Key)] = pair.Value
			}
		}
		return found
	}
	var keys [][]byte
	for list := first; list < first+count; list++ {
		keys = append(keys, keyOf(list, 0), keyOf(list, 1))
	}
	read, _ := txn.GetMany(ctx, keys...)
	for i, value := range read {
		found[string(keys[i])] = value
	}
	return found
}

// try reads some lists, and appends to the first few. An error in any call fails the commit.
func try(c *client.Client, process, first, count, appends int) checker.Status {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	record := checker.Txn{Process: process, Call: stamps.Add(1)}
	txn, err := c.Begin(ctx)
	if err != nil {
		return checker.Aborted
	}
	var damage error
	found := fetch(ctx, txn, first, count)
	for list := first; list < first+count; list++ {
		even, odd := found[string(keyOf(list, 0))], found[string(keyOf(list, 1))]
		text, rest, _ := strings.Cut(string(even)+string(odd), "|")
		if even != nil && odd != nil || rest != "" && rest != string(padding) {
			damage = fmt.Errorf("list %d is in two places, or its padding is damaged: %.80q and %.80q", list, even, odd)
		}
		read := checker.Op{Kind: checker.ReadList, Key: checker.Key(list)}
		for element := range strings.FieldsSeq(text) {
			n, _ := strconv.Atoi(element)
			read.List = append(read.List, checker.Value(n))
		}
		record.Ops = append(record.Ops, read)
		if list >= first+appends {
			continue
		}
		element := values.Add(1)
		value := fmt.Appendf(nil, "%s %d|", text, element)
		if element%25 == 0 {
			value = append(value, padding...)
		}
		record.Ops = append(record.Ops, checker.Op{Kind: checker.Append, Key: read.Key, Value: checker.Value(element)})
		_ = txn.Delete(ctx, keyOf(list, len(read.List)))
		_ = txn.Put(ctx, keyOf(list, len(read.List)+1), value)
	}
	switch err := txn.Commit(ctx); {
	case err == nil && damage != nil:
		log.Fatal(damage)
	case errors.Is(err, client.ErrUnknownOutcome):
		record.Status = checker.Unknown
	case errors.Is(err, client.ErrConflict), errors.Is(err, client.ErrUnavailable):
		record.Status = checker.Aborted
	case err != nil:
		log.Fatalf("an error that no client would retry: %v", err)
	}
	printing.Lock()
	defer printing.Unlock()
	record.Return = stamps.Add(1)
	if err := json.NewEncoder(os.Stdout).Encode(record); err != nil {
		log.Fatal(err)
	}
	return record.Status
}
