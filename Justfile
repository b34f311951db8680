# List the tasks.
default:
    @just --list

# Run the tests.
test:
    go test ./...

# Run all that CI runs.
ci:
    .ci/run

# Lint everything.
lint:
    go tool -modfile=.ci/tools/lint/go.mod golangci-lint run ./...

# Rebuild the code that comes from .proto files.
generate:
    go tool -modfile=.ci/tools/proto/go.mod buf generate

# Run swarm seeds on all cores.
fuzz runs="100000" seed="1":
    go run ./cmd/consus sim fuzz --runs {{quote(runs)}} --seed {{quote(seed)}} --every-probe

# Plant each bug in turn, and count the seeds that it takes to catch it.
mutants *names:
    go run ./scenarios/internal/mutants {{names}}

# Fuzz the readers of history files and of messages.
fuzz-readers time="1m":
    go test ./checker/jepsen -run '^$' -fuzz FuzzRead -fuzztime {{quote(time)}}
    go test ./protocol -run '^$' -fuzz FuzzDecode -fuzztime {{quote(time)}}

# Time the checker and the simulator.
bench:
    go test ./checker -run '^$' -bench . -benchtime 1x
    go test ./scenarios -run '^$' -bench . -benchtime 500x
