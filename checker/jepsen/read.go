// Package jepsen reads and writes the histories of the Jepsen test framework.
package jepsen

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"olympos.io/encoding/edn"

	"example.com/consus/checker"
)

// Model says what the operations of a history mean.
type Model string

// A cas-register history has no transactions. In any model a value may be a pair, as Jepsen's independent
// tests write it: the name of an instance, and the operation on that one.
const (
	ListAppend  Model = "list-append"
	RWRegister  Model = "rw-register"
	CASRegister Model = "cas-register"
)

const nemesis = "nemesis"

// longAgo comes before the first event.
const longAgo = -1

type reader struct {
	model     Model
	history   *checker.History
	keys      map[string]checker.Key
	values    map[string]checker.Value
	threads   map[string]int
	open      map[string]int // the transaction that each process has under way
	offsets   []int          // where each transaction was last spoken of
	instances map[int]string // what each open transaction was invoked on, if its value was a pair
	events    int64

	spellsOut, foundNil bool
}

// Read parses a history in EDN or JSON. The order of the file is real time.
// An error gives the file's name, line and column.
//
// Registers start with the value spelled initial. If that is empty they start
// as nil, except in a history for Knossos's multi-register model: one whose
// transactions spell out read and write, and never find nil. That model takes its
// first state from outside the file, and Knossos's own histories start at 0.
// Any start but nil shows as last transactions named InitialState, one for each key.
func Read(name string, data []byte, model Model, initial string) (*checker.History, error) {
	if model != ListAppend && model != RWRegister && model != CASRegister {
		return nil, fmt.Errorf("unknown model %q; choose from %s, %s, %s", model, ListAppend, RWRegister, CASRegister)
	}
	if len(data) > MaxFileSize {
		return nil, fmt.Errorf("%s: the file is larger than the limit of %d bytes", name, MaxFileSize)
	}
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	r := &reader{
		model: model, history: &checker.History{KeyNames: []string{}, ValueNames: []string{"nil"}},
		keys: map[string]checker.Key{}, values: map[string]checker.Value{"nil": checker.Nil}, threads: map[string]int{}, open: map[string]int{}, instances: map[int]string{},
	}
	err = (&splitter{data: data}).each(func(offset int, text []byte) error {
		e, err := decode(text)
		if err == nil {
			err = r.take(offset, e)
		}
		if r.events++; err != nil {
			return place{offset, err}
		}
		return nil
	})
	if err == nil {
		err = r.checkAppends()
	}
	if at, ok := errors.AsType[place](err); ok {
		before := data[:at.offset]
		return nil, fmt.Errorf("%s:%d:%d: %w", name, 1+bytes.Count(before, []byte("\n")), at.offset-bytes.LastIndexByte(before, '\n'), at.error)
	}
	if initial == "" && r.model == RWRegister && r.spellsOut && !r.foundNil {
		initial = "0"
	}
	succeeded := slices.ContainsFunc(r.history.Txns, func(t checker.Txn) bool { return t.Status == checker.Committed })
	if initial != "" && initial != "nil" && model != ListAppend && succeeded {
		r.startWith(initial)
	}
	return r.history, err
}

// InitialState names the transaction that gives registers their first value.
const InitialState = "the initial state"

func (r *reader) startWith(text string) {
	value, _ := intern(edn.Symbol(text), r.values, &r.history.ValueNames) // a symbol is spelled as it is
	txn := checker.Txn{Name: InitialState, Process: len(r.threads), Call: longAgo - 1, Return: longAgo - 1}
	for key := range r.history.KeyNames { // one for them all would keep the keys from being judged apart
		txn.Ops = []checker.Op{{Kind: checker.Write, Key: checker.Key(key), Value: value}}
		r.history.Txns = append(r.history.Txns, txn)
	}
}

var statuses = map[string]checker.Status{"invoke": checker.Unknown, "ok": checker.Committed, "fail": checker.Aborted, "info": checker.Unknown}

func (r *reader) take(offset int, e event) error {
	if word(e.Process) == nemesis {
		return nil
	}
	kind := word(e.Type)
	status, ok := statuses[kind]
	if !ok {
		return fmt.Errorf("the event's type should be invoke, ok, fail or info, not %.40v", fmt.Sprint(e.Type))
	}
	process, err := spell(e.Process)
	if err != nil {
		return fmt.Errorf("process: %w", err)
	}
	i, isOpen := r.open[process]
	if kind == "invoke" || !isOpen {
		i = r.begin(process, kind == "invoke")
	}
	txn := &r.history.Txns[i]
	if r.open[process] = i; kind != "invoke" {
		delete(r.open, process)
	}
	txn.Status, txn.Return, r.offsets[i] = status, r.events, offset
	if txn.Name = fmt.Sprint("op ", r.events); e.Index != nil {
		txn.Name = fmt.Sprintf("op %.20v", fmt.Sprint(e.Index))
	}
	// Only an ok can be trusted for what was read. Anything else keeps the
	// writes that were invoked.
	reads := word(e.F) == "read" || word(e.F) == "r"
	bare := isOpen && r.model == CASRegister && e.Value == nil && e.badValue == nil && !reads
	if kind == "invoke" || kind == "ok" && !bare || !isOpen && e.Value != nil {
		txn.Ops, err = r.ops(i, e, kind == "ok")
	}
	if kind != "invoke" {
		delete(r.instances, i)
	}
	return err
}

// begin starts a transaction. One that was never invoked may have begun at any time.
func (r *reader) begin(process string, invoked bool) int {
	if _, ok := r.threads[process]; !ok {
		r.threads[process] = len(r.threads)
	}
	txn := checker.Txn{Process: r.threads[process], Call: longAgo}
	if invoked {
		txn.Call = r.events
	}
	r.history.Txns, r.offsets = append(r.history.Txns, txn), append(r.offsets, 0)
	return len(r.offsets) - 1
}

func (r *reader) ops(txn int, e event, withReads bool) ([]checker.Op, error) {
	if e.badValue != nil {
		return nil, fmt.Errorf("the value: %w", e.badValue)
	}
	instance, err := r.unpair(&e)
	if err != nil {
		return nil, fmt.Errorf("key: %w", err)
	}
	if instance = cmp.Or(instance, r.instances[txn]); instance != "" {
		r.instances[txn] = instance
	}
	if r.model == CASRegister {
		return r.registerOps(edn.Symbol(cmp.Or(instance, "register")), e, withReads)
	}
	steps, ok := e.Value.([]any)
	if !ok {
		return nil, fmt.Errorf("the value should be a list of operations, as model %s has them, not %.40v", r.model, fmt.Sprint(e.Value))
	}
	var ops []checker.Op
	for _, step := range steps {
		parts, _ := step.([]any)
		if len(parts) < 2 || len(parts) > 3 {
			return nil, fmt.Errorf("an operation should have a name, a key and a value, not %.40v", fmt.Sprint(step))
		}
		key := parts[1]
		if name, err := spell(key); err == nil && instance != "" {
			key = edn.Symbol(instance + "/" + name)
		}
		op, err := r.op(word(parts[0]), key, append(parts, nil)[2])
		if err != nil {
			return nil, err
		}
		r.spellsOut = r.spellsOut || word(parts[0]) == "read"
		r.foundNil = r.foundNil || withReads && op.Kind == checker.Read && op.Value == checker.Nil
		if reads := op.Kind == checker.Read || op.Kind == checker.ReadList; withReads || !reads {
			ops = append(ops, op)
		}
	}
	return ops, nil
}

// unpair takes the name of its instance off an event's value, if that is such a pair.
func (r *reader) unpair(e *event) (instance string, err error) {
	pair, _ := e.Value.([]any)
	if len(pair) != 2 {
		return "", nil
	}
	_, firstIsList := pair[0].([]any)
	_, secondIsList := pair[1].([]any)
	isPair := !firstIsList && secondIsList
	if r.model == CASRegister && word(e.F) != "cas" {
		isPair = true
	}
	if !isPair {
		return "", nil
	}
	e.Value = pair[1]
	return spell(pair[0])
}

func (r *reader) registerOps(register edn.Symbol, e event, withReads bool) ([]checker.Op, error) {
	if word(e.F) != "cas" {
		op, err := r.op(word(e.F), register, e.Value)
		if op.Kind == checker.Read && !withReads {
			return nil, err
		}
		return []checker.Op{op}, err
	}
	pair, _ := e.Value.([]any)
	if len(pair) != 2 {
		return nil, fmt.Errorf("the value of a cas should be the old value and the new, not %.40v", fmt.Sprint(e.Value))
	}
	read, readErr := r.op("read", register, pair[0])
	write, writeErr := r.op("write", register, pair[1])
	return []checker.Op{read, write}, errors.Join(readErr, writeErr)
}

func (r *reader) op(name string, key, value any) (op checker.Op, err error) {
	if op.Key, err = intern(key, r.keys, &r.history.KeyNames); err != nil {
		return op, fmt.Errorf("key: %w", err)
	}
	reads, lists := name == "r" || name == "read", r.model == ListAppend
	switch {
	case reads && lists:
		elements, ok := value.([]any)
		if !ok && value != nil {
			return op, fmt.Errorf("a read of a list should hold a list, not %.40v", fmt.Sprint(value))
		}
		op.Kind, op.List = checker.ReadList, make([]checker.Value, len(elements))
		for i := 0; i < len(elements) && err == nil; i++ {
			op.List[i], err = r.element(elements[i])
		}
	case name == "append" && lists:
		op.Kind = checker.Append
		op.Value, err = r.element(value)
	case reads:
		op.Value, err = intern(value, r.values, &r.history.ValueNames)
	case (name == "w" || name == "write") && !lists:
		op.Kind = checker.Write
		op.Value, err = intern(value, r.values, &r.history.ValueNames)
	default:
		err = fmt.Errorf("model %s has no operation %.40q", r.model, name)
	}
	return op, err
}

func (r *reader) element(v any) (checker.Value, error) {
	if v == nil {
		return checker.Nil, errors.New("a list cannot hold nil")
	}
	return intern(v, r.values, &r.history.ValueNames)
}

func intern[N ~int | ~int64](v any, numbers map[string]N, names *[]string) (N, error) {
	text, err := spell(v)
	n, ok := numbers[text]
	if !ok && err == nil {
		n = N(len(*names))
		numbers[text], *names = n, append(*names, text)
	}
	return n, err
}

// checkAppends refuses a history that the list-append model cannot speak of.
func (r *reader) checkAppends() error {
	appended := map[[2]int64]bool{}
	for i, txn := range r.history.Txns {
		for _, op := range txn.Ops {
			element := [2]int64{int64(op.Key), int64(op.Value)}
			if op.Kind != checker.Append || txn.Status == checker.Aborted {
				continue
			}
			if appended[element] {
				return errorAt(r.offsets[i], "%s is appended to key %s a second time, and this model needs the elements of a list to differ", r.history.ValueNames[op.Value], r.history.KeyNames[op.Key])
			}
			appended[element] = true
		}
	}
	return nil
}
