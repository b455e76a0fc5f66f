// Package rates counts a classifier's predictions by class and group, and turns
// limits on rates into constraints that are linear in those counts.
package rates

import (
	"math"
	"slices"
)

// Grid numbers the cells: one for each class of each group.
type Grid struct{ Classes, Groups int }

// Cells returns their number.
func (g Grid) Cells() int { return g.Classes * g.Groups }

// Cell returns the number of one.
func (g Grid) Cell(group, class int) int { return group*g.Classes + class }

// OfClass returns a class's cell in every group.
func (g Grid) OfClass(class int) (cells []int) {
	for group := range g.Groups {
		cells = append(cells, g.Cell(group, class))
	}
	return cells
}

// OfGroup returns a group's cell of every class.
func (g Grid) OfGroup(group int) (cells []int) {
	for class := range g.Classes {
		cells = append(cells, g.Cell(group, class))
	}
	return cells
}

// Sum names something that is added up for each cell.
type Sum int

// The sums.
const (
	Wrong     Sum = iota // its rows that were given another class
	Loss                 // the loss of its rows
	Predicted            // the rows of its group that were given its class
	sums
)

// Tally holds every sum of every cell. Those of several ranks add.
type Tally []float64

// NewTally returns a tally of no rows.
func (g Grid) NewTally() Tally { return make(Tally, int(sums)*g.Cells()) }

// Of returns one of the sums, by cell.
func (t Tally) Of(s Sum) []float64 {
	cells := len(t) / int(sums)
	return t[int(s)*cells:][:cells]
}

// Total adds the entries of byCell at the given cells.
func Total(byCell []float64, cells []int) (total float64) {
	for _, cell := range cells {
		total += byCell[cell]
	}
	return total
}

// Rate is a sum's total in some cells, over the number of rows in others.
type Rate struct {
	Sum      Sum
	In, Over []int
}

// Span is the rates that one limit bounds: a single one, or the gap between any two.
type Span struct {
	From, To int
	Gap      bool
}

// None stands for a rate of 0.
const None = -1

// Row is the constraint that rate Plus, less rate Minus, is within a limit.
type Row struct{ Plus, Minus, Limit int }

// Value returns the difference.
func (r Row) Value(rates []float64) float64 {
	if r.Minus == None {
		return rates[r.Plus]
	}
	return rates[r.Plus] - rates[r.Minus]
}

// Spread is the transpose of Value: it adds w to the weight of the difference.
func (r Row) Spread(weights []float64, w float64) {
	if weights[r.Plus] += w; r.Minus != None {
		weights[r.Minus] -= w
	}
}

// Table lists the rates and constraints of some limits, which it numbers in the
// order that they were added.
type Table struct {
	Grid
	Rates  []Rate
	Limits []Span
	Rows   []Row
}

// Add limits one rate.
func (t *Table) Add(rate Rate) {
	at := len(t.Rates)
	t.Rows = append(t.Rows, Row{at, None, len(t.Limits)})
	t.Rates, t.Limits = append(t.Rates, rate), append(t.Limits, Span{From: at, To: at + 1})
}

// AddGap limits the difference between any two of the rates.
func (t *Table) AddGap(rates []Rate) {
	span := Span{len(t.Rates), len(t.Rates) + len(rates), true}
	for a := span.From; a < span.To; a++ {
		for b := span.From; b < a; b++ {
			t.Rows = append(t.Rows, Row{a, b, len(t.Limits)}, Row{b, a, len(t.Limits)})
		}
	}
	t.Rates, t.Limits = append(t.Rates, rates...), append(t.Limits, span)
}

// HasGap reports whether any limit is on a gap.
func (t *Table) HasGap() bool {
	return slices.ContainsFunc(t.Limits, func(s Span) bool { return s.Gap })
}

// Sizes returns the number of rows behind each rate, given those in each cell.
func (t *Table) Sizes(counts []float64) []float64 {
	sizes := make([]float64, len(t.Rates))
	for r, rate := range t.Rates {
		sizes[r] = Total(counts, rate.Over)
	}
	return sizes
}

// Read sets each of the rates from a tally.
func (t *Table) Read(rates []float64, tally Tally, sizes []float64) {
	for r, rate := range t.Rates {
		rates[r] = Total(tally.Of(rate.Sum), rate.In) / sizes[r]
	}
}

// Spread is the transpose of Read: it adds to each sum its weight in Σ weights·rates.
func (t *Table) Spread(tally Tally, weights, sizes []float64) {
	for r, rate := range t.Rates {
		byCell := tally.Of(rate.Sum)
		for _, cell := range rate.In {
			byCell[cell] += weights[r] / sizes[r]
		}
	}
}

// Values returns what each limit bounds. A gap runs from one rate's low estimate
// to another's high one; for known rates, pass them twice.
func (t *Table) Values(low, high []float64) []float64 {
	values := make([]float64, len(t.Limits))
	for _, row := range t.Rows {
		value := high[row.Plus]
		if row.Minus != None {
			value -= low[row.Minus]
		}
		values[row.Limit] = math.Max(values[row.Limit], value)
	}
	return values
}
