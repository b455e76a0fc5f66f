// Package sparse holds data matrices compactly, and reads any of them by rows.
package sparse

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// Matrix is a read-only matrix, safe for concurrent use. Unlike gonum's own, it
// may have no rows or no columns. It is stored in one of four ways.
type Matrix struct {
	rows, cols int

	// Compressed rows: row i is entries starts[i] to starts[i+1].
	starts  []int
	columns []uint32
	values  []float64

	// Row-major bytes, each standing for itself over divisor.
	bytes   []byte
	divisor float64

	// A view of the caller's matrix.
	dense *mat.Dense

	// Rows made on demand.
	generate Generator
}

// Generator appends the non-zeros of row i, each column once, to columns and
// values. It must be safe for concurrent use.
type Generator func(i int, columns []uint32, values []float64) ([]uint32, []float64)

// FromRows returns a matrix that stores nothing, and makes each row when asked.
func FromRows(rows, cols int, generate Generator) *Matrix {
	return &Matrix{rows: rows, cols: cols, generate: generate}
}

// FromBytes wraps row-major data without copying it. Entry (i, j) is
// data[i*cols+j]/divisor. It panics unless data has rows·cols bytes and divisor
// is positive.
func FromBytes(rows, cols int, data []byte, divisor float64) *Matrix {
	if rows < 0 || cols < 0 || len(data) != rows*cols || !(divisor > 0) {
		panic(mat.ErrShape)
	}
	return &Matrix{rows: rows, cols: cols, bytes: data, divisor: divisor}
}

// From returns m as a Matrix. It shares the storage of a Matrix or a
// *mat.Dense, and copies the non-zeros of any other.
func From(m mat.Matrix) *Matrix {
	rows, cols := m.Dims()
	var b Builder
	add := func(_, j int, v float64) { b.Add(j, v) }
	switch m := m.(type) {
	case *Matrix:
		return m
	case *mat.Dense:
		return &Matrix{rows: rows, cols: cols, dense: m}
	case mat.RowNonZeroDoer:
		for i := range rows {
			m.DoRowNonZero(i, add)
			b.EndRow()
		}
	default:
		for i := range rows {
			for j := range cols {
				b.Add(j, m.At(i, j))
			}
			b.EndRow()
		}
	}
	return b.Matrix(cols)
}

// Dims returns the numbers of rows and columns.
func (m *Matrix) Dims() (rows, cols int) { return m.rows, m.cols }

// T returns the implicit transpose.
func (m *Matrix) T() mat.Matrix { return mat.Transpose{Matrix: m} }

// At returns entry (i, j). It searches a compressed row, so prefer DoRowNonZero.
func (m *Matrix) At(i, j int) float64 {
	if i < 0 || i >= m.rows || j < 0 || j >= m.cols {
		panic(mat.ErrIndexOutOfRange)
	}
	switch {
	case m.dense != nil:
		return m.dense.At(i, j)
	case m.divisor != 0:
		return float64(m.bytes[i*m.cols+j]) / m.divisor
	}
	var sum float64
	columns, values := m.Row(i, new(Buffer))
	for e, column := range columns {
		if int(column) == j {
			sum += values[e]
		}
	}
	return sum
}

// DoRowNonZero calls fn for each non-zero of row i.
func (m *Matrix) DoRowNonZero(i int, fn func(i, j int, v float64)) {
	columns, values := m.Row(i, new(Buffer))
	for e, j := range columns {
		fn(i, int(j), values[e])
	}
}

// Buffer is reusable space for [Matrix.Row].
type Buffer struct {
	columns []uint32
	values  []float64
	entries []entry
}

type entry struct {
	column uint32
	value  float64
}

// Row returns the non-zeros of row i. They must not be changed, and are valid
// until buf is used again.
func (m *Matrix) Row(i int, buf *Buffer) (columns []uint32, values []float64) {
	if m.starts != nil {
		from, to := m.starts[i], m.starts[i+1]
		return m.columns[from:to], m.values[from:to]
	}
	if m.generate != nil {
		buf.columns, buf.values = m.generate(i, buf.columns[:0], buf.values[:0])
		return buf.columns, buf.values
	}
	buf.columns, buf.values = slices.Grow(buf.columns, m.cols), slices.Grow(buf.values, m.cols)
	columns, values = buf.columns[:m.cols], buf.values[:m.cols]
	n := 0
	if m.dense != nil {
		n = nonZeros(columns, values, m.dense.RawRowView(i))
	} else {
		n = nonZeroBytes(columns, values, m.ByteRow(i), m.divisor)
	}
	return columns[:n], values[:n]
}

// SortedRow is Row, with ascending columns that do not repeat.
func (m *Matrix) SortedRow(i int, buf *Buffer) (columns []uint32, values []float64) {
	columns, values = m.Row(i, buf)
	sorted := true
	for e := 1; e < len(columns) && sorted && m.dense == nil && m.divisor == 0; e++ {
		sorted = columns[e-1] < columns[e]
	}
	if sorted {
		return columns, values
	}
	buf.entries = buf.entries[:0]
	for e, column := range columns {
		buf.entries = append(buf.entries, entry{column, values[e]})
	}
	slices.SortStableFunc(buf.entries, func(a, b entry) int { return cmp.Compare(a.column, b.column) })
	columns, values = buf.columns[:0], buf.values[:0]
	for _, e := range buf.entries {
		if last := len(columns) - 1; last >= 0 && columns[last] == e.column {
			values[last] += e.value
		} else {
			columns, values = append(columns, e.column), append(values, e.value)
		}
	}
	buf.columns, buf.values = columns, values
	return columns, values
}

// nonZeroBytes is nonZeros for bytes, of which it passes over eight zeros at a time.
func nonZeroBytes(columns []uint32, values []float64, row []byte, divisor float64) (n int) {
	for first := 0; first < len(row); first += 8 {
		codes := row[first:min(first+8, len(row))]
		if len(codes) == 8 && binary.LittleEndian.Uint64(codes) == 0 {
			continue
		}
		for k, code := range codes {
			columns[n] = uint32(first + k)
			n += (int(code) + math.MaxUint8) >> 8
		}
	}
	for e, j := range columns[:n] {
		values[e] = float64(row[j]) / divisor
	}
	return n
}

// nonZeros writes every entry of row, and overwrites it if it is zero, since a
// branch would often be mispredicted.
func nonZeros(columns []uint32, values, row []float64) (n int) {
	for j, v := range row {
		columns[n], values[n] = uint32(j), v
		magnitude := math.Float64bits(v) << 1
		n += int((magnitude | -magnitude) >> 63)
	}
	return n
}

// Divisor returns that of [FromBytes], or 0 for any other matrix.
func (m *Matrix) Divisor() float64 { return m.divisor }

// ByteRow returns row i of a matrix made by [FromBytes].
func (m *Matrix) ByteRow(i int) []byte { return m.bytes[i*m.cols : (i+1)*m.cols] }
