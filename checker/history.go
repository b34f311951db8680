// Package checker judges whether a history of transactions is strictly
// serializable. Histories go in and verdicts come out; it knows no protocol.
//
// There are three judges. The dependency graph takes near-linear time and names the anomaly,
// but can pass a history only if the order of each key's writes is known. Porcupine searches
// for a serial order, with one whole transaction as one operation; it can judge anything, but
// may run out of budget. The walk goes through the history once, and suits long ones with few clients.
package checker

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/anishathalye/porcupine"
)

// Key names a register or a list.
type Key int

// Value is what a register holds, or an element of a list.
type Value int64

// Nil is what every register starts with.
const Nil Value = 0

// OpKind says what an operation does.
type OpKind uint8

// A key takes either Read and Write, or ReadList and Append.
const (
	Read OpKind = iota
	Write
	ReadList
	Append
)

// Op is one step of a transaction. The elements appended to one list must differ.
type Op struct {
	Kind  OpKind
	Key   Key
	Value Value
	List  []Value
}

// Status is how a transaction ended, as far as its client knows.
type Status uint8

// An Unknown transaction may take effect at any time after its call, or never.
// If it does, its reads held.
const (
	Committed Status = iota
	Aborted
	Unknown
)

// Txn is one transaction.
type Txn struct {
	// Name is how messages refer to it. If it is empty they use its position.
	Name    string
	Process int
	// Call and Return order it in real time. Equal stamps count as concurrent.
	Call, Return int64
	Status       Status
	Ops          []Op
	// Version, if not zero, is the store's claim of where its writes come
	// among the other writes of their keys.
	Version uint64
	// Input and Output take the place of Ops in a history that has a Model.
	Input, Output any
}

// History is all that the clients saw.
type History struct {
	Txns []Txn
	// KeyNames and ValueNames, if set, hold the text of each Key and Value.
	KeyNames, ValueNames []string
	// SpellKey, if set, takes the place of KeyNames.
	SpellKey func(Key) string
	// Model, if set, says what the operations must do, and the history must be linearizable by it.
	// Its Step gets a nil output for an operation of unknown outcome. If it refuses that, the operation had no effect.
	Model *porcupine.Model
}

func (h *History) txnName(i int) string {
	if name := h.Txns[i].Name; name != "" {
		return name
	}
	return "T" + strconv.Itoa(i)
}

func (h *History) keyName(k Key) string {
	if h.SpellKey != nil {
		return h.SpellKey(k)
	}
	if h.KeyNames != nil {
		return h.KeyNames[k]
	}
	return strconv.Itoa(int(k))
}

func (h *History) valueName(v Value) string {
	switch {
	case v == Nil:
		return "nil"
	case h.ValueNames != nil:
		return h.ValueNames[v]
	}
	return strconv.FormatInt(int64(v), 10)
}

func (h *History) listName(list []Value) string {
	const shown = 8
	var names []string
	if len(list) > shown {
		names, list = []string{"…"}, list[len(list)-shown:]
	}
	for _, v := range list {
		names = append(names, h.valueName(v))
	}
	return "[" + strings.Join(names, " ") + "]"
}

// Describe returns the operations of transaction i in words.
func (h *History) Describe(i int) string {
	if h.Model != nil {
		return describeCall(h.Model, h.Txns[i])
	}
	var parts []string
	for _, op := range h.Txns[i].Ops {
		key := h.keyName(op.Key)
		switch op.Kind {
		case Read:
			parts = append(parts, fmt.Sprintf("read %s: %s", key, h.valueName(op.Value)))
		case ReadList:
			parts = append(parts, fmt.Sprintf("read %s: %s", key, h.listName(op.List)))
		case Write:
			parts = append(parts, fmt.Sprintf("write %s: %s", key, h.valueName(op.Value)))
		case Append:
			parts = append(parts, fmt.Sprintf("append to %s: %s", key, h.valueName(op.Value)))
		}
	}
	return strings.Join(parts, ", ")
}
