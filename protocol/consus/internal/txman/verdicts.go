package txman

import (
	"iter"
	"slices"
	"time"

	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/wire"
)

// verdict is all that is kept of a finished transaction.
type verdict struct {
	outcome wire.Outcome
	// issued is false for an id known only from a query. Until its gateway has passed it,
	// a mark there would doom transactions yet to come.
	issued bool
	at     time.Duration
}

// verdicts holds them by id. A busy server has hundreds of thousands. They come and go nearly in the
// order of their stream, so each stream has one array, in which the garbage collector has nothing to follow.
type verdicts struct {
	streams ordered.Map[wire.StreamID, *[]kept]
	count   int
}

type kept struct {
	rest [wire.IDSize - wire.StreamSize]byte // of its id
	verdict
}

func (vs *verdicts) of(stream wire.StreamID) []kept {
	if all, ok := vs.streams.Get(stream); ok {
		return *all
	}
	return nil
}

// search returns the place of the first that is not below a bound, which starts with their stream.
func search(all []kept, bound wire.TxnID) (place int, found bool) {
	rest := string(bound[wire.StreamSize:])
	if len(all) == 0 || string(all[len(all)-1].rest[:]) < rest {
		return len(all), false
	}
	return slices.BinarySearchFunc(all, rest, func(k kept, rest string) int {
		switch {
		case string(k.rest[:]) < rest:
			return -1
		case string(k.rest[:]) == rest:
			return 0
		}
		return 1
	})
}

func (vs *verdicts) get(id wire.TxnID) (verdict, bool) {
	all := vs.of(id.Stream())
	if place, found := search(all, id); found {
		return all[place].verdict, true
	}
	return verdict{}, false
}

func (vs *verdicts) set(id wire.TxnID, v verdict) {
	all, ok := vs.streams.Get(id.Stream())
	if !ok {
		all = new([]kept)
		vs.streams.Set(id.Stream(), all)
	}
	place, found := search(*all, id)
	if !found {
		*all = slices.Insert(*all, place, kept{})
		copy((*all)[place].rest[:], id[wire.StreamSize:])
		vs.count++
	}
	(*all)[place].verdict = v
}

// dropFirst deletes the lowest of a stream.
func (vs *verdicts) dropFirst(stream wire.StreamID) {
	all, _ := vs.streams.Get(stream)
	if *all, vs.count = (*all)[1:], vs.count-1; len(*all) == 0 {
		vs.streams.Delete(stream)
	}
}

// from yields those of one stream, from a bound that starts with it. They must not change meanwhile.
func (vs *verdicts) from(bound wire.TxnID) iter.Seq2[wire.TxnID, verdict] {
	return func(yield func(wire.TxnID, verdict) bool) {
		stream := bound.Stream()
		all := vs.of(stream)
		place, _ := search(all, bound)
		for _, k := range all[place:] {
			if !yield(wire.TxnID(string(stream)+string(k.rest[:])), k.verdict) {
				return
			}
		}
	}
}

// firsts returns the lowest id of each stream.
func (vs *verdicts) firsts() (ids []wire.TxnID) {
	for stream, all := range vs.streams.From("") {
		ids = append(ids, wire.TxnID(string(stream)+string((*all)[0].rest[:])))
	}
	return ids
}
