package auto

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// metric is B in step (5): the inverse of the step size. All its scalars are
// in the variables' units.
type metric struct {
	scale     []float64 // each variable's unit; nil for all 1
	inverse   []float64 // of scale
	hessian   []float64 // the quasi-Newton matrix, in the dense form
	curvature float64   // 1/η before damping

	short       [3]float64 // the last values of yᵀy/sᵀy
	alternation float64    // the squared cosine between s and y below which they are used

	extent, size float64 // |x|, and the same with a floor
	strength     float64 // |v|

	// Running means over the steps s of |sᵀy|/|s|² and |y|²/|s|², where y is the
	// change in the whole smooth gradient; and of |y|²/|s|² for F alone.
	bend, swing, objectiveSwing float64
	probe                       noiseProbe // of F
	// rough is set while that noise is too large for y to be trusted one step at a time.
	rough bool
}

// rescaleNoise follows a change of batch size that multiplies variances by ratio.
func (b *metric) rescaleNoise(ratio float64) {
	if ratio == 1 {
		return
	}
	removed := b.probe.rescale(ratio)
	b.swing = max(b.swing-removed*b.objectiveSwing, ratio*b.swing)
	b.objectiveSwing *= 1 - removed
}

// damping returns what noise adds to the curvature.
func (m *Method) damping() (damping float64) {
	b, s := &m.metric, &m.sampling
	if s.source == batches && !m.watch.restoring {
		damping = m.wander(&s.gradient.filter, s.scaledNoise)
	}
	if m.tracksRows() {
		rows := m.rowErrors()
		damping += m.wander(&rows.filter, rows.scaledNoise)
	} else if pull := &s.sampled.pull; s.constraints && b.scale == nil {
		damping += m.wander(pull, pull.noise)
	}
	noise := m.differenceNoise()
	if noise == 0 {
		return damping
	}
	// That noise feeds back through the steps. The error decays only if
	// η < 2·bend/ℓ², as in the mean-square stability of SGD.
	return damping + 2*m.watch.caution*noise/max(b.bend, 0.02*math.Sqrt(noise))
}

// differenceNoise returns ℓ², where a same-batch difference over a step s has noise ℓ|s|.
func (m *Method) differenceNoise() (noise float64) {
	b, s := &m.metric, &m.sampling
	if s.source == batches && !m.watch.restoring {
		noise = b.probe.share() * b.objectiveSwing
	}
	switch {
	case m.tracksRows():
		noise += m.rowErrors().swing
	case m.tracksPull():
		noise += s.sampled.share * b.swing
	}
	return noise
}

// wander returns the damping that, where nothing curves, keeps an estimate's
// error from carrying x across the problem before the error is forgotten.
func (m *Method) wander(f *filter, scaledNoise float64) float64 {
	if f.noise == 0 || f.variance == 0 {
		return 0
	}
	memory := max(1, min(f.noise/float64(m.sampling.size)/f.variance, f.age))
	return math.Sqrt(f.variance*scaledNoise/f.noise) * memory / (3 * m.metric.size)
}

// probeCurvature measures F's curvature and its noise over a short random move.
func (m *Method) probeCurvature() error {
	b, s := &m.metric, &m.sampling
	m.measureSize()
	m.measureStrength()
	b.bend, b.swing, b.objectiveSwing, b.probe = 0, 0, 0, noiseProbe{}
	squaredUnit := m.meanSquaredUnit()
	s.scaledNoise = s.gradient.noise * squaredUnit
	for i := range s.sampled.jacobian.rows {
		r := &s.sampled.jacobian.rows[i]
		r.scaledNoise = r.noise * squaredUnit
	}
	if err := m.scatter(1e-4 * b.size); err != nil {
		return err
	}
	draw := m.oracle.Fresh(s.size)
	if err := m.gradientAt(m.fresh, m.trial.x, draw); err != nil {
		return err
	}
	if s.source == batches {
		if err := m.sampleHere(draw); err != nil {
			return err
		}
	}
	kernel.AxpyTo(m.change, m.fresh, -1, m.staleGradient())
	probe := secant{m.squaredLength(m.step), kernel.Dot(m.step, m.change), m.squaredStrength(m.change)}
	if !(probe.ss > 0 && probe.yy < math.Inf(1)) {
		return nil
	}
	b.bend, b.swing, b.objectiveSwing = math.Abs(probe.sy)/probe.ss, probe.yy/probe.ss, probe.yy/probe.ss
	if s.source != batches {
		return nil
	}
	_, err := m.probeNoise(probe)
	return err
}

// resetMetric forgets the curvature that steps have shown.
func (m *Method) resetMetric() {
	b := &m.metric
	b.curvature = max(math.Sqrt(b.objectiveSwing), b.strength/(0.3*b.size))
	if b.curvature == 0 {
		b.curvature = 1
	}
	if m.form == linearized {
		b.curvature *= 2 // for the penalty
	}
	b.short, b.alternation = [3]float64{}, 0.5
	m.judgeRoughness()
	m.flattenHessian()
	m.radius, m.credit = 0.3*b.size, credit{}
	m.watch.caution = 1
}

func (m *Method) judgeRoughness() {
	b := &m.metric
	limit := 0.05
	if b.rough {
		limit = 0.02
	}
	b.rough = m.tracksPull() || m.differenceNoise() > limit*b.swing
}

// flattenHessian makes the dense matrix the diagonal metric.
func (m *Method) flattenHessian() {
	b := &m.metric
	clear(b.hessian)
	for j := 0; b.hessian != nil && j < len(b.scale); j++ {
		b.hessian[j*len(b.scale)+j] = b.curvature / (b.scale[j] * b.scale[j])
	}
}

// learn makes the trial point the present one, and updates the estimates and
// the metric from the move.
func (m *Method) learn(t int, result *outcome) error {
	b, s := &m.metric, &m.sampling
	if err := m.probeIfDue(t, result.objective); err != nil {
		return err
	}
	m.carryGradient(m.change)
	whole := m.addConstraintChange(result.objective)
	if m.tracksRows() {
		m.carryRows()
	} else if s.constraints {
		m.carryConstraints()
	} else if m.form == linearized {
		m.term.Weights(m.plan.Weights, m.trial.Values)
	}
	m.here, m.trial = m.trial, m.here
	m.measureSize()

	rate := 0.1
	if b.rough && s.source == batches { // rare large differences must stay in mind as long as the estimate does
		rate = min(rate, 4*s.gradient.forgetting)
	}
	if s.constraints && b.rough { // w comes and goes with the noise, so one batch says less
		rate = min(rate, float64(s.size)*0.005)
	}
	rate = max(rate, 1/float64(t+1))
	b.objectiveSwing += rate * (result.objective.yy/whole.ss - b.objectiveSwing)
	b.swing += rate * (whole.yy/whole.ss - b.swing)
	b.bend += rate * (math.Abs(whole.sy)/whole.ss - b.bend)
	m.judgeRoughness()
	m.updateCurvature(whole, result)
	if !s.constraints {
		return nil
	}
	return m.reweigh()
}

// addConstraintChange turns m.change from the change in F's gradient into that
// of all which the metric stands for: the Lagrangian's, or with the penalty too
// in the linearized form.
func (m *Method) addConstraintChange(objective secant) secant {
	if m.oracle.M == 0 {
		return objective
	}
	if m.watch.restoring {
		clear(m.change)
	}
	after, before, weight := m.trial.pull, m.here.pull, 1.0
	switch {
	case m.form != linearized:
		last := m.oracle.M - 1
		negated := m.plan.correctedValues[:last] // free once the search is over
		kernel.ScaleTo(negated, -1, m.plan.Weights)
		kernel.AddMatTVec(m.change, m.trial.Rows, m.plan.Weights[:last])
		kernel.AddMatTVec(m.change, m.here.Rows, negated)
		after, before, weight = m.row(m.trial.Rows, last), m.row(m.here.Rows, last), m.plan.Weights[last]
	case m.sampling.constraints:
		before = m.sampling.sampled.stalePull
	}
	sy, yy := kernel.ExtendSecant(m.change, m.step, after, before, m.metric.units(), weight)
	return secant{objective.ss, sy, yy}
}

func (m *Method) updateCurvature(whole secant, result *outcome) {
	b := &m.metric
	previous := b.curvature / result.fraction
	// Beyond this a step would lose x in the rounding of the prox's argument.
	least := max(1e-6*b.strength/b.size, 1e-150)
	if m.watch.restoring || m.form == dense {
		least = 1e-150
	}
	if result.tight {
		least = max(least, previous/3) // the secant cannot see what cut the step
	}
	switch {
	case b.rough:
		b.curvature = max(math.Sqrt(b.swing), b.curvature/2, least)
		m.flattenHessian()
	case math.Sqrt(whole.yy) < 100*epsilon*b.strength && b.curvature*math.Sqrt(whole.ss) < 1e3*epsilon*b.strength:
		// The move was too short to show any curvature.
	case m.form == dense:
		m.updateHessian(whole)
	case whole.sy > 0:
		b.curvature = max(m.spectral(whole), previous/1e3, least)
	default:
		b.curvature = max(min(previous/3, b.curvature), least)
	}
}

// spectral returns the Barzilai-Borwein curvature sᵀy/sᵀs. The linearized form,
// which is the worst conditioned, mixes in the largest recent yᵀy/sᵀy: those short
// steps clear the stiff directions, so that the long ones can be taken whole.
func (m *Method) spectral(whole secant) float64 {
	b, long := &m.metric, whole.sy/whole.ss
	if m.form != linearized {
		return long
	}
	b.short = [...]float64{whole.yy / whole.sy, b.short[0], b.short[1]}
	if long < b.alternation*b.short[0] {
		b.alternation *= 0.9
		return max(b.short[0], b.short[1], b.short[2])
	}
	b.alternation *= 1.1
	return long
}

// updateHessian is the BFGS update, with Powell's damping to keep B definite.
func (m *Method) updateHessian(whole secant) {
	b, s, y, bs := &m.metric, m.step, m.change, m.plan.point
	kernel.MatVec(bs, b.hessian, s)
	sbs, sy := kernel.Dot(s, bs), whole.sy
	if !(sbs > 1e-150*whole.ss) {
		b.curvature = max(b.curvature, 1e-140)
		m.flattenHessian()
		return
	}
	if sy < 0.2*sbs {
		keep := 0.8 * sbs / (sbs - sy)
		kernel.ScaleTo(y, keep, y)
		kernel.Axpy(y, 1-keep, bs)
		sy = 0.2 * sbs
	}
	n := len(s)
	for j := range n {
		row := b.hessian[j*n : (j+1)*n]
		diagonal := row[j]
		kernel.Axpy(row, -bs[j]/sbs, bs)
		kernel.Axpy(row, y[j]/sy, y)
		row[j] += 4 * epsilon * diagonal // outweighs the rounding of the subtraction
	}
	b.curvature = sy / whole.ss
}
