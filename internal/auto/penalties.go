package auto

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// penalties is the state from which each β_i, and the time of each multiplier update, is chosen.
type penalties struct {
	norms []float64 // |∇c_i|, measured now and then
	// base is the β_i that the scales of f and c_i suggest. β_i follows it, and
	// departs from it as the run shows need.
	base      []float64
	residual  []float64 // (w_i - λ_i)/β_i at the last update
	slow      []float64 // how many updates in a row have barely reduced it
	boost     float64   // log₁₀ of a factor on every base, raised by each restoration
	violation float64   // when the bases were last measured
	tight     int       // iterations in a row whose step the penalty has shortened
	waiting   int       // iterations since the multipliers moved
	updated   bool      // the multipliers moved in the last iteration
}

func newPenalties(m int) penalties {
	vector := func() []float64 { return make([]float64, m) }
	return penalties{norms: vector(), base: vector(), residual: vector(), slow: vector()}
}

// β_i stays within these factors of its base. With sampled constraints it
// multiplies the noise in c, and the damping with it, so more would not help.
const (
	penaltyCap        = 1e10
	sampledPenaltyCap = 4
)

// insideFactor stiffens a penalty that is kept inside the step.
const insideFactor = 100

// refreshPenalties measures the scales again. A base has the units of f/c_i²,
// so the iterates do not depend on the units of either.
func (m *Method) refreshPenalties() error {
	if m.oracle.M == 0 {
		return nil
	}
	if err := m.measureRows(); err != nil {
		return err
	}
	b, p := &m.metric, &m.penalties
	stiffness := max(math.Sqrt(b.objectiveSwing), b.strength/b.size)
	if b.rough && m.form != linearized && !m.sampling.constraints { // there the damping follows β
		stiffness = max(stiffness, b.curvature+m.damping())
	}
	if stiffness == 0 {
		stiffness = 1
	}
	stiffness *= math.Pow(10, p.boost)
	if m.form != linearized {
		stiffness *= insideFactor // free here: it does not shorten the step
	} else if !m.sampling.constraints {
		stiffness *= 10
	}
	if m.watch.restoring {
		if p.base[0] == 0 {
			m.equalizePenalties(stiffness)
		}
		return nil
	}
	// Straying makes the problem look larger and its rows steeper, which must not loosen the penalties.
	violation, _ := penalty.Residuals(m.here.Values, m.plan.Weights, m.term.Equalities)
	straying := violation > p.violation && p.violation > 0
	p.violation = violation
	for i, norm := range p.norms {
		// A flat row far from zero must steepen somewhere on the way.
		norm = max(norm, math.Abs(m.here.Values[i])/(3*b.size))
		base, beta := stiffness/(norm*norm+insideFactor*m.rowDoubt(i, norm)), &m.term.Penalties[i]
		switch {
		case !(base < 1e150) && p.base[i] > 0:
			continue
		case !(base < 1e150):
			base, *beta = stiffness, stiffness
		case p.base[i] == 0:
			*beta = base
			p.residual[i], p.slow[i] = 0, 0
		case base < p.base[i] && straying:
			continue
		case base < p.base[i]:
			if m.term.Multipliers[i] != 0 { // a far softer penalty would let the multiplier throw x far
				base = max(base, p.base[i]/4)
			}
			*beta *= base / p.base[i]
		default: // what the run has added already covers this much
			*beta = max(*beta, min(base, *beta*base/p.base[i]))
		}
		p.base[i] = base
	}
	m.credit = credit{}
	return nil
}

// equalizePenalties makes Ψ a multiple of the violation's square, as in problem (2).
func (m *Method) equalizePenalties(stiffness float64) {
	var steepest float64
	for i, c := range m.here.Values {
		if excess := penalty.Excess(i, m.term.Equalities, c); excess != 0 {
			steepest = max(steepest, m.penalties.norms[i], math.Abs(excess)/m.metric.size)
		}
	}
	for i := range m.term.Penalties {
		m.term.Penalties[i] = stiffness / max(steepest*steepest, 1e-100)
		m.penalties.base[i] = m.term.Penalties[i]
	}
}

// measureRows sets the norms of the constraints' gradients: from the Jacobian
// if there is one, and otherwise from differences along random directions.
func (m *Method) measureRows() error {
	o, norms := m.oracle, m.penalties.norms
	if m.form != linearized || (!m.sampling.constraints && !o.HasProduct()) {
		if m.form == linearized {
			if err := o.Rows(&m.here.Linearization, m.here.x); err != nil {
				return err
			}
		}
		for i := range norms {
			norms[i] = math.Sqrt(m.squaredStrength(m.row(m.here.Rows, i)))
		}
		return nil
	}
	directions := 6
	if m.sampling.constraints {
		directions = max(directions, 48/m.sampling.size)
	}
	clear(norms)
	for range directions {
		if err := m.scatter(1e-5 * m.metric.size); err != nil {
			return err
		}
		err := m.evaluateValues(&attempt{})
		if err != nil && !errors.Is(err, errOutside) {
			return err
		}
		if length := m.squaredLength(m.step); err == nil && length > 0 {
			for i, c := range m.here.Values {
				change := m.trial.Values[i] - c
				norms[i] += change * change / length * float64(o.N) / float64(directions)
			}
		}
	}
	for i, square := range norms {
		norms[i] = math.Sqrt(square)
	}
	return nil
}

// adaptPenalties raises β_i when the iterates run away from constraint i, and
// lowers it when it keeps shortening steps for no gain.
func (m *Method) adaptPenalties(result *outcome) error {
	p := &m.penalties
	if m.oracle.M == 0 || m.watch.restoring {
		return nil
	}
	if p.tight++; !result.tight {
		p.tight = 0
	}
	changed := false
	if p.waiting++; m.form == linearized && p.waiting%100 == 0 && m.plan.energy/m.plan.stepSize > 100*m.dualGain() &&
		m.watch.estimate.Violation <= p.violation {
		// The step size pays for a stiff penalty, and x cannot catch up.
		for i, base := range p.base {
			changed = (m.term.Penalties[i] > base/10 && m.scalePenalty(i, 0.5)) || changed
		}
	}
	for i := 0; result.moved && i < m.oracle.M; i++ {
		before, after := m.trial.Values[i], m.here.Values[i]
		excess := math.Abs(penalty.Excess(i, m.term.Equalities, after))
		offset := math.Abs(m.plan.Weights[i]-m.term.Multipliers[i]) / m.term.Penalties[i]
		switch {
		case result.lured && excess > math.Abs(penalty.Excess(i, m.term.Equalities, before)) &&
			min(excess, offset) > 0.03*p.norms[i]*m.metric.size:
			changed = m.scalePenalty(i, 2) || changed
		case p.tight > 0 && p.tight%3 == 0 && m.term.Active(i, m.plan.Weights[i]) && m.term.Penalties[i] > p.base[i]/4 &&
			offset < math.Abs(after-before-result.fraction*m.plan.Change[i]):
			changed = m.scalePenalty(i, 0.25) || changed
		}
	}
	if !changed {
		return nil
	}
	return m.reweigh()
}

// scalePenalty multiplies β_i, within its caps, and reports whether it changed.
func (m *Method) scalePenalty(i int, factor float64) bool {
	base, beta := m.penalties.base[i], m.term.Penalties[i]
	ceiling := base * penaltyCap
	if m.sampling.constraints {
		ceiling = max(beta, base*sampledPenaltyCap)
	}
	m.term.Penalties[i] = max(base/penaltyCap, min(beta*factor, ceiling))
	m.credit = credit{}
	return m.term.Penalties[i] != beta
}
