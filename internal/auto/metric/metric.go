// Package metric chooses B in step (5), the inverse of the step size: the
// variables' units, the curvature that steps have shown, and the damping that
// noise calls for. All its scalars are in the variables' units.
package metric

import (
	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/units"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// Metric is a positive definite B that learns from moves.
type Metric interface {
	// Curvature returns the typical 1/η.
	Curvature() float64
	// Times sets dst to B·s.
	Times(dst, s []float64)
	// Reset makes B that curvature in every direction.
	Reset(curvature float64)
	// Learn takes in a move that has been made.
	Learn(lesson *Lesson) error
	// Stretch multiplies the unit of variable j in B, as the caller does in the units.
	Stretch(j int, factor float64)
	Archive(a *archive.Archive)
}

// Lesson is an accepted move, and how the search came by it.
type Lesson struct {
	*estimate.Move           // Learn may overwrite its Change
	Weights        []float64 // of the constraints in that Change
	Fraction       float64   // of the planned step
	Gain           float64   // the merit function's fall, over the model's
	// Least is the curvature below which the next step would be lost in rounding.
	Least float64
}

// SpectralParams are the constants of a [Spectral] metric.
type SpectralParams struct {
	// Alternation is the first squared cosine between s and y below which short
	// steps are taken; 0 never takes them. They clear the stiff directions, so that
	// the long ones can be taken whole.
	Alternation float64
	Adaptation  float64 // the share by which each choice moves that threshold against itself
	ConcaveCut  float64 // of the curvature after a step that showed none
}

// The constants in use where the penalty is inside the step, and where it is part of B.
var (
	LongSteps        = SpectralParams{ConcaveCut: 3}
	AlternatingSteps = SpectralParams{Alternation: 0.5, Adaptation: 0.1, ConcaveCut: 3}
)

// Spectral is the Barzilai-Borwein metric: one curvature, sᵀy/sᵀs, for all directions.
type Spectral struct {
	SpectralParams
	units       *units.Units
	curvature   float64
	short       [3]float64 // the last values of yᵀy/sᵀy
	alternation float64
}

// NewSpectral returns a metric that is diagonal in the units u.
func NewSpectral(u *units.Units, p SpectralParams) *Spectral {
	return &Spectral{SpectralParams: p, units: u}
}

// Curvature implements [Metric].
func (m *Spectral) Curvature() float64 { return m.curvature }

// Times implements [Metric].
func (m *Spectral) Times(dst, s []float64) {
	for j, v := range s {
		unit := m.units.Of(j)
		dst[j] = m.curvature * v / (unit * unit)
	}
}

// Reset implements [Metric].
func (m *Spectral) Reset(curvature float64) {
	m.curvature, m.short, m.alternation = curvature, [3]float64{}, m.Alternation
}

// Stretch implements [Metric]. B follows the units by itself.
func (m *Spectral) Stretch(int, float64) {}

// Learn implements [Metric].
func (m *Spectral) Learn(l *Lesson) error {
	previous, s := m.curvature/l.Fraction, l.Whole
	if !(s.SY > 0) {
		m.curvature = max(min(previous/m.ConcaveCut, m.curvature), l.Least)
		return nil
	}
	m.short = [...]float64{s.YY / s.SY, m.short[0], m.short[1]}
	if m.curvature = s.SY / s.SS; m.curvature < m.alternation*m.short[0] {
		m.alternation *= 1 - m.Adaptation
		m.curvature = max(m.short[0], m.short[1], m.short[2])
	} else {
		m.alternation *= 1 + m.Adaptation
	}
	m.curvature = max(m.curvature, l.Least)
	return nil
}

// Archive implements [Metric].
func (m *Spectral) Archive(a *archive.Archive) {
	a.Section("spectral", 1, func() {
		a.Several("figures", &m.curvature, &m.alternation, &m.short[0], &m.short[1], &m.short[2])
	})
}
