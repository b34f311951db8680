package workload

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"

	"github.com/anishathalye/porcupine"

	"example.com/consus/checker"
	"example.com/consus/protocol"
)

// Model is a workload that a system brings: its operations, and what they must do.
type Model struct {
	name   string
	spec   porcupine.Model
	next   func(Turn) any
	decode func(text string) (any, error)
}

// Turn is what a Model's next operation may depend on.
type Turn struct {
	// Chance must be its only source of chance.
	Chance *rand.Rand
	// Client numbers the clients from 0, and Key is drawn from the workload's keys.
	Client, Key int
	// Fresh is a number above zero that no other turn of the run has.
	Fresh int
}

// NewModel is sim.NewModel.
func NewModel[Input any](name string, next func(Turn) Input, spec porcupine.Model) Model {
	return Model{name: name, spec: spec, next: func(t Turn) any { return next(t) }, decode: func(text string) (any, error) {
		var input Input
		decoder := json.NewDecoder(strings.NewReader(text))
		decoder.DisallowUnknownFields()
		err := decoder.Decode(&input)
		if err == nil && decoder.More() {
			err = errors.New("there is more after the first value")
		}
		return input, err
	}}
}

// call is an operation of a Model, and its text in a script.
type call struct {
	input any
	text  string
}

// draw refuses an operation that a replay file could not give back.
func (m *Model) draw(t Turn) []op {
	input := m.next(t)
	text, err := json.Marshal(input)
	var ops []op
	if err == nil {
		ops, err = m.parse(string(text))
	}
	if err != nil || !reflect.DeepEqual(ops[0].call.input, input) {
		panic(fmt.Sprintf("an operation of model %s does not come back the same from JSON; are its fields exported? It is %#v", m.name, input))
	}
	return ops
}

func (m *Model) parse(text string) ([]op, error) {
	input, err := m.decode(text)
	if err != nil {
		return nil, fmt.Errorf("an operation of model %s should be one JSON value, and %.80q is not right: %w", m.name, text, err)
	}
	return []op{{call: &call{input, text}}}, nil
}

// call runs an attempt at the operation of a Model.
func (a *attempt) call() {
	w := a.worker
	w.attempt, a.txn.Input, a.commitAt = a, w.job.ops[0].call.input, a.began
	a.announce("")
	a.do(Request{Kind: Call, Input: a.txn.Input, Retries: w.job.retries}, func(reply Reply) {
		protocol.Assert(reply.Output != nil, "a Call that succeeds has an Output, since nil tells the model that the outcome is unknown")
		a.txn.Output = reply.Output
		a.end(checker.Committed, false)
	})
}
