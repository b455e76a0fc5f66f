package auto

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// outcome describes the step that an iteration took.
type outcome struct {
	moved    bool
	fraction float64 // of the planned step
	// tight is set if the constraints' curvature, through the penalty, shortened the step.
	tight bool
	// lured is set if the objective's gain has paid for a rise in the penalty.
	lured bool
	// blocked is set if something was not finite even at the nearest trial point.
	blocked error
	// negligible is set if the step promised no more than rounding error.
	negligible bool
	objective  secant // of F alone
}

// secant holds the products of a step s and a change y in gradient, in the
// variables' units.
type secant struct{ ss, sy, yy float64 }

// credit is how far the merit function lies below its recent values. Spectral
// steps are fast only if they may spend it.
type credit [10]float64

func (c *credit) available() (most float64) {
	for _, value := range c {
		most = max(most, value)
	}
	return most
}

func (c *credit) record(change float64) {
	for i := len(c) - 1; i > 0; i-- {
		c[i] = c[i-1] - change
	}
}

// search finds a trial point along the planned step at which everything is
// finite and the merit function f + h + Ψ has fallen. The change in f comes
// from the trapezoid rule on gradients, so no objective value is needed.
func (m *Method) search(t int) (result outcome, err error) {
	if m.watch.nudging {
		return m.nudge(t)
	}
	if m.plan.length == 0 {
		return outcome{negligible: true}, nil
	}
	a := attempt{draw: oracle.Draw{ID: uint64(t), Size: m.sampling.size}, rounding: m.meritRounding()}
	first := min(1, m.radius/m.plan.length)
	result.fraction = first
	for range 60 {
		if err := m.place(result.fraction, a.curved); err != nil {
			return result, err
		}
		if kernel.Equal(m.trial.x, m.here.x) {
			break
		}
		shrink, err := m.judge(&a, &result)
		switch result.blocked = nil; {
		case errors.Is(err, errOutside):
			result.blocked, shrink = err, 0.25
		case err != nil:
			return result, err
		case result.moved:
			m.adjustRadius(math.Sqrt(result.objective.ss), result.fraction < first)
			return result, nil
		}
		result.fraction *= shrink
	}
	result.negligible = true
	return result, nil
}

// attempt is what one search remembers from trial to trial.
type attempt struct {
	draw      oracle.Draw
	rowDraw   oracle.Draw // for tracked rows; zero until drawn
	rounding  float64     // in a change of merit
	corrected bool        // the second-order correction has been computed
	curved    bool        // and is in use
	haveStale bool        // the batch has been evaluated at the present point
}

// judge accepts the trial point, or returns the factor by which to shorten the step.
func (m *Method) judge(a *attempt, result *outcome) (shrink float64, err error) {
	predicted := max(m.predicted(result.fraction), 0)
	result.negligible = predicted <= a.rounding
	if err := m.evaluateValues(a); err != nil {
		return 0, err
	}
	// The constraints alone can refuse a step, before it costs a sample.
	if m.form != linearized && m.overshoot(result.fraction) > predicted/2+a.rounding {
		if !a.corrected {
			if a.corrected, a.curved = true, m.correct(result.fraction); a.curved {
				return 1, nil
			}
		}
		result.tight = true
		return 0.5, nil
	}
	if err := m.evaluateGradient(a, result); err != nil {
		return 0, err
	}
	change := m.meritChange(result, a.curved)
	limit := m.allowance(predicted) + a.rounding
	if change > limit && m.sampling.source == batches && !m.watch.restoring {
		// Refusing every step on which a batch jumps would bias the estimate, so a second batch must agree.
		second, err := m.probeNoise(result.objective)
		if err != nil {
			return 0, err
		}
		change = min(change, change+(second-result.objective.sy)/2)
	}
	if !(change <= limit) {
		if parabola := predicted / (2 * (change + predicted)); parabola > 0.1 {
			return min(parabola, 0.5), nil
		}
		return 0.1, nil
	}
	if steady, err := m.slopeIsSteady(a.draw, result.objective); !steady || err != nil {
		return 0.25, err
	}
	if err := m.evaluateDerivatives(a); err != nil {
		return 0, err
	}
	m.credit.record(change)
	result.moved = true
	return 1, nil
}

// slopeIsSteady guards the trapezoid rule on a long step that has changed the
// gradient much, and so may have leapt over a valley onto a plateau. The slope
// of F halfway must lie between those at the ends.
func (m *Method) slopeIsSteady(draw oracle.Draw, s secant) (steady bool, err error) {
	b, middle, gradient := &m.metric, m.plan.point, m.plan.force
	if b.rough || m.watch.restoring || s.ss < 1e-4*b.size*b.size || s.yy < b.strength*b.strength/4 {
		return true, nil
	}
	kernel.AxpyTo(middle, m.here.x, 0.5, m.step)
	m.oracle.Project(middle)
	value := m.sampling.trialValue
	if err := m.gradientAt(gradient, middle, draw); err != nil {
		return false, err
	}
	m.sampling.trialValue = value
	kernel.Axpy(gradient, -1, m.staleGradient())
	rise, leeway := kernel.Dot(gradient, m.step), 0.2*math.Abs(kernel.Dot(m.sampling.gradient.value, m.step))
	return math.Abs(rise-s.sy/2) <= math.Abs(s.sy)/2+leeway+m.meritRounding(), nil
}

// allowance returns the largest change in the merit function that is accepted.
func (m *Method) allowance(predicted float64) float64 {
	switch {
	case m.metric.rough:
		return 4 * predicted // one batch's curvature says little, unless it is extreme
	case m.form == dense:
		return -1e-4 * predicted
	}
	return m.credit.available() - 1e-4*predicted
}

func (m *Method) adjustRadius(length float64, shortened bool) {
	if shortened && (m.form == dense || m.metric.rough) { // a spectral step that fails says nothing of the next
		m.radius = max(2*length, m.radius/2)
	} else {
		m.radius = max(m.radius, 3*length)
	}
	m.radius = min(m.radius, 2*m.metric.size)
}

// meritRounding returns the size of the rounding error in a change of merit.
func (m *Method) meritRounding() float64 {
	sum := m.metric.strength * m.metric.extent
	for i, w := range m.plan.Weights {
		if w != 0 {
			sum += math.Abs(w) * m.magnitude(i)
		}
	}
	return 20 * epsilon * sum
}

// magnitude returns the size of the terms that make up constraint i.
func (m *Method) magnitude(i int) float64 {
	sum := math.Abs(m.here.Values[i])
	if m.form != dense {
		return sum + m.penalties.norms[i]*m.metric.extent
	}
	for j, entry := range m.row(m.here.Rows, i) {
		sum += math.Abs(entry * m.here.x[j])
	}
	return sum
}

// place sets the trial point to x + t·d, or to x + t·d + t²(d' - d) on the arc
// through the corrected step d'. Both are mixtures of points of the set.
func (m *Method) place(fraction float64, curved bool) error {
	p, x := &m.plan, m.trial.x
	if fraction == 1 {
		target := p.target
		if curved {
			target = p.correctedTarget
		}
		if copy(x, target); m.set.isBox() {
			return m.confirmInside(x, target)
		}
		return nil
	}
	if !curved {
		kernel.AxpyTo(x, m.here.x, fraction, p.Move)
		return m.enter(x)
	}
	kernel.AxpyTo(x, m.here.x, fraction*(1-fraction), p.Move)
	kernel.Axpy(x, fraction*fraction, p.corrected.Move)
	return m.enter(x)
}

// overshoot returns the part of the change in Ψ that is of fourth order in the
// step, and that no quadratic model can foresee.
func (m *Method) overshoot(fraction float64) (sum float64) {
	for i, c := range m.here.Values {
		sum += m.rowOvershoot(i, c+fraction*m.plan.Change[i])
	}
	return sum
}

func (m *Method) rowOvershoot(i int, expected float64) float64 {
	miss := m.trial.Values[i] - expected
	return m.term.Change(i, expected, miss) - m.term.Weight(i, expected)*miss
}

// correct solves the step again with the curvature that the trial point has
// shown, and reports whether the correction is small enough to trust.
func (m *Method) correct(fraction float64) bool {
	p := &m.plan
	for i, c := range m.here.Values {
		p.correctedValues[i] = c + (m.trial.Values[i]-c-fraction*p.Change[i])/(fraction*fraction)
	}
	copy(p.corrected.Weights, p.Weights)
	m.solve(&p.corrected, p.correctedTarget, p.correctedValues)
	kernel.AxpyTo(p.point, p.corrected.Move, -1, p.Move)
	return fraction*math.Sqrt(m.squaredLength(p.point)) <= p.length
}

// meritChange estimates the change in f + h + Ψ from here to the trial point.
func (m *Method) meritChange(result *outcome, curved bool) float64 {
	change := result.fraction * m.plan.hChange
	switch {
	case m.watch.restoring:
	case m.form == gaussNewton && result.fraction == 1 && !curved: // the step is the planned one to the bit
		change = m.plan.slope + result.objective.sy/2
	default:
		change += kernel.Dot(m.sampling.gradient.value, m.step) + result.objective.sy/2
	}
	if m.tracksPull() {
		// The first-order term must be the one that the step was planned on.
		change += kernel.Dot(m.here.pull, m.step)
		for i, c := range m.here.Values {
			change += m.rowOvershoot(i, c)
		}
		return change
	}
	var penaltyChange float64
	for i, c := range m.here.Values {
		penaltyChange += m.term.Change(i, c, m.trial.Values[i]-c)
	}
	result.lured = penaltyChange > 0 && change+penaltyChange < 0
	return change + penaltyChange
}
