package main

import "testing"

func TestEveryMutantStillFitsTheCode(t *testing.T) {
	mutants, err := load()
	if err != nil || len(mutants) < 20 {
		t.Fatalf("%d mutants: %v", len(mutants), err)
	}
	for _, m := range mutants {
		if sources, err := m.sources("../../.."); err != nil || len(sources) == 0 {
			t.Errorf("%s: %v", m.Name, err)
		}
	}
}
