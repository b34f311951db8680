package node

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"

	"example.com/consus/protocol"
)

// A connection carries frames one way: a four-byte length, then that many bytes.
// The first is a hello in JSON, and the rest are messages.
const (
	wireFormat   = 1
	maxHelloSize = 4 << 10
	maxFrameSize = 64 << 20
	lengthSize   = 4
)

type hello struct {
	Format  int           `json:"format"`
	Cluster string        `json:"cluster"`
	From    protocol.Addr `json:"from"`
	To      protocol.Addr `json:"to"`
}

func (h hello) frame() []byte {
	h.Format = wireFormat
	text, err := json.Marshal(h)
	protocol.Assert(err == nil, "a hello can be encoded")
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(text))), text...)
}

// readHello returns who is calling, if it is a peer of this server.
func readHello(r io.Reader, config Config) (protocol.Addr, error) {
	var h hello
	text, err := readFrame(r, maxHelloSize)
	if err == nil {
		err = json.Unmarshal(text, &h)
	}
	switch {
	case err != nil:
		return 0, fmt.Errorf("it is not a server, wants the client port, or differs on TLS: %w", err)
	case h.Format != wireFormat:
		return 0, fmt.Errorf("it speaks format %d, and this server format %d", h.Format, wireFormat)
	case h.Cluster != config.Identity.Cluster:
		return 0, fmt.Errorf("it belongs to cluster %q, and this server to cluster %q", h.Cluster, config.Identity.Cluster)
	case h.To != config.Self || h.From == config.Self || h.From >= FirstClient:
		return 0, fmt.Errorf("it is server number %d and wants number %d, but this is number %d", h.From, h.To, config.Self)
	}
	return h.From, nil
}

// appendFrame encodes m in a buffer that is empty.
func appendFrame(buffer []byte, m protocol.Message) []byte {
	frame, err := protocol.Encode(append(buffer, make([]byte, lengthSize)...), m)
	protocol.Assert(err == nil && len(frame) <= maxFrameSize, "a message fits in a frame")
	binary.BigEndian.PutUint32(frame, uint32(len(frame)-lengthSize))
	return frame
}

func readLength(r io.Reader, limit uint32) (int, error) {
	var length [lengthSize]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return 0, err
	}
	size := binary.BigEndian.Uint32(length[:])
	if size > limit {
		return 0, fmt.Errorf("a frame of %d bytes is past the limit of %d", size, limit)
	}
	return int(size), nil
}

func readFrame(r io.Reader, limit uint32) ([]byte, error) {
	size, err := readLength(r, limit)
	if err != nil {
		return nil, err
	}
	frame := make([]byte, size)
	_, err = io.ReadFull(r, frame)
	return frame, err
}
