package node

import (
	"bytes"
	"strings"
	"testing"
)

var receiver = Config{Identity: Identity{Cluster: "ours"}, Self: 1}

func FuzzHello(f *testing.F) {
	f.Add(hello{Cluster: "ours", To: 1}.frame())
	f.Add([]byte("\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if from, err := readHello(bytes.NewReader(data), receiver); err == nil && (from == receiver.Self || from >= FirstClient) {
			t.Errorf("it let in number %d", from)
		}
	})
}

func TestNewerWireFormatIsRefused(t *testing.T) {
	newer := bytes.Replace(hello{Cluster: "ours", To: 1}.frame(), []byte(`"format":1`), []byte(`"format":2`), 1)
	if _, err := readHello(bytes.NewReader(newer), receiver); err == nil || !strings.Contains(err.Error(), "speaks format 2") {
		t.Errorf("got %v", err)
	}
}

func TestDeadPeerCostsBoundedMemory(t *testing.T) {
	l, frame := newLink(Peer{}, hello{}), make([]byte, 1<<20)
	for range 1000 {
		l.send(frame)
	}
	if len(l.frames)*len(frame) != maxQueued {
		t.Errorf("%d frames wait", len(l.frames))
	}
}
