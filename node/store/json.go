package store

import (
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// strictJSON refuses a field that it does not know. People write JSON, and a misspelt
// table would otherwise mean the default one. Binary requests come from programs, and
// their unknown fields are still ignored, so that a newer client can use an older server.
type strictJSON string

// withStrictJSON replaces the codec under both of the names that connect gives it.
func withStrictJSON() connect.HandlerOption {
	return connect.WithHandlerOptions(connect.WithCodec(strictJSON("json")), connect.WithCodec(strictJSON("json; charset=utf-8")))
}

func (name strictJSON) Name() string { return string(name) }

func (strictJSON) Marshal(m any) ([]byte, error) { return protojson.Marshal(m.(proto.Message)) }

func (strictJSON) Unmarshal(data []byte, m any) error {
	if len(data) == 0 {
		return errors.New("the request is empty; send {} for one without fields")
	}
	return protojson.Unmarshal(data, m.(proto.Message))
}
