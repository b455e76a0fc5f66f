package metric

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// Newton is the Lagrangian's sparse Hessian, with damping. It is evaluated
// again only after a move that it has not foretold, so a quadratic's is evaluated once.
type Newton struct {
	Matrix
	evaluate func(entries, weights []float64) error
	stale    bool
}

// NewNewton returns the metric whose entries, in this pattern, evaluate sets at the present point.
func NewNewton(s *estimate.State, lower *pattern.Pattern, p DampingParams, evaluate func(entries, weights []float64) error) *Newton {
	return &Newton{Matrix: Matrix{DampingParams: p, Pattern: lower, Entries: make([]float64, len(lower.Indices)), state: s}, evaluate: evaluate}
}

// Reset implements [Metric]. The curvature becomes δ, to which the next At adds the Hessian.
func (m *Newton) Reset(curvature float64) {
	clear(m.Entries)
	m.typical, m.damping, m.raised, m.stale = 0, curvature, 0, true
}

// Learn implements [Metric].
func (m *Newton) Learn(l *Lesson) error {
	m.stale = !m.adaptDamping(l) || m.stale
	return nil
}

// At implements [Sparse].
func (m *Newton) At(weights []float64) (*Matrix, error) {
	if !m.stale {
		return &m.Matrix, nil
	}
	if err := m.evaluate(m.Entries, weights); err != nil {
		return nil, err
	}
	var squares float64
	for i := range m.Pattern.Rows() {
		columns, entries := m.Pattern.Entries(i, m.Entries)
		for k, j := range columns {
			entry := entries[k] * m.state.Units.Of(i) * m.state.Units.Of(int(j))
			squares += entry * entry
		}
	}
	m.typical, m.stale = math.Sqrt(squares/float64(m.Pattern.Rows())), false
	return &m.Matrix, nil
}

// Archive implements [Metric].
func (m *Newton) Archive(a *archive.Archive) {
	a.Section("newton", 1, func() {
		m.archive(a)
		a.Bool("stale", &m.stale)
		a.Floats("entries", m.Entries)
	})
}
