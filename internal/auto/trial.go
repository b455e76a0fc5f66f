package auto

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// errOutside marks a trial point at which a callback's result is not finite.
var errOutside = errors.New("the step leaves the functions' domain")

// inDomain returns an error that matches errOutside unless the values, and their squares, are finite.
func inDomain(what string, values []float64) error {
	if kernel.Dot(values, values) < math.Inf(1) {
		return nil
	}
	if err := oracle.CheckFinite(what, values); err != nil {
		return fmt.Errorf("%w: %w", errOutside, err)
	}
	return fmt.Errorf("%w: %s overflows", errOutside, what)
}

// evaluateValues evaluates the constraints at the trial point.
func (m *Method) evaluateValues(a *attempt) (err error) {
	switch {
	case m.oracle.M == 0:
		return nil
	case m.tracksRows():
		err = m.predictValues(a)
	case m.sampling.constraints:
		err = m.sampleValues()
	default:
		err = m.oracle.Evaluate(&m.trial.Linearization, m.trial.x, m.form != linearized)
	}
	if err != nil {
		return err
	}
	return inDomain("c(x)", m.trial.Values)
}

// evaluateGradient evaluates one batch at both ends of the step, and leaves
// the step and the difference in m.step and m.change.
func (m *Method) evaluateGradient(a *attempt, result *outcome) error {
	if err := m.sampleGradient(a.draw, a.haveStale); err != nil {
		return err
	}
	a.haveStale = true
	s := &result.objective
	s.ss, s.sy, s.yy = kernel.Secant(m.step, m.change, m.trial.x, m.here.x, m.fresh, m.staleGradient(), m.metric.units())
	if s.yy < math.Inf(1) && s.ss > 0 {
		return nil
	}
	return cmp.Or(m.checkStale(), inDomain("the gradient", m.fresh), errOutside)
}

// evaluateDerivatives evaluates what the next step needs of the Jacobian at the trial point.
func (m *Method) evaluateDerivatives(a *attempt) (err error) {
	trial := &m.trial
	switch {
	case m.oracle.M == 0:
		return nil
	case m.form != linearized:
		if m.tracksRows() {
			err = m.predictRows(a)
		} else {
			err = m.oracle.Rows(&trial.Linearization, trial.x)
		}
		if err != nil {
			return err
		}
		return inDomain("the Jacobian, by rows,", trial.Rows)
	}
	weights := m.plan.Change // zero otherwise, in this form
	defer clear(weights)
	m.term.Weights(weights, trial.Values)
	if m.sampling.constraints {
		err = m.samplePull(weights)
	} else {
		err = m.oracle.Pull(trial.pull, &trial.Linearization, trial.x, weights)
	}
	if err != nil {
		return err
	}
	return inDomain("Jᵀw", trial.pull)
}

// evaluateAll evaluates the trial point without judging it.
func (m *Method) evaluateAll(a *attempt, result *outcome) error {
	if err := m.evaluateValues(a); err != nil {
		return err
	}
	if err := m.evaluateGradient(a, result); err != nil {
		return err
	}
	return m.evaluateDerivatives(a)
}

// nudge moves to a random point nearby, to leave a saddle of the violation.
func (m *Method) nudge(t int) (result outcome, err error) {
	m.watch.nudging, m.radius, m.credit = false, m.metric.size/10, credit{}
	result.fraction = 1
	for distance := m.radius; distance > 1e-6*m.metric.size; distance /= 4 {
		if err = m.scatter(distance); err == nil {
			err = m.evaluateAll(&attempt{draw: oracle.Draw{ID: uint64(t), Size: m.sampling.size}}, &result)
		}
		if !errors.Is(err, errOutside) {
			result.moved = err == nil
			return result, err
		}
	}
	return result, nil
}
