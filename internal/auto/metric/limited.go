package metric

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// LimitedTerms is the number of terms ±aaᵀ in a [Limited] metric: two for each move that it recalls.
const LimitedTerms = 12

// Limited is the limited-memory BFGS matrix, for a Hessian that is dense or cannot be had:
// the updates of the last few moves, applied to the curvature along the newest.
type Limited struct {
	Matrix
	moves []float64 // s and y of each, from the oldest; zeros if there was none
}

// NewLimited returns a metric that recalls no move yet.
func NewLimited(s *estimate.State, p DampingParams) *Limited {
	n := s.Oracle.N
	return &Limited{
		Matrix: Matrix{DampingParams: p, Pattern: pattern.Empty(n, n), Vectors: make([]float64, LimitedTerms*n), state: s},
		moves:  make([]float64, LimitedTerms*n),
	}
}

// Reset implements [Metric].
func (m *Limited) Reset(curvature float64) {
	clear(m.moves)
	clear(m.Vectors)
	m.typical, m.base, m.damping, m.raised = curvature, curvature, 0, 0
}

// Learn implements [Metric].
func (m *Limited) Learn(l *Lesson) error {
	m.adaptDamping(l)
	n, bs := len(l.Step), m.state.Spare(0)
	m.times(bs, l.Step, m.Vectors, m.base)
	sbs := kernel.Dot(l.Step, bs)
	if !(sbs > LeastCurvature*l.Whole.SS) {
		m.Reset(max(m.base, LeastCurvature))
		return nil
	}
	m.base = dampChange(l, bs, sbs) / l.Whole.SS
	m.typical = m.base
	newest := m.moves[copy(m.moves, m.moves[2*n:]):]
	copy(newest, l.Step)
	copy(newest[n:], l.Change)

	// Each update subtracts (Bs)(Bs)ᵀ/sᵀBs and adds yyᵀ/sᵀy.
	clear(m.Vectors)
	for at := 0; at < len(m.moves); at += 2 * n {
		s, y := m.moves[at:][:n], m.moves[at+n:][:n]
		m.times(bs, s, m.Vectors[:at], m.base)
		if sbs, sy := kernel.Dot(s, bs), kernel.Dot(s, y); sbs > 0 && sy > 0 {
			kernel.ScaleTo(m.Vectors[at:][:n], 1/math.Sqrt(sbs), bs)
			kernel.ScaleTo(m.Vectors[at+n:][:n], 1/math.Sqrt(sy), y)
		}
	}
	return nil
}

// At implements [Sparse].
func (m *Limited) At([]float64) (*Matrix, error) { return &m.Matrix, nil }

// Archive implements [Metric].
func (m *Limited) Archive(a *archive.Archive) {
	a.Section("limited", 1, func() {
		m.archive(a)
		a.Floats("moves", m.moves)
		a.Floats("vectors", m.Vectors)
	})
}
