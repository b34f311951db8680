# `just generate` runs this. The first two plugins come from modules that the product
# already needs, so generated code always matches its runtime.
version: v2
plugins:
  - local: [go, run, google.golang.org/protobuf/cmd/protoc-gen-go]
    out: protocol
    opt: paths=source_relative
  - local: [go, run, connectrpc.com/connect/cmd/protoc-gen-connect-go]
    out: node/internal
    opt: [module=example.com/consus/protocol/consus/consusv1, simple]
  - local: [go, run, -C, .ci/tools/proto, ./codecs]
    out: protocol
    opt: paths=source_relative
    strategy: all
