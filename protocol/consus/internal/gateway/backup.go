package gateway

import (
	"fmt"
	"slices"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// backUp reads a page of the backup that is under way, once the coordinator has fixed its version.
func (g *Gateway) backUp(c caller, m *consusv1.DumpRequest) {
	if m.Snapshot > max(g.env.Backup, g.env.Generation) {
		c.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, "this server has yet to hear of that snapshot")
		return
	}
	c.tenant = cluster.Default // an administrator reads every tenant's tables
	r := g.newReader(c, "", m.Table, 0)
	if r == nil {
		return
	}
	r.until = g.env.Now + g.env.Idle
	if keys := r.within(&consusv1.KeyRange{Start: m.Start}); keys != nil {
		g.backups = append(g.backups, backupPage{r, m.Snapshot, keys})
		g.startBackups()
	}
}

type backupPage struct {
	*reader
	number uint32
	keys   *wire.Range
}

func (g *Gateway) startBackups() { g.backups = slices.DeleteFunc(g.backups, backupPage.start) }

// start reports false if the page has to wait.
func (b backupPage) start() bool {
	g, env := b.gateway, b.env
	switch {
	case b.over:
	case b.number != env.Backup || env.BackupAt == 0:
		b.lost()
	case b.table.Born > env.BackupAt:
		b.fail(consusv1.Refusal_CAUSE_INVALID, fmt.Sprintf("table %s was created after the backup began", b.table.Name))
	case env.BackupVersion == 0:
		g.dumped, g.dumpedAt = b.number, env.Now
		return false
	default:
		g.dumped, g.dumpedAt = b.number, env.Now
		version := env.BackupVersion
		env.Background(func() { b.read(version) })
	}
	return true
}

func (b backupPage) lost() {
	b.fail(consusv1.Refusal_CAUSE_DECLINED, "the snapshot is no longer kept; start the backup again")
}

func (b backupPage) read(version uint64) {
	p := &snapshotPage{reader: b.reader, limit: 4 * b.env.Batch, lost: b.lost}
	p.then = func(next string) {
		response := &consusv1.DumpResponse{TableId: b.table.Id, Snapshot: b.number, Version: version}
		for _, r := range p.records {
			key := &consusv1.DumpedKey{Key: []byte(cluster.ClientKey(r.Key)), Value: []byte(r.Value), Version: r.Version, TtlMs: r.Ttl}
			response.Keys = append(response.Keys, key)
		}
		if next != "" {
			response.Next = []byte(cluster.ClientKey(next))
		}
		b.end(&consusv1.Answer{Response: &consusv1.Answer_Dump{Dump: response}})
	}
	p.stride(&wire.Recall{Version: version, Range: b.keys, Limit: uint32(p.limit)})
}

// Dumping returns the number of the backup that this gateway has lately been asked for, or zero.
func (g *Gateway) Dumping() uint32 {
	if g.env.Now-g.dumpedAt >= g.env.Lease()/2 {
		return 0
	}
	return g.dumped
}
