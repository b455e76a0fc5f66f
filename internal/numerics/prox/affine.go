package prox

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// affine is {normals_k·x = offsets_k for each k}, with orthonormal normals.
type affine struct {
	normals [][]float64
	offsets []float64
}

// Affine returns {a·x = b}. Rows may repeat or follow from others.
func Affine(a mat.Matrix, b []float64) Set {
	v := verdict{name: "Affine"}
	rows, targets, err := unitRows(a, b)
	if err != nil {
		v.err = err
		return &checkedSet{verdict: v}
	}
	_, v.length = rows.Dims()
	set, err := orthonormalize(rows, targets)
	v.err = err
	return &checkedSet{v, set}
}

// unitRows copies the equations with each row scaled to length 1, so that
// their units do not decide which of them count as redundant.
func unitRows(a mat.Matrix, b []float64) (*mat.Dense, []float64, error) {
	if dense, ok := a.(*mat.Dense); a == nil || (ok && dense == nil) {
		return nil, nil, errors.New("the matrix is nil")
	}
	if m, n := a.Dims(); m != len(b) || m == 0 || n == 0 {
		return nil, nil, fmt.Errorf("the matrix is %d by %d and b has %d entries; each of at least one row needs one", m, n, len(b))
	}
	rows, targets := mat.DenseCopyOf(a), make([]float64, len(b))
	for i := range b {
		row := rows.RawRowView(i)
		if err := cmp.Or(finite(fmt.Sprintf("a[%d]", i), row...), finite(fmt.Sprintf("b[%d]", i), b[i])); err != nil {
			return nil, nil, err
		}
		size := norm(row)
		if size == 0 && b[i] == 0 {
			continue
		}
		if targets[i] = b[i] / size; math.IsInf(targets[i], 0) {
			return nil, nil, fmt.Errorf("the equations have no solution: row %d is zero, but b[%d] is %v", i, i, b[i])
		}
		for j := range row {
			row[j] /= size
		}
	}
	return rows, targets, nil
}

func orthonormalize(rows *mat.Dense, targets []float64) (*affine, error) {
	var svd mat.SVD
	if !svd.Factorize(rows, mat.SVDThin) {
		return nil, errors.New("the matrix could not be factorized")
	}
	var u, v mat.Dense
	svd.UTo(&u)
	svd.VTo(&v)
	m, n := rows.Dims()
	values, set := svd.Values(nil), &affine{}
	for k, value := range values[:svd.Rank(8*margin(max(m, n)))] {
		set.normals = append(set.normals, mat.Col(nil, k, &v))
		set.offsets = append(set.offsets, floats.Dot(mat.Col(nil, k, &u), targets)/value)
	}

	nearest, misses := make([]float64, n), make([]float64, m)
	set.Project(nearest)
	for i := range misses {
		misses[i] = math.Abs(kernel.Dot(rows.RawRowView(i), nearest) - targets[i])
	}
	if worst := floats.MaxIdx(misses); !(misses[worst] <= 1e-10*norm(targets)+64*margin(n)*norm(nearest)) {
		return nil, fmt.Errorf("the equations have no solution: row %d contradicts the others", worst)
	}
	return set, nil
}

func (a *affine) Project(x []float64) {
	// A long move leaves a rounding error of its own size, so it is repeated.
	for range 4 {
		moved := 0.0
		for k, normal := range a.normals {
			miss := a.offsets[k] - kernel.Dot(normal, x)
			kernel.Axpy(x, miss, normal)
			moved = max(moved, math.Abs(miss))
		}
		if !(moved > norm(x)) {
			return
		}
	}
}
