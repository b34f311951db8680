package kvs

import (
	"cmp"
	"encoding/binary"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// reaper deletes the older versions that the history no longer reaches back to.
type reaper struct {
	busy bool
	// cursor is where its list begins, and lowest the first entry that has been added since it was last read.
	cursor, lowest string
	// No entry is due after last, and none is left that was due by reaped.
	last, reaped uint64
	longAgo      uint64
	// The entry that this step is adding to. The versions that one transaction overwrites share a few.
	entry    string
	versions []byte
}

// reapAt lists an older version, to go when the history begins at a later one.
func (r *Replica) reapAt(later, position uint64, record *wire.Record) {
	p := &r.reaper
	if p.entry != "" && (numberIn(p.entry[len(wire.ReapPrefix):]) != later || len(p.versions) >= r.env.Limits.Erase) {
		r.saveReapEntry()
	}
	if p.entry == "" {
		p.entry = wire.ReapPrefix + string(bigEndian(later))
		p.note(p.entry, later)
	}
	p.versions = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(p.versions, position), record.Version)
	p.versions = append(binary.BigEndian.AppendUint16(p.versions, uint16(len(record.Key))), record.Key...)
}

// saveReapEntry must come before the step ends. The entry's name ends with a hash of its versions, since others are due at the same one.
func (r *Replica) saveReapEntry() {
	if p := &r.reaper; p.entry != "" {
		r.env.Out.Put(p.entry+string(bigEndian(cluster.Hash(string(p.versions)))), p.versions)
		p.entry, p.versions = "", nil
	}
}

func (r *Replica) reapEntry(item protocol.Item) {
	const head = 2*versionSize + 2
	for rest := string(item.Value); rest != ""; {
		end := head + int(binary.BigEndian.Uint16([]byte(rest[2*versionSize:head])))
		version, key := rest[versionSize:2*versionSize], rest[head:end]
		r.env.Out.Delete(olderKey(numberIn(rest), key, numberIn(version)))
		r.env.Out.Delete(wire.ChangePrefix + version + key)
		rest = rest[end:]
	}
	r.env.Out.Delete(item.Key)
}

func (p *reaper) note(entry string, due uint64) {
	p.lowest, p.last, p.reaped = min(cmp.Or(p.lowest, entry), entry), max(p.last, due), min(p.reaped, due-1)
}

// momentsKept is how finely a replica remembers when it was complete up to where.
const momentsKept = 16

// completeLongAgo returns how far the replica was complete one length of the history ago, by its own uptime.
func (r *Replica) completeLongAgo() uint64 {
	h, now, length := r.holdings, r.env.Uptime(), uint64(r.env.History.Milliseconds())
	if n := len(h.Moments); n == 0 || now > h.Moments[n-1].Uptime+length/momentsKept {
		h.Moments = append(h.Moments, &wire.Holdings_Moment{Uptime: now, Complete: h.Complete})
	}
	var complete uint64
	for len(h.Moments) > 0 && h.Moments[0].Uptime+length <= now {
		complete, h.Moments = h.Moments[0].Complete, h.Moments[1:]
	}
	r.reaper.longAgo = max(r.reaper.longAgo, complete)
	return r.reaper.longAgo
}

// age moves the start of the history on. A version has to be old by this server's own count, since the version clock
// follows the fastest server. It also has to be well below the complete version, so that a data center which is cut off keeps what it has.
func (r *Replica) age() {
	h := r.holdings
	oldest := min(r.completeLongAgo(), h.Complete-min(h.Complete, wire.Ticks(r.env.History)), r.timeline.Pinned())
	if r.env.BackupAt != 0 {
		oldest = min(oldest, r.env.BackupVersion)
	}
	h.Oldest = max(h.Oldest, oldest, r.env.Dawn(), r.env.Swept)
	r.reap()
}

func (r *Replica) reap() {
	p, through := &r.reaper, min(r.holdings.Oldest, r.holdings.Complete)
	if p.busy || through <= p.reaped {
		return
	}
	if p.last <= p.reaped {
		p.reaped = through
		return
	}
	p.busy, p.cursor, p.lowest = true, min(cmp.Or(p.lowest, p.cursor), p.cursor), ""
	end := wire.ReapPrefix + PlaceAbove(through)
	r.readInBackground(protocol.Read{From: min(p.cursor, end), To: end, Bytes: cluster.EntryOverhead * r.env.Limits.Erase}, func(items []protocol.Item, more bool) {
		for _, item := range items {
			r.reapEntry(item)
		}
		if len(items) > 0 {
			r.SaveHoldings() // so that no later life claims to have them
		}
		if p.busy, p.cursor = false, end; more {
			p.cursor = after(items)
			r.reap()
		} else if p.lowest == "" || p.lowest >= end {
			p.reaped = through
		}
	})
}

// swept returns the version up to which this replica has every tombstone, and nothing that one of them hides.
func (r *Replica) swept() uint64 {
	if len(r.holdings.Gaps) > 0 || !cluster.Still(r.env.Config) || len(r.unwanted()) > 0 {
		return 0
	}
	return r.reaper.reaped
}
