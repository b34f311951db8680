package coordinator

import (
	"errors"

	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// beginBackup starts a generation of versions. Once the earlier epochs are closed,
// nothing more is written in the last one, and that is the snapshot. Replicas keep it
// beside their records, so no tombstone is dropped meanwhile.
func (d draft) beginBackup() error {
	switch {
	case d.BackupAt != 0:
		return errors.New("another backup is under way; one that was cut off ends by itself in a minute or two")
	case d.Generation == wire.MaxGeneration:
		return errors.New("the cluster has taken all the backups that its versions have room for")
	}
	d.Generation, d.BackupAt, d.Closing = d.Generation+1, d.Epoch, d.Epoch
	return nil
}

func (d draft) expireBackup() {
	if c := d.leader; d.BackupAt != 0 && c.env.Now-c.dumpedAt >= c.env.Lease() {
		d.probe(role.ProbeBackupAbandoned)
		d.BackupAt = 0
	}
}
