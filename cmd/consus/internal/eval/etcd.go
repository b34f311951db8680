package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"example.com/consus/cmd/consus/internal/bench"
)

// startEtcd runs three members with etcd's own defaults.
func (r *rig) startEtcd() (*store, error) {
	var members []string
	for i := range sites {
		members = append(members, fmt.Sprintf("m%d=http://%s", i, r.peerAddress(i)))
	}
	s := &store{endpoints: map[string]bench.Endpoint{}, loadBatch: 100}
	var clients []*etcd.Client
	for i := range sites {
		client := "http://" + r.clientAddress(i)
		if err := r.start("etcd", "--name", fmt.Sprint("m", i), "--data-dir", filepath.Join(r.dir, fmt.Sprint("m", i)), "--initial-cluster", strings.Join(members, ","),
			"--listen-client-urls", client, "--advertise-client-urls", client,
			"--listen-peer-urls", "http://"+r.listenAddress(i), "--initial-advertise-peer-urls", "http://"+r.peerAddress(i)); err != nil {
			return nil, err
		}
		c, err := etcd.New(etcd.Config{Endpoints: []string{client}, Logger: zap.NewNop(), Context: r.ctx})
		if err != nil {
			return nil, err
		}
		clients, s.endpoints[r.clientAddress(i)] = append(clients, c), etcdEndpoint(c)
	}
	s.leader = func() (string, error) {
		for i, c := range clients {
			ctx, cancel := context.WithTimeout(r.ctx, 5*time.Second)
			status, err := c.Status(ctx, c.Endpoints()[0])
			if cancel(); err == nil && status.Leader == status.Header.MemberId {
				return r.clientAddress(i), nil
			}
		}
		return "", errors.New("etcd has no leader")
	}
	return s, nil
}

// etcdEndpoint is etcd's fastest safe way: serializable reads at the local member, and
// then one Txn that is guarded by their revisions.
func etcdEndpoint(c *etcd.Client) bench.Endpoint {
	return func(ctx context.Context, do func(bench.Txn) error) error {
		for {
			txn := &etcdTxn{client: c}
			if err := do(txn); err != nil {
				return err
			}
			if answer, err := c.Txn(ctx).If(txn.guards...).Then(txn.puts...).Commit(); err != nil || answer.Succeeded {
				return err
			}
		}
	}
}

type etcdTxn struct {
	client *etcd.Client
	guards []etcd.Cmp
	puts   []etcd.Op
}

// Get reads all the keys in one call.
func (t *etcdTxn) Get(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	gets, values := make([]etcd.Op, len(keys)), make([][]byte, len(keys))
	for i, key := range keys {
		gets[i] = etcd.OpGet(string(key), etcd.WithSerializable())
	}
	answer, err := t.client.Txn(ctx).Then(gets...).Commit()
	if err != nil {
		return nil, err
	}
	for i, key := range keys {
		var revision int64
		for _, found := range answer.Responses[i].GetResponseRange().Kvs {
			values[i], revision = found.Value, found.ModRevision
		}
		t.guards = append(t.guards, etcd.Compare(etcd.ModRevision(string(key)), "=", revision))
	}
	return values, nil
}

func (t *etcdTxn) Put(_ context.Context, key, value []byte) error {
	t.puts = append(t.puts, etcd.OpPut(string(key), string(value)))
	return nil
}

func (t *etcdTxn) Scan(context.Context, []byte, []byte, int) error {
	return errors.New("the comparison with etcd has no scans")
}
