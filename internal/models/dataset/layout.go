package dataset

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// layout says where the table lies in a CSV file.
type layout struct {
	separator rune
	firstLine int      // of the data
	width     int      // the columns, with the label's
	header    []string // nil without one
	features  []int    // the columns that hold features
	blank     []int    // those that have neither a name nor values
}

// findLayout judges the layout from the head of a file.
func findLayout(head string, note func(string, ...any)) (*layout, error) {
	s := bestSample(head)
	if s.width < 2 {
		return nil, errors.New("no rows of data found; a CSV row needs at least one number and then a label")
	}
	start := 0
	for start < len(s.rows) && !s.isData(start) {
		start++
	}
	if start == len(s.rows) {
		if len(s.rows) == 1 {
			return nil, fmt.Errorf("line %d is a header, and no rows of data follow", s.rows[0].line)
		}
		start = 1 // all is text: reading on names the first cell
	}
	l := &layout{separator: s.separator, firstLine: s.rows[start].line, width: s.width}
	if err := l.findHeader(s.rows[:start], s.rows[start], note); err != nil {
		return nil, err
	}
	l.findFeatures(s.rows[start:], note)
	if len(l.features) == 0 || len(l.features) > maxFeatures {
		return nil, fmt.Errorf("line %d: the row has %d features before its label; the limits are 1 and %d", l.firstLine, len(l.features), maxFeatures)
	}
	return l, nil
}

// findHeader takes the names from the last row above the data that is as wide.
func (l *layout) findHeader(above []record, first record, note func(string, ...any)) error {
	if len(above) == 0 {
		return nil
	}
	last := above[len(above)-1]
	switch {
	case len(last.cells) > l.width && !isComment(last):
		return fmt.Errorf("line %d: the row has %d columns, but line %d names %d; is the label, %s, missing?",
			first.line, len(first.cells), last.line, len(last.cells), quote(last.label()))
	case len(last.cells) == l.width-1 && l.width > 2 && first.cells[0] == "1" && !slices.ContainsFunc(above, l.fits):
		above = []record{{last.line, slices.Insert(last.cells, 0, "")}} // R leaves row numbers without a cell in the header
	}
	var header record
	for _, r := range above {
		if l.fits(r) {
			header = r
		}
	}
	if l.header = header.cells; l.header == nil {
		return nil
	}
	if slices.ContainsFunc(l.header, isNumber) {
		note("line %d holds numbers, but is read as a header", header.line)
	}
	for column, name := range l.header {
		// Further in, "class" or "target" may well be a feature.
		if !isLabelName(header.label()) && (strings.EqualFold(name, "label") || (column == 0 && isLabelName(name))) {
			return fmt.Errorf("line %d: column %d is named %s, but the label must be last; move the column, or rename it if it is a feature",
				header.line, column+1, quote(name))
		}
	}
	return nil
}

func (l *layout) fits(r record) bool { return len(r.cells) == l.width }

func isLabelName(name string) bool {
	return slices.Contains([]string{"label", "labels", "class", "target"}, strings.ToLower(name))
}

// findFeatures leaves out blank columns, and the row names that pandas and R
// write under an empty name.
func (l *layout) findFeatures(data []record, note func(string, ...any)) {
	for column := range l.width - 1 {
		hasValue := func(r record) bool { return column < len(r.cells) && r.cells[column] != "" }
		switch name := l.name(column); {
		case name == "" && !slices.ContainsFunc(data, hasValue):
			l.blank = append(l.blank, column)
		case column == 0 && l.header != nil && l.width > 2 && (name == "" || name == "Unnamed: 0") && allDiffer(data):
			note("column 1 has no name, so it is read as row names and left out")
		default:
			l.features = append(l.features, column)
		}
	}
}

// allDiffer reports whether the first cells could name the rows: none repeats or has a fraction.
func allDiffer(data []record) bool {
	seen := map[string]bool{}
	for _, r := range data {
		if n, _ := parseNumber(r.cells[0]); seen[r.cells[0]] || n.mark != 0 {
			return false
		}
		seen[r.cells[0]] = true
	}
	return true
}

func (l *layout) name(column int) string {
	if l.header == nil {
		return ""
	}
	return strings.ToValidUTF8(l.header[column], "\ufffd")
}

func (l *layout) featureNames() (names []string) {
	if l.header != nil {
		for _, column := range l.features {
			names = append(names, l.name(column))
		}
	}
	return names
}

func (l *layout) describe(column int) string {
	if name := l.name(column); name != "" {
		return fmt.Sprintf("column %d (%s)", column+1, quote(name))
	}
	return "column " + strconv.Itoa(column+1)
}
