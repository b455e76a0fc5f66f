package auto

import (
	"cmp"
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// source says where gradients come from.
type source int

const (
	batches source = iota
	exact          // Gradient, which has proved to ignore its batch
	fullSum        // FullGradient
)

// sampling holds the momentum estimates, and decides how much to sample.
type sampling struct {
	source   source
	size     int
	gradient tracker
	// scaledNoise is gradient.noise in the variables' units.
	scaledNoise             float64
	pastNoise, pastResidual float64 // fading peaks of gradient.noise and of the stationarity
	objective               float64 // at the present point, from a full gradient; or NaN
	trialValue              float64
	nextProbe               int
	anchoredAt              int64 // the sample count at the last full gradient

	constraints, noFullData bool
	sampled                 sampledConstraints
}

func (s *sampling) noisy() bool { return s.source == batches || s.constraints }

// anchor replaces the estimate by the full gradient.
func (m *Method) anchor() error {
	s := &m.sampling
	if _, err := m.oracle.FullGradient(s.gradient.value, m.here.x); err != nil {
		return err
	}
	s.gradient.anchor()
	s.anchoredAt = m.oracle.Samples
	if err := oracle.CheckFinite("the full gradient", s.gradient.value); err != nil {
		return err
	}
	return m.planStep()
}

// firstEstimates starts the estimates, and finds out whether there is noise.
func (m *Method) firstEstimates() (err error) {
	s, o, x := &m.sampling, m.oracle, m.here.x
	s.scaledNoise, s.nextProbe = 0, 0
	if s.source == fullSum {
		s.gradient.filter = filter{forgetting: 1}
		s.objective, err = o.FullGradient(s.gradient.value, x)
	} else {
		draw := func(dst []float64) error { return o.Gradient(dst, x, o.Fresh(s.size)) }
		err = s.gradient.begin(m.fresh, max(3, 8/s.size), s.size, draw)
		if s.source = batches; !o.Random && s.gradient.noise == 0 {
			s.source, s.gradient.forgetting = exact, 1
			if m.config.BatchSize == nil && !s.constraints {
				s.size = 1
			}
		}
	}
	if err == nil {
		err = oracle.CheckFinite("the gradient", s.gradient.value)
	}
	if err == nil && s.constraints {
		err = m.firstConstraintEstimates(32)
	}
	return err
}

// gradientAt evaluates the present source's gradient.
func (m *Method) gradientAt(dst, x []float64, draw oracle.Draw) (err error) {
	if m.sampling.source == fullSum {
		m.sampling.trialValue, err = m.oracle.FullGradient(dst, x)
		return err
	}
	return m.oracle.Gradient(dst, x, draw)
}

// sampleGradient evaluates a batch at the trial point and, under noise, at the present one.
func (m *Method) sampleGradient(draw oracle.Draw, haveStale bool) error {
	s := &m.sampling
	if err := m.gradientAt(m.fresh, m.trial.x, draw); err != nil {
		return err
	}
	if s.source == exact && m.oracle.Random {
		s.source, haveStale = batches, false
	}
	if s.source != batches || haveStale {
		return nil
	}
	return m.oracle.Gradient(m.stale, m.here.x, draw) // the secant will show if it is not finite
}

func (m *Method) sampleHere(draw oracle.Draw) error {
	if err := m.oracle.Gradient(m.stale, m.here.x, draw); err != nil {
		return err
	}
	return m.checkStale()
}

// checkStale fails on a gradient at the present point, where no shorter step can help.
func (m *Method) checkStale() error {
	if m.sampling.source != batches || kernel.Dot(m.stale, m.stale) < math.Inf(1) {
		return nil
	}
	return cmp.Or(oracle.CheckFinite("the gradient", m.stale), errOverflow)
}

// staleGradient returns the gradient at the present point on the trial point's batch.
func (m *Method) staleGradient() []float64 {
	if m.sampling.source == batches {
		return m.stale
	}
	return m.sampling.gradient.value
}

// carryGradient moves the estimate to the trial point. change is fresh - stale, or nil for zero.
func (m *Method) carryGradient(change []float64) {
	s := &m.sampling
	if s.source != batches {
		s.gradient.value, m.fresh = m.fresh, s.gradient.value
		s.objective = s.trialValue
		m.measureStrength()
		return
	}
	var drift float64
	if share := m.metric.probe.share(); share > 0 && change != nil {
		drift = share * kernel.Dot(change, change)
	}
	squares := s.gradient.update(m.fresh, m.stale, drift, s.size)
	if m.metric.scale == nil {
		s.scaledNoise, m.metric.strength = s.gradient.noise, math.Sqrt(squares)
		return
	}
	m.measureStrength()
	m.observeScaledNoise(&s.scaledNoise, &s.gradient.filter, m.stale)
}

// observeScaledNoise follows f.noise in the variables' units, given the last innovation.
func (m *Method) observeScaledNoise(noise *float64, f *filter, innovation []float64) {
	rate := min(2*f.forgetting+0.01, 0.3)
	*noise += rate * (m.squaredStrength(innovation)*float64(m.sampling.size) - *noise)
}

// stay improves the estimates at a point that the step did not leave. It also
// notices a gradient that seemed exact by chance.
func (m *Method) stay(t int) error {
	s := &m.sampling
	if s.constraints {
		if err := m.resampleConstraints(); err != nil {
			return err
		}
	}
	if s.source == fullSum {
		return nil
	}
	if err := m.sampleHere(oracle.Draw{ID: uint64(t), Size: s.size}); err != nil {
		return err
	}
	if s.source == exact && kernel.Equal(m.stale, s.gradient.value) {
		return nil
	}
	s.source = batches
	copy(m.fresh, m.stale)
	m.carryGradient(nil)
	return nil
}

// probeIfDue measures the noise in the last step's differences, ever more rarely.
func (m *Method) probeIfDue(t int, step secant) (err error) {
	s, probe := &m.sampling, &m.metric.probe
	// A difference far larger than any probed may be all noise, as at a kink.
	surprise := s.source == batches && step.yy > 100*probe.total*step.ss && probe.share() < 0.5
	if (t < s.nextProbe && !surprise) || (s.source != batches && !m.tracksRows()) {
		return nil
	}
	s.nextProbe = t + 1 + min(t/4, 63)
	if s.source == batches {
		_, err = m.probeNoise(step)
	}
	if err == nil && m.tracksRows() {
		err = m.probeRows(step.ss)
	}
	return err
}

// probeNoise repeats the last step's difference, m.change, on another batch.
// Their disagreement is the noise in differences, which is zero for noise that
// does not depend on x, however large. It returns the other batch's sᵀy.
func (m *Method) probeNoise(s secant) (sy float64, err error) {
	o := m.oracle
	draw := o.Fresh(m.sampling.size)
	if err := o.Gradient(m.plan.point, m.trial.x, draw); err != nil {
		return 0, err
	}
	if err := o.Gradient(m.plan.force, m.here.x, draw); err != nil {
		return 0, err
	}
	rounding := m.differenceRounding(m.plan.force)
	other := m.plan.point
	kernel.Axpy(other, -1, m.plan.force)
	sy = kernel.Dot(other, m.step)
	total := (s.yy + m.squaredStrength(other)) / 2
	kernel.Axpy(other, -1, m.change)
	m.metric.probe.record(m.squaredStrength(other)/2, total, rounding, s.ss)
	return sy, nil
}

// differenceRounding bounds the squared rounding error in a difference of gradients like this one.
func (m *Method) differenceRounding(gradient []float64) float64 {
	return 1e3 * epsilon * epsilon * m.squaredStrength(gradient)
}
