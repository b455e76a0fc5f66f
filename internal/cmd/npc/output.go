package main

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/mlalm-go/mlalm/internal/support/atomicfile"
)

// checkOutputs finds, before any work is done, the paths that could not be
// written or that would overwrite another of the command's files.
func (c *command) checkOutputs() error {
	if !c.team.Leads() {
		return nil
	}
	const inputs = 3
	files := []struct{ flag, path string }{
		{"-data", c.data}, {"-labels", c.labels}, {"-model", c.model},
		{"-checkpoint", c.checkpoint}, {"-out", c.out}, {"-plot", c.plot}, {"-predict", c.predict},
	}
	for i, file := range files {
		if i < inputs || file.path == "" {
			continue
		}
		for _, other := range files[:i] {
			if other.path != "" && sameFile(file.path, other.path) {
				return fmt.Errorf("%s and %s name the same file, %s", other.flag, file.flag, file.path)
			}
		}
		if err := atomicfile.Check(file.path); err != nil {
			return fmt.Errorf("%s %s cannot be written: %w", file.flag, file.path, err)
		}
	}
	return nil
}

// sameFile also compares files that do not exist yet.
func sameFile(a, b string) bool {
	same := func(a, b string) bool {
		infoA, errA := os.Stat(a)
		infoB, errB := os.Stat(b)
		return errA == nil && errB == nil && os.SameFile(infoA, infoB)
	}
	return same(a, b) || (filepath.Base(a) == filepath.Base(b) && same(filepath.Dir(a), filepath.Dir(b)))
}

// write has rank 0 replace the file at path, unless path is empty.
func (c *command) write(path string, encode func() ([]byte, error)) error {
	if path == "" || !c.team.Leads() {
		return nil
	}
	data, err := encode()
	if err != nil {
		return err
	}
	return atomicfile.Write(path, data)
}
