package metric

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// Sparse is a [Metric] that a sparse factor can take. It need not be definite:
// the step raises its damping as far as it must.
type Sparse interface {
	Metric
	// At returns B at the present point, for these weights of the constraints.
	At(weights []float64) (*Matrix, error)
}

// DampingParams are the constants of a [Matrix]'s damping δ, which stands in for a trust region.
type DampingParams struct {
	// δ is at least Floor times the scale. The first raise for convexity takes it
	// to FirstRaise times the scale, and a later one to Recall times the last.
	Floor, FirstRaise, Recall float64
	// After a whole step δ falls to the error in B along it, but by at least LeastFall and at most MostFall.
	LeastFall, MostFall float64
	// After a shortened one it rises to Rise times what would have shortened it as much.
	Rise float64
	// B counts as exact if it has foretold the change in gradient to within this share.
	Exact float64
}

// DefaultDamping holds the constants in use.
var DefaultDamping = DampingParams{Floor: 1e-13, FirstRaise: 1e-4, Recall: 0.3, LeastFall: 10, MostFall: 1e3, Rise: 0.5, Exact: 1e-3}

// Matrix is a sparse matrix, plus a few terms ±aaᵀ, plus a shift in each variable's unit.
type Matrix struct {
	DampingParams
	Pattern *pattern.Pattern // of the lower triangle
	Entries []float64
	Vectors []float64 // each a in turn; the first is subtracted, the next added, and so on

	state   *estimate.State
	typical float64 // curvature, without δ
	base    float64 // the shift, without δ
	damping float64
	raised  float64 // δ after the last raise for convexity
}

// Scale returns the typical curvature, or the objective's slope over the problem's size if that is more.
func (m *Matrix) Scale() float64 {
	if scale := max(m.typical, m.state.Strength/m.state.Units.Size); scale > 0 {
		return scale
	}
	return 1
}

// Shift returns what is added to the diagonal.
func (m *Matrix) Shift() float64 { return m.base + max(m.damping, m.Floor*m.Scale()) }

// NextRaise returns the least shift worth trying if the present one leaves the step's problem concave.
func (m *Matrix) NextRaise() float64 {
	if m.raised > 0 {
		return m.Recall * m.raised
	}
	return m.FirstRaise * m.Scale()
}

// Raise records that the step needed the shift to be larger by this much.
func (m *Matrix) Raise(by float64) {
	m.damping = m.Shift() - m.base + by
	m.raised = m.damping
}

// Curvature implements [Metric].
func (m *Matrix) Curvature() float64 { return m.typical + m.damping }

// Stretch implements [Metric]. The shift follows the units by itself, and the rest is in the problem's own.
func (m *Matrix) Stretch(int, float64) {}

// Times implements [Metric].
func (m *Matrix) Times(dst, s []float64) { m.times(dst, s, m.Vectors, m.Shift()) }

func (m *Matrix) times(dst, s, vectors []float64, shift float64) {
	m.Pattern.MulSymmetric(dst, m.Entries, s)
	for j, v := range s {
		unit := m.state.Units.Of(j)
		dst[j] += shift * v / (unit * unit)
	}
	for sign := -1.0; len(vectors) > 0; sign, vectors = -sign, vectors[len(s):] {
		kernel.Axpy(dst, sign*kernel.Dot(s, vectors), vectors)
	}
}

// adaptDamping follows a move, and reports whether B without δ has foretold it exactly.
func (m *Matrix) adaptDamping(l *Lesson) (exact bool) {
	s, miss := m.state, m.state.Spare(0)
	m.times(miss, l.Step, m.Vectors, m.base)
	length, damping := math.Sqrt(l.Whole.SS), m.Shift()-m.base
	along := max(0, damping+kernel.Dot(miss, l.Step)/l.Whole.SS)
	kernel.Axpy(miss, -1, l.Change)
	wrong := s.Units.Strength(miss) / length
	exact = wrong <= m.Exact*max(math.Sqrt(l.Whole.YY)/length, damping)
	switch {
	case l.Fraction == 1:
		m.damping = min(damping/m.LeastFall, max(wrong, damping/m.MostFall))
	case !exact:
		// No damping shortens the part of a step that meets the constraints, so it
		// stops where the objective alone could not have moved x so far.
		m.damping = max(damping, min(m.Rise*along*(1/l.Fraction-1), s.Strength/length))
	}
	return exact
}

func (m *Matrix) archive(a *archive.Archive) {
	a.Several("figures", &m.typical, &m.base, &m.damping, &m.raised)
}
