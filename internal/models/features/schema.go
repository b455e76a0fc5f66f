// Package features says how the columns of a data file become a model's
// features. It reads no files, so that the library can use it.
package features

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// MaxWeights limits the classes times the features.
const MaxWeights = 1 << 24

// Format is a kind of file.
type Format string

// The formats. CSV stands for any table of cells.
const (
	IDX    Format = "IDX"
	CSV    Format = "CSV"
	LIBSVM Format = "LIBSVM"
)

// Schema is what training learns about a file, and a test file must share. It
// is part of the stored format of a model.
type Schema struct {
	Format  Format   `json:"data_format"`
	Classes []string `json:"classes"` // in sorted order
	// Spellings are the classes as the file first wrote them, if any differs, as +1 does from 1.
	Spellings []string `json:"spellings,omitempty"`
	Features  int      `json:"features"`
	// IndexBase is the least LIBSVM index, 0 or 1.
	IndexBase int `json:"index_base"`
	// Indices are the features' LIBSVM indices, unless they count up from IndexBase.
	Indices []int `json:"indices,omitempty"`
	// Names are those of the features, if a header gave any.
	Names []string `json:"columns,omitempty"`
	// Inputs are all the columns of a CSV file. Use [Schema.Columns].
	Inputs []Column `json:"inputs,omitempty"`
	// Group is the protected column, from 1, or its LIBSVM index.
	Group *int `json:"group,omitempty"`
	// Feature j is scaled to (value - Offset[j]) / Divisor[j]. Both are empty
	// for data that is not scaled.
	Offset  []float64 `json:"offset,omitempty"`
	Divisor []float64 `json:"divisor,omitempty"`
}

// Role is what a column is used as.
type Role string

// The roles.
const (
	Number  Role = "number" // one feature
	Text    Role = "text"   // a feature for each of its values, which is 1 or 0
	Label   Role = "label"
	Ignored Role = "ignored"
)

// Column is a column of a CSV file.
type Column struct {
	Name   string   `json:"name,omitempty"`
	Role   Role     `json:"role"`
	Fill   *float64 `json:"fill,omitempty"`   // stands in for a missing number
	Values []string `json:"values,omitempty"` // of text, sorted
}

// Features returns how many features the column gives.
func (c *Column) Features() int {
	switch c.Role {
	case Number:
		return 1
	case Text:
		return len(c.Values)
	}
	return 0
}

// Columns returns the columns of a table that suits the schema. Without Inputs,
// as in version 1, they are a number for each feature and then the label.
func (s *Schema) Columns() []Column {
	if len(s.Inputs) > 0 {
		return s.Inputs
	}
	columns := slices.Repeat([]Column{{Role: Number}}, s.Features+1)
	for j, name := range s.Names {
		columns[j].Name = name
	}
	columns[s.Features].Role = Label
	return columns
}

// Scale returns the value of feature j as the model sees it.
func (s *Schema) Scale(j int, value float64) float64 {
	if len(s.Offset) == 0 {
		return value
	}
	return (value - s.Offset[j]) / s.Divisor[j]
}

// FeatureAt returns the feature that has a LIBSVM index, if one does.
func (s *Schema) FeatureAt(index int) (j int, found bool) {
	if len(s.Indices) > 0 {
		return slices.BinarySearch(s.Indices, index)
	}
	j = index - s.IndexBase
	return j, j >= 0 && j < s.Features
}

// Spelling returns class k as the training file wrote it.
func (s *Schema) Spelling(k int) string {
	if len(s.Spellings) > 0 {
		return s.Spellings[k]
	}
	return s.Classes[k]
}

// Positions returns 0 to K-1, the numbers by which a model knows the K classes.
func (s *Schema) Positions() []int {
	positions := make([]int, len(s.Classes))
	for k := range positions {
		positions[k] = k
	}
	return positions
}

// Validate checks a schema, such as one read from a file.
func (s *Schema) Validate() error {
	classes := len(s.Classes)
	noneOr := func(length, want int) bool { return length == 0 || length == want }
	switch {
	case classes < 2 || !rises(slices.Sorted(slices.Values(s.Classes))):
		return errors.New("there must be at least two classes, all different")
	case !noneOr(len(s.Spellings), classes):
		return fmt.Errorf("there are %d spellings for %d classes", len(s.Spellings), classes)
	case s.Features < 1 || s.Features > MaxWeights/classes:
		return fmt.Errorf("there are %d features for each of %d classes; the limits are 1 feature and %d weights in all", s.Features, classes, MaxWeights)
	case s.IndexBase != 0 && s.IndexBase != 1:
		return fmt.Errorf("the index base is %d, not 0 or 1", s.IndexBase)
	case !noneOr(len(s.Indices), s.Features) || !rises(s.Indices):
		return fmt.Errorf("there must be %d indices, in rising order", s.Features)
	case !noneOr(len(s.Names), s.Features):
		return fmt.Errorf("there are %d names for %d features", len(s.Names), s.Features)
	case len(s.Offset) != len(s.Divisor) || !noneOr(len(s.Offset), s.Features):
		return fmt.Errorf("there are %d offsets and %d divisors for %d features", len(s.Offset), len(s.Divisor), s.Features)
	}
	for j, divisor := range s.Divisor {
		if !(divisor > 0 && divisor <= math.MaxFloat64) {
			return fmt.Errorf("feature %d cannot be scaled: its range is %v", j+1, divisor)
		}
	}
	return s.validateInputs()
}

func (s *Schema) validateInputs() error {
	if len(s.Inputs) == 0 {
		return nil
	}
	features, labels := 0, 0
	for i, c := range s.Inputs {
		features += c.Features()
		switch {
		case c.Role == Label:
			labels++
		case c.Role == Text && (len(c.Values) == 0 || !rises(c.Values)):
			return fmt.Errorf("column %d is text, and needs sorted values that all differ", i+1)
		case c.Role != Text && c.Role != Number && c.Role != Ignored:
			return fmt.Errorf("column %d has the unknown role %q", i+1, c.Role)
		}
	}
	if features != s.Features || labels != 1 {
		return fmt.Errorf("the columns give %d features and %d labels, not %d and 1", features, labels, s.Features)
	}
	return nil
}

func rises[T int | string](values []T) bool {
	for i := 1; i < len(values); i++ {
		if values[i] <= values[i-1] {
			return false
		}
	}
	return true
}
