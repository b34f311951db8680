package protocol

import (
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// generated is a message that has codecs from vtprotobuf, which need no reflection.
type generated interface {
	SizeVT() int
	MarshalToSizedBufferVT([]byte) (int, error)
	UnmarshalVT([]byte) error
}

// maxUnchecked is the most that a generated codec decodes. It puts no bound on nesting, so the size must.
const maxUnchecked = 64 << 10

// Encode appends m's wire form to buf: the length and the full name of its
// type, then its Protocol Buffers encoding.
func Encode(buf []byte, m Message) ([]byte, error) {
	buf = protowire.AppendString(buf, string(proto.MessageName(m)))
	fast, ok := m.(generated)
	if !ok {
		return proto.MarshalOptions{}.MarshalAppend(buf, m)
	}
	start, size := len(buf), fast.SizeVT()
	buf = slices.Grow(buf, size)[:start+size]
	_, err := fast.MarshalToSizedBufferVT(buf[start:])
	return buf, err
}

// Decode reads what Encode wrote, and keeps none of data. The type must be linked into the program.
func Decode(data []byte) (Message, error) {
	name, n := protowire.ConsumeString(data)
	if n < 0 {
		return nil, errors.New("message has no type name")
	}
	kind, err := protoregistry.GlobalTypes.FindMessageByName(protoreflect.FullName(name))
	if err != nil {
		return nil, fmt.Errorf("message type %.80q: %w", name, err)
	}
	m := kind.New().Interface()
	if fast, ok := m.(generated); ok && len(data) <= maxUnchecked {
		err = fast.UnmarshalVT(data[n:])
	} else {
		err = proto.Unmarshal(data[n:], m)
	}
	if err != nil {
		return nil, fmt.Errorf("message of type %s: %w", name, err)
	}
	return m, nil
}
