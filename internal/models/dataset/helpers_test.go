package dataset

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"flag"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"
)

func save(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "data")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func read(t *testing.T, content string) *Table {
	t.Helper()
	table, err := Request{Path: save(t, content)}.Read()
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func gzipped(content string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(content)) // a Buffer cannot fail
	_ = w.Close()
	return out.String()
}

func idx(body string, sizes ...uint32) string {
	out := []byte{0, 0, idxUnsignedByte, byte(len(sizes))}
	for _, size := range sizes {
		out = binary.BigEndian.AppendUint32(out, size)
	}
	return string(out) + body
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func parse(file io.Reader) (*Table, error) {
	t := Request{}.newTable()
	return t, t.parse(file)
}

// load reads content as the request asks, and returns the notes too.
func load(r Request, content string) (*Set, string, error) {
	t := r.newTable()
	if err := t.parse(strings.NewReader(content)); err != nil {
		return nil, "", err
	}
	set, err := t.Set()
	return set, strings.Join(t.Notes, "\n"), err
}

func mustLoad(t *testing.T, r Request, content string) (set *Set, notes string) {
	t.Helper()
	set, notes, err := load(r, content)
	if err != nil {
		t.Fatal(err)
	}
	return set, notes
}

// values returns the unscaled values of a table of numbers, row after row, and its labels.
func values(table *Table) (flat []float64, labels []string) {
	flat = make([]float64, table.Rows()*table.width)
	for i, id := range table.labels.ofRow {
		row := table.sparse.row(i)
		for e, j := range row.index {
			flat[i*table.width+int(max(j, ^j))] = row.value[e]
		}
		labels = append(labels, table.labels.classes[id].name)
	}
	return flat, labels
}

func wantSet(t *testing.T, set *Set, flat []float64, labels []int) {
	t.Helper()
	if want := mat.NewDense(len(labels), len(flat)/len(labels), flat); !mat.EqualApprox(set.X, want, 1e-15) {
		t.Errorf("got\n%v\nwant\n%v", mat.Formatted(set.X), mat.Formatted(want))
	}
	if !slices.Equal(set.Labels, labels) {
		t.Errorf("the labels are %v, want %v", set.Labels, labels)
	}
}

// wantError checks that err holds each of the pieces that "…" separates.
func wantError(t *testing.T, err error, pieces string) {
	t.Helper()
	for piece := range strings.SplitSeq(pieces, "…") {
		if err == nil || !strings.Contains(err.Error(), piece) {
			t.Errorf("got error %v, want %q", err, pieces)
			return
		}
	}
}

// TestMain seeds the property tests, unless -rapid.seed asks for another seed.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}
