package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble takes a missing log, or damage near the end of a log or a manifest, for a clean end.
// Two records tell those from a crash:
//
//   - Each batch stores its serial number under a key of its own, and deletes that of the batch before.
//     Number 0 is never deleted. If batches are lost from the middle, a stale number is left over, and
//     if they are lost from the beginning, number 0 is gone.
//   - The witness, a file beside the database, holds the number of the last synced batch. If batches
//     are lost from the end, it is ahead of the database and its journal.
//
// The witness is written after each sync and before anything relies on that sync, but is itself synced
// only now and then. So it is never ahead of a sound database, and is behind only after a loss of power.
// A release that knows neither record leaves both as they are, and they still agree.
const (
	// The keys from ownPrefix up to ownEnd are hidden from the machine.
	ownPrefix = "\xff\xff\xff\xffserial/"
	ownEnd    = "\xff\xff\xff\xffserial0"

	witnessSuffix   = ".synced"
	witnessInterval = time.Second
	// witnessSize is that of a number and its checksum. It fits one sector, so a write of it is never torn.
	witnessSize = 8 + 4
)

func isOwn(key string) bool { return strings.HasPrefix(key, ownPrefix) }

func serialKey(serial uint64) []byte { return binary.BigEndian.AppendUint64([]byte(ownPrefix), serial) }

// number gives batch a serial number, in the place of that of the batch before.
func number(batch *pebble.Batch, before, serial uint64) error {
	err := batch.Set(serialKey(serial), nil, nil)
	if before == 0 {
		return errors.Join(err, batch.Set(serialKey(0), nil, nil))
	}
	// Each is set only once, so the pair can vanish when it is flushed, and leave no tombstone.
	return errors.Join(err, batch.SingleDelete(serialKey(before), nil))
}

// lastSerial returns the number of the last batch if none before it is lost, and 0 if no batch has a number.
func lastSerial(db *pebble.DB) (uint64, error) {
	iter, err := db.NewIter(&pebble.IterOptions{LowerBound: serialKey(0), UpperBound: []byte(ownEnd)})
	if err != nil {
		return 0, err
	}
	var serials []uint64
	for ok := iter.First(); ok; ok = iter.Next() {
		serials = append(serials, binary.BigEndian.Uint64(iter.Key()[len(ownPrefix):]))
	}
	if err := iter.Close(); err != nil || len(serials) == 0 {
		return 0, err
	}
	switch {
	case serials[0] != 0 || len(serials) == 1:
		return 0, errors.New("it has lost its first writes")
	case len(serials) > 2:
		return 0, fmt.Errorf("it has lost writes between batch %d and batch %d", serials[1], serials[2])
	}
	return serials[1], nil
}

// adopt puts a numbered batch in a table, with all that the journal adds. Whatever an older release wrote without numbers is in
// tables by now, and the manifest cannot forget those without also forgetting this one.
func (d *Disk) adopt(rest sequel) error {
	if err := d.Write(rest.writes); err != nil {
		return err
	}
	if _, err := d.flush(); err != nil {
		return err
	}
	// The batch's log must go too, or a replay of it would close the gap.
	if err := d.shedLogs(2); err != nil {
		return err
	}
	if err := d.witness.record(d.stored); err != nil {
		return err
	}
	if err := d.witness.sync(); err != nil || !rest.journaled {
		return err
	}
	return d.StartJournal()
}

type witness struct {
	file  vfs.File
	dirty atomic.Bool
}

func encodeWitness(serial uint64) []byte {
	data := binary.BigEndian.AppendUint64(make([]byte, 0, witnessSize), serial)
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// checkWitness refuses a database whose last batch is serial, if it had synced a later one.
func checkWitness(fs vfs.FS, dir string, serial uint64) error {
	f, err := fs.Open(dir + witnessSuffix)
	if errors.Is(err, os.ErrNotExist) && serial == 0 {
		return nil // the witness is made before the first numbered batch
	}
	if err != nil {
		return err
	}
	data, err := io.ReadAll(io.LimitReader(f, witnessSize+1))
	if err = errors.Join(err, f.Close()); err != nil {
		return err
	}
	if len(data) != witnessSize || string(data) != string(encodeWitness(binary.BigEndian.Uint64(data))) {
		return fmt.Errorf("%s fails its checksum", dir+witnessSuffix)
	}
	if synced := binary.BigEndian.Uint64(data); synced > serial {
		return fmt.Errorf("it had synced %d batches of writes, and holds only %d", synced, serial)
	}
	return nil
}

func openWitness(fs vfs.FS, dir string) (*witness, error) {
	path := dir + witnessSuffix
	_, err := fs.Stat(path)
	if errors.Is(err, os.ErrNotExist) {
		err = createWitness(fs, path)
	}
	if err != nil {
		return nil, err
	}
	// An earlier life may have been killed just after it made the file.
	if err := syncFolder(fs, fs.PathDir(path)); err != nil {
		return nil, err
	}
	f, err := fs.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	return &witness{file: f}, err
}

// createWitness makes the file whole or not at all.
func createWitness(fs vfs.FS, path string) error {
	f, err := fs.Create(path+".new", vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = f.Write(encodeWitness(0))
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return fs.Rename(path+".new", path)
}

// record notes that the batches up to serial are durable. It does not wait for the device.
func (w *witness) record(serial uint64) error {
	_, err := w.file.WriteAt(encodeWitness(serial), 0)
	w.dirty.Store(true)
	return err
}

func (w *witness) sync() error {
	if !w.dirty.Swap(false) {
		return nil
	}
	return w.file.SyncData()
}

func (w *witness) close() error { return errors.Join(w.sync(), w.file.Close()) }
