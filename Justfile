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

# List the blocks of the protocol that no seed of a campaign reaches.
unreached runs="2000" scenario="swarm":
    go run ./scenarios/internal/unreached {{quote(scenario)}} --runs {{quote(runs)}}

# Measure real servers under too many clients, large requests, background work, snapshots, watches and a data center that joins. It takes about 35 minutes; run nothing else meanwhile.
load time="12s":
    go test ./cmd/consus -run TestUnderLoad -count 1 -v -timeout 0 -load {{quote(time)}}

# Kill, stop, partition and overload nine real servers, with some large values, and check the history.
torture time="1m":
    go test ./cmd/consus -run TestTorture -count 1 -v -timeout 0 -torture {{quote(time)}}

# Regenerate docs/evaluation.md, or some of its parts. It takes about 25 minutes; run nothing else meanwhile.
eval *parts:
    cd cmd/consus/internal/eval && go run . {{parts}}

# Build a release archive for each platform, and a container image for each of Linux, in dist/.
dist version=`git describe --tags --always 2>/dev/null || echo dev`:
    .ci/dist {{quote(version)}}

# Make the public API of this commit the one that later ones must keep.
baseline:
    go tool -modfile=.ci/tools/api/go.mod apidiff -m -w .ci/api.baseline example.com/consus
    gzip -9nf .ci/api.baseline

# Fuzz the readers of history files, messages, greetings and backups.
fuzz-readers time="1m":
    go test ./checker/jepsen -run '^$' -fuzz FuzzRead -fuzztime {{quote(time)}}
    go test ./protocol -run '^$' -fuzz FuzzDecode -fuzztime {{quote(time)}}
    go test ./node -run '^$' -fuzz FuzzHello -fuzztime {{quote(time)}}
    go test ./node/backup -run '^$' -fuzz FuzzOnlyTheWhole -fuzztime {{quote(time)}}

# Time the checker and the simulator.
bench:
    go test ./checker -run '^$' -bench . -benchtime 1x
    go test ./scenarios -run '^$' -bench Swarm -benchtime 500x
