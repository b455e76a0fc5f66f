package auto

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

const (
	// ExactTolerance is the default where residuals can be measured exactly.
	ExactTolerance = 1e-6
	// noiseTolerance is the default otherwise, per standard deviation of one sample.
	noiseTolerance = 0.01
	// forceTolerance caps what sampled constraints add to it, per |∇f| + |Jᵀw|.
	forceTolerance = 0.1
	// exactViolation caps that default for constraints that have no noise.
	exactViolation = 1e-4
)

// Tolerance returns the bounds that a converged point must meet.
func (m *Method) Tolerance() certify.Residuals {
	s := &m.sampling
	if m.config.Tolerance > 0 {
		return certify.Uniform(m.config.Tolerance)
	}
	if !m.Noisy() {
		return certify.Uniform(ExactTolerance)
	}
	noise := s.gradient.noise
	if s.constraints {
		noise += m.cappedPullNoise()
	}
	tolerance := certify.Uniform(max(ExactTolerance, noiseTolerance*math.Sqrt(noise)))
	tolerance.Violation = min(tolerance.Violation, exactViolation)
	if s.constraints {
		spread := m.constraintErrors(func(f *filter) float64 { return f.noise })
		tolerance.Violation = max(tolerance.Violation, noiseTolerance*spread.Violation)
		tolerance.Complementarity = max(tolerance.Complementarity, noiseTolerance*spread.Complementarity)
	}
	return tolerance
}

// cappedPullNoise returns the noise in Jᵀw that counts for the tolerance. It
// grows with w, and multipliers that run away must not loosen the tolerance.
func (m *Method) cappedPullNoise() float64 {
	const ratio = forceTolerance / noiseTolerance
	noise, force := m.pullFilter().noise, floats.Norm(m.sampling.gradient.value, 2)
	if least := ratio * force; noise <= least*least { // spares a product with the rows
		return noise
	}
	most := ratio * (force + m.pullNorm())
	return min(noise, most*most)
}

// Estimate returns the residuals that the momentum estimates imply, and their
// standard errors.
func (m *Method) Estimate() (estimate, noise certify.Residuals) {
	s := &m.sampling
	variance := s.gradient.variance
	if s.constraints {
		noise = m.constraintErrors(func(f *filter) float64 { return f.variance })
		variance += m.pullFilter().variance
	}
	noise.Stationarity = math.Sqrt(variance)
	return m.watch.estimate, noise
}

// Polishing reports that the estimates meet the tolerance only because the
// problem's units are small, and that a few more iterations are cheap.
func (m *Method) Polishing() bool { return m.watch.polishing }

// reviewPolish allows half as many samples again, or a few iterations, for the
// residuals to become small next to the problem's own scales too.
func (m *Method) reviewPolish(t int) {
	w, tolerance := &m.watch, m.Tolerance()
	if w.polishing = false; !w.estimate.Within(tolerance) {
		return
	}
	if w.polishFrom == 0 {
		w.polishFrom, w.polishSamples = t, m.oracle.Samples+m.oracle.Samples/2
	}
	if w.idle > 0 || (m.oracle.Samples > w.polishSamples && (m.Noisy() || t > w.polishFrom+10)) {
		return
	}
	w.polishing = w.estimate.Stationarity > 10*w.firstGradient*tolerance.Stationarity && w.firstGradient > 0
	for i, c := range m.here.Values {
		unit := m.penalties.norms[i] * m.metric.size
		w.polishing = w.polishing || math.Abs(penalty.Excess(i, m.term.Equalities, c)) > 10*unit*tolerance.Violation
	}
}

// Promising reports whether the estimates meet the tolerance, with room for their error.
func (m *Method) Promising() bool {
	const doubt = 2.5 // standard errors
	estimate, noise := m.Estimate()
	return estimate.Plus(doubt, noise).Within(m.Tolerance())
}

// Noise returns the variance of one sample of the Lagrangian's gradient.
func (m *Method) Noise() float64 { return m.sampling.gradient.noise + m.pullFilter().noise }

// Noisy reports whether only sampling can measure the residuals.
func (m *Method) Noisy() bool {
	return m.sampling.noisy() && (m.oracle.Terms == 0 || m.sampling.noFullData)
}

// constraintErrors turns a variance for each constraint into deviations of the residuals.
func (m *Method) constraintErrors(variance func(*filter) float64) (r certify.Residuals) {
	for i, w := range m.plan.Weights {
		own := variance(&m.sampling.sampled.values[i])
		if i >= m.term.Equalities {
			r.Complementarity += w * math.Sqrt(own)
		}
		if m.term.Active(i, w) || m.here.Values[i]+5*m.valueError(i) > 0 {
			r.Violation += own
		}
	}
	r.Violation = math.Sqrt(r.Violation)
	return r
}

// assess estimates the residuals at the present point, for the planned weights.
// While only feasibility counts, Stationarity is that of Ψ alone.
func (m *Method) assess() {
	p, estimate := &m.plan, &m.watch.estimate
	estimate.Violation, estimate.Complementarity = penalty.Residuals(m.here.Values, p.Weights, m.term.Equalities)
	if m.form != dense && !m.watch.restoring {
		// The step gives a lower bound almost for free, which will do until the end is near.
		if estimate.Stationarity = p.length / p.stepSize; m.metric.scale != nil {
			estimate.Stationarity = math.Sqrt(p.push) / p.stepSize
		}
		if estimate.Stationarity > m.Tolerance().Stationarity && (m.set.isBox() || !m.sampling.noisy()) {
			return
		}
	}
	force := m.lagrangianGradient()
	if m.set.isBox() {
		var sum float64
		for j, g := range force {
			if x := m.here.x[j]; (g > 0 && x > m.set.lower[j]) || (g < 0 && x < m.set.upper[j]) {
				sum += g * g
			}
		}
		estimate.Stationarity = math.Sqrt(sum)
		return
	}
	if m.gauge == nil {
		m.gauge = certify.NewGauge(m.oracle)
	}
	if m.watch.restoring {
		estimate.Stationarity = m.gauge.SetStationarity(m.here.x, force, 1e-9*m.term.Penalties[0]*estimate.Violation)
	} else {
		estimate.Stationarity = m.gauge.Stationarity(m.here.x, force, m.Tolerance().Stationarity)
	}
}

func (m *Method) lagrangianGradient() []float64 {
	force, v := m.plan.force, m.objectiveGradient()
	switch {
	case m.oracle.M == 0:
		return v
	case m.form == linearized:
		kernel.AxpyTo(force, v, 1, m.here.pull)
	case m.watch.restoring:
		clear(force)
		m.term.Weights(m.plan.correctedValues, m.here.Values)
		kernel.AddMatTVec(force, m.here.Rows, m.plan.correctedValues)
	default:
		kernel.AddMatTVecTo(force, v, m.here.Rows, m.plan.Weights)
	}
	return force
}

// Absorb learns from a measurement at the present point that did not certify it.
func (m *Method) Absorb(report *certify.Report) error {
	s, g := &m.sampling, &m.sampling.gradient
	switch {
	case s.source == exact && report.GradientVariance > 0:
		return m.restart(nil) // the first batches agreed by chance
	case !s.noisy() && m.set.isBox() && report.Stationarity > 10*m.Tolerance().Stationarity && report.Stationarity > 1e-9*m.metric.strength:
		return m.abandonBox() // Prox does something that the probes missed
	case s.source == batches:
		// The fresh samples have done their duty, and can now improve the estimates.
		g.absorb(g.value, report.Gradient, report.GradientVariance, report.GradientSamples, s.size)
	}
	if s.constraints {
		for i := range s.sampled.values {
			s.sampled.values[i].absorb(m.here.Values[i:i+1], report.Values[i:i+1], report.ValueVariances[i], report.ConstraintSamples, s.size)
		}
		if m.tracksRows() {
			m.absorbPull(report.Pull, report.PullVariance)
		} else {
			s.sampled.pull.absorb(m.here.pull, report.Pull, report.PullVariance, report.ConstraintSamples, s.size)
		}
		if err := m.reweigh(); err != nil {
			return err
		}
	}
	s.noFullData = s.noFullData || !report.ExactValues
	if err := m.planStep(); err != nil {
		return err
	}
	m.assess()
	return nil
}
