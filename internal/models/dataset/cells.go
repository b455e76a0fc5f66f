package dataset

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/mlalm-go/mlalm/internal/models/features"
)

// cellReader adds the rows of a CSV or ARFF file to a table. A number is stored
// under its column j, a missing one as NaN, and the number of a word under ^j.
type cellReader struct {
	*layout
	roles
	table    *Table
	decimals decimals
	row      sparseRow
}

func (t *Table) readCells(l *layout, next records) error {
	t.Format = features.CSV
	first, err := firstRecords(next)
	if err != nil {
		return err
	}
	c := &cellReader{layout: l, table: t}
	if err := c.assign(first); err != nil {
		return err
	}
	for _, r := range first {
		if err := c.add(r); err != nil {
			return err
		}
	}
	for {
		r, err := next()
		if err == io.EOF {
			return errors.Join(c.decimals.settle(t, l.separator), t.checkTextLabels())
		}
		if err == nil {
			err = c.add(r)
		}
		if err != nil {
			return err
		}
	}
}

// firstRecords returns the rows by which the columns are judged.
func firstRecords(next records) (first []record, err error) {
	for cells := 0; len(first) < headLines && cells < 2*maxColumns; {
		r, err := next()
		if err == io.EOF {
			break
		} else if err != nil {
			return nil, err
		}
		r.cells = slices.Clone(r.cells)
		first, cells = append(first, r), cells+len(r.cells)
	}
	if len(first) == 0 {
		return nil, errors.New("the file has only headers and comments, and no rows of data")
	}
	return first, nil
}

// assign gives each column its role.
func (c *cellReader) assign(first []record) (err error) {
	t := c.table
	if t.request.Model == nil {
		c.roles, err = t.chooseRoles(c.layout, first)
	} else {
		c.roles, err = t.matchRoles(c.layout, first)
	}
	if err != nil {
		return err
	}
	t.width, t.columns = len(c.features), make([]column, len(c.features))
	for j, place := range c.features {
		t.columns[j] = column{place: place, name: c.name(place), nominal: c.nominal != nil && c.nominal[place]}
	}
	if t.request.Model != nil {
		for j, wanted := range usedColumns(t.request.Model) {
			t.columns[j].wanted, t.columns[j].nominal = wanted, false
		}
	}
	c.decimals = decimals{unmarked: make([]bool, t.width), doubts: map[doubtKey]*doubt{}}
	if c.label == absent {
		return t.dropLabels(errors.New("the file has no column for the label; name it with -label, or if there is none use -predict without -out"))
	}
	t.LabelColumn = c.describe(c.label)
	return nil
}

// usedColumns returns the columns that give features.
func usedColumns(s *features.Schema) (used []*features.Column) {
	columns := s.Columns()
	for i := range columns {
		if columns[i].Features() > 0 {
			used = append(used, &columns[i])
		}
	}
	return used
}

func (c *cellReader) add(r record) error {
	if err := c.checkShape(r); err != nil {
		return fmt.Errorf("line %d: %w", r.line, err)
	}
	c.row.reset()
	for j, column := range c.features {
		if err := c.addCell(j, place{r.line, r.cell(column)}); err != nil {
			return fmt.Errorf("line %d, %s: %w", r.line, c.describe(column), err)
		}
	}
	var label, group string
	if c.label != absent {
		label = r.cell(c.label)
	}
	if c.group != absent {
		group = r.cell(c.group)
	}
	return c.table.addRow(c.row, label, group, r.line)
}

func (c *cellReader) checkShape(r record) error {
	fits := r.fits(c.width)
	switch {
	case strings.Contains(r.last(), "\n") && (!fits || c.label == len(r.cells)-1):
		return fmt.Errorf("the cell %s runs over several lines; is a quote left open?", quote(r.last()))
	case !fits && r.written == c.width-1:
		return fmt.Errorf("the row has %d of %d columns; its label or a value is missing", r.written, c.width)
	case !fits:
		return fmt.Errorf("the row, which starts with %s, has %d columns where the table has %d", quote(r.cells[0]), len(r.cells), c.width)
	}
	for _, column := range c.blank {
		if r.cell(column) != "" {
			return fmt.Errorf("%s holds %s, but is empty in the first rows", c.describe(column), quote(r.cell(column)))
		}
	}
	return nil
}

func (c *cellReader) addCell(j int, at place) error {
	t, column := c.table, &c.table.columns[j]
	if number, known := column.repeatWord(at.cell); known {
		c.row.add(^j, float64(number))
		return nil
	}
	n, isNumber := parseNumber(at.cell)
	switch {
	case isNumber && column.nominal:
		at.cell = features.Spell(n.value)
	case isNumber && c.decimals.mustWait(n):
		c.decimals.wait(n, at, j)
		if t.keeps(t.rows) {
			c.decimals.waiting = append(c.decimals.waiting, waitingValue{int32(t.kept), int32(len(c.row.index)), n.mark})
		}
		c.row.add(j, n.value)
		return nil
	case isNumber:
		value, err := c.decimals.read(n, at, j)
		column.numbers.add(value)
		c.row.add(j, value)
		return err
	case features.IsMissing(at.cell):
		c.row.add(j, math.NaN())
		return column.addMissing(at.cell)
	case isInfinite(at.cell) && column.numbers.count > 0:
		return fmt.Errorf("%s is not finite; replace it, or remove the row", quote(at.cell))
	case strings.Contains(at.cell, "\n") && strings.Count(at.cell, string(c.separator)) >= c.width:
		return fmt.Errorf("the cell %s runs over several lines; is a quote left open?", quote(at.cell))
	}
	number, err := column.addWord(at)
	c.row.add(^j, float64(number))
	return err
}
