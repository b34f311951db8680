package jepsen

import (
	"bytes"
	"fmt"
)

// The limits of a history file.
const (
	MaxFileSize  = 1 << 30
	maxEventSize = 16 << 20
	maxDepth     = 64
	// maxTags bounds how deep the EDN decoder can recurse without brackets.
	maxTags = 10_000
)

// splitter cuts a file into its events without decoding them. It finds what the
// decoders do not: where each event starts, and whether it is too deep or large.
type splitter struct {
	data []byte
	at   int
}

// place is an error at an offset.
type place struct {
	offset int
	error
}

func errorAt(offset int, format string, args ...any) error {
	return place{offset, fmt.Errorf(format, args...)}
}

var closers = [256]byte{'(': ')', '[': ']', '{': '}'}

// each calls do with every map, bare or inside one vector or list.
func (s *splitter) each(do func(offset int, event []byte) error) error {
	s.skipSpace()
	start, closer := s.at, byte(0)
	if s.at < len(s.data) && (s.data[s.at] == '[' || s.data[s.at] == '(') {
		closer = closers[s.data[s.at]]
		s.at++
	}
	for discard := 0; ; {
		switch s.skipSpace(); {
		case s.at == len(s.data) && closer != 0:
			return errorAt(start, "this %c is never closed; is the file cut short?", s.data[start])
		case s.at == len(s.data):
			return nil
		case closer != 0 && s.data[s.at] == closer:
			if s.at++; s.skipSpace() {
				return errorAt(s.at, "there is more after the end of the history")
			}
			return nil
		case bytes.HasPrefix(s.data[s.at:], []byte("#_")):
			s.at, discard = s.at+2, discard+1
		case s.data[s.at] == '#':
			for s.at < len(s.data) && s.data[s.at] > ' ' && s.data[s.at] != '{' {
				s.at++ // a tag says nothing that matters here
			}
		case s.data[s.at] == '{':
			from := s.at
			err := s.skipMap()
			if err == nil && discard == 0 {
				err = do(from, s.data[from:s.at])
			}
			if discard = max(discard-1, 0); err != nil {
				return err
			}
		default:
			return errorAt(s.at, "expected a map that describes an event, but found %q", s.data[s.at:min(s.at+20, len(s.data))])
		}
	}
}

// skipSpace reports whether anything is left.
func (s *splitter) skipSpace() bool {
	for ; s.at < len(s.data); s.at++ {
		switch s.data[s.at] {
		case ';':
			s.skipComment()
		case ' ', '\t', '\r', '\n', ',':
		default:
			return true
		}
	}
	return false
}

// skipComment stops at its last byte.
func (s *splitter) skipComment() {
	for s.at+1 < len(s.data) && s.data[s.at+1] != '\n' {
		s.at++
	}
}

func (s *splitter) skipMap() error {
	var open []byte
	from, tags, quoted := s.at, 0, false
	for ; s.at < len(s.data); s.at++ {
		switch c := s.data[s.at]; {
		case s.at-from > maxEventSize:
			return errorAt(from, "this event is larger than the limit of %d bytes", maxEventSize)
		case c == '\\':
			s.at++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == ';':
			s.skipComment()
		case c == '#':
			if tags++; tags > maxTags {
				return errorAt(s.at, "this event has more than the limit of %d tags and sets", maxTags)
			}
		case closers[c] != 0:
			if open = append(open, closers[c]); len(open) > maxDepth {
				return errorAt(s.at, "this is nested deeper than the limit of %d", maxDepth)
			}
		case c == ')' || c == ']' || c == '}':
			if want := open[len(open)-1]; c != want {
				return errorAt(s.at, "expected %c, but found %c", want, c)
			}
			if open = open[:len(open)-1]; len(open) == 0 {
				s.at++
				return nil
			}
		}
	}
	return errorAt(from, "this event never ends; is the file cut short?")
}
