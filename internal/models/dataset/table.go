// Package dataset reads labelled rows from IDX, CSV, ARFF and LIBSVM files,
// which it tells apart by content, and prepares them for training or scoring.
//
// [Request.Read] gives a [Table] of the values as written. [Table.Set]
// encodes and scales them, for training or for a model. [Load] does both.
package dataset

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"os"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

// The limits on a file. Each is checked before the memory is taken.
const (
	maxRows       = 1 << 26
	maxFeatures   = 1 << 23
	maxColumns    = 1 << 20
	maxClasses    = 1000
	maxCategories = 1000    // the different values of a text column
	maxWord       = 1 << 10 // bytes in one of them
	maxValues     = 1 << 28 // that are not zero, in a text file
	maxPixels     = 1 << 30 // in an IDX file
	maxLine       = 64 << 20
	maxBytes      = 16 << 30 // after unpacking
)

// Request says what to read. Errors call its columns by npc's flags.
type Request struct {
	Path       string // packed or not; empty for the embedded digits
	LabelsPath string // of IDX images
	// A column is a name, a number from 1, or a LIBSVM index. The label is by default the last.
	Label, Group string
	Ignore       []string
	// Keep, if set, picks the rows to store, counted from 0. Classes, groups
	// and scaling are still those of the whole file.
	Keep func(row int) bool
	// Model, if set, decides the columns, and the table is for scoring.
	Model *features.Schema
	// LabelsOptional lets such a table do without labels that the model knows.
	LabelsOptional bool
	// Literal takes each column as the first release did, even an id or an unlikely label.
	Literal bool
}

// Table is the content of a file, unscaled.
type Table struct {
	Format features.Format
	// Kind names the format for people, and LabelColumn the column of the labels, if there is one.
	Kind, LabelColumn string
	// Notes tell of each judgement that the file's owner may want to check.
	Notes []string

	request        Request
	checksum       hash.Hash32
	rows, kept     int
	width          int // the columns stored; for LIBSVM, one more than the largest index
	labels, groups labels
	unlabelled     bool
	group          *int   // as in the schema
	pixels         []byte // the rows of an IDX file
	sparse         sparseRows

	inputs  []features.Column // all of a CSV file's, with their names
	columns []column          // those that are stored

	hasZero bool   // a LIBSVM file uses index 0
	used    []bool // by LIBSVM index
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func (r Request) newTable() *Table { return &Table{request: r, checksum: crc32.New(castagnoli)} }

// Read reads the file.
func (r Request) Read() (*Table, error) {
	t := r.newTable()
	if r.Path == "" {
		err := t.parse(bytes.NewReader(digits))
		t.Kind = "the embedded UCI digits"
		return t, t.named(err)
	}
	if err := withFile(r.Path, t.parse); err != nil {
		return nil, err
	}
	switch isIDX := t.Format == features.IDX; {
	case !isIDX && r.LabelsPath != "":
		return nil, fmt.Errorf("%s: a %s file holds its own labels; a labels file goes only with IDX images", r.Path, t.Kind)
	case isIDX && r.LabelsPath != "":
		return t, withFile(r.LabelsPath, t.readIDXLabels)
	case isIDX:
		return t, t.named(t.dropLabels(errors.New("IDX images hold no labels; name their labels file too")))
	}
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

func (t *Table) named(err error) error {
	if err == nil || t.request.Path == "" {
		return err
	}
	return fmt.Errorf("%s: %w", t.request.Path, err)
}

func (t *Table) parse(file io.Reader) error {
	r, err := unpack(file)
	if err != nil {
		return err
	}
	if isIDX(r) {
		return t.readIDXImages(r)
	}
	text, head, err := openText(r)
	if err != nil {
		return err
	}
	text = io.TeeReader(text, t.checksum)
	switch {
	case isARFF(head):
		return t.readARFF(bufio.NewReaderSize(text, bufferSize))
	case isLIBSVM(head):
		return t.readLIBSVM(bufio.NewReaderSize(text, bufferSize))
	}
	return t.readCSV(text, head)
}

// Rows returns the number of rows in the file, kept or not.
func (t *Table) Rows() int { return t.rows }

// Checksum is that of the file's content, however it was packed and its lines ended.
func (t *Table) Checksum() string { return fmt.Sprintf("%08x", t.checksum.Sum32()) }

func (t *Table) keeps(row int) bool { return t.request.Keep == nil || t.request.Keep(row) }

// addRow ends a row of a text file.
func (t *Table) addRow(row sparseRow, label, group string, line int) error {
	if t.rows == maxRows {
		return fmt.Errorf("the file has more than %d rows, which is the limit", maxRows)
	}
	keep := t.keeps(t.rows)
	t.rows++
	if err := t.addLabel(label, line, keep); err != nil {
		return err
	}
	if t.group != nil {
		if err := t.addGroup(group, line, keep); err != nil {
			return fmt.Errorf("line %d: %w", line, err)
		}
	}
	if !keep {
		return nil
	}
	t.kept++
	return t.sparse.add(row)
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
