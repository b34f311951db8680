package engine

import (
	"encoding/binary"
	"math/bits"
	"reflect"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"

	"example.com/consus/protocol"
	"example.com/consus/sim/internal/dice"
)

// traceHash sums up a run: the time, kind, ends and message type of every
// event, and every byte written to a disk.
type traceHash struct {
	sum   uint64
	types map[reflect.Type]uint64
}

func (h *traceHash) add(word uint64) {
	h.sum = bits.RotateLeft64((h.sum^word)*0x9fb21c651e98df25, 29) + 1
}

// TypeOf returns a number that stands for a message's type in every build.
func (w *World) TypeOf(m protocol.Message) uint64 {
	if packed, ok := m.(*anypb.Any); ok {
		return dice.Hash(packed.TypeUrl)
	}
	kind := reflect.TypeOf(m)
	name, ok := w.hash.types[kind]
	if !ok {
		name = dice.Hash(string(proto.MessageName(m)))
		w.hash.types[kind] = name
	}
	return name
}

func (h *traceHash) addWrites(batch []protocol.Write) {
	for _, w := range batch {
		addBytes(h, w.Key)
		addBytes(h, w.Value)
	}
}

// addBytes takes the length and the bytes as one sequence, eight at a time, and then its last eight.
func addBytes[T string | []byte](h *traceHash, data T) {
	const first = 7
	word := uint64(len(data))
	for i := range min(len(data), first) {
		word = word<<8 | uint64(data[i])
	}
	if len(data) >= first {
		h.add(word)
	}
	for end := first + 8; end <= len(data); end += 8 {
		h.add(binary.BigEndian.Uint64([]byte(data[end-8 : end])))
	}
	if len(data) > first {
		word = binary.BigEndian.Uint64([]byte(data[len(data)-8:]))
	}
	h.add(word)
}
