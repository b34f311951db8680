package protocol

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// Encode appends m's wire form to buf: the length and the full name of its
// type, then its Protocol Buffers encoding.
func Encode(buf []byte, m Message) ([]byte, error) {
	buf = protowire.AppendString(buf, string(proto.MessageName(m)))
	return proto.MarshalOptions{}.MarshalAppend(buf, m)
}

// Decode reads what Encode wrote. The type must be linked into the program.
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
	if err := proto.Unmarshal(data[n:], m); err != nil {
		return nil, fmt.Errorf("message of type %s: %w", name, err)
	}
	return m, nil
}
