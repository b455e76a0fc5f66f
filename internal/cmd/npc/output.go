package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/mlalm-go/mlalm/internal/support/atomicfile"
)

// checkOutputs finds, before any work is done, the paths that could not be
// written or that would overwrite another of the command's files.
func (c *command) checkOutputs() error {
	if !c.team.leads() {
		return nil
	}
	const inputs = 3
	files := []struct{ flag, path string }{
		{"-data", c.data}, {"-labels", c.labels}, {"-model", c.model},
		{"-checkpoint", c.checkpoint}, {"-out", c.out}, {"-plot", c.plot},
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
		if err := checkWritable(file.path); err != nil {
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

func checkWritable(path string) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	info, err := os.Stat(path)
	switch {
	case err == nil && info.IsDir():
		return errors.New("it is a folder")
	case err == nil && !info.Mode().IsRegular():
		return nil // a device or a pipe, which is written in place
	}
	// An atomic write needs a new file in the same folder.
	probe, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*.tmp")
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("the folder %s does not exist", filepath.Dir(path))
	case err != nil:
		return errors.Unwrap(err) // without the probe's name
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

// write has rank 0 replace the file at path, unless path is empty.
func (c *command) write(path string, encode func() ([]byte, error)) error {
	if path == "" || !c.team.leads() {
		return nil
	}
	data, err := encode()
	if err != nil {
		return err
	}
	return atomicfile.Write(path, data)
}
