// Package parttest sets the scene for tests of one part of the automatic mode, with no loop around it.
package parttest

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/structure"
)

// Problem is a small exact problem.
type Problem struct {
	Start      []float64
	Gradient   func(dst, x []float64)
	Equalities int
	Rows       []func(grad, x []float64) float64
	Bound      float64 // on each |x_j|; 0 for none
}

// Plane returns the row a·x + offset.
func Plane(offset float64, a ...float64) func(grad, x []float64) float64 {
	return func(grad, x []float64) float64 {
		copy(grad, a)
		return kernel.Dot(a, x) + offset
	}
}

func (p Problem) callbacks() oracle.Callbacks {
	n := len(p.Start)
	upper := slices.Repeat([]float64{p.Bound}, n)
	if p.Bound == 0 {
		upper = slices.Repeat([]float64{math.Inf(1)}, n)
	}
	lower := make([]float64, n)
	kernel.ScaleTo(lower, -1, upper)
	return oracle.Callbacks{
		Variables: n, Equalities: p.Equalities, Inequalities: len(p.Rows) - p.Equalities,
		Prox:    func(*mat.VecDense, float64) {},
		Project: func(x *mat.VecDense) { kernel.Clip(x.RawVector().Data, lower, upper) },
		Gradient: func(dst, x *mat.VecDense, _ oracle.Batch) error {
			p.Gradient(dst.RawVector().Data, x.RawVector().Data)
			return nil
		},
		Constraints: func(dst, x *mat.VecDense) error {
			for i, row := range p.Rows {
				dst.SetVec(i, row(make([]float64, n), x.RawVector().Data))
			}
			return nil
		},
		Jacobian: func(dst *mat.Dense, x *mat.VecDense) error {
			for i, row := range p.Rows {
				row(dst.RawRowView(i), x.RawVector().Data)
			}
			return nil
		},
	}
}

// State returns the problem evaluated at its start, with dense rows.
func (p Problem) State(t testing.TB) *estimate.State {
	t.Helper()
	o, x := oracle.New(p.callbacks(), 0, nil), slices.Clone(p.Start)
	s := estimate.NewState(o, domain.Explore(o, x), &estimate.Batch{Size: 1}, x)
	s.Objective, s.Constraints = estimate.NewExact(s), estimate.NewRows(s, estimate.Dense{Oracle: o})
	Must(t, errors.Join(s.Start(), s.Constraints.Measure()))
	return s
}

// MakeSparse gives a state sparse rows instead, and returns their Jacobian.
func MakeSparse(t testing.TB, s *estimate.State) *structure.Jacobian {
	t.Helper()
	j := structure.NewJacobian(s.Oracle, false, func() error { return nil })
	Must(t, j.Explore(s.Here.X))
	s.Constraints = estimate.NewRows(s, estimate.Sparse{Jacobian: j})
	Must(t, s.Start())
	return j
}

// Copy carries one part's stored state into another.
func Copy(t testing.TB, to, from func(*archive.Archive)) {
	t.Helper()
	Must(t, archive.Restore(archive.Save(from), to))
}

// Must ends a test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
