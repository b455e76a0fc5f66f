package ad

import (
	"errors"
	"fmt"
	"slices"
)

// circuit computes the entries of a sparse derivative as a fixed list of
// multiplications. All that does not depend on x is done when it is built.
type circuit struct {
	rows, columns []int
	entries       []cell // where each entry ends up

	cells    []float64
	initial  []float64 // of the cells: a constant, or the constant part of a sum
	loads    []load
	products []product
}

// cell is an index of circuit.cells.
type cell int32

// load fills a cell from a replay.
type load struct {
	to   cell
	from int32
}

// product adds a·b to a cell. It does nothing if a is zero, as a sweep does.
type product struct{ to, a, b cell }

// run sets dst to the entries. The caller has filled the cells of its own inputs.
func (c *circuit) run(dst, slopes []float64) {
	cells := c.cells
	for _, l := range c.loads {
		cells[l.to] = slopes[l.from]
	}
	for _, p := range c.products {
		if a := cells[p.a]; a != 0 {
			cells[p.to] += a * cells[p.b]
		}
	}
	for i, entry := range c.entries {
		dst[i] = cells[entry]
	}
}

func (c *circuit) reset() { copy(c.cells, c.initial) }

// builder makes a circuit from sums of products, and folds those that are constant.
type builder struct {
	circuit
	replay    *replay
	constant  []bool // of each cell
	slopeCell []cell // of each edge; 0 until it is needed, and for a slope of 1

	// terms holds linked lists, of which 0 is the empty one. Those that are done go to free.
	terms []term
	free  int32
	// budget is the number of terms that may still be added.
	budget int
}

// term is a·b, for the entry in the given column.
type term struct {
	a, b         cell
	column, next int32
}

// one is the cell that holds 1.
const one cell = 0

// A derivative is given up as dense once it needs more terms than these allow:
// some for any function, and some for each edge. A term takes up to 60 bytes.
const (
	baseTerms    = 1 << 21
	termsPerEdge = 32
)

func newBuilder(r *replay) *builder {
	b := &builder{
		replay: r, slopeCell: make([]cell, len(r.sources)), terms: make([]term, 1),
		budget: baseTerms + termsPerEdge*min(len(r.sources), 1<<25),
	}
	b.rows, b.columns = []int{}, []int{}
	b.newCell(1, true)
	return b
}

func (b *builder) newCell(initial float64, constant bool) cell {
	b.initial, b.constant = append(b.initial, initial), append(b.constant, constant)
	return cell(len(b.initial) - 1)
}

// slope returns the cell of edge e, which leaves step k.
func (b *builder) slope(k, e int32) cell {
	switch r := b.replay; {
	case b.slopeCell[e] != 0:
	case r.steps[k].op != opSum:
		b.slopeCell[e] = b.newCell(0, false)
		b.loads = append(b.loads, load{b.slopeCell[e], e})
	case r.slopes[e] != 1:
		b.slopeCell[e] = b.newCell(r.slopes[e], true)
	}
	return b.slopeCell[e]
}

// add puts a term at the head of a list.
func (b *builder) add(list *int32, t term) {
	b.budget--
	t.next = *list
	if *list = b.free; b.free == 0 {
		*list, b.terms = int32(len(b.terms)), append(b.terms, t)
		return
	}
	b.free, b.terms[*list] = b.terms[*list].next, t
}

// take empties a list, and appends its terms to dst.
func (b *builder) take(dst []term, list *int32) []term {
	for *list != 0 {
		at, t := *list, b.terms[*list]
		dst, *list = append(dst, t), t.next
		b.terms[at].next, b.free = b.free, at
	}
	return dst
}

// sum returns a cell that holds the sum of the terms.
func (b *builder) sum(terms ...term) cell {
	switch t := terms[0]; {
	case len(terms) == 1 && t.a == one:
		return t.b
	case len(terms) == 1 && t.b == one:
		return t.a
	}
	to := b.newCell(0, true)
	for _, t := range terms {
		if b.constant[t.a] && b.constant[t.b] {
			b.initial[to] += b.initial[t.a] * b.initial[t.b]
		} else {
			b.constant[to], b.products = false, append(b.products, product{to, t.a, t.b})
		}
	}
	return to
}

func (b *builder) times(x, y cell) cell { return b.sum(term{a: x, b: y}) }

func (b *builder) addEntry(row, column int, at cell) {
	b.rows, b.columns, b.entries = append(b.rows, row), append(b.columns, column), append(b.entries, at)
}

func (b *builder) finish() *circuit {
	c := b.circuit
	c.cells = slices.Clone(c.initial)
	return &c
}

// pattern returns the places of the entries, or nil for a nil circuit.
func (c *circuit) pattern() (rows, columns []int) {
	if c == nil {
		return nil, nil
	}
	return slices.Clone(c.rows), slices.Clone(c.columns)
}

// fits declines for a nil circuit, and refuses a dst of the wrong length.
func (c *circuit) fits(dst []float64) error {
	switch {
	case c == nil:
		return errors.ErrUnsupported
	case len(dst) != len(c.entries):
		return fmt.Errorf("ad: there is room for %d entries, but the pattern has %d", len(dst), len(c.entries))
	}
	return nil
}
