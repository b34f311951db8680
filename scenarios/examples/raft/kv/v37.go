//go:build fixed

package kv

import (
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
)

// Fixed says whether the library has the mend of its stale read.
const Fixed = true

// The types of v3.7 are Protocol Buffers, so they are messages already. Each side works on a copy,
// since nobody may change a message once it is sent.

func pack(m *raftpb.Message) protocol.Message { return proto.Clone(m) }

func header(m *raftpb.Message) (to uint64, kind string) { return m.GetTo(), m.GetType().String() }

func unpack(m protocol.Message) (*raftpb.Message, bool) {
	message, ok := m.(*raftpb.Message)
	return proto.CloneOf(message), ok
}

// Label names the kind of a message between servers.
func Label(m protocol.Message) string {
	if message, ok := m.(*raftpb.Message); ok {
		return message.GetType().String()
	}
	return ""
}

func founding(voters []uint64) *raftpb.Snapshot {
	first := new(uint64(1))
	return &raftpb.Snapshot{Metadata: &raftpb.SnapshotMetadata{Index: first, Term: first, ConfState: &raftpb.ConfState{Voters: voters}}}
}

func open(e *raftpb.Entry) (index uint64, data []byte) { return e.GetIndex(), e.GetData() }

func termOf(node *raft.RawNode) uint64 { return node.BasicStatus().GetTerm() }

func encodeEntry(e *raftpb.Entry) []byte { return encode(e) }

func encodeState(ready raft.Ready) []byte { return encode(ready.HardState) }

func encode(m proto.Message) []byte {
	data, err := proto.Marshal(m)
	must(err)
	return data
}

func restoreEntry(storage *raft.MemoryStorage, data []byte) error {
	e := &raftpb.Entry{}
	must(proto.Unmarshal(data, e))
	return storage.Append([]*raftpb.Entry{e})
}

func restoreState(storage *raft.MemoryStorage, data []byte) error {
	state := &raftpb.HardState{}
	must(proto.Unmarshal(data, state))
	return storage.SetHardState(state)
}
