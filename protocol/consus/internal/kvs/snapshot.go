package kvs

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// backsUp reports whether a backup may want the version that a record's generation
// replaced. The record can be here before the configuration that says so.
func (r *Replica) backsUp(record *wire.Record) bool {
	return record.Generation() > r.env.Generation || record.Generation() == r.env.Generation && r.env.BackupAt != 0
}

// keepForBackup takes a write that belongs in a snapshot, and comes after one that does not.
func (r *Replica) keepForBackup(s *slot, late *wire.Record) {
	if late.Generation() < s.record.Generation() && late.Version > s.before.GetVersion() && r.backsUp(s.record) {
		r.env.Out.Probe(role.ProbeLateInSnapshot)
		s.before = late
		r.save(s)
	}
}

// snapshotOf returns each key's last version from before a generation.
func (r *Replica) snapshotOf(generation uint32, items []protocol.Item) (records []*wire.Record, lost bool) {
	r.dumped = sighting{uint64(generation), r.env.Now + r.env.Lease()/2}
	lost = r.env.Generation != generation || r.env.BackupAt == 0
	for _, item := range items {
		record, before := recordOf(item)
		if lost = lost || record.Generation() > generation; record.Generation() == generation {
			record = &wire.Record{Key: record.Key, Version: before.GetVersion(), Present: before.GetPresent(), Value: before.GetValue()}
		}
		records = append(records, record)
	}
	return records, lost
}
