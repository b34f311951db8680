// Package plain lets machines send and store ordinary Go values, with no code generator.
//
// A value is encoded as it is packed, in CBOR, so the sender and the receiver share nothing, and the
// simulator and the real runtime carry the same bytes. Equal values give equal bytes. A type is known
// by its package's name and its own, such as "raft.Vote".
package plain

import (
	"encoding"
	"fmt"
	"math"
	"reflect"
	"strings"
	"sync"

	"github.com/fxamacker/cbor/v2"
	"google.golang.org/protobuf/types/known/anypb"

	"example.com/consus/protocol"
)

const prefix = "go/"

var (
	encoder, _ = cbor.EncOptions{Sort: cbor.SortBytewiseLexical, Time: cbor.TimeRFC3339Nano}.EncMode()
	decoder, _ = cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid, MaxArrayElements: math.MaxInt32, MaxMapPairs: math.MaxInt32}.DecMode()
)

// Pack makes a message of a value, or of bytes. It panics as Encode does.
func Pack(value any) protocol.Message {
	return &anypb.Any{TypeUrl: prefix + nameOf(reflect.TypeOf(value)), Value: Encode(value)}
}

// Unpack returns the value in a message, if it is a T. The message may be nil.
func Unpack[T any](m protocol.Message) (value T, ok bool) {
	packed, _ := m.(*anypb.Any)
	if name, ours := strings.CutPrefix(packed.GetTypeUrl(), prefix); !ours || name != nameOf(reflect.TypeFor[T]()) {
		return value, false
	}
	value, err := Decode[T](packed.Value)
	return value, err == nil
}

// Encode returns a value as bytes for the disk. It panics if part of the value would be lost: if
// it has a function or a channel, or a field that is not exported.
func Encode(value any) []byte {
	field, known := hiddenFields.Load(reflect.TypeOf(value))
	if !known {
		field = hiddenField(reflect.TypeOf(value), map[reflect.Type]bool{})
		hiddenFields.Store(reflect.TypeOf(value), field)
	}
	if field != "" {
		panic(fmt.Sprintf("a %T cannot be sent or stored, because the field %s is not exported", value, field))
	}
	data, err := encoder.Marshal(value)
	if err != nil {
		panic(fmt.Sprintf("a %T cannot be sent or stored: %v", value, err))
	}
	return data
}

// Decode reads what Encode wrote.
func Decode[T any](data []byte) (value T, err error) {
	err = decoder.Unmarshal(data, &value)
	return value, err
}

func nameOf(t reflect.Type) string { return strings.TrimPrefix(fmt.Sprint(t), "*") }

// hiddenFields holds what hiddenField has found for each type.
var hiddenFields sync.Map

// hiddenField names a field that encoding would leave out, if there is one.
func hiddenField(t reflect.Type, seen map[reflect.Type]bool) string {
	if t == nil || seen[t] {
		return ""
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return hiddenField(t.Elem(), seen)
	case reflect.Struct:
		if reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.BinaryMarshaler]()) {
			return ""
		}
		for field := range t.Fields() {
			if !field.IsExported() && !field.Anonymous {
				return t.Name() + "." + field.Name
			}
			if name := hiddenField(field.Type, seen); name != "" {
				return name
			}
		}
	default:
	}
	return ""
}
