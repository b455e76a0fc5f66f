package features

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Encode returns the scaled features of a row. A cell's key is its column's
// name or its number from 1, and for LIBSVM data its index.
func (s *Schema) Encode(cells map[string]string) ([]float64, error) {
	encode := s.encodePairs
	if s.Format == CSV {
		encode = s.encodeColumns
	}
	row := make([]float64, s.Features)
	if err := encode(row, cells); err != nil {
		return nil, err
	}
	for j, value := range row {
		row[j] = s.Scale(j, value)
	}
	return row, nil
}

// encodePairs leaves the features that have no cell at zero.
func (s *Schema) encodePairs(row []float64, cells map[string]string) error {
	for key, cell := range cells {
		index, err := strconv.Atoi(key)
		value, isNumber := ParsePlain(strings.TrimSpace(cell))
		switch {
		case err != nil || index < s.IndexBase:
			return fmt.Errorf("the model knows its columns by numbers from %d, and %q is not one", s.IndexBase, key)
		case !isNumber:
			return fmt.Errorf("column %s: %q is not a number", key, cell)
		}
		if j, found := s.FeatureAt(index); found {
			row[j] = value
		}
	}
	return nil
}

func (s *Schema) encodeColumns(row []float64, cells map[string]string) error {
	columns, uses := s.Columns(), map[string]int{}
	for _, c := range columns {
		uses[c.Name]++
	}
	for i, c := range columns {
		if c.Features() == 0 {
			continue
		}
		key, number := c.Name, strconv.Itoa(i+1)
		_, numbered := cells[number]
		if _, named := cells[key]; key == "" || uses[key] > 1 || (!named && numbered && uses[number] == 0) {
			key = number
		}
		cell, found := cells[key]
		if !found {
			return fmt.Errorf("the row lacks column %q", key)
		}
		if !c.encode(row, strings.TrimSpace(cell)) {
			return fmt.Errorf("column %q: %q is not a number", key, cell)
		}
		row = row[c.Features():]
	}
	return nil
}

// encode sets the column's features, which start the row.
func (c *Column) encode(row []float64, cell string) (ok bool) {
	value, isNumber := ParsePlain(cell)
	if !isNumber {
		value, isNumber = ParseTruth(cell)
	}
	if c.Role == Number {
		if !isNumber && IsMissing(cell) && c.Fill != nil {
			value, isNumber = *c.Fill, true
		}
		row[0] = value
		return isNumber
	}
	if isNumber {
		cell = Spell(value)
	} else if IsMissing(cell) {
		cell = Missing
	}
	if k, found := slices.BinarySearch(c.Values, cell); found {
		row[k] = 1
	}
	return true
}
