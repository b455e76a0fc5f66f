// Package polyhedron decides whether linear inequalities have a solution. Unlike
// a simplex code it always ends, and takes repeated or dependent rows.
package polyhedron

import (
	"errors"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// ErrUndecided is returned if rounding error keeps the search from ending.
var ErrUndecided = errors.New("polyhedron: the search did not end")

// Shortest returns the shortest z with rows[i]·z >= bounds[i] for all i, or nil
// if there is none of length at most limit. It needs at least one row.
//
// This is Lawson and Hanson's least distance programming: fit the last unit
// vector by the columns (rows[i], bounds[i]) with weights that are not negative.
// The best fit's residual r has |r|² = 1/(1 + |z|²), and z = -r[:n]/r[n].
func Shortest(rows [][]float64, bounds []float64, limit float64) ([]float64, error) {
	n := len(rows[0])
	f := fit{residual: make([]float64, n+1)}
	for i, row := range rows {
		f.columns = append(f.columns, append(slices.Clone(row), bounds[i]))
	}
	for range 10 * (len(rows) + n) {
		f.updateResidual()
		square := floats.Dot(f.residual, f.residual)
		if square*(1+limit*limit) < 1 {
			return nil, nil
		}
		// A column's product with r, over |r|², is that row's violation at z.
		worst, largest := -1, 1e-7*square
		for i, column := range f.columns {
			if product := floats.Dot(column, f.residual); product > largest && !slices.Contains(f.active, i) {
				worst, largest = i, product
			}
		}
		if worst < 0 {
			return floats.ScaleTo(f.residual[:n], -1/f.residual[n], f.residual[:n]), nil
		}
		f.activate(worst)
	}
	return nil, ErrUndecided
}

// fit is an active-set least squares fit with positive weights.
type fit struct {
	columns  [][]float64
	active   []int
	weights  []float64   // of the active columns
	q, r     [][]float64 // their QR factors, by column
	residual []float64
}

func (f *fit) updateResidual() {
	clear(f.residual)
	f.residual[len(f.residual)-1] = 1
	f.orthogonalise(f.residual)
}

// orthogonalise removes from v its parts along q, and returns their sizes. The
// second pass removes the rounding error of the first.
func (f *fit) orthogonalise(v []float64) []float64 {
	parts := make([]float64, len(f.q), len(f.q)+1)
	for range 2 {
		for k, q := range f.q {
			part := floats.Dot(q, v)
			floats.AddScaled(v, -part, q)
			parts[k] += part
		}
	}
	return parts
}

// activate adds a column, then drops those whose weights reach zero on the way
// to the new least squares fit.
func (f *fit) activate(column int) {
	f.active, f.weights = append(f.active, column), append(f.weights, 0)
	for {
		target := f.leastSquares()
		blocking, fraction := -1, 1.0
		for k, weight := range f.weights {
			if reach := weight / (weight - target[k]); target[k] < 0 && reach < fraction {
				blocking, fraction = k, reach
			}
		}
		for k := range f.weights {
			f.weights[k] = max(0, f.weights[k]+fraction*(target[k]-f.weights[k]))
		}
		if blocking < 0 {
			return
		}
		f.active, f.weights = slices.Delete(f.active, blocking, blocking+1), slices.Delete(f.weights, blocking, blocking+1)
		f.q, f.r = f.q[:blocking], f.r[:blocking]
	}
}

// leastSquares extends the factors to every active column, and returns the
// best weights of any sign.
func (f *fit) leastSquares() []float64 {
	for _, i := range f.active[len(f.q):] {
		q := slices.Clone(f.columns[i])
		parts := f.orthogonalise(q)
		length := floats.Norm(q, 2)
		floats.Scale(1/length, q)
		f.q, f.r = append(f.q, q), append(f.r, append(parts, length))
	}
	weights := make([]float64, len(f.q))
	for k, q := range f.q {
		weights[k] = q[len(q)-1]
	}
	for k, r := range slices.Backward(f.r) {
		weights[k] /= r[k]
		floats.AddScaled(weights[:k], -weights[k], r[:k])
	}
	return weights
}
