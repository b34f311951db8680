package consus

import (
	"fmt"
	"maps"
	"slices"

	"example.com/consus/protocol"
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
		if k.lasting > config.Swept && !a.isSafe(k, k.versions, k.lasting) {
			return fmt.Errorf("moved too soon: key %s, whose version %d too few replicas have in epoch %d", clientKey(k.key), k.lasting, config.Epoch)
		}
		latest := slices.Max(append(slices.Collect(maps.Values(k.reached)), 0))
		for _, s := range config.Servers {
			if version := k.versions[protocol.Addr(s.Addr)]; version != 0 && version < latest && latest <= config.Swept && k.deleted(latest) {
				return fmt.Errorf("swept too soon: key %s, of which %s has a value from before its delete", clientKey(k.key), s.Name)
			}
		}
	}
	return nil
}

// decided checks that no transaction commits after its epoch has been closed.
func (a *Auditor) decided(header *wire.Header, outcome wire.Outcome) error {
	if t := a.txn(header.Id); outcome == wire.Outcome_COMMITTED && header.Sealed() && t.sealed == 0 {
		if t.sealed, a.unfinished = header.Epoch, append(a.unfinished, t); t.sealed < a.layout.Closed && !t.lasting {
			return fmt.Errorf("closed too soon: epoch %d, before transaction %s committed", t.sealed, header.ID())
		}
	}
	return a.stated(header.Id, outcome)
}

// isSafe reports whether a majority of a key's settled replicas, in a majority of data
// centers, are at a version or past it.
func (a *Auditor) isSafe(k *keyAudit, versions map[protocol.Addr]uint64, version uint64) bool {
	var sites paxos.Set
	for site := range a.layout.Sites() {
		replicas := cluster.Holders{Settled: a.layout.Current.Replicas(site, k.key).Settled}
		if replicas.MetBy(slices.DeleteFunc(replicas.AddTo(nil), func(replica protocol.Addr) bool { return versions[replica] < version })) {
			sites = sites.With(site)
		}
	}
	return sites.MajorityOf(a.layout.Sites())
}

func (a *Auditor) holds(server protocol.Addr, key string) bool {
	return a.layout.Server(server) != nil && a.layout.Current.Replicas(a.layout.SiteOf(server), key).Has(server)
}
