package engine

import (
	"reflect"
	"strings"
	"sync"
	"unsafe"
)

// scales add up the memory that a value can reach. What is shared counts once, so the sum does
// not depend on the order of a map. They cannot see into closures, and leave out spare capacity.
type scales struct {
	seen  map[object]struct{}
	bytes int
}

type object struct {
	at   unsafe.Pointer
	size int
	kind reflect.Kind
}

// weigh also returns how many objects it came upon.
func weigh(root any) (bytes, objects int) {
	s := scales{seen: map[object]struct{}{}}
	s.follow(reflect.ValueOf(root))
	return s.bytes, len(s.seen)
}

// add reports whether the object is new.
func (s *scales) add(v reflect.Value, size int) bool {
	if size == 0 {
		return false
	}
	o := object{v.UnsafePointer(), size, v.Kind()}
	if _, seen := s.seen[o]; seen {
		return false
	}
	s.seen[o] = struct{}{}
	s.bytes += size
	return true
}

// follow adds what lies beyond v's own bytes.
func (s *scales) follow(v reflect.Value) {
	switch v.Kind() {
	case reflect.String:
		s.add(v, v.Len())
	case reflect.Pointer:
		if !v.IsNil() && s.add(v, int(v.Type().Elem().Size())) {
			s.follow(v.Elem())
		}
	case reflect.Interface:
		s.follow(v.Elem())
	case reflect.Slice:
		if s.add(v, v.Len()*int(v.Type().Elem().Size())) {
			s.followElements(v)
		}
	case reflect.Array:
		s.followElements(v)
	case reflect.Map:
		if s.add(v, v.Len()*int(v.Type().Key().Size()+v.Type().Elem().Size())) {
			for key, value := range v.Seq2() {
				s.follow(key)
				s.follow(value)
			}
		}
	case reflect.Struct:
		for _, i := range fieldsToFollow(v.Type()) {
			s.follow(v.Field(i))
		}
	default:
	}
}

func (s *scales) followElements(v reflect.Value) {
	if leadsOn(v.Type().Elem()) {
		for i := range v.Len() {
			s.follow(v.Index(i))
		}
	}
}

// leadsOn leaves out the insides of Protocol Buffers, which lead to tables that all runs share.
func leadsOn(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.String, reflect.Pointer, reflect.Interface, reflect.Slice, reflect.Map:
		return true
	case reflect.Array:
		return leadsOn(t.Elem())
	case reflect.Struct:
		return !strings.HasPrefix(t.PkgPath(), "google.golang.org/protobuf/internal/") && len(fieldsToFollow(t)) > 0
	default:
		return false
	}
}

// followedFields holds what fieldsToFollow has found for each type.
var followedFields sync.Map

func fieldsToFollow(t reflect.Type) []int {
	if known, ok := followedFields.Load(t); ok {
		return known.([]int)
	}
	var fields []int
	for i := range t.NumField() {
		if leadsOn(t.Field(i).Type) {
			fields = append(fields, i)
		}
	}
	followedFields.Store(t, fields)
	return fields
}
