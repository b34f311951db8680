package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"example.com/consus/cmd/consus/internal/bench"
)

// asEtcd is the first argument with which this program runs as one member of etcd.
const asEtcd = "as-etcd"

// startEtcd runs three members with etcd's own defaults. With TLS, they make their own certificates.
func (r *rig) startEtcd() (*store, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	scheme, flags, config := "http://", []string{asEtcd}, etcd.Config{Logger: zap.NewNop(), Context: r.ctx}
	if r.tls {
		scheme, flags, config.TLS = "https://", append(flags, "--auto-tls", "--peer-auto-tls"), &tls.Config{InsecureSkipVerify: true}
	}
	var members []string
	for i := range sites {
		members = append(members, fmt.Sprintf("m%d=%s%s", i, scheme, r.peerAddress(i)))
	}
	s := &store{endpoints: map[string]bench.Endpoint{}, loadBatch: 100}
	var clients []*etcd.Client
	for i := range sites {
		name, client := fmt.Sprint("m", i), scheme+r.clientAddress(i)
		own := []string{
			"--name", name, "--data-dir", filepath.Join(r.dir, name), "--initial-cluster", strings.Join(members, ","),
			"--listen-client-urls", client, "--advertise-client-urls", client,
			"--listen-peer-urls", scheme + r.listenAddress(i), "--initial-advertise-peer-urls", scheme + r.peerAddress(i),
		}
		if err := r.start(self, slices.Concat(flags, own)...); err != nil {
			return nil, err
		}
		config.Endpoints = []string{client}
		c, err := etcd.New(config)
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
// then one Txn that is guarded by their revisions. A transaction that only reads is one linearizable read.
func etcdEndpoint(c *etcd.Client) bench.Endpoint {
	return func(ctx context.Context, do func(bench.Txn) error) error {
		for {
			txn := &etcdTxn{client: c}
			if err := do(txn); err != nil || txn.viewed {
				return err
			}
			if len(txn.puts) == 0 {
				return errors.New("etcd would check the guards of a Txn without writes at the local member alone")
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
	viewed bool
}

func (t *etcdTxn) View(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	if t.viewed = true; len(keys) > 1 {
		return t.get(ctx, keys)
	}
	answer, err := t.client.Get(ctx, string(keys[0]))
	if err != nil || len(answer.Kvs) == 0 {
		return [][]byte{nil}, err
	}
	return [][]byte{answer.Kvs[0].Value}, nil
}

func (t *etcdTxn) Get(ctx context.Context, keys ...[]byte) ([][]byte, error) {
	return t.get(ctx, keys, etcd.WithSerializable())
}

// get reads all the keys in one call.
func (t *etcdTxn) get(ctx context.Context, keys [][]byte, options ...etcd.OpOption) ([][]byte, error) {
	gets, values := make([]etcd.Op, len(keys)), make([][]byte, len(keys))
	for i, key := range keys {
		gets[i] = etcd.OpGet(string(key), options...)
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
