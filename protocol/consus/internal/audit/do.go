package audit

import (
	"cmp"
	"slices"
	"strconv"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// rerun is a Do as it must have run, on the store as of one version.
type rerun struct {
	*Auditor
	config  *config
	version uint64
	writes  map[*key]*wire.Record
	written []*key
}

func writes(op *consusv1.Operation, result *consusv1.Result) bool {
	return op.GetGet() == nil && (op.GetDeleteRange() == nil || result.Deleted > 0)
}

// done checks the answer to a Do against the commits before its version, and against the one at that version: rule 29.
func (a *Auditor) done(s *server, asked call, m *consusv1.DoResponse) {
	request := asked.GetDo()
	if request == nil || !a.isOrdered(m.Version) {
		return
	}
	for _, t := range a.sealedAt[m.Version] {
		a.outcome(t) // nobody need have stated it yet
	}
	ops := request.Else
	if m.Succeeded {
		ops = request.Then
	}
	if len(ops) != len(m.Results) {
		a.fail("bad results: %d for %d operations", len(m.Results), len(ops))
		return
	}
	r := &rerun{Auditor: a, config: s.config(), version: m.Version, writes: map[*key]*wire.Record{}}
	for i, op := range ops {
		if writes(op, m.Results[i]) {
			r.version, a.acknowledged = m.Version-1, max(a.acknowledged, m.Version)
		}
	}
	if len(request.If) == 0 && len(ops) == 1 && ops[0].GetAdd() != nil {
		r.checkShared(ops[0].GetAdd(), m.Results[0].Sum)
		return
	}
	if holds := !slices.ContainsFunc(request.If, r.fails); holds != m.Succeeded {
		a.fail("bad results: the conditions of the Do at version %d are %t", m.Version, holds)
	}
	for i, op := range ops {
		if want := r.run(op, m.Results[i].Next); want != spellResult(op, m.Results[i]) {
			a.fail("bad results: operation %d of the Do at version %d gives %q, not %q", i+1, m.Version, spellResult(op, m.Results[i]), want)
		}
	}
	r.checkWrites(m.Version, request.After)
}

func spellResult(op *consusv1.Operation, result *consusv1.Result) string {
	if op.GetDeleteRange() != nil {
		return strconv.FormatUint(result.Deleted, 10)
	}
	return string(result.Value)
}

func (r *rerun) table(name string) uint32 {
	return cluster.TableNamed(r.config.Config, cmp.Or(name, cluster.Default)).GetId()
}

func (r *rerun) keyOf(table string, name []byte) *key {
	return r.key(cluster.StoredKey(r.table(table), name))
}

func (r *rerun) get(k *key) *wire.Record { return cmp.Or(r.writes[k], k.asOf(r.version)) }

func (r *rerun) put(k *key, record *wire.Record) {
	if r.writes[k] == nil {
		r.written = append(r.written, k)
	}
	r.writes[k] = record
}

func (r *rerun) fails(c *consusv1.Condition) bool {
	record := r.get(r.keyOf(c.Table, c.Key))
	switch test := c.Test.(type) {
	case *consusv1.Condition_Version:
		return record.GetPresent() && record.Version != test.Version || !record.GetPresent() && test.Version != 0
	case *consusv1.Condition_Value:
		return !record.GetPresent() || record.Value != string(test.Value)
	}
	return record.GetPresent() == c.GetAbsent()
}

func numberOf(record *wire.Record) int64 {
	number, _ := strconv.ParseInt(record.GetValue(), 10, 64) // a missing key is 0
	return number
}

// run returns an operation's result as text. A range that is deleted ends where the answer says that it stopped.
func (r *rerun) run(op *consusv1.Operation, stopped []byte) string {
	switch op := op.Operation.(type) {
	case *consusv1.Operation_Get:
		return r.get(r.keyOf(op.Get.Table, op.Get.Key)).GetValue()
	case *consusv1.Operation_Put_:
		r.put(r.keyOf(op.Put.Table, op.Put.Key), &wire.Record{Present: true, Value: string(op.Put.Value)})
	case *consusv1.Operation_Delete:
		r.put(r.keyOf(op.Delete.Table, op.Delete.Key), &wire.Record{})
	case *consusv1.Operation_Add_:
		k := r.keyOf(op.Add.Table, op.Add.Key)
		r.put(k, &wire.Record{Present: true, Value: strconv.FormatInt(numberOf(r.get(k))+op.Add.Amount, 10)})
		return r.get(k).Value
	case *consusv1.Operation_DeleteRange_:
		d, deleted := op.DeleteRange, 0
		for k := range r.keysOf(r.table(d.Table), &consusv1.KeyRange{Start: d.Start, End: d.End, Prefix: d.Prefix}) {
			if r.get(k).GetPresent() && (len(stopped) == 0 || cluster.ClientKey(k.name) < string(stopped)) {
				r.put(k, &wire.Record{})
				deleted++
			}
		}
		return strconv.Itoa(deleted)
	}
	return ""
}

func (r *rerun) checkWrites(version, after uint64) {
	if len(r.written) == 0 {
		return
	}
	commits := r.between(version-1, version)
	same := len(commits) == 1 && len(commits[0].log.Writes) == len(r.written) && version > after
	for _, k := range r.written {
		same = same && commits[0].writeOf(k) != nil && k.asOf(version).Present == r.writes[k].Present && k.asOf(version).Value == r.writes[k].Value
	}
	if !same {
		r.fail("bad results: version %d does not have the writes of its Do, or is not above %d", version, after)
	}
}

// checkShared takes an add that may have shared its transaction. The others added amounts of the same sign, as far as simulations go.
func (r *rerun) checkShared(add *consusv1.Operation_Add, sum int64) {
	k := r.keyOf(add.Table, add.Key)
	before, after := numberOf(k.asOf(r.version)), k.asOf(r.version+1)
	if low, high := min(before, numberOf(after)), max(before, numberOf(after)); after.GetVersion() != r.version+1 || min(sum, sum-add.Amount) < low || max(sum, sum-add.Amount) > high {
		r.fail("bad results: an add of %d gives %d, and version %d took key %s from %d to %d", add.Amount, sum, r.version+1, k, before, numberOf(after))
	}
}
