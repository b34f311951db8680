package kv

import (
	"fmt"
	"net"
	"path/filepath"
	"testing"
	"time"

	"example.com/consus/node"
	"example.com/consus/protocol"
	"example.com/consus/protocol/plain"
)

// Three servers on real sockets and disks keep a write through a restart of them all.
func TestTheSameMachineRunsOnNode(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	peers, answers := map[protocol.Addr]node.Peer{}, make(chan Done, 1000)
	var configs []node.Config
	for self := range protocol.Addr(3) {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		check(err)
		peers[self] = node.Peer{HostPort: l.Addr().String()}
		check(l.Close())
		config := node.Config{
			Identity: node.Identity{Cluster: "raft", Server: fmt.Sprint(self)}, Dir: filepath.Join(t.TempDir(), "data"), Self: self, Peers: peers,
			ToClient: func(_ protocol.Addr, m protocol.Message) {
				done, _ := plain.Unpack[Done](m)
				answers <- done
			},
		}
		check(node.Format(config.Dir, config.Identity, nil))
		configs = append(configs, config)
	}
	// live starts the servers, asks one of them until it answers, and stops them.
	live := func(asked int, id uint64, request any) Done {
		var servers []*node.Node
		for _, config := range configs {
			server, err := node.Start(config, NewServer(Config{Servers: 3, Tick: 20 * time.Millisecond}, config.Self))
			check(err)
			defer func() { check(server.Close()) }()
			servers = append(servers, server)
		}
		for range 300 {
			check(servers[asked].FromClient(t.Context(), node.FirstClient, plain.Pack(request)))
			select {
			case done := <-answers:
				if done.ID == id {
					return done
				}
			case <-time.After(200 * time.Millisecond):
			}
		}
		t.Fatalf("no answer to %+v", request)
		return Done{}
	}
	live(0, 1, Put{ID: 1, Key: "greeting", Value: "hello"})
	if got := live(2, 2, Get{ID: 2, Key: "greeting"}); got.Value != "hello" {
		t.Errorf("got %+v", got)
	}
}
