package network

import (
	"fmt"
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/sparse"
)

// Scaling turns a value v of column j into the input (v - Offset[j])·Scale[j].
type Scaling struct{ Offset, Scale []float64 }

// Moments holds for each column the count, sum and sum of squares of its
// non-zeros. Those of several matrices add.
type Moments []float64

// largest is the greatest size of a value, so that sums of squares stay finite.
const largest = 1e140

// MomentsOf returns the moments of m's columns, in the listed rows.
func MomentsOf(m *sparse.Matrix, rows []int) (Moments, error) {
	_, width := m.Dims()
	moments := make(Moments, 3*width)
	var buf sparse.Buffer
	for _, i := range rows {
		columns, values := m.SortedRow(i, &buf)
		for e, v := range values {
			if !(math.Abs(v) <= largest) {
				return nil, valueError(i, int(columns[e]), v)
			}
			sums := (*[3]float64)(moments[3*int(columns[e]):])
			sums[0], sums[1], sums[2] = sums[0]+1, sums[1]+v, sums[2]+v*v
		}
	}
	return moments, nil
}

func valueError(row, column int, v float64) error {
	if math.IsNaN(v) || math.IsInf(v, 0) {
		return fmt.Errorf("row %d, column %d is %v; it must be finite", row, column, v)
	}
	return fmt.Errorf("row %d, column %d is %v, which is too large for the model", row, column, v)
}

// Scaling standardises the columns that have hardly a zero. The others keep
// their zeros, and their non-zeros get a root mean square of 1. It also returns
// the mean squared length of a scaled row.
func (m Moments) Scaling(rows int) (s Scaling, squaredLength float64) {
	const (
		full     = 0.9   // the share of non-zeros from which centring costs no sparsity to speak of
		constant = 1e-13 // a variance below this share of the mean square is rounding
	)
	n := float64(rows)
	s = Scaling{make([]float64, len(m)/3), make([]float64, len(m)/3)}
	for j := range s.Scale {
		count, mean, square := m[3*j], m[3*j+1]/n, m[3*j+2]/n
		switch variance := square - mean*mean; {
		case count >= full*n && variance > constant*square:
			s.Offset[j], s.Scale[j] = mean, 1/math.Sqrt(variance)
			squaredLength++
		case square > 0: // a column of zeros keeps the scale 0, as nothing is learnt about it
			s.Scale[j] = math.Sqrt(count/n) / math.Sqrt(square)
			squaredLength += count / n
		}
	}
	return s, squaredLength
}
