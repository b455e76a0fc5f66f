package dataset

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

// layout says where the table lies in a file, and what its columns are called.
type layout struct {
	separator rune
	firstLine int // of the data
	width     int
	header    []string // nil without one
	nominal   []bool   // the columns that the file declares to be text; nil in a CSV file
}

func (t *Table) readCSV(text io.Reader, head string) error {
	t.Kind = "CSV"
	l, err := t.findLayout(head)
	if err != nil {
		return err
	}
	next := csvRecords(text, l.separator)
	return t.readCells(l, func() (record, error) {
		for {
			r, err := next()
			if err != nil || (r.line >= l.firstLine && !r.isComment(l.width) && !slices.Equal(r.cells, l.header)) { // joined files repeat it
				return r, err
			}
		}
	})
}

// findLayout judges the layout from the head of a file.
func (t *Table) findLayout(head string) (*layout, error) {
	s, model := bestSample(head), t.request.Model
	switch {
	case s.err != nil:
		return nil, s.err
	case len(s.rows) == 0 || (s.width < 2 && model == nil):
		return nil, errors.New("no rows of data found; a CSV row needs at least one feature and a label")
	case model != nil:
		s.known = map[string]bool{}
		for _, c := range append(slices.Clip(model.Inputs), features.Column{Values: model.Classes}) {
			for _, value := range c.Values {
				s.known[value] = true
			}
		}
	}
	start := 0
	for start < len(s.rows) && !s.isData(start) {
		start++
	}
	if start == len(s.rows) {
		if len(s.rows) == 1 {
			return nil, fmt.Errorf("line %d is a header, and no rows of data follow", s.rows[0].line)
		}
		start = 1
	}
	l := &layout{separator: s.separator, firstLine: s.rows[start].line, width: s.width}
	// The last columns may be empty in most rows.
	for _, r := range s.rows[max(start-1, 0):] {
		if len(r.cells) > l.width && r.written == s.rows[start].written && !r.isComment(l.width) {
			l.width = len(r.cells)
		}
	}
	header, err := l.findHeader(s.rows[:start], s.rows[start])
	if l.header = header.cells; slices.ContainsFunc(l.header, isNumber) {
		t.note("line %d holds numbers, but is read as a header", header.line)
	} else if l.header != nil && !slices.Contains(s.isText, false) && model == nil {
		t.note("line %d is read as a header, as its words do not recur below it", header.line)
	}
	return l, err
}

// findHeader takes the last row above the data that is as wide.
func (l *layout) findHeader(above []record, first record) (header record, err error) {
	if len(above) == 0 {
		return header, nil
	}
	names := func(r record) bool {
		isRemark := strings.HasPrefix(r.cells[0], "%") && r.isComment(l.width) && (len(above) > 1 || r.cells[0] == "%")
		return len(r.cells) == l.width && !isRemark
	}
	last := above[len(above)-1]
	switch {
	case len(last.cells) > l.width && !last.isComment(l.width) && len(last.cells) <= 2*l.width:
		return header, fmt.Errorf("line %d: the row has %d columns, but line %d names %d; is %s missing?",
			first.line, len(first.cells), last.line, len(last.cells), quote(last.last()))
	case len(last.cells) == l.width-1 && l.width > 2 && first.cells[0] == "1" && !last.isComment(l.width) && !slices.ContainsFunc(above, names):
		return record{line: last.line, cells: slices.Insert(last.cells, 0, "")}, nil // R leaves row numbers without a cell in the header
	}
	for _, r := range above {
		if names(r) {
			header = r
		}
	}
	return header, nil
}

func (l *layout) name(column int) string {
	if l.header == nil {
		return ""
	}
	name, ok := decodeWord(l.header[column])
	if !ok {
		return strings.ToValidUTF8(name, "\ufffd")
	}
	return name
}

func (l *layout) describe(column int) string { return describe(column, l.name(column)) }

func describe(column int, name string) string {
	if name != "" {
		return fmt.Sprintf("column %d (%s)", column+1, quote(name))
	}
	return "column " + strconv.Itoa(column+1)
}

// find returns the column that the value of a flag names or numbers.
func (l *layout) find(flag, value string) (int, error) {
	want, _ := decodeWord(value)
	for _, same := range []func(name string) bool{
		func(name string) bool { return name == want },
		func(name string) bool { return nameKey(name) == nameKey(want) },
	} {
		var found []int
		for column := range l.header {
			if same(l.name(column)) {
				found = append(found, column)
			}
		}
		if len(found) > 1 {
			return 0, fmt.Errorf("%s %s: columns %d and %d both have that name; give a number", flag, value, found[0]+1, found[1]+1)
		} else if len(found) == 1 {
			return found[0], nil
		}
	}
	number, err := strconv.Atoi(value)
	switch {
	case err == nil && number >= 1 && number <= l.width:
		return number - 1, nil
	case err == nil || l.header == nil:
		return 0, fmt.Errorf("%s %s: there is no such column; give a number from 1 to %d", flag, value, l.width)
	}
	return 0, fmt.Errorf("%s %s: no column has that name; the names are %.200s", flag, value, strings.Join(l.header, ", "))
}

// nameKey is the same for names that differ only in case or in the mark of a comment.
func nameKey(name string) string { return strings.ToLower(strings.TrimLeft(name, "# ")) }
