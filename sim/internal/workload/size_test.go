package workload

import (
	"strconv"
	"testing"
)

func TestValuesVaryInSizeAndDamageShows(t *testing.T) {
	load, sizes := Workload{ValueBytes: 1000}, map[int]bool{}
	for i := range 100 {
		text := strconv.Itoa(i + 1)
		value := load.padValue(text)
		sizes[len(value)] = true
		if len(value) > 1000 || load.unpadValue(value) != text || parseValue(load.unpadValue(value+filler)) != garbage {
			t.Errorf("%s became %q", text, value)
		}
	}
	if len(sizes) < 30 || !sizes[1000] {
		t.Errorf("the sizes are %v", sizes)
	}
}
