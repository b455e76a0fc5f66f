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
	return scaled(s, t.kept, func(i int, add func(int, float64)) {
		for j, pixel := range t.pixels[i*t.width : (i+1)*t.width] {
			add(j, float64(pixel))
		}
	}), nil
}

// featureRows passes the unscaled features of row i to add, in rising order. It may skip zeros.
type featureRows func(i int, add func(j int, value float64))

// scaled makes each row when asked. A model makes its own compact copy, so one here would be wasted.
func scaled(s *features.Schema, count int, rows featureRows) *sparse.Matrix {
	var shifted []int // the features whose offset moves their zeros too
	for j, offset := range s.Offset {
		if offset != 0 {
			shifted = append(shifted, j)
		}
	}
	return sparse.FromRows(count, s.Features, func(i int, columns []uint32, values []float64) ([]uint32, []float64) {
		add := func(j int, value float64) {
			if value = s.Scale(j, value); value != 0 {
				columns, values = append(columns, uint32(j)), append(values, value)
			}
		}
		if shifted == nil {
			rows(i, add)
			return columns, values
		}
		zeros := shifted
		rows(i, func(j int, value float64) {
			for ; len(zeros) > 0 && zeros[0] <= j; zeros = zeros[1:] {
				if zeros[0] < j {
					add(zeros[0], 0)
				}
			}
			add(j, value)
		})
		for _, j := range zeros {
			add(j, 0)
		}
		return columns, values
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
	return func(i int, add func(int, float64)) {
		addText := func(j int, value string) {
			if k, found := slices.BinarySearch(used[j].Values, value); found {
				add(starts[j]+k, 1)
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
				add(starts[j], *used[j].Fill)
			default:
				add(starts[j], value)
			}
		}
		for _, j := range unseen {
			addText(j, "0")
		}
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
