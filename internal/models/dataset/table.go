// Package dataset reads labelled rows from IDX, CSV and LIBSVM files, which it
// tells apart by content, and prepares them for training or scoring.
//
// [Read] gives a [Table] of the values as written. Its [Schema] holds the
// classes and the scaling, and turns that table or another into a [Set].
// [Load] does all three.
package dataset

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
)

// The limits on a file. Each is checked before the memory is taken.
const (
	maxRows     = 1 << 26
	maxFeatures = 1 << 23
	maxClasses  = 1000
	maxWeights  = 1 << 24 // classes times features
	maxValues   = 1 << 28 // that are not zero, in a text file
	maxPixels   = 1 << 30 // in an IDX file
	maxLine     = 64 << 20
	maxBytes    = 16 << 30 // after unpacking
)

// Format is a kind of file.
type Format string

// The formats.
const (
	IDX    Format = "IDX"
	CSV    Format = "CSV"
	LIBSVM Format = "LIBSVM"
)

// Table is the content of a file, unscaled.
type Table struct {
	Format Format
	// Notes tell of each judgement that the file's owner may want to check.
	Notes []string

	name    string
	width   int      // for LIBSVM, one more than the largest index
	columns []string // the features' names, if a header gives them
	labels  labels
	pixels  []byte // the rows of an IDX file
	sparse  sparseRows
	hasZero bool // a LIBSVM file uses index 0
}

// Read reads a data file, packed or not. An IDX file needs its labels file;
// for any other, labelsPath is empty.
func Read(path, labelsPath string) (*Table, error) {
	var t *Table
	err := withFile(path, func(r io.Reader) (err error) {
		t, err = parse(r)
		return err
	})
	switch {
	case err != nil:
		return nil, err
	case t.Format == IDX && labelsPath == "":
		return nil, fmt.Errorf("%s: IDX images hold no labels; name their labels file too", path)
	case t.Format != IDX && labelsPath != "":
		return nil, fmt.Errorf("%s: a %s file holds its own labels; a labels file goes only with IDX images", path, t.Format)
	case t.Format == IDX:
		if err := withFile(labelsPath, t.readIDXLabels); err != nil {
			return nil, err
		}
	}
	t.name = path
	return t, nil
}

// withFile puts the file's name before any error of read.
func withFile(path string, read func(io.Reader) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // only read
	err = read(file)
	if _, named := errors.AsType[*os.PathError](err); err != nil && !named {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return err
}

func parse(file io.Reader) (*Table, error) {
	r, err := unpack(file)
	if err != nil {
		return nil, err
	}
	t := new(Table)
	if isIDX(r) {
		return t, t.readIDXImages(r)
	}
	text, head, err := openText(r)
	if err != nil {
		return nil, err
	}
	if isLIBSVM(head) {
		err = t.readLIBSVM(bufio.NewReaderSize(text, bufferSize))
	} else {
		err = t.readCSV(text, head)
	}
	return t, err
}

// Rows returns the number of rows.
func (t *Table) Rows() int { return len(t.labels.ofRow) }

// row returns the values of row i that are not zero. It may use spare's memory.
func (t *Table) row(i int, spare *sparseRow) sparseRow {
	if t.Format != IDX {
		return t.sparse.row(i)
	}
	spare.reset()
	for j, pixel := range t.pixels[i*t.width : (i+1)*t.width] {
		spare.add(j, float64(pixel))
	}
	return *spare
}

func (t *Table) note(format string, args ...any) {
	t.Notes = append(t.Notes, fmt.Sprintf(format, args...))
}

// quote shows a piece of a file in a message, cut short if it is long.
func quote(text string) string {
	const shown = 40
	if len(text) > shown {
		return fmt.Sprintf("%.*q...", shown, text)
	}
	return fmt.Sprintf("%q", text)
}
