package dataset

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// Schema is what training learns about a file, and a test file must share. It
// is part of the stored format of a model.
type Schema struct {
	Format   Format   `json:"data_format"`
	Classes  []string `json:"classes"` // in sorted order
	Features int      `json:"features"`
	// IndexBase is the LIBSVM index of the first feature, 0 or 1.
	IndexBase int `json:"index_base"`
	// Columns are the features' names, if a header gave them.
	Columns []string `json:"columns,omitempty"`
	// Feature j is scaled to (value - Offset[j]) / Divisor[j]. Both are empty
	// for data that is not scaled.
	Offset  []float64 `json:"offset,omitempty"`
	Divisor []float64 `json:"divisor,omitempty"`
}

const pixelDivisor = 255

// Fit returns the schema for training on the table: IDX pixels are divided by
// 255, each CSV column is scaled to [0, 1], and LIBSVM values are kept.
func (t *Table) Fit() (*Schema, error) {
	if err := t.checkTrainable(); err != nil {
		return nil, fmt.Errorf("%s: %w", t.name, err)
	}
	s := &Schema{Format: t.Format, Features: t.width, IndexBase: 1, Columns: t.columns}
	for _, c := range t.labels.sorted() {
		s.Classes = append(s.Classes, c.name)
	}
	switch t.Format {
	case IDX:
		s.Offset, s.Divisor = make([]float64, t.width), slices.Repeat([]float64{pixelDivisor}, t.width)
	case CSV:
		s.Offset, s.Divisor = t.ranges()
	case LIBSVM:
		if t.hasZero {
			s.IndexBase = 0
		}
		s.Features -= s.IndexBase
	}
	if err := s.Validate(); err != nil {
		return nil, fmt.Errorf("%s: %w", t.name, err)
	}
	return s, nil
}

// ranges returns each column's least value and its span, or 1 if it is constant.
func (t *Table) ranges() (low, span []float64) {
	low, span = make([]float64, t.width), make([]float64, t.width)
	high, count := make([]float64, t.width), make([]int, t.width)
	for _, block := range t.sparse.blocks {
		for e, j := range block.index {
			if count[j]++; count[j] == 1 {
				low[j], high[j] = block.value[e], block.value[e]
			}
			low[j], high[j] = min(low[j], block.value[e]), max(high[j], block.value[e])
		}
	}
	for j := range span {
		if count[j] < t.Rows() { // zeros are not stored
			low[j], high[j] = min(low[j], 0), max(high[j], 0)
		}
		if span[j] = high[j] - low[j]; span[j] == 0 {
			span[j] = 1
		}
	}
	return low, span
}

// Validate checks a schema, such as one read from a file.
func (s *Schema) Validate() error {
	switch classes := len(s.Classes); {
	case classes < 2 || len(slices.Compact(sorted(s.Classes))) < classes:
		return errors.New("there must be at least two classes, all different")
	case s.Features < 1 || s.Features > maxWeights/classes:
		return fmt.Errorf("there are %d features for each of %d classes; the limits are 1 feature and %d weights in all", s.Features, classes, maxWeights)
	case s.IndexBase != 0 && s.IndexBase != 1:
		return fmt.Errorf("the index base is %d, not 0 or 1", s.IndexBase)
	case len(s.Offset) != len(s.Divisor) || (len(s.Offset) != 0 && len(s.Offset) != s.Features):
		return fmt.Errorf("there are %d offsets and %d divisors for %d features", len(s.Offset), len(s.Divisor), s.Features)
	}
	for j, divisor := range s.Divisor {
		if !(divisor > 0 && divisor <= math.MaxFloat64) {
			return fmt.Errorf("feature %d cannot be scaled: its range is %v", j+1, divisor)
		}
	}
	return nil
}

func sorted(names []string) []string { return slices.Sorted(slices.Values(names)) }

// align returns the index in t of the schema's first feature, or says why t
// does not suit the schema.
func (s *Schema) align(t *Table) (first int, err error) {
	if t.Format != LIBSVM {
		if t.width != s.Features {
			return 0, fmt.Errorf("the rows have %d features before the label, but the model has %d", t.width, s.Features)
		}
		sameNames := slices.Equal(sorted(t.columns), sorted(s.Columns))
		for j, name := range t.columns {
			if sameNames && name != s.Columns[j] {
				return 0, fmt.Errorf("feature %d is %s, but the model's is %s; put the columns in the order of training", j+1, quote(name), quote(s.Columns[j]))
			}
		}
		return 0, nil
	}
	// A LIBSVM file shows its base only by using index 0, or by how far it reaches.
	switch first = s.IndexBase; {
	case first == 1 && t.hasZero && t.width > s.Features:
		return 0, fmt.Errorf("the indices run from 0 to %d, but the model's run from 1 to %d", t.width-1, s.Features)
	case first == 1 && t.hasZero:
		first = 0
		t.note("the indices start at 0 and the model's at 1, so each is moved up by one")
	case first == 0 && !t.hasZero && t.width == s.Features+1:
		first = 1
		t.note("the indices run up to %d and the model's from 0 to %d, so each is moved down by one", s.Features, s.Features-1)
	case first == 0 && !t.hasZero:
		t.note("the model's indices start at 0, which this file never uses; if its own start at 1, the scores are wrong")
	}
	if last := s.Features - 1 + first; t.width-1 > last {
		t.note("indices %d to %d are beyond the model's features, and are left out", last+1, t.width-1)
	}
	return first, nil
}

// Positions returns 0 to K-1, the labels by which a [Set] names the K classes.
func (s *Schema) Positions() []int {
	positions := make([]int, len(s.Classes))
	for k := range positions {
		positions[k] = k
	}
	return positions
}
