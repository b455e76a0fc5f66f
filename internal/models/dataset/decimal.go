package dataset

import (
	"fmt"
	"math"
	"strings"
)

// decimals works out which decimal mark a CSV file uses. Most numbers show it;
// those such as 1.234 wait until the end of the file.
type decimals struct {
	mark     byte // 0 until a cell shows it
	evidence place
	waiting  []waitingValue // in the rows that are kept
	doubts   map[doubtKey]*doubt
	order    []doubtKey
	unmarked []bool // the columns that have a number with no mark, other than 0
}

type place struct {
	line int
	cell string
}

type waitingValue struct {
	row, entry int32 // its place in sparseRows
	mark       byte
}

// doubt is the waiting values, of all rows, that have one column and mark.
type doubt struct {
	first   place
	numbers summary
}

type doubtKey struct {
	column int
	mark   byte
}

var markNames = map[byte]string{'.': "point", ',': "comma"}

func (d *decimals) mustWait(n number) bool { return n.ambiguous && d.mark == 0 }

func (d *decimals) wait(n number, at place, column int) {
	key := doubtKey{column, n.mark}
	if d.doubts[key] == nil {
		d.doubts[key], d.order = &doubt{first: place{at.line, strings.Clone(at.cell)}}, append(d.order, key)
	}
	d.doubts[key].numbers.add(n.value)
}

// read returns the value of a number that need not wait.
func (d *decimals) read(n number, at place, column int) (float64, error) {
	switch {
	case n.mark == 0:
		d.unmarked[column] = d.unmarked[column] || n.value != 0
	case n.mark == d.mark:
	case n.ambiguous:
		return thousands(n.value), nil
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
func (d *decimals) settle(t *Table, separator rune) error {
	if d.mark == 0 && len(d.order) > 0 {
		if err := d.assume(t.columns, separator); err != nil {
			return err
		}
	}
	for _, key := range d.order {
		change := thousands
		if key.mark == d.mark {
			change = func(value float64) float64 { return value }
		}
		t.columns[key.column].numbers.merge(&d.doubts[key].numbers, change)
	}
	for _, w := range d.waiting {
		if w.mark != d.mark {
			value := &t.sparse.row(int(w.row)).value[w.entry]
			*value = thousands(*value)
		}
	}
	return nil
}

// assume chooses the mark when no cell shows it. Commas between the fields
// imply a point. Otherwise the choice is safe only if it changes whole columns
// alike, which scaling undoes, or if it is a point and the file has no semicolons.
func (d *decimals) assume(columns []column, separator rune) error {
	if separator == ',' {
		d.mark = '.'
		return nil
	}
	d.mark = d.order[0].mark
	usual := d.mark == '.' && separator != ';'
	for _, key := range d.order {
		if key.mark != d.mark || (d.unmarked[key.column] && !usual) {
			at, c := d.doubts[key].first, columns[key.column]
			return fmt.Errorf("line %d, %s: %s is ambiguous, as no number in the file shows whether its mark is decimal or groups thousands; "+
				"save the file without thousands separators, or with commas between the fields", at.line, describe(c.place, c.name), quote(at.cell))
		}
	}
	return nil
}
