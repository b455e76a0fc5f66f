package dataset

import (
	_ "embed"
	"fmt"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/models/features"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// Set is the rows that a table kept, scaled and ready for a model.
type Set struct {
	*features.Schema
	X      *sparse.Matrix
	Labels []int // each row's position in Classes; nil if the table has no labels
	// Groups are each row's position in GroupNames. Both are nil without a protected column.
	Groups     []int
	GroupNames []string
}

// Load reads a file and scales it for training. Only IDX images have a labels file.
func Load(path, labelsPath string) (*Set, error) {
	return Request{Path: path, LabelsPath: labelsPath}.Load()
}

// Load reads the file, and scales it for the request's model or else for training.
func (r Request) Load() (*Set, error) {
	t, err := r.Read()
	if err != nil {
		return nil, err
	}
	return t.Set()
}

// digits is the test part of "Optical Recognition of Handwritten Digits", by
// E. Alpaydin and C. Kaynak (1998), from the UCI Machine Learning Repository,
// under CC BY 4.0. See README.md.
//
//go:embed digits.csv.gz
var digits []byte

// Digits returns the embedded digits, 1,797 images of 8 by 8 pixels, scaled for training.
func Digits() *Set {
	set, err := Request{}.Load()
	if err != nil {
		panic("dataset: the embedded digits are damaged: " + err.Error())
	}
	return set
}

// Set scales the table for the request's model, or else learns its classes, encoding and scaling.
func (t *Table) Set() (set *Set, err error) {
	set = &Set{Schema: t.request.Model}
	if set.Schema == nil {
		set.Schema, err = t.fit()
	}
	if err == nil {
		set.X, err = t.matrix(set.Schema)
	}
	if err == nil {
		set.Labels, err = t.classify(set.Schema)
	}
	if err != nil {
		return nil, t.named(err)
	}
	if t.group != nil {
		for _, g := range t.groups.sorted() {
			set.GroupNames = append(set.GroupNames, g.name)
		}
		set.Groups = t.groups.positions(func(name string) int { return slices.Index(set.GroupNames, name) })
	}
	return set, nil
}

func (t *Table) matrix(s *features.Schema) (*sparse.Matrix, error) {
	switch {
	case t.Format == features.CSV:
		return scaled(s, t.kept, t.cellRows(s)), nil
	case slices.ContainsFunc(s.Inputs, func(c features.Column) bool { return c.Role == features.Text }):
		return nil, fmt.Errorf("the model has columns of text, which a %s file cannot hold", t.Kind)
	case t.Format == features.LIBSVM:
		rows, err := t.pairRows(s)
		return scaled(s, t.kept, rows), err
	case t.width != s.Features:
		return nil, fmt.Errorf("the images have %d pixels, but the model has %d features", t.width, s.Features)
	case s.Format == features.IDX: // bytes take an eighth of the memory of their values
		return sparse.FromBytes(t.kept, t.width, t.pixels, pixelDivisor), nil
	}
	return scaled(s, t.kept, func(i int, row featureRow) featureRow {
		for j, pixel := range t.pixels[i*t.width : (i+1)*t.width] {
			row.add(j, float64(pixel))
		}
		return row
	}), nil
}

// featureRows adds the features of row i to an empty row, in rising order. It may skip zeros.
type featureRows func(i int, row featureRow) featureRow

// featureRow scales the features that it is given, and keeps those that are then not zero.
// It is passed by value, so that making a row allocates nothing.
type featureRow struct {
	schema  *features.Schema
	shifted []int // the features still to come whose offset moves their zeros too
	columns []uint32
	values  []float64
}

func (r *featureRow) add(j int, value float64) {
	for ; len(r.shifted) > 0 && r.shifted[0] <= j; r.shifted = r.shifted[1:] {
		if r.shifted[0] < j {
			r.keep(r.shifted[0], 0)
		}
	}
	r.keep(j, value)
}

func (r *featureRow) keep(j int, value float64) {
	if value = r.schema.Scale(j, value); value != 0 {
		r.columns, r.values = append(r.columns, uint32(j)), append(r.values, value)
	}
}

// scaled makes each row when asked. A model makes its own compact copy, so one here would be wasted.
func scaled(s *features.Schema, count int, rows featureRows) *sparse.Matrix {
	var shifted []int
	for j, offset := range s.Offset {
		if offset != 0 {
			shifted = append(shifted, j)
		}
	}
	return sparse.FromRows(count, s.Features, func(i int, columns []uint32, values []float64) ([]uint32, []float64) {
		row := rows(i, featureRow{s, shifted, columns, values})
		for _, j := range row.shifted {
			row.keep(j, 0)
		}
		return row.columns, row.values
	})
}

// cellRows encodes text, and fills in missing numbers.
func (t *Table) cellRows(s *features.Schema) featureRows {
	used := usedColumns(s)
	starts := make([]int, len(used)+1) // of each column's features
	var texts []int
	for j, wanted := range used {
		if starts[j+1] = starts[j] + wanted.Features(); wanted.Role == features.Text {
			texts = append(texts, j)
		}
	}
	t.noteNewValues(used)
	return func(i int, made featureRow) featureRow {
		addText := func(j int, value string) {
			if k, found := slices.BinarySearch(used[j].Values, value); found {
				made.add(starts[j]+k, 1)
			}
		}
		row, unseen := t.sparse.row(i), texts
		for e, index := range row.index {
			j, value := int(max(index, ^index)), row.value[e]
			for ; len(unseen) > 0 && unseen[0] <= j; unseen = unseen[1:] {
				if unseen[0] < j {
					addText(unseen[0], "0") // zeros are not stored
				}
			}
			switch isText := used[j].Role == features.Text; {
			case index < 0:
				addText(j, t.columns[j].words.names[int(value)-1])
			case isText && math.IsNaN(value):
				addText(j, features.Missing)
			case isText:
				addText(j, features.Spell(value))
			case math.IsNaN(value):
				made.add(starts[j], *used[j].Fill)
			default:
				made.add(starts[j], value)
			}
		}
		for _, j := range unseen {
			addText(j, "0")
		}
		return made
	}
}

// noteNewValues tells of what a table for scoring holds that the model must make do with.
func (t *Table) noteNewValues(used []*features.Column) {
	if t.request.Model == nil {
		return
	}
	var unknown, gaps []string
	for j, c := range t.columns {
		if used[j].Role == features.Number && c.missing > 0 {
			gaps = append(gaps, fmt.Sprintf("%d in %s", c.missing, describe(c.place, c.name)))
		} else if used[j].Role == features.Text {
			values := c.values()
			if k := slices.IndexFunc(values, func(v string) bool { return v != "" && !slices.Contains(used[j].Values, v) }); k >= 0 {
				unknown = append(unknown, fmt.Sprintf("%s in %s", quote(values[k]), describe(c.place, c.name)))
			}
		}
	}
	t.noteList("text that training never saw sets none of its column's features", unknown)
	t.noteList("missing numbers are filled with their column's mean in training", gaps)
}
