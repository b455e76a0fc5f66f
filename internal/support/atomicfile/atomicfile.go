// Package atomicfile replaces files so that a crash leaves the old content or
// the new, never a mixture. Windows does not promise that of a rename.
package atomicfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
)

// Write stores data at path through a temporary file in the same folder. In all
// else it acts as [os.WriteFile] does: it follows links, keeps a file's owner and
// permissions, and refuses one that is read-only. A stream of the process, such
// as /dev/stdout, is added to.
func Write(path string, data []byte) error {
	if stream := Stream(path); stream != nil {
		_, err := stream.Write(data)
		return err
	}
	d, err := open(path)
	if err != nil {
		return &fs.PathError{Op: "write", Path: path, Err: err}
	}
	if d.temporary == nil {
		file, err := os.OpenFile(d.path, os.O_WRONLY|d.flag, 0)
		if err != nil {
			return err
		}
		_, err = file.Write(data)
		return errors.Join(err, file.Close())
	}
	_, err = d.temporary.Write(data)
	if err = errors.Join(err, d.temporary.Sync(), d.temporary.Close()); err == nil {
		err = os.Rename(d.temporary.Name(), d.path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(d.temporary.Name()))
	}
	// Syncing the folder makes the rename durable. Not every system can.
	if folder, err := os.Open(filepath.Dir(d.path)); err == nil {
		_ = folder.Sync()
		_ = folder.Close()
	}
	return nil
}

// Check returns the reason for which Write would fail at once. It changes nothing.
func Check(path string) error {
	if Stream(path) != nil {
		return nil
	}
	d, err := open(path)
	if err != nil || d.temporary == nil {
		return err
	}
	return errors.Join(d.temporary.Close(), os.Remove(d.temporary.Name()))
}

// Stream returns standard output or standard error if path leads to it, and otherwise nil.
func Stream(path string) *os.File {
	info, err := os.Stat(path)
	for _, stream := range []*os.File{os.Stdout, os.Stderr} {
		if own, ownErr := stream.Stat(); err == nil && ownErr == nil && os.SameFile(info, own) {
			return stream
		}
	}
	return nil
}

// destination is a file that a temporary one will replace or, failing that, one to open with a flag.
type destination struct {
	path      string
	temporary *os.File
	flag      int
}

var descriptor = regexp.MustCompile(`^(/dev|/proc/\d+(/task/\d+)?)/fd/\d+$`)

func open(path string) (d destination, err error) {
	if d.path, err = follow(path); err != nil {
		return d, err
	}
	old, err := os.Stat(d.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		d.temporary, err = createBeside(d.path, 0o666)
		return d, cause(err)
	case err != nil:
		return d, cause(err)
	case old.IsDir():
		return d, errors.New("it is a folder")
	case !old.Mode().IsRegular() || descriptor.MatchString(d.path): // a device, a pipe or an open file must not be replaced
		d.flag = os.O_APPEND
		return d, nil
	}
	probe, err := os.OpenFile(d.path, os.O_WRONLY, 0)
	if err != nil {
		return d, cause(err)
	}
	_ = probe.Close() // nothing was written
	if d.temporary, err = createBeside(d.path, 0o600); errors.Is(err, fs.ErrPermission) {
		d.flag = os.O_TRUNC // the folder takes no new file
		return d, nil
	} else if err != nil {
		return d, cause(err)
	}
	// Not every file system has owners and modes, and only root may give a file away.
	copyOwner(d.temporary, old)
	_ = d.temporary.Chmod(old.Mode().Perm())
	return d, nil
}

// follow returns where path's links lead, even if nothing is there yet.
func follow(path string) (string, error) {
	const mostLinks = 40
	for range mostLinks {
		written, name := filepath.Split(path)
		folder, err := filepath.EvalSymlinks(written + ".")
		if errors.Is(err, fs.ErrNotExist) {
			return "", missingFolder(filepath.Clean(written))
		} else if err != nil {
			return "", cause(err)
		}
		path = filepath.Join(folder, name)
		target, err := os.Readlink(path)
		if err != nil || descriptor.MatchString(path) {
			return path, nil
		}
		if path = target; !filepath.IsAbs(target) {
			path = folder + string(filepath.Separator) + target // Join would undo ".." before the links
		}
	}
	return "", errors.New("too many links")
}

type missingFolder string

func (m missingFolder) Error() string { return fmt.Sprintf("the folder %s does not exist", string(m)) }
func (missingFolder) Unwrap() error   { return fs.ErrNotExist }

func createBeside(path string, mode fs.FileMode) (*os.File, error) {
	name := fmt.Sprintf(".%.50s.%s.tmp", filepath.Base(path), rand.Text()[:8])
	return os.OpenFile(filepath.Join(filepath.Dir(path), name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
}

// cause drops the name of a file that the caller never asked for.
func cause(err error) error {
	if named, ok := errors.AsType[*fs.PathError](err); ok {
		return named.Err
	}
	return err
}
