package disk

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"

	"example.com/consus/protocol"
)

// The journal is two files beside the database, which take turns. Each is written over from its start, since
// a file that does not grow syncs faster. A file begins with a salt, which is new for each turn and goes into each
// checksum, so nothing that an earlier turn left behind can pass for a record.
const (
	journalSuffix   = ".journal-"
	saltSize        = 4
	defaultTurnSize = 8 << 20
	// maxSpare is the largest buffer that is used again.
	maxSpare = 1 << 20
)

// padding follows each write that makes a file longer, so that the next syncs need not. Those that do cost three times as much.
var padding [128 << 10]byte

type journal struct {
	files   [2]journalFile
	current int
	offset  int64
	salt    uint32
	spare   []byte
	// turnSize is the bytes after which the other file has its turn, once Pebble durably has all that it holds.
	turnSize int64
}

type journalFile struct {
	vfs.File
	last uint64 // the serial number of its last record
	size int64
}

func journalPath(dir string, i int) string { return fmt.Sprint(dir, journalSuffix, i) }

func createJournal(fs vfs.FS, dir string) (*journal, error) {
	j := &journal{turnSize: defaultTurnSize}
	for i := range j.files {
		f, err := fs.Create(journalPath(dir, i), vfs.WriteCategoryUnspecified)
		if err != nil {
			return nil, errors.Join(err, j.close())
		}
		j.files[i].File = f
	}
	return j, syncFolder(fs, fs.PathDir(dir))
}

// append signs records, and returns when they are durable.
func (j *journal) append(data []byte, serial uint64) error {
	if j.spare = nil; cap(data) <= maxSpare {
		j.spare = data
	}
	if len(data) == 0 {
		return nil
	}
	f := &j.files[j.current]
	if j.offset == 0 {
		j.salt, j.offset = rand.Uint32(), saltSize
		if _, err := f.WriteAt(binary.BigEndian.AppendUint32(nil, j.salt), 0); err != nil {
			return err
		}
	}
	for record, rest, ok := cutRecord(data); ok; record, rest, ok = cutRecord(rest) {
		binary.BigEndian.PutUint32(record[checksumAt:], checksum(j.salt, record))
	}
	if _, err := f.WriteAt(data, j.offset); err != nil {
		return err
	}
	j.offset += int64(len(data))
	if f.last = serial; j.offset > f.size {
		if _, err := f.WriteAt(padding[:], j.offset); err != nil {
			return err
		}
		f.size = j.offset + int64(len(padding))
	}
	return f.SyncData()
}

// turn goes on in the other file if it may, and reports whether a checkpoint is wanted.
func (j *journal) turn(checkpointed uint64) bool {
	if j.offset < j.turnSize {
		return false
	}
	if other := 1 - j.current; j.files[other].last <= checkpointed {
		j.current, j.offset = other, 0
	}
	return true
}

func (j *journal) size() int64 {
	if j == nil {
		return 0
	}
	return j.files[0].size + j.files[1].size
}

func (j *journal) close() (err error) {
	for i := 0; j != nil && i < len(j.files); i++ {
		if f := &j.files[i]; f.File != nil {
			err, f.File = errors.Join(err, f.Close()), nil
		}
	}
	return err
}

// sequel is what a journal has beyond the database.
type sequel struct {
	journaled bool // there is one
	writes    []protocol.Write
	serial    uint64 // of the last record of either
}

// readJournal returns the records that follow on from a serial number, up to the first that is torn.
func readJournal(fs vfs.FS, dir string, stored uint64) (sequel, error) {
	s := sequel{serial: stored}
	var found [][]byte
	for i := range len(journal{}.files) {
		f, err := fs.Open(journalPath(dir, i))
		if errors.Is(err, os.ErrNotExist) {
			continue
		}
		if err != nil {
			return s, err
		}
		data, err := io.ReadAll(f)
		if err = errors.Join(err, f.Close()); err != nil {
			return s, err
		}
		s.journaled, found = true, append(found, soundRecords(data)...)
	}
	slices.SortFunc(found, func(a, b []byte) int { return cmp.Compare(serialOf(a), serialOf(b)) })
	for _, record := range found {
		if serialOf(record) <= s.serial {
			continue
		}
		if serialOf(record) > s.serial+1 {
			return s, fmt.Errorf("it has lost writes between batch %d and batch %d", s.serial, serialOf(record))
		}
		writes, err := writesOf(record)
		if err != nil {
			return s, err
		}
		s.writes, s.serial = append(s.writes, writes...), s.serial+1
	}
	return s, nil
}

func soundRecords(file []byte) (sound [][]byte) {
	if len(file) < saltSize {
		return nil
	}
	salt := binary.BigEndian.Uint32(file)
	record, rest, ok := cutRecord(file[saltSize:])
	for ; ok && binary.BigEndian.Uint32(record[checksumAt:]) == checksum(salt, record); record, rest, ok = cutRecord(rest) {
		sound = append(sound, record)
	}
	return sound
}
