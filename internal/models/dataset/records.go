package dataset

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"strings"
)

// record is a row of a table, without the empty cells at its end.
type record struct {
	line    int
	cells   []string
	written int // the cells, with those
}

func newRecord(line int, cells []string) record {
	width := 0
	for i := range cells {
		if cells[i] = trim(cells[i]); cells[i] != "" {
			width = i + 1
		}
	}
	return record{line, cells[:width], len(cells)}
}

func (r record) last() string { return r.cells[len(r.cells)-1] }

func (r record) cell(column int) string {
	if column < len(r.cells) {
		return r.cells[column]
	}
	return ""
}

// fits reports whether the row can be one of a table that has so many columns.
func (r record) fits(width int) bool { return len(r.cells) <= width && width <= r.written }

// isComment lets a mark touch its text only where the row cannot be one of the table.
func (r record) isComment(width int) bool {
	first := r.cells[0]
	if first == "" || (first[0] != '#' && first[0] != '%') {
		return false
	}
	return len(first) == 1 || first[1] == ' ' || !r.fits(width)
}

// records returns the next row that is not blank, or io.EOF. It may reuse the slice of cells.
type records func() (record, error)

func csvRecords(text io.Reader, separator rune) records {
	limit := &rowLimit{r: text, separator: []byte{byte(separator)}}
	r := csv.NewReader(limit)
	r.Comma = separator
	r.FieldsPerRecord = -1
	r.LazyQuotes = true
	r.ReuseRecord = true
	r.TrimLeadingSpace = separator != '\t' // it would swallow an empty cell
	line := 0
	return func() (record, error) {
		for {
			limit.bytes, limit.separators = 0, 0
			cells, err := r.Read()
			if err != nil && limit.err != nil {
				return record{}, fmt.Errorf("line %d: %w", line+1, limit.err)
			} else if err != nil {
				return record{}, err
			}
			line, _ = r.FieldPos(0)
			if row := newRecord(line, cells); len(row.cells) > 0 {
				return row, nil
			}
		}
	}
}

// rowLimit cuts a row short before it is split, since a cell takes far more
// memory than its separator. It counts what was read ahead too, which is little.
type rowLimit struct {
	r                 io.Reader
	separator         []byte
	bytes, separators int
	err               error
}

var errTooWide = fmt.Errorf("the row has more than %d columns, which is the limit", maxColumns)

func (l *rowLimit) Read(p []byte) (int, error) {
	switch {
	case l.separators > maxColumns:
		l.err = errTooWide
	case l.bytes > 2*maxLine:
		l.err = fmt.Errorf("the row runs on for more than %d MiB; is a quote left open?", 2*maxLine>>20)
	}
	if l.err != nil {
		return 0, l.err
	}
	n, err := l.r.Read(p)
	l.bytes += n
	l.separators += bytes.Count(p[:n], l.separator)
	return n, err
}

func isCommentLine(line string) bool {
	return strings.HasPrefix(line, "#") || strings.HasPrefix(line, "%")
}
