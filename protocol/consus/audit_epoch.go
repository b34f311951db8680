package consus

import (
	"fmt"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// configured checks a configuration, and what it claims of the data.
func (a *Auditor) configured(value []byte) error {
	config := wire.Unmarshal(value, &wire.Config{})
	if known, ok := a.configs[config.Epoch]; ok && known != string(value) {
		return fmt.Errorf("two configurations: epoch %d", config.Epoch)
	}
	if a.configs[config.Epoch] = string(value); config.Epoch <= a.layout.Epoch {
		return nil
	}
	a.layout = cluster.New(config)
	for _, t := range a.unfinished {
		if t.sealed < config.Closed && !t.lasting {
			return fmt.Errorf("closed too soon: epoch %d, when transaction %s had committed and not finished", t.sealed, wire.TxnID(t.id))
		}
	}
	a.unfinished = slices.DeleteFunc(a.unfinished, func(t *txnAudit) bool { return t.lasting })
	for _, k := range a.keys.From("") {
		if k.lasting > config.Swept && !a.isSafe(k, k.version, k.lasting) {
			return fmt.Errorf("moved too soon: key %s, whose version %d too few replicas have in epoch %d", clientKey(k.key), k.lasting, config.Epoch)
		}
		for _, s := range config.Servers {
			if version := k.version(protocol.Addr(s.Addr)); version != 0 && version < k.latest && k.latest <= config.Swept && k.deleted(k.latest) {
				return fmt.Errorf("swept too soon: key %s, of which %s has a value from before its delete", clientKey(k.key), s.Name)
			}
		}
	}
	return nil
}

// decided checks that no transaction commits after its epoch has been closed, or
// without having had its write locks.
func (a *Auditor) decided(header *wire.Header, outcome wire.Outcome) error {
	if t := a.txn(header.Id); outcome == wire.Outcome_COMMITTED && header.Sealed() && t.sealed == 0 {
		if t.sealed, a.unfinished = header.Epoch, append(a.unfinished, t); t.sealed < a.layout.Closed && !t.lasting {
			return fmt.Errorf("closed too soon: epoch %d, before transaction %s committed", t.sealed, header.ID())
		}
		for i := 0; i < len(t.writes) && t.version != 0 && !t.lasting; i++ {
			locked := func(replica protocol.Addr) bool {
				return slices.Contains(t.writeLocks, placedLock{replica, t.writes[i]})
			}
			if !a.inMostSites(func(site int) cluster.Holders { return a.layout.At(t.sealed).Replicas(site, t.writes[i]) }, locked) {
				return fmt.Errorf("committed without its locks: transaction %s, on key %s", header.ID(), clientKey(t.writes[i]))
			}
		}
	}
	return a.stated(header.Id, outcome)
}

// isSafe reports whether a majority of a key's settled replicas, in a majority of data
// centers, are at a version or past it.
func (a *Auditor) isSafe(k *keyAudit, at func(protocol.Addr) uint64, version uint64) bool {
	settled := func(site int) cluster.Holders {
		return cluster.Holders{Settled: a.layout.Current.Replicas(site, k.key).Settled}
	}
	return a.inMostSites(settled, func(replica protocol.Addr) bool { return at(replica) >= version })
}

// inMostSites counts quorums by itself, so as to share no mistake with the servers.
func (a *Auditor) inMostSites(holders func(site int) cluster.Holders, holds func(protocol.Addr) bool) bool {
	most := func(ring []protocol.Addr) bool {
		holding := 0
		for _, replica := range ring {
			if holds(replica) {
				holding++
			}
		}
		return 2*holding > len(ring) || len(ring) == 0
	}
	var sites paxos.Set
	for site := range a.layout.Sites() {
		if h := holders(site); most(h.Settled) && most(h.Next) {
			sites = sites.With(site)
		}
	}
	return sites.MajorityOf(a.layout.Sites())
}

func (a *Auditor) holds(server protocol.Addr, key string) bool {
	return a.layout.Server(server) != nil && a.layout.Current.Replicas(a.layout.SiteOf(server), key).Has(server)
}

// dumped checks a page of a snapshot, from its first key to its last.
func (a *Auditor) dumped(page *consusv1.DumpResponse) error {
	if page.GetSnapshot() == 0 || len(page.Keys) == 0 {
		return nil
	}
	keys := page.Keys
	for key, k := range a.keys.From(cluster.StoredKey(page.TableId, keys[0].Key)) {
		var got, want uint64
		if cluster.ClientKey(key) == string(keys[0].Key) {
			got, keys = keys[0].Version, keys[1:]
		}
		for _, version := range k.committed {
			if (&wire.Record{Version: version}).Generation() < page.Snapshot {
				want = max(want, version)
			}
		}
		if _, stored := k.find(want); got != want && (got != 0 || stored && !k.deleted(want)) {
			return fmt.Errorf("bad snapshot: key %s is at version %d, not %d", clientKey(key), got, want)
		}
		if len(keys) == 0 {
			break
		}
	}
	return nil
}
