package sparse

import (
	"math"

	"gonum.org/v1/gonum/mat"
)

// MaxColumns is the greatest width of a [Matrix].
const MaxColumns = math.MaxInt32 - 8

// Builder fills a [Matrix] row by row, at 12 bytes a non-zero. The zero value
// is ready to use.
type Builder struct {
	starts  []int
	columns []uint32
	values  []float64
	width   int // one past the greatest column so far
}

// Add puts value in the given column, from 0, of the current row. Zeros are
// dropped. Columns may come in any order, and a repeated one is summed.
func (b *Builder) Add(column int, value float64) {
	if column < 0 || column >= MaxColumns {
		panic(mat.ErrColAccess)
	}
	if value != 0 {
		b.columns, b.values = append(b.columns, uint32(column)), append(b.values, value)
		b.width = max(b.width, column+1)
	}
}

// EndRow finishes the current row and starts the next.
func (b *Builder) EndRow() {
	if b.starts == nil {
		b.starts = []int{0}
	}
	b.starts = append(b.starts, len(b.values))
}

// Matrix returns the finished rows and empties the builder. It panics if a
// non-zero lies beyond cols.
func (b *Builder) Matrix(cols int) *Matrix {
	if cols < b.width {
		panic(mat.ErrColAccess)
	}
	if b.starts == nil {
		b.starts = []int{0}
	}
	m := &Matrix{rows: len(b.starts) - 1, cols: cols, starts: b.starts, columns: b.columns, values: b.values}
	*b = Builder{}
	return m
}
