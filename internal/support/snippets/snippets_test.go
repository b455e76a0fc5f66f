// Package snippets_test compiles every go code block of README.md and docs/*.md.
//
// A block takes one of three forms:
//
//   - A whole program starts with a package clause, and must compile as it stands.
//     The README's first is also built and run by .ci/install-check.
//   - Declarations (func, type, var) are compiled at the top level of a file.
//   - Statements are compiled inside a function that returns an error.
//
// The last two may leave variables unused, and may use the packages in imports
// and the variables in ambient, below, without declaring them. Anything else that
// they need is declared in a comment just above the block, which readers do not see:
//
//	<!-- go: var returns [][]float64; func simulate(x []float64) float64 -->
package snippets_test

import (
	"errors"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	_ "github.com/mlalm-go/mlalm" // so that a change there reruns this test
)

var imports = []string{
	"context", "errors", "fmt", "io", "log", "log/slog", "math", "math/rand/v2", "os", "os/signal", "slices", "time",
	"gonum.org/v1/gonum/floats", "gonum.org/v1/gonum/mat", "gonum.org/v1/gonum/stat/distuv",
	"github.com/mlalm-go/mlalm", "github.com/mlalm-go/mlalm/ad", "github.com/mlalm-go/mlalm/classify", "github.com/mlalm-go/mlalm/mpi",
}

const ambient = `var (
	ctx     context.Context
	problem mlalm.Problem
	opts    mlalm.Options
	solver  *mlalm.Solver
	run     *mlalm.Run
	result  *mlalm.Result
	x0      *mat.VecDense
	err     error
)`

var (
	blockPattern   = regexp.MustCompile("(?ms)(?:^<!-- go:([^\n]*)-->\\s*)?^ *```go *\r?\n(.*?)^ *```")
	programPattern = regexp.MustCompile(`(?m)^package \w+`)
)

// compiler type-checks snippets against packages that the go command has built.
type compiler struct {
	files    *token.FileSet
	importer types.Importer
}

func newCompiler() *compiler {
	files, exports := token.NewFileSet(), map[string]string{}
	return &compiler{files, importer.ForCompiler(files, "gc", func(wanted string) (io.ReadCloser, error) {
		if exports[wanted] == "" {
			list := exec.Command("go", append([]string{"list", "-e", "-export", "-f", "{{.ImportPath}}\t{{.Export}}", wanted}, imports...)...)
			out, err := list.Output()
			if err != nil {
				return nil, err
			}
			for line := range strings.Lines(string(out)) {
				name, file, _ := strings.Cut(strings.TrimSpace(line), "\t")
				exports[name] = file
			}
		}
		return os.Open(exports[wanted])
	})}
}

// page compiles each block of a Markdown text, and returns how many there are.
func (c *compiler) page(name, text string) (blocks int, err error) {
	for _, at := range blockPattern.FindAllStringSubmatchIndex(text, -1) {
		hidden := ""
		if at[2] >= 0 {
			hidden = text[at[2]:at[3]]
		}
		code := fmt.Sprintf("\n//line %s:%d\n%s", name, 1+strings.Count(text[:at[4]], "\n"), text[at[4]:at[5]])
		blocks, err = blocks+1, errors.Join(err, c.block(code, hidden))
	}
	return blocks, err
}

func (c *compiler) block(code, hidden string) error {
	whole := programPattern.MatchString(code)
	if !whole {
		if _, err := parser.ParseFile(c.files, "", "package p"+code, 0); err != nil {
			code = "\nfunc _() error {" + code + "return nil\n}"
		}
		code = ambient + "\n" + hidden + code
		for _, name := range imports {
			if strings.Contains(code, path.Base(strings.TrimSuffix(name, "/v2"))+".") {
				code = fmt.Sprintf("import %q\n%s", name, code)
			}
		}
		code = "package p\n" + code
	}
	file, err := parser.ParseFile(c.files, "", code, 0)
	if err != nil {
		return err
	}
	var faults []error
	config := types.Config{Importer: c.importer, Error: func(err error) {
		unused := strings.Contains(err.Error(), "and not used")
		if whole || !unused {
			faults = append(faults, err)
		}
	}}
	_, _ = config.Check("p", c.files, []*ast.File{file}, nil) // it returns the first of faults
	return errors.Join(faults...)
}

func TestSnippetsCompile(t *testing.T) {
	c, total := newCompiler(), 0
	for _, pattern := range []string{"../../../*.md", "../../../docs/*.md"} {
		pages, err := filepath.Glob(pattern)
		if err != nil {
			t.Fatal(err)
		}
		for _, page := range pages {
			text, err := os.ReadFile(page)
			if err != nil {
				t.Fatal(err)
			}
			blocks, err := c.page(page, string(text))
			if err != nil {
				t.Error(err)
			}
			total += blocks
		}
	}
	if total == 0 {
		t.Error("the docs hold no snippet")
	}
}

func TestBrokenSnippetsFail(t *testing.T) {
	c := newCompiler()
	for code, want := range map[string]string{
		"opts.Tolerence = 1":                        "page.md:4: opts.Tolerence undefined",
		"func f() int { return mlalm.L1(1) }":       "cannot use",
		"package main\nfunc main() { x := 1 }":      "not used",
		"package main\nfunc main() { fmt.Print() }": "undefined: fmt",
		"if {": "missing condition",
	} {
		if _, err := c.page("page.md", "Text.\n\n```go\n"+code+"\n```\n"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got error %v, want %q", code, err, want)
		}
	}
}
