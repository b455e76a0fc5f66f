package auto

import (
	"cmp"
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/subproblem"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// plan is the proximal step from the present point.
type plan struct {
	subproblem.Step
	target   []float64 // x + d, exactly as the prox gave it
	length   float64   // of d
	energy   float64   // dᵀBd
	slope    float64   // vᵀd + the change in h, or a bound on it; with Jᵀw in the linearized form
	hChange  float64   // the part of slope that is h's
	stepSize float64   // η, outside the dense form
	push     float64   // |ηBd|², from planning on a box until it is assessed

	// The second-order correction: the same step for constraints that include their curvature along d.
	corrected       subproblem.Step
	correctedTarget []float64
	correctedValues []float64

	force, point, zero []float64
	primal             *subproblem.Primal
	dual               *subproblem.Dual
	model              subproblem.Model
}

func newPlan(n, m int) plan {
	return plan{Step: subproblem.NewStep(n, m), target: make([]float64, n), point: make([]float64, n), force: make([]float64, n)}
}

// objectiveGradient returns v, or zeros while only feasibility counts.
func (m *Method) objectiveGradient() []float64 {
	if !m.watch.restoring {
		return m.sampling.gradient.value
	}
	if m.plan.zero == nil {
		m.plan.zero = make([]float64, m.oracle.N)
	}
	return m.plan.zero
}

// planStep solves step (5) at the present point.
func (m *Method) planStep() error {
	p, v := &m.plan, m.objectiveGradient()
	p.stepSize = 1 / (m.metric.curvature + m.damping())
	force := v
	switch {
	case m.form != linearized:
		p.energy = m.solve(&p.Step, p.target, m.here.Values)
	case m.oracle.M > 0:
		force = p.force
		kernel.AxpyTo(force, v, 1, m.here.pull)
		fallthrough
	default:
		p.energy = m.proximalStep(p.target, p.Move, force)
	}
	if p.length = math.Sqrt(p.energy * p.stepSize); m.form == dense {
		p.length = math.Sqrt(m.squaredLength(p.Move))
	}
	if !(p.length < math.Inf(1)) {
		return cmp.Or(oracle.CheckFinite("the result of Prox and Project", p.target), errOverflow)
	}
	if p.hChange = 0; m.form != linearized || !m.set.isBox() { // else proximalStep had it for free
		p.slope = kernel.Dot(force, p.Move)
	}
	if m.set.regularized && !m.watch.restoring {
		// -(v + Jᵀw + d/η) is a subgradient of h at the target.
		p.hChange = -p.slope - p.energy - kernel.Dot(p.Weights, p.Change)
		p.slope += p.hChange
	}
	return nil
}

var errOverflow = errors.New("the problem's values are so large that their squares overflow: rescale it")

// proximalStep is step (5) in the diagonal metric, as a [subproblem.Prox].
func (m *Method) proximalStep(target, move, force []float64) float64 {
	x, eta := m.here.x, m.plan.stepSize
	if m.set.isBox() {
		var lower, upper []float64
		if !m.set.whole {
			lower, upper = m.set.lower, m.set.upper
		}
		squares, slope, push := kernel.Descend(target, move, x, force, lower, upper, m.metric.units(), eta)
		if p := &m.plan; &move[0] == &p.Move[0] { // and not a trial of the dual solver
			p.slope, p.push = slope, push
		}
		return squares / eta
	}
	kernel.AxpyTo(target, x, -eta, force)
	if m.set.regularized && !m.watch.restoring {
		copy(m.plan.point, target)
		m.oracle.JointProx(target, m.plan.point, eta)
	} else {
		m.oracle.Project(target)
	}
	kernel.AxpyTo(move, target, -1, x)
	return m.squaredLength(move) / eta
}

// solve is step (5) with the Gauss-Newton term, for the given constraint
// values. It returns dᵀBd.
func (m *Method) solve(step *subproblem.Step, target, values []float64) float64 {
	p, x := &m.plan, m.here.x
	p.model = subproblem.Model{Gradient: m.objectiveGradient(), Values: values, Rows: m.here.Rows, Term: &m.term}
	if m.form == gaussNewton {
		nudge := 1e-7 * (m.metric.size/p.stepSize + math.Sqrt(m.squaredStrength(p.model.Gradient)))
		return p.dual.Solve(step, target, &p.model, nudge)
	}
	n, damping := len(x), m.damping()
	copy(p.primal.Hessian, m.metric.hessian)
	for j, unit := range m.metric.scale {
		p.primal.Hessian[j*n+j] += damping / (unit * unit)
		p.primal.Lower[j], p.primal.Upper[j] = m.set.lower[j]-x[j], m.set.upper[j]-x[j]
	}
	clear(step.Move)
	p.primal.Solve(step, &p.model)
	for j, move := range step.Move {
		switch move {
		case p.primal.Lower[j]:
			target[j] = m.set.lower[j]
		case p.primal.Upper[j]:
			target[j] = m.set.upper[j]
		default:
			target[j] = max(m.set.lower[j], min(x[j]+move, m.set.upper[j]))
		}
	}
	kernel.MatVec(p.point, p.primal.Hessian, step.Move)
	return kernel.Dot(p.point, step.Move)
}

// reweigh brings the weights and Jᵀw up to date after λ, β or the estimate of
// c has changed. The other forms find their weights while planning.
func (m *Method) reweigh() error {
	if m.form != linearized || m.oracle.M == 0 {
		return nil
	}
	if m.sampling.constraints {
		return m.reweighSampled()
	}
	m.term.Weights(m.plan.Weights, m.here.Values)
	if err := m.oracle.Pull(m.here.pull, &m.here.Linearization, m.here.x, m.plan.Weights); err != nil {
		return err
	}
	return oracle.CheckFinite("Jᵀw", m.here.pull)
}

// predicted returns the decrease in the merit function f + h + Ψ that the
// model, without B, promises for a fraction of the step.
func (m *Method) predicted(fraction float64) float64 {
	change := fraction * m.plan.slope
	if m.form != linearized {
		for i, c := range m.here.Values {
			change += m.term.Change(i, c, fraction*m.plan.Change[i])
		}
	}
	return -change
}
