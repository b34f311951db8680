// This program runs three servers of the register on real sockets and disks,
// writes at the primary, and reads through a backup.
//
//	go run . FOLDER HOST:PORT HOST:PORT HOST:PORT
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"example.com/consus/node"
	"example.com/consus/protocol"
	"example.org/tutorial/register"
)

const me = node.FirstClient

func main() {
	peers := map[protocol.Addr]node.Peer{}
	for i, hostPort := range os.Args[2:] {
		peers[protocol.Addr(i)] = node.Peer{HostPort: hostPort}
	}
	answers := make(chan *register.Done, 100)
	var servers []*node.Node
	for self := range protocol.Addr(len(peers)) {
		name := strconv.Itoa(int(self))
		config := node.Config{
			Identity: node.Identity{Cluster: "tutorial", Server: name},
			Dir:      filepath.Join(os.Args[1], name),
			Self:     self,
			Peers:    peers,
			ToClient: func(_ protocol.Addr, m protocol.Message) { answers <- m.(*register.Done) },
		}
		check(node.Format(config.Dir, config.Identity, nil))
		server, err := node.Start(config, register.NewServer(register.Config{Servers: len(peers), Resend: 50 * time.Millisecond}, self))
		check(err)
		defer server.Close()
		servers = append(servers, server)
	}

	call := func(server *node.Node, serial uint64, m protocol.Message) *register.Done {
		for {
			check(server.FromClient(context.Background(), me, m))
			select {
			case done := <-answers:
				if done.Serial == serial {
					return done
				}
			case <-time.After(time.Second):
			}
		}
	}
	call(servers[register.Primary], 1, &register.Set{Serial: 1, Key: "greeting", Value: "hello"})
	fmt.Println(call(servers[len(servers)-1], 2, &register.Get{Serial: 2, Key: "greeting", Client: uint32(me)}).Value)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
