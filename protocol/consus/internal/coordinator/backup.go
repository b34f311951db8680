package coordinator

import (
	"errors"

	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
)

// beginBackup closes the earlier epochs. The leader's version clock is then above every
// commit that they hold, and that is the backup's version. Replicas keep it until the backup ends.
func (d draft) beginBackup() error {
	switch {
	case d.Format < cluster.HistoryFormat:
		return errors.New(needsFormat)
	case d.BackupAt != 0:
		return errors.New("another backup is under way; one that was cut off ends by itself in a minute or two")
	}
	d.Backup, d.BackupVersion = max(d.Backup, d.Generation)+1, 0
	d.BackupAt, d.Closing = d.Epoch, d.Epoch
	return nil
}

// watchBackup fixes the version of a backup, and ends one that nobody reads.
func (d draft) watchBackup() {
	switch c := d.leader; {
	case d.BackupAt == 0:
	case c.env.Now-c.dumpedAt >= c.env.Lease():
		d.probe(role.ProbeBackupAbandoned)
		d.BackupAt = 0
	case d.BackupVersion == 0 && d.Closed >= d.BackupAt:
		d.BackupVersion = d.Clock
	}
}
