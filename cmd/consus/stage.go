package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// writeTogether has write make files in a hidden folder, and moves them into dir once all are whole.
// So neither a failure nor a kill leaves anything that stands in the way of another try.
func writeTogether(dir string, write func(stage string) error) (err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	stage, err := os.MkdirTemp(dir, ".unfinished-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(stage)) }()
	if err := write(stage); err != nil {
		return fmt.Errorf("nothing was written to %s: %w", dir, err)
	}
	entries, err := os.ReadDir(stage)
	if err != nil {
		return err
	}
	var moved []string
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if err = checkUnused(dir, entry.Name(), ""); err == nil {
			err = os.Rename(filepath.Join(stage, entry.Name()), path)
		}
		if err != nil {
			break
		}
		moved = append(moved, path)
	}
	if err = cmp.Or(err, syncFolder(dir)); err != nil {
		for _, path := range moved {
			err = errors.Join(err, os.RemoveAll(path))
		}
	}
	return err
}

// syncFolder makes the names in a folder durable.
func syncFolder(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
