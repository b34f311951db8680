package consus_test

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"fmt"
	"go/token"
	"go/types"
	"io"
	"os"
	"slices"
	"testing"

	"golang.org/x/tools/go/gcexportdata"
	"golang.org/x/tools/go/packages"
)

// apidiff does not look into a type that has moved behind an alias, or into the constants of one. So this
// holds each that sim has released to the same baseline.
func TestTypesBehindAliasesKeepWhatWasReleased(t *testing.T) {
	then, now := released(t, module+"sim").Scope(), load(t, packages.NeedTypes, "./sim")[0].Types.Scope()
	for _, name := range then.Names() {
		if !token.IsExported(name) {
			continue
		}
		kept := promises(now.Lookup(name))
		for _, promise := range promises(then.Lookup(name)) {
			if !slices.Contains(kept, promise) {
				t.Errorf("sim.%s has lost %s", name, promise)
			}
		}
	}
}

// released returns a package as the baseline has it.
func released(t *testing.T, path string) *types.Package {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	packed, err := os.ReadFile(".ci/api.baseline.gz")
	check(err)
	unpacked, err := gzip.NewReader(bytes.NewReader(packed))
	check(err)
	data, err := io.ReadAll(unpacked)
	check(err)
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	check(err)
	entry, err := archive.Open(path + ".x")
	check(err)
	p, err := gcexportdata.Read(entry, token.NewFileSet(), map[string]*types.Package{}, path)
	check(err)
	return p
}

// promises spells out what a program may rely on in a type or a constant.
func promises(object types.Object) []string {
	switch o := object.(type) {
	case *types.Const:
		return []string{"the value " + o.Val().ExactString()}
	case *types.TypeName:
		return promisesOfType(o.Type())
	}
	return nil
}

// spell leaves out which of the simulator's packages a name is from.
func spell(t types.Type) string {
	return types.TypeString(t, func(p *types.Package) string {
		if matches(p.Path(), module+"sim/...") {
			return ""
		}
		return p.Path()
	})
}

func promisesOfType(t types.Type) (list []string) {
	if fields, ok := t.Underlying().(*types.Struct); ok {
		for i := range fields.NumFields() {
			if field := fields.Field(i); field.Exported() {
				list = append(list, fmt.Sprint(field.Name(), " ", spell(field.Type()), " ", fields.Tag(i)))
			}
		}
	} else {
		list = append(list, spell(t.Underlying()))
	}
	for _, receiver := range []types.Type{t, types.NewPointer(t)} {
		for method := range types.NewMethodSet(receiver).Methods() {
			if method.Obj().Exported() {
				list = append(list, fmt.Sprintf("(%s) %s %s", spell(receiver), method.Obj().Name(), spell(method.Type())))
			}
		}
	}
	if types.Comparable(t) {
		list = append(list, "==")
	}
	return list
}
