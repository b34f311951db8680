package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"strconv"
	"time"

	"example.com/consus/node/client"
	"example.com/consus/node/store"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// connect stands in for a cluster that is already running.
func connect() (ctx context.Context, c *client.Client, done func()) {
	free := func() string {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		check(errors.Join(err, l.Close()))
		return l.Addr().String()
	}
	dir, err := os.MkdirTemp("", "example")
	check(err)
	cluster := store.Cluster{ID: "example", Members: []store.Member{{Name: "a-1", Datacenter: "a", Clients: free(), Peers: free()}}}
	check(cluster.Format("a-1", dir))
	server, err := cluster.Start("a-1", dir, store.Options{})
	check(err)
	c, err = client.New(client.Config{Endpoints: []string{cluster.Members[0].Clients}})
	check(err)
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	return ctx, c, func() {
		cancel()
		c.Close()
		check(errors.Join(server.Close(), os.RemoveAll(dir)))
	}
}

func ExampleClient_Update() {
	ctx, c, done := connect()
	defer done()

	var visits int
	for range 2 {
		check(c.Update(ctx, func(txn *client.Txn) error {
			value, _, err := txn.Get(ctx, []byte("visits"))
			if err != nil {
				return err
			}
			visits, _ = strconv.Atoi(string(value))
			visits++
			return txn.Put(ctx, []byte("visits"), []byte(strconv.Itoa(visits)))
		}))
	}
	fmt.Println(visits)
	// Output: 2
}

func ExampleClient_View() {
	ctx, c, done := connect()
	defer done()
	check(c.Update(ctx, func(txn *client.Txn) error {
		return errors.Join(txn.Put(ctx, []byte("user/ada"), nil), txn.Put(ctx, []byte("user/bo"), nil), txn.Put(ctx, []byte("zone"), nil))
	}))

	var users []string
	check(c.View(ctx, func(txn *client.Txn) error {
		users = nil // it may run more than once
		for pair, err := range txn.Scan(ctx, client.Range{Prefix: []byte("user/"), Reverse: true}) {
			if err != nil {
				return err
			}
			users = append(users, string(pair.Key))
		}
		return nil
	}))
	fmt.Println(users)
	// Output: [user/bo user/ada]
}

func ExampleClient_Begin() {
	ctx, c, done := connect()
	defer done()

	txn, err := c.Begin(ctx)
	check(err)
	defer txn.Abort(ctx)
	check(txn.Put(ctx, []byte("greeting"), []byte("hello")))
	switch err := txn.Commit(ctx); {
	case errors.Is(err, client.ErrConflict):
		fmt.Println("nothing was written, so try again")
	case errors.Is(err, client.ErrUnknownOutcome):
		fmt.Println("ask Outcome later about", txn.ID())
	default:
		fmt.Println("committed:", err == nil)
	}
	// Output: committed: true
}

// A lock that expires can outlive its holder's knowledge. So the holder passes the lock's version, its fencing
// token, to whatever it protects. Tokens rise, and the resource refuses any below the highest that it has seen.
func ExampleClient_Do_lock() {
	ctx, c, done := connect()
	defer done()
	lock := []byte("locks/report")
	acquire := func(name string) (token uint64) {
		for {
			taken, err := c.Do(ctx, client.Do{
				If:   []client.Condition{client.IfAbsent(lock)},
				Then: []client.Op{client.OpPutFor(lock, []byte(name), 300*time.Millisecond)},
			})
			if check(err); taken.Succeeded {
				return taken.Version
			}
			for event, err := range c.Watch(ctx, client.Watch{Key: lock, After: taken.Version}) {
				if check(err); len(event.Changes) > 0 {
					break
				}
			}
		}
	}
	// Where the resource is in the store, the token is simply a condition of the write.
	write := func(token uint64, text string) bool {
		written, err := c.Do(ctx, client.Do{
			If:   []client.Condition{client.IfVersion(lock, token)},
			Then: []client.Op{client.OpPut([]byte("report"), []byte(text))},
		})
		check(err)
		return written.Succeeded
	}
	ada := acquire("ada") // who then stalls, and never releases it
	bo := acquire("bo")
	fmt.Println(bo > ada, write(ada, "late"))
	// Output: true false
}

// A snapshot, and then a watch from its version, keep a cache current and miss nothing.
func ExampleClient_Watch_cache() {
	ctx, c, done := connect()
	defer done()
	change := func(ops ...client.Op) uint64 {
		changed, err := c.Do(ctx, client.Do{Then: ops})
		check(err)
		return changed.Version
	}
	change(client.OpPut([]byte("flags/dark"), []byte("off")), client.OpPut([]byte("flags/beta"), []byte("on")))

	cache, prefix, snapshot := map[string]string{}, []byte("flags/"), c.Snapshot()
	for pair, err := range snapshot.Scan(ctx, client.Range{Prefix: prefix}) {
		check(err)
		cache[string(pair.Key)] = string(pair.Value)
	}
	last := change(client.OpPut([]byte("flags/dark"), []byte("on")), client.OpDelete([]byte("flags/beta")))
	for event, err := range c.Watch(ctx, client.Watch{Prefix: prefix, After: snapshot.Version()}) {
		check(err) // on ErrVersionTooOld, a real cache would start over with a new snapshot
		for _, change := range event.Changes {
			if cache[string(change.Key)] = string(change.Value); change.Deleted {
				delete(cache, string(change.Key))
			}
		}
		if event.Version >= last {
			break
		}
	}
	fmt.Println(cache)
	// Output: map[flags/dark:on]
}
