package estimate

import "github.com/mlalm-go/mlalm/internal/solver/structure"

// Sparse is the layout of a sparse Jacobian. Fill may return [structure.ErrOutgrown].
type Sparse struct{ Jacobian *structure.Jacobian }

// Entries implements [Layout].
func (s Sparse) Entries() int { return len(s.Jacobian.Indices) }

// Values implements [Layout].
func (s Sparse) Values(at *Point) error { return s.Jacobian.Values(at.Values, at.X) }

// Fill implements [Layout].
func (s Sparse) Fill(at *Point) error { return s.Jacobian.Fill(at.Rows, at.X) }

// Row implements [Layout].
func (s Sparse) Row(rows []float64, i int) ([]float64, []int32) {
	columns, entries := s.Jacobian.Entries(i, rows)
	if len(columns) == 0 {
		columns = []int32{} // nil would stand for all
	}
	return entries, columns
}

// AddPull implements [Layout].
func (s Sparse) AddPull(dst, v, rows, w []float64) {
	copy(dst, v)
	s.Jacobian.AddMulT(dst, rows, w)
}
