package metric

import (
	"github.com/mlalm-go/mlalm/internal/auto/units"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

const (
	// powellShare is the least share of its curvature along a step that B keeps, which keeps it definite.
	powellShare = 0.2
	// LeastCurvature is far from underflow, even when squared.
	LeastCurvature = 1e-150
)

// BFGS is a dense quasi-Newton matrix, with Powell's damping.
type BFGS struct {
	Matrix []float64 // n by n, in the problem's own units

	units     *units.Units
	curvature float64
	product   []float64
}

// NewBFGS returns the metric for n variables.
func NewBFGS(u *units.Units, n int) *BFGS {
	return &BFGS{Matrix: make([]float64, n*n), units: u, product: make([]float64, n)}
}

// Curvature implements [Metric].
func (m *BFGS) Curvature() float64 { return m.curvature }

// Times implements [Metric].
func (m *BFGS) Times(dst, s []float64) { kernel.MatVec(dst, m.Matrix, s) }

// Reset implements [Metric].
func (m *BFGS) Reset(curvature float64) {
	m.curvature = curvature
	clear(m.Matrix)
	for j := range m.product {
		unit := m.units.Of(j)
		m.Matrix[j*len(m.product)+j] = curvature / (unit * unit)
	}
}

// Stretch implements [Metric].
func (m *BFGS) Stretch(j int, factor float64) {
	n := len(m.product)
	for k := range n {
		m.Matrix[j*n+k] /= factor
		m.Matrix[k*n+j] /= factor
	}
}

// Learn implements [Metric].
func (m *BFGS) Learn(l *Lesson) error {
	const roundings = 4 // added to the diagonal, to outweigh those of the subtraction
	s, y, bs := l.Step, l.Change, m.product
	m.Times(bs, s)
	sbs := kernel.Dot(s, bs)
	if !(sbs > LeastCurvature*l.Whole.SS) {
		m.Reset(max(m.curvature, LeastCurvature/units.Epsilon))
		return nil
	}
	n, sy := len(s), dampChange(l, bs, sbs)
	for j := range n {
		row := m.Matrix[j*n : (j+1)*n]
		diagonal := row[j]
		kernel.Axpy(row, -bs[j]/sbs, bs)
		kernel.Axpy(row, y[j]/sy, y)
		row[j] += roundings * units.Epsilon * diagonal
	}
	m.curvature = sy / l.Whole.SS
	return nil
}

// dampChange mixes as much of Bs into a move's change as keeps an update definite, and returns sᵀy.
func dampChange(l *Lesson, bs []float64, sbs float64) float64 {
	sy := l.Whole.SY
	if sy >= powellShare*sbs {
		return sy
	}
	keep := (1 - powellShare) * sbs / (sbs - sy)
	kernel.ScaleTo(l.Change, keep, l.Change)
	kernel.Axpy(l.Change, 1-keep, bs)
	return powellShare * sbs
}

// Archive implements [Metric].
func (m *BFGS) Archive(a *archive.Archive) {
	a.Section("bfgs", 1, func() {
		a.Float("curvature", &m.curvature)
		a.Floats("matrix", m.Matrix)
	})
}
