package consus

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// keyAudit is all that has been durable of one key.
type keyAudit struct {
	key       string
	latest    uint64   // anywhere
	committed []uint64 // the versions of finished transactions
	lasting   uint64   // the latest version whose transaction has finished
	copies    []copyAudit
	values    []valueAudit // by version
}

type copyAudit struct {
	at      protocol.Addr
	version uint64
	reached uint64 // the highest that it has ever had
	// dropped is its last tombstone that a sweep has let go, at the auditor's moment droppedAt.
	dropped   uint64
	droppedAt int
}

type valueAudit struct {
	version uint64
	present bool
	record  []byte
}

func (a *Auditor) key(key string) *keyAudit {
	k, ok := a.keys.Get(key)
	if !ok {
		k = &keyAudit{key: key}
		a.keys.Set(key, k)
	}
	return k
}

func (k *keyAudit) copyAt(server protocol.Addr) *copyAudit {
	for i := range k.copies {
		if k.copies[i].at == server {
			return &k.copies[i]
		}
	}
	k.copies = append(k.copies, copyAudit{at: server})
	return &k.copies[len(k.copies)-1]
}

func (k *keyAudit) version(server protocol.Addr) uint64 { return k.copyAt(server).version }
func (k *keyAudit) reached(server protocol.Addr) uint64 { return k.copyAt(server).reached }

func (k *keyAudit) find(version uint64) (place int, stored bool) {
	return slices.BinarySearchFunc(k.values, version, func(v valueAudit, version uint64) int { return cmp.Compare(v.version, version) })
}

// deleted is true of any version that has not been stored with a value.
func (k *keyAudit) deleted(version uint64) bool {
	i, stored := k.find(version)
	return !stored || !k.values[i].present
}

// decode spares the work for a record that is the same as the latest.
func (k *keyAudit) decode(record []byte) valueAudit {
	if last := len(k.values) - 1; last >= 0 && bytes.Equal(k.values[last].record, record) {
		return k.values[last]
	}
	r := wire.Unmarshal(record, &wire.Record{})
	if r.Before != nil {
		r.Before = nil
		record = wire.Marshal(r)
	}
	return valueAudit{r.Version, r.Present, record}
}

func (a *Auditor) erased(at protocol.Addr, key string) {
	k := a.key(key)
	c := k.copyAt(at)
	if c.version <= a.layout.Dropped && k.deleted(c.version) && a.holds(at, key) {
		a.moment++
		c.dropped, c.droppedAt = c.version, a.moment
	}
	c.version = 0
}

func (a *Auditor) stored(at protocol.Addr, key string, record []byte) error {
	k := a.key(key)
	value, c := k.decode(record), k.copyAt(at)
	if value.version < c.version {
		return fmt.Errorf("version went down: key %s from %d to %d", clientKey(key), c.version, value.version)
	}
	if i, known := k.find(value.version); !known {
		k.values = slices.Insert(k.values, i, value)
	} else if !bytes.Equal(k.values[i].record, value.record) {
		return fmt.Errorf("two values: key %s at version %d", clientKey(key), value.version)
	}
	if c.reached > value.version && k.deleted(c.reached) && c.reached <= a.layout.Dropped {
		return fmt.Errorf("deleted key returned: key %s at version %d", clientKey(key), value.version)
	}
	k.latest, c.version, c.reached = max(k.latest, value.version), value.version, max(c.reached, value.version)
	return nil
}
