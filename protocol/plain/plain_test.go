package plain

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"example.com/consus/protocol"
)

type vote struct {
	Term  uint64
	Key   string
	Marks map[string]int
	Next  *vote
}

func TestValueCrossesTheWireWholeAndAlwaysAsTheSameBytes(t *testing.T) {
	sent := vote{Term: math.MaxUint64, Key: "\xff\x00", Marks: map[string]int{"a": 1, "b": 2, "c": 3, "d": 4}, Next: &vote{Term: 1}}
	data, err := protocol.Encode(nil, Pack(sent))
	m, decodeErr := protocol.Decode(data)
	if got, ok := Unpack[vote](m); errors.Join(err, decodeErr) != nil || !ok || !reflect.DeepEqual(got, sent) {
		t.Fatalf("got %+v, %v, %v", got, err, decodeErr)
	}
	for range 100 {
		if !proto.Equal(Pack(&sent), m) {
			t.Fatal("the bytes vary")
		}
	}
	if want := `vote{Key="\xff\x00" Marks={a=1 b=2 c=3 d=4} Next={Term=1} Term=18446744073709551615}`; Format(m) != want {
		t.Errorf("got %s", Format(m))
	}
}

func TestOnlyItsOwnTypeUnpacks(t *testing.T) {
	type other vote
	for _, m := range []protocol.Message{nil, wrapperspb.String("vote"), Pack(other{}), Pack([]byte("vote"))} {
		if _, ok := Unpack[vote](m); ok {
			t.Errorf("%v is no vote", m)
		}
	}
	if data, ok := Unpack[[]byte](Pack([]byte("raw"))); !ok || string(data) != "raw" || Format(Pack(data)) != `bytes "raw"` {
		t.Errorf("got %q, shown as %s", data, Format(Pack(data)))
	}
}

func TestFieldThatWouldBeLostIsRefused(t *testing.T) {
	type entry struct{ term int }
	defer func() {
		if cause := fmt.Sprint(recover()); !strings.Contains(cause, "entry.term is not exported") {
			t.Errorf("got %s", cause)
		}
	}()
	Pack(struct{ Log []entry }{[]entry{{1}}})
}
