package dataset

import (
	"fmt"
	"math"
)

// decimals works out which decimal mark a CSV file uses. Most numbers show it;
// those such as 1.234 wait until the end of the file.
type decimals struct {
	mark     byte // 0 until a cell shows it
	evidence place
	waiting  []waitingValue
	first    map[int]place // the first waiting cell of each column
	unmarked []bool        // the columns that have a number with no mark, other than 0
}

type place struct {
	line int
	cell string
}

type waitingValue struct {
	row, entry int32 // its place in sparseRows
	mark       byte
}

var markNames = map[byte]string{'.': "point", ',': "comma"}

// read returns the value of n, which is to be stored at the given row and entry.
func (d *decimals) read(n number, at place, column, row, entry int) (float64, error) {
	switch {
	case n.mark == d.mark && n.mark != 0:
	case n.mark == 0:
		d.unmarked[column] = d.unmarked[column] || n.value != 0
	case n.ambiguous && d.mark != 0:
		return thousands(n.value), nil
	case n.ambiguous:
		d.waiting = append(d.waiting, waitingValue{int32(row), int32(entry), n.mark})
		if _, seen := d.first[column]; !seen {
			d.first[column] = at
		}
	case d.mark == 0:
		d.mark, d.evidence = n.mark, at
	default:
		return 0, fmt.Errorf("%s needs a decimal %s, but %s on line %d needs a decimal %s; use one kind",
			quote(at.cell), markNames[n.mark], quote(d.evidence.cell), d.evidence.line, markNames[d.mark])
	}
	return n.value, nil
}

func thousands(value float64) float64 { return math.Round(1000 * value) }

// settle corrects the waiting values whose mark turned out to group thousands.
func (d *decimals) settle(rows *sparseRows, l *layout) error {
	if d.mark == 0 && len(d.waiting) > 0 {
		if err := d.assume(rows, l); err != nil {
			return err
		}
	}
	for _, w := range d.waiting {
		if w.mark != d.mark {
			value := &rows.row(int(w.row)).value[w.entry]
			*value = thousands(*value)
		}
	}
	return nil
}

// assume chooses the mark when no cell shows it. Commas between the fields
// imply a point. Otherwise the choice is safe only if it changes whole columns
// alike, which scaling undoes, or if it is a point and the file has no semicolons.
func (d *decimals) assume(rows *sparseRows, l *layout) error {
	if l.separator == ',' {
		d.mark = '.'
		return nil
	}
	d.mark = d.waiting[0].mark
	usual := d.mark == '.' && l.separator != ';'
	for _, w := range d.waiting {
		column := l.features[rows.row(int(w.row)).index[w.entry]]
		if w.mark != d.mark || (d.unmarked[column] && !usual) {
			at := d.first[column]
			return fmt.Errorf("line %d, %s: %s is ambiguous, as no number in the file shows whether its mark is decimal or groups thousands; "+
				"save the file without thousands separators, or with commas between the fields", at.line, l.describe(column), quote(at.cell))
		}
	}
	return nil
}
