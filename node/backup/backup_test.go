package backup

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"
)

func read(data []byte) error {
	r, err := NewReader(bytes.NewReader(data))
	for err == nil {
		_, _, err = r.Next()
	}
	return err
}

func FuzzOnlyTheWholeFileIsAccepted(f *testing.F) {
	whole, err := os.ReadFile("../../cmd/consus/testdata/format1/all.backup")
	if err != nil || !errors.Is(read(whole), io.EOF) {
		f.Fatal(err, read(whole))
	}
	for i := range whole {
		flipped := bytes.Clone(whole)
		flipped[i] ^= 1
		f.Add(flipped)
		f.Add(whole[:i])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if errors.Is(read(data), io.EOF) && !bytes.Equal(data, whole) {
			t.Error("a damaged file was accepted")
		}
	})
}
