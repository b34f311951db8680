package jepsen

import "bytes"

// formsOf cuts text, whose brackets match, into Clojure's forms. It understands none of them, and
// only knows where each ends: a tag, a namespace or metadata belongs to the form that follows it.
func formsOf(text []byte) (forms [][]byte) {
	s := &splitter{data: text}
	for discard := 0; s.skipSpace(); {
		if bytes.HasPrefix(text[s.at:], []byte("#_")) {
			s.at, discard = s.at+2, discard+1
			continue
		}
		from := s.at
		for owed := 1; owed > 0 && s.skipSpace(); owed-- {
			owed += s.skipToken()
		}
		if discard > 0 {
			discard--
		} else {
			forms = append(forms, text[from:min(s.at, len(text))])
		}
	}
	return forms
}

// skipToken passes a word, a string, a collection or a prefix, and returns how many forms it still needs.
func (s *splitter) skipToken() (needs int) {
	rest := s.data[s.at:]
	switch c := rest[0]; {
	case c == '"' || closers[c] != 0:
		s.skipNested()
		return 0
	case c == '^':
		s.at++
		return 2
	case bytes.HasPrefix(rest, []byte("#<")):
		s.skipAngled()
		return 0
	case c == '\\':
		s.at++ // the character may be one that ends a word
	}
	for s.at++; s.at < len(s.data) && !bytes.ContainsRune([]byte(" \t\r\n,;\"()[]{}"), rune(s.data[s.at])); {
		s.at++
	}
	isTag := rest[0] == '#' && !bytes.HasPrefix(rest, []byte("##")) && !bytes.HasPrefix(rest, []byte("#'"))
	isQuote := (rest[0] == '\'' || rest[0] == '@') && len(s.data)-s.at == len(rest)-1
	if isTag || isQuote {
		return 1
	}
	return 0
}

// skipNested passes a string, or brackets and all that is in them.
func (s *splitter) skipNested() {
	for depth, quoted := 0, false; s.at < len(s.data); {
		switch c := s.data[s.at]; {
		case c == '\\':
			s.at++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == ';':
			s.skipComment()
		case closers[c] != 0:
			depth++
		case c == ')' || c == ']' || c == '}':
			depth--
		}
		if s.at++; depth == 0 && !quoted {
			return
		}
	}
}

// skipAngled passes an object as Clojure printed it before version 1.7.
func (s *splitter) skipAngled() {
	for depth := 0; s.at < len(s.data); {
		c := s.data[s.at]
		if s.at++; c == '<' {
			depth++
		} else if c == '>' {
			if depth--; depth == 0 {
				return
			}
		}
	}
}
