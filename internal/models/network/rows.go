package network

import (
	"golang.org/x/exp/constraints"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// Rows holds a network's inputs, scaled. Input 0 of each row is the constant 1
// that the biases multiply, and input j+1 is column j.
type Rows[F constraints.Float] struct {
	inputs int

	dense []F // row-major, unless the rows are sparse

	// Sparse row i is entries starts[i] to starts[i+1], by ascending index, so
	// that both forms add in one order.
	starts  []int
	entries []kernel.Entry[F]
}

// denseFrom is the share of non-zeros from which dense products are the faster.
const denseFrom = 0.3

// Pack scales the rows of m, which must have the scaling's width.
func Pack[F constraints.Float](m *sparse.Matrix, s Scaling) (*Rows[F], error) {
	count, width := m.Dims()
	r, reader := &Rows[F]{inputs: 1 + width}, newReader[F](m, s)
	if perRow := reader.typicalLength(); perRow < denseFrom*float64(r.inputs) {
		const spare = 1.1
		r.starts, r.entries = make([]int, 1, count+1), make([]kernel.Entry[F], 0, int(spare*perRow*float64(count)))
	} else {
		r.dense = make([]F, count*r.inputs)
	}
	for i := range count {
		row, err := reader.row(i)
		if err != nil {
			return nil, err
		}
		if r.isSparse() {
			r.entries = append(r.entries, row...)
			r.starts = append(r.starts, len(r.entries))
			continue
		}
		dense := r.denseRow(i)
		for _, e := range row {
			dense[e.Index] += e.Value
		}
	}
	return r, nil
}

func (r *Rows[F]) isSparse() bool                    { return r.starts != nil }
func (r *Rows[F]) denseRow(i int) []F                { return r.dense[i*r.inputs:][:r.inputs] }
func (r *Rows[F]) sparseRow(i int) []kernel.Entry[F] { return r.entries[r.starts[i]:r.starts[i+1]] }

// reader scales one row at a time.
type reader[F constraints.Float] struct {
	Scaling
	matrix  *sparse.Matrix
	centred []uint32 // the columns with an offset, whose zeros become non-zeros
	buf     sparse.Buffer
	scaled  []kernel.Entry[F]
}

func newReader[F constraints.Float](m *sparse.Matrix, s Scaling) *reader[F] {
	r := &reader[F]{Scaling: s, matrix: m}
	for j, offset := range s.Offset {
		if offset != 0 {
			r.centred = append(r.centred, uint32(j))
		}
	}
	return r
}

// typicalLength returns the mean number of entries in a sample of the rows.
func (r *reader[F]) typicalLength() float64 {
	const sample = 200
	count, _ := r.matrix.Dims()
	entries, rows := 0, 0
	for i := 0; i < count; i += 1 + count/sample {
		row, _ := r.row(i) // Pack meets the error again, in order
		entries, rows = entries+len(row), rows+1
	}
	return float64(entries) / float64(max(rows, 1))
}

func (r *reader[F]) row(i int) ([]kernel.Entry[F], error) {
	columns, values := r.matrix.SortedRow(i, &r.buf)
	row, centred := append(r.scaled[:0], kernel.Entry[F]{Value: 1}), r.centred
	for e := 0; e < len(columns) || len(centred) > 0; {
		var j uint32
		var v float64
		if e < len(columns) && (len(centred) == 0 || columns[e] <= centred[0]) {
			j, v = columns[e], values[e]
			e++
		} else {
			j = centred[0]
		}
		if len(centred) > 0 && centred[0] == j {
			centred = centred[1:]
		}
		input := F((v - r.Offset[j]) * r.Scale[j])
		if input-input != 0 {
			return nil, valueError(i, int(j), v)
		}
		row = append(row, kernel.Entry[F]{Index: j + 1, Value: input})
	}
	r.scaled = row
	return row, nil
}
