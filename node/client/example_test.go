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
