// Codecs is a buf plugin that runs vtprotobuf, which writes codecs that need no reflection.
// vtprotobuf knows nothing of editions, so each file is shown to it as proto3. That is the same
// encoding, as long as the file gives its fields implicit presence.
package main

import (
	"fmt"
	"io"
	"os"

	_ "github.com/planetscale/vtprotobuf/features/marshal"
	_ "github.com/planetscale/vtprotobuf/features/size"
	_ "github.com/planetscale/vtprotobuf/features/unmarshal"
	"github.com/planetscale/vtprotobuf/generator"
	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/pluginpb"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run() error {
	input, err := io.ReadAll(os.Stdin)
	if err != nil {
		return err
	}
	request := &pluginpb.CodeGeneratorRequest{}
	if err := proto.Unmarshal(input, request); err != nil {
		return err
	}
	request.FileToGenerate = []string{"consus/internal/wire/config.proto", "consus/internal/wire/wire.proto"}
	for _, file := range request.ProtoFile {
		file.Syntax, file.Edition, file.Options.Features = proto.String("proto3"), nil, nil
	}
	plugin, err := protogen.Options{}.New(request)
	if err != nil {
		return err
	}
	config := &generator.Config{Poolable: generator.NewObjectSet(), PoolableExclude: generator.NewObjectSet()}
	codecs, err := generator.NewGenerator(plugin, []string{"marshal", "unmarshal", "size"}, config)
	if err != nil {
		return err
	}
	codecs.Generate()
	plugin.SupportedFeatures |= uint64(pluginpb.CodeGeneratorResponse_FEATURE_SUPPORTS_EDITIONS)
	plugin.SupportedEditionsMinimum, plugin.SupportedEditionsMaximum = descriptorpb.Edition_EDITION_PROTO2, descriptorpb.Edition_EDITION_2023
	output, err := proto.Marshal(plugin.Response())
	if err == nil {
		_, err = os.Stdout.Write(output)
	}
	return err
}
