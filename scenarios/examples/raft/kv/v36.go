//go:build !fixed

package kv

import (
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"example.com/consus/protocol"
	"example.com/consus/protocol/plain"
)

// Fixed says whether the library has the mend of its stale read.
const Fixed = false

// The types of v3.6 are ordinary structs, so they travel as plain values.

func pack(m raftpb.Message) protocol.Message { return plain.Pack(m) }

func header(m raftpb.Message) (to uint64, kind string) { return m.To, m.Type.String() }

func unpack(m protocol.Message) (raftpb.Message, bool) { return plain.Unpack[raftpb.Message](m) }

// Label names the kind of a message between servers.
func Label(m protocol.Message) string {
	if message, ok := unpack(m); ok {
		return message.Type.String()
	}
	return ""
}

func founding(voters []uint64) raftpb.Snapshot {
	return raftpb.Snapshot{Metadata: raftpb.SnapshotMetadata{Index: 1, Term: 1, ConfState: raftpb.ConfState{Voters: voters}}}
}

func open(e raftpb.Entry) (index uint64, data []byte) { return e.Index, e.Data }

func termOf(node *raft.RawNode) uint64 { return node.BasicStatus().Term }

func encodeEntry(e raftpb.Entry) []byte { return plain.Encode(e) }

func encodeState(ready raft.Ready) []byte { return plain.Encode(ready.HardState) }

func restoreEntry(storage *raft.MemoryStorage, data []byte) error {
	e, err := plain.Decode[raftpb.Entry](data)
	if err != nil {
		return err
	}
	return storage.Append([]raftpb.Entry{e})
}

func restoreState(storage *raft.MemoryStorage, data []byte) error {
	state, err := plain.Decode[raftpb.HardState](data)
	if err != nil {
		return err
	}
	return storage.SetHardState(state)
}
