package checker

import "slices"

// register is a key's state during the search, and how many have yet to read it.
type register struct{ state, readers int32 }

// spent stands for any value that nobody is going to read.
var spent = register{state: -1}

const chunkSize = 64

// registers is an immutable array. Versions of it share the chunks that they
// have in common, because the search keeps a great many.
type registers struct {
	chunks [][]register
	hash   uint64 // of the difference from the first version
}

func newRegisters(initial []register) registers {
	return registers{chunks: slices.Collect(slices.Chunk(initial, chunkSize))}
}

func (r registers) get(slot int) register { return r.chunks[slot/chunkSize][slot%chunkSize] }

func (r registers) with(slot int, value register) registers {
	chunk := slices.Clone(r.chunks[slot/chunkSize])
	next := registers{chunks: slices.Clone(r.chunks), hash: r.hash ^ mark(slot, r.get(slot)) ^ mark(slot, value)}
	chunk[slot%chunkSize] = value
	next.chunks[slot/chunkSize] = chunk
	return next
}

func (r registers) equal(other registers) bool {
	return r.hash == other.hash && slices.EqualFunc(r.chunks, other.chunks, func(a, b []register) bool { return &a[0] == &b[0] || slices.Equal(a, b) })
}

func mark(slot int, value register) uint64 {
	x := (uint64(uint32(value.state))<<32 | uint64(uint32(value.readers))) + uint64(slot)*0x9e3779b97f4a7c15
	x *= 0xd6e8feb86659fd93
	return x ^ x>>32
}
