package estimate

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/units"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// surprise is the factor, in squares, by which a difference must exceed those
// probed to be probed at once: it may be all noise, as at a kink.
const surprise = 100

// firstBatches returns how many batches make a first estimate, and show whether there is noise.
func firstBatches(size int) int {
	const least, samples = 3, 8
	return max(least, samples/size)
}

// Momentum is the paper's recursive estimate (4), with α as a Kalman gain.
type Momentum struct {
	state *State
	filter
	gradient     []float64
	scaled       float64 // filter.noise in the variables' units
	probe        noiseProbe
	fresh, stale []float64
	staleDraw    oracle.Draw // the batch that stale holds, at the present point
	suspect      oracle.Draw // the batch with the larger difference in the last Second
}

// NewMomentum returns the estimator of a noisy gradient.
func NewMomentum(s *State) *Momentum {
	n := s.Oracle.N
	return &Momentum{state: s, gradient: make([]float64, n), fresh: make([]float64, n), stale: make([]float64, n)}
}

// Start implements [Objective].
func (m *Momentum) Start() error {
	s := m.state
	draw := func(dst []float64) error { return m.At(dst, s.Here.X, s.Fresh()) }
	if err := m.begin(m.gradient, m.fresh, firstBatches(s.Batch.Size), s.Batch.Size, draw); err != nil {
		return err
	}
	m.Rescale()
	return atHand("the gradient", m.gradient)
}

// Rescale forgets what was measured in other units.
func (m *Momentum) Rescale() {
	m.scaled, m.probe = m.noise*m.state.Units.MeanSquare(), noiseProbe{}
	m.state.Strength = m.state.Units.Strength(m.gradient)
}

// Gradient implements [Objective].
func (m *Momentum) Gradient() []float64 { return m.gradient }

// Value implements [Objective].
func (m *Momentum) Value() float64 { return math.NaN() }

// Sampled implements [Objective].
func (m *Momentum) Sampled() bool { return true }

// Error implements [Objective].
func (m *Momentum) Error() Error { return Error{m.variance, m.noise, m.scaled, m.age} }

// Forgetting implements [Objective].
func (m *Momentum) Forgetting() float64 { return m.forgetting }

// Share implements [Objective].
func (m *Momentum) Share() float64 { return m.probe.share() }

// Resize implements [Objective].
func (m *Momentum) Resize(ratio float64) float64 { return m.probe.rescale(ratio) }

// At implements [Objective].
func (m *Momentum) At(dst, x []float64, draw oracle.Draw) error {
	return m.state.Oracle.Gradient(dst, x, draw)
}

// Across implements [Objective]. Trials on one batch share its gradient at the present point.
func (m *Momentum) Across(draw oracle.Draw) (stale, fresh []float64, err error) {
	if err = m.At(m.fresh, m.state.Trial.X, draw); err == nil && draw != m.staleDraw {
		m.staleDraw, err = draw, m.At(m.stale, m.state.Here.X, draw)
	}
	return m.stale, m.fresh, err
}

// Glance implements [Objective].
func (m *Momentum) Glance(draw oracle.Draw) (stale, fresh []float64, err error) {
	return m.Across(draw)
}

// Carry implements [Objective].
func (m *Momentum) Carry() float64 {
	var drift float64
	if share, change := m.probe.share(), m.state.Move.Change; share > 0 {
		drift = share * kernel.Dot(change, change)
	}
	return m.recurse(drift)
}

func (m *Momentum) recurse(drift float64) (strength float64) {
	u, size := m.state.Units, m.state.Batch.Size
	squares := m.update(m.gradient, m.fresh, m.stale, drift, size)
	if m.staleDraw = (oracle.Draw{}); u.Scale == nil {
		m.scaled = m.noise
		return math.Sqrt(squares)
	}
	m.follow(&m.scaled, u.SquaredStrength(m.stale), size)
	return u.Strength(m.gradient)
}

// Stay implements [Objective].
func (m *Momentum) Stay(draw oracle.Draw) error {
	if err := m.At(m.stale, m.state.Here.X, draw); err != nil {
		return err
	}
	if err := atHand("the gradient", m.stale); err != nil {
		return err
	}
	copy(m.fresh, m.stale)
	m.recurse(0)
	return nil
}

// Surprised implements [Objective].
func (m *Momentum) Surprised() bool {
	const mostlyNoise = 0.5
	step := m.state.Move.Objective
	return step.YY > surprise*m.probe.total*step.SS && m.probe.share() < mostlyNoise
}

// Second implements [Objective]. The two batches' disagreement is the noise in
// differences, which is zero for noise that does not depend on x, however large.
func (m *Momentum) Second() (float64, error) {
	s := m.state
	draw := s.Fresh()
	second, err := s.secondDifference(&m.probe, s.Move.Change, func(dst, x []float64) error { return m.At(dst, x, draw) })
	if m.suspect = m.staleDraw; second.YY > s.Move.Objective.YY {
		m.suspect = draw
	}
	return second.SY, err
}

// Inspect implements [Objective].
func (m *Momentum) Inspect() error {
	return m.state.inspect(m.probe.share(), func(dst, x []float64) error { return m.At(dst, x, m.suspect) })
}

// Absorb implements [Objective].
func (m *Momentum) Absorb(report *certify.Report) error {
	m.absorb(m.gradient, report.Gradient, report.GradientVariance, report.GradientSamples, m.state.Batch.Size)
	return nil
}

// Anchor replaces the estimate by a finite sum's full gradient.
func (m *Momentum) Anchor() error {
	if _, err := m.state.Oracle.FullGradient(m.gradient, m.state.Here.X); err != nil {
		return err
	}
	m.variance, m.anchored = 0, true
	return oracle.CheckFinite("the full gradient", m.gradient)
}

// Archive implements [Objective].
func (m *Momentum) Archive(a *archive.Archive) {
	a.Section("momentum", 1, func() {
		a.Floats("gradient", m.gradient)
		m.archive(a, "filter")
		a.Several("noise", &m.scaled, &m.probe.noise, &m.probe.total)
	})
}

// Legacy is a momentum estimate from a checkpoint of format 1.
type Legacy struct {
	filter
	gradient []float64
}

// ArchiveLegacy saves l unless it is nil, or restores and returns it if there is one.
func ArchiveLegacy(a *archive.Archive, l *Legacy, variables int) *Legacy {
	if a.Restoring() {
		l = &Legacy{gradient: make([]float64, variables)}
	}
	if l == nil || !a.Section("legacy", 1, func() { a.Floats("gradient", l.gradient); l.archive(a, "filter") }) {
		return nil
	}
	return l
}

// Inherit replaces the estimate by an older run's.
func (m *Momentum) Inherit(l *Legacy) {
	m.filter = l.filter
	copy(m.gradient, l.gradient)
	m.Rescale()
}

// secondDifference takes the move's difference of another batch's gradient, and
// records in probe how far it is from first.
func (s *State) secondDifference(probe *noiseProbe, first []float64, gradient func(dst, x []float64) error) (Secant, error) {
	const roundings = 1e3 // in the square of a difference of gradients
	other, here, u := s.Spare(0), s.Spare(1), s.Units
	if err := gradient(other, s.Trial.X); err != nil {
		return Secant{}, err
	}
	if err := gradient(here, s.Here.X); err != nil {
		return Secant{}, err
	}
	kernel.Axpy(other, -1, here)
	second := Secant{s.Move.Objective.SS, kernel.Dot(other, s.Move.Step), u.SquaredStrength(other)}
	kernel.Axpy(other, -1, first)
	rounding := roundings * units.Epsilon * units.Epsilon * u.SquaredStrength(here)
	probe.record(u.SquaredStrength(other)/2, (u.SquaredStrength(first)+second.YY)/2, rounding, second.SS)
	return second, nil
}
