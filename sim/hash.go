package sim

import (
	"encoding/binary"
	"hash/fnv"
	"math/bits"
	"math/rand/v2"
	"reflect"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
)

// stream returns the named source of chance under a seed.
func stream(seed uint64, name string) *rand.Rand {
	return rand.New(rand.NewPCG(seed*0x9e3779b97f4a7c15, hashOf(name)))
}

func hashOf(text string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(text)) // it cannot fail
	return h.Sum64()
}

// traceHash sums up a run: the time, kind, ends and message type of every
// event, and every byte written to a disk.
type traceHash struct {
	sum   uint64
	types map[reflect.Type]uint64
}

func (h *traceHash) add(word uint64) {
	h.sum = bits.RotateLeft64((h.sum^word)*0x9fb21c651e98df25, 29) + 1
}

func (h *traceHash) typeOf(m protocol.Message) uint64 {
	kind := reflect.TypeOf(m)
	name, ok := h.types[kind]
	if !ok {
		name = hashOf(string(proto.MessageName(m)))
		h.types[kind] = name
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
