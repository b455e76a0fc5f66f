//go:build unix

package atomicfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func file(path string, mode fs.FileMode) error {
	return errors.Join(os.WriteFile(path, []byte("the old content"), mode), os.Chmod(path, mode))
}

// listing describes all that a write may change.
func listing() (text string) {
	_ = filepath.Walk(".", func(path string, info fs.FileInfo, _ error) error {
		content, _ := os.ReadFile(path)
		text += fmt.Sprintf("%s %v %d %q\n", path, info.Mode(), info.Sys().(*syscall.Stat_t).Uid, content)
		return nil
	})
	return text
}

func TestWriteActsAsWriteFile(t *testing.T) {
	if os.Geteuid() == 0 && syscall.Seteuid(65534) == nil { // root may write anything
		defer func() { must(t, syscall.Seteuid(0)) }()
	}
	for name, prepare := range map[string]func() error{
		"new":           func() error { return nil },
		"private":       func() error { return file("out", 0o600) },
		"past umask":    func() error { return file("out", 0o666) },
		"read-only":     func() error { return file("out", 0o444) },
		"link":          func() error { return errors.Join(file("target", 0o640), os.Symlink("target", "out")) },
		"dangling link": func() error { return errors.Join(os.Symlink("target", "next"), os.Symlink("next", "out")) },
		"loop":          func() error { return os.Symlink("out", "out") },
		"folder":        func() error { return os.Mkdir("out", 0o700) },
		"no folder":     func() error { return os.Symlink("none/target", "out") },
		"closed folder": func() error { return errors.Join(file("out", 0o600), os.Chmod(".", 0o500)) },
	} {
		t.Run(name, func(t *testing.T) {
			after := func(write func() error) string {
				t.Chdir(t.TempDir())
				must(t, prepare())
				failed := write() != nil
				must(t, os.Chmod(".", 0o700))
				return fmt.Sprintln("failed:", failed, listing())
			}
			want := after(func() error { return os.WriteFile("out", []byte("new"), 0o666) })
			got := after(func() error {
				foreseen, err := Check("out"), Write("out", []byte("new"))
				if (foreseen == nil) != (err == nil) {
					t.Errorf("Check gives %v, and Write %v", foreseen, err)
				}
				return err
			})
			if got != want {
				t.Errorf("got %swant %s", got, want)
			}
		})
	}
}

func TestAReaderKeepsTheOldContent(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, file("out", 0o600))
	_ = os.Chown("out", 1, 1) // only root can
	before, _ := os.Stat("out")
	must(t, Write("out", []byte("new")))
	if after, _ := os.Stat("out"); os.SameFile(before, after) || after.Sys().(*syscall.Stat_t).Uid != before.Sys().(*syscall.Stat_t).Uid {
		t.Errorf("want another file of the same owner, got %+v after %+v", after.Sys(), before.Sys())
	}
}

func TestAnOpenFileIsAddedTo(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, file("log", 0o600))
	log, err := os.OpenFile("log", os.O_WRONLY|os.O_APPEND, 0)
	must(t, err)
	must(t, Write(fmt.Sprint("/dev/fd/", log.Fd()), []byte(", and more")), log.Close())
	if got, _ := os.ReadFile("log"); string(got) != "the old content, and more" {
		t.Errorf("the log holds %q", got)
	}
}
