package subproblem

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// solveDefinite replaces b by A⁻¹b, where a holds the lower triangle of A by
// rows of len(b), and is destroyed.
//
// It differs from LAPACK's Cholesky in that it cannot fail: a pivot lost to
// rounding is raised, so the result is always a descent direction. It is also
// several times faster at the sizes met here.
func solveDefinite(a, b []float64) {
	n := len(b)
	for i := range n {
		row := a[i*n : i*n+i+1]
		for j := range i {
			above := a[j*n : j*n+j+1]
			row[j] = (row[j] - dot(row[:j], above[:j])) * above[j]
		}
		pivot := max(row[i]-dot(row[:i], row[:i]), 1e-14*row[i], math.SmallestNonzeroFloat64)
		row[i] = 1 / math.Sqrt(pivot) // the diagonal is kept inverted
		b[i] = (b[i] - dot(row[:i], b[:i])) * row[i]
	}
	for i := n - 1; i >= 0; i-- {
		b[i] *= a[i*n+i]
		for j, entry := range a[i*n : i*n+i] {
			b[j] -= entry * b[i]
		}
	}
}

// dot saves the kernel's call on short vectors.
func dot(a, b []float64) (sum float64) {
	if len(a) > 8 {
		return kernel.Dot(a, b)
	}
	for i, value := range a {
		sum += value * b[i]
	}
	return sum
}
