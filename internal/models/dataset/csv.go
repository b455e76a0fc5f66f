package dataset

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// record is a row of a CSV file, without the empty cells at its end.
type record struct {
	line  int
	cells []string
}

func (r record) label() string { return r.cells[len(r.cells)-1] }

// records reads the rows that are not blank.
type records struct{ *csv.Reader }

func newRecords(text io.Reader, separator rune) records {
	r := csv.NewReader(text)
	r.Comma = separator
	r.FieldsPerRecord = -1
	r.LazyQuotes = true
	r.TrimLeadingSpace = separator != '\t' // it would swallow an empty cell
	return records{r}
}

func (r records) next() (record, error) {
	for {
		cells, err := r.Read()
		if err != nil {
			return record{}, err
		}
		width := 0
		for i := range cells {
			if cells[i] = trim(cells[i]); cells[i] != "" {
				width = i + 1
			}
		}
		if width > 0 {
			line, _ := r.FieldPos(0)
			return record{line, cells[:width]}, nil
		}
	}
}

func isComment(r record) bool { return r.cells[0] == "#" || strings.HasPrefix(r.cells[0], "# ") }

// csvReader adds the rows of a CSV file to a table.
type csvReader struct {
	*layout
	table    *Table
	decimals decimals
	row      sparseRow
}

func (t *Table) readCSV(text io.Reader, head string) error {
	l, err := findLayout(head, t.note)
	if err != nil {
		return err
	}
	t.Format, t.width, t.columns = CSV, len(l.features), l.featureNames()
	c := csvReader{layout: l, table: t, decimals: decimals{first: map[int]place{}, unmarked: make([]bool, l.width)}}
	rows := newRecords(text, l.separator)
	rows.ReuseRecord = true
	for {
		r, err := rows.next()
		switch {
		case err == io.EOF && t.Rows() == 0:
			return errors.New("the file has only headers and comments, and no rows of data")
		case err == io.EOF:
			return errors.Join(c.decimals.settle(&t.sparse, l), t.checkTextLabels())
		case err != nil:
			return err
		case r.line < l.firstLine || isComment(r) || slices.Equal(r.cells, l.header): // joined files repeat it
			continue
		}
		if err := c.add(r); err != nil {
			return err
		}
	}
}

func (c *csvReader) add(r record) error {
	if err := c.checkShape(r); err != nil {
		return fmt.Errorf("line %d: %w", r.line, err)
	}
	c.row.reset()
	for feature, column := range c.features {
		value, err := c.value(place{r.line, r.cells[column]}, column)
		if err != nil {
			return fmt.Errorf("line %d, %s: %w", r.line, c.describe(column), err)
		}
		c.row.add(feature, value)
	}
	err := c.table.sparse.add(c.row)
	if err == nil {
		err = c.table.labels.add(r.label(), r.line)
	}
	if err != nil {
		return fmt.Errorf("line %d: %w", r.line, err)
	}
	return nil
}

func (c *csvReader) checkShape(r record) error {
	switch {
	case strings.Contains(r.label(), "\n"):
		return fmt.Errorf("the cell %s runs over several lines; is a quote left open?", quote(r.label()))
	case len(r.cells) == c.width-1:
		return fmt.Errorf("the row has %d of %d columns; its label or a value is missing", len(r.cells), c.width)
	case len(r.cells) != c.width:
		return fmt.Errorf("the row, which starts with %s, has %d columns where the table has %d", quote(r.cells[0]), len(r.cells), c.width)
	}
	for _, column := range c.blank {
		if r.cells[column] != "" {
			return fmt.Errorf("%s holds %s, but is empty in the first rows", c.describe(column), quote(r.cells[column]))
		}
	}
	return nil
}

func (c *csvReader) value(at place, column int) (float64, error) {
	n, ok := parseNumber(at.cell)
	switch {
	case ok:
		return c.decimals.read(n, at, column, c.table.Rows(), len(c.row.index))
	case at.cell == "":
		return 0, errors.New("the value is missing; fill it in, or remove the row")
	case isMissing(at.cell):
		return 0, fmt.Errorf("%s is a missing value or not finite; replace it, or remove the row", quote(at.cell))
	}
	return 0, fmt.Errorf("%s is not a number; each column but the last, which is the label, must hold numbers", quote(at.cell))
}
