package engine

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/wrapperspb"
)

func TestWeighCountsWhatIsSharedOnce(t *testing.T) {
	type node struct {
		next *node
		data []byte
		said any
	}
	data, said := make([]byte, 10_000), wrapperspb.String(strings.Repeat("x", 1000))
	_ = said.String() // that ties it to its type's tables
	first := &node{data: data, said: said}
	first.next = &node{next: first, data: data, said: said}
	if bytes, _ := weigh(first); bytes < 11_000 || bytes > 11_300 {
		t.Errorf("two nodes that share 11,000 bytes weigh %d", bytes)
	}
}
