package main

import (
	"bytes"
	"image/png"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mlalm-go/mlalm/internal/study/experiment"
)

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func TestQuickRunAndPage(t *testing.T) {
	if testing.Short() {
		t.Skip("drawing is slow under the race detector")
	}
	out := t.TempDir()
	var stdout, stderr bytes.Buffer
	if err := run([]string{"-quick", "-out", out, "-only", "sqp"}, &stdout, &stderr); err != nil {
		t.Fatal(err)
	}
	verdict, plot := string(read(t, out, "verdict.md")), read(t, out, "sqp.png")
	if !strings.Contains(verdict, "| HS7") || !strings.Contains(stdout.String(), verdict) || !strings.Contains(stderr.String(), "tuning SSQP") {
		t.Errorf("the verdict is\n%s\nthe output\n%s\nand the progress\n%s", verdict, &stdout, &stderr)
	}
	if !bytes.Contains(read(t, out, "sqp.csv"), []byte(`error,"SSQP, tuned",2000,`)) {
		t.Error("the CSV lacks the tuned rival's last point")
	}

	p := page{filepath.Join(out, "page.md")}
	text := func(first, second string) string {
		return "Top\n<!-- sqp -->\n\n" + first + "\n<!-- end -->\nMiddle\n<!-- verdict -->\n\n" + second + "\n<!-- end -->\n"
	}
	if err := os.WriteFile(p.path, []byte(text("old\n", "| a | 1 |\n| b | 2 |\n")), 0o644); err != nil {
		t.Fatal(err)
	}
	if err := p.replace("sqp", "new\n", plot); err != nil {
		t.Fatal(err)
	}
	if err := p.mergeRows("verdict", "| b | 3 |\n| c | 4 |\n"); err != nil {
		t.Fatal(err)
	}
	if got, want := string(read(t, p.path)), text("new\n", "| a | 1 |\n| b | 3 |\n| c | 4 |\n"); got != want {
		t.Errorf("the page is\n%s\nwant\n%s", got, want)
	}
	small := read(t, out, "page", "sqp.png")
	if _, err := png.Decode(bytes.NewReader(small)); err != nil || len(small) > len(plot)/2 {
		t.Errorf("the page's plot has %d bytes, from %d: %v", len(small), len(plot), err)
	}
	if err := p.replace("rates", "new\n", plot); err == nil {
		t.Error("a table with no place on the page was accepted")
	}
}

func TestThePageHasAPlaceForEveryTable(t *testing.T) {
	text := string(read(t, "..", "..", "..", "docs", "paper.md"))
	for _, e := range experiment.All() {
		if !strings.Contains(text, "<!-- "+e.Name+" -->") || !strings.Contains(text, "(paper/"+e.Name+".png)") {
			t.Errorf("the page lacks the table or the plot of %s", e.Name)
		}
	}
}

func TestBadArguments(t *testing.T) {
	out := t.TempDir()
	for want, args := range map[string][]string{
		"with -out":        {"-quick"},
		"is not a flag":    {"-out", out, "figure1"},
		`no figure "nine"`: {"-out", out, "-only", "figure1,nine"},
		"covtype-100k":     {"-out", out, "-data", out},
		"needs -data":      {"-out", out, "-page", "paper.md"},
	} {
		if err := run(args, io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", args, err, want)
		}
	}
}
