package auto

import (
	"errors"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// Corrected returns the iterate, moved onto exact constraints that noise in the
// gradient has kept it from meeting. It takes no sample, and leaves the state alone.
//
// The move is step (5) with a tiny step size and a huge penalty: it restores
// the constraints, and keeps the zeros and bounds that h and the set have made.
func (m *Method) Corrected() ([]float64, error) {
	if m.form == linearized || m.sampling.constraints || m.sampling.source != batches || m.watch.restoring || m.watch.estimate.Violation == 0 {
		return m.here.x, nil
	}
	o, c := m.oracle, *m
	c.here, c.trial, c.plan = newPoint(slices.Clone(m.here.x), o.M), newPoint(make([]float64, o.N), o.M), newPlan(o.N, o.M)
	c.allocate()
	c.metric.curvature = 1e3 / m.plan.stepSize
	c.flattenHessian()
	c.term.Multipliers, c.term.Penalties = m.plan.Weights, slices.Clone(m.term.Penalties)
	for i, norm := range m.penalties.norms {
		if norm > 0 {
			c.term.Penalties[i] = math.Min(1e4*c.metric.curvature/(norm*norm), 1e150)
		}
	}
	copy(c.plan.Weights, m.plan.Weights)
	copy(c.here.Values, m.here.Values)
	c.here.Rows = slices.Clone(m.here.Rows)
	violation := m.watch.estimate.Violation
	for range 3 {
		// A long move would be a different answer, not a correction.
		if c.planStep() != nil || c.plan.length > 0.03*c.metric.size || c.place(1, false) != nil {
			break
		}
		err := c.evaluateValues(&attempt{})
		if err == nil {
			err = c.evaluateDerivatives(&attempt{})
		}
		if err != nil && !errors.Is(err, errOutside) {
			return nil, err
		}
		after, _ := penalty.Residuals(c.trial.Values, m.plan.Weights, o.Equalities)
		if err != nil || after >= violation/2 {
			break
		}
		c.here, c.trial, violation = c.trial, c.here, after
	}
	return c.here.x, nil
}
