package step

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/subproblem"
)

// diagonal takes proximal steps in a metric that is one curvature in the variables' units.
type diagonal struct {
	*Setting
	metric metric.Metric
	plan   *Plan // in hand
	steps  []float64
}

func (d *diagonal) begin(plan *Plan, damping float64) {
	d.plan, plan.StepSize = plan, 1/(d.metric.Curvature()+damping)
}

// prox is a [subproblem.Prox].
func (d *diagonal) prox(target, move, force []float64) float64 {
	x, u, p := d.Here.X, d.Units, d.plan
	if d.Domain.Box() {
		lower, upper := d.Bounds.Lower, d.Bounds.Upper
		if d.Domain.Whole {
			lower, upper = nil, nil
		}
		squares, slope, push := kernel.Descend(target, move, x, force, lower, upper, u.Units, p.StepSize)
		if &move[0] == &p.Move[0] { // and not a trial of the dual solver
			p.Slope, p.Residual = slope, math.Sqrt(push)/p.StepSize
		}
		return squares / p.StepSize
	}
	if u.Scale == nil && len(d.Bounds.shunned) == 0 {
		kernel.AxpyTo(target, x, -p.StepSize, force)
		d.Domain.Step(target, p.StepSize, d.HWeight)
	} else {
		d.steps = kernel.Resize(d.steps, len(x))
		for j, f := range force {
			d.steps[j] = p.StepSize * u.Of(j) * u.Of(j)
			target[j] = x[j] - d.steps[j]*f
		}
		d.Domain.StepEach(target, d.steps, d.Bounds.Lower, d.Bounds.Upper, d.HWeight)
	}
	kernel.AxpyTo(move, target, -1, x)
	return u.SquaredLength(move) / p.StepSize
}

// finish completes the plan, whose Slope is set. pull is (Jᵀw)ᵀd, unless that is in Slope.
func (d *diagonal) finish(pull float64) {
	p := d.plan
	p.Length, p.HChange, p.Literal = math.Sqrt(p.Energy*p.StepSize), 0, true
	if !d.Domain.Box() {
		if p.Residual = 0; d.Units.Scale == nil && !d.Noisy() {
			p.Residual = p.Length / p.StepSize
		}
	}
	if d.Domain.Regularized && d.HWeight > 0 {
		// -(v + Jᵀw + Bd) is a subgradient of h at the target.
		p.HChange = -p.Slope - p.Energy - pull
		p.Slope += p.HChange
	}
}

// linearized is the paper's step, which needs only Jᵀw.
type linearized struct {
	diagonal
	force []float64
}

// NewLinearized returns the form in which Ψ is replaced by its gradient. The
// state's Pull must be that of the present weights.
func NewLinearized(s *Setting, m metric.Metric) Solver {
	return &linearized{diagonal: diagonal{Setting: s, metric: m}}
}

func (l *linearized) Solve(plan *Plan, values []float64, damping float64) error {
	l.begin(plan, damping)
	force := l.Objective.Gradient()
	if len(values) > 0 {
		l.Term.Weights(plan.Weights, values)
		l.force = kernel.Resize(l.force, len(force))
		l.Constraints.AddPull(l.force, force, plan.Weights)
		force = l.force
	}
	if plan.Energy = l.prox(plan.Target, plan.Move, force); !l.Domain.Box() {
		plan.Slope = kernel.Dot(force, plan.Move)
	}
	l.finish(0)
	return nil
}

// nudge is the relative change in force from which the dual solver learns how the prox responds.
const nudge = 1e-7

// gaussNewton keeps Ψ inside the step, and solves it in the multipliers.
type gaussNewton struct {
	diagonal
	dual  *subproblem.Dual
	model subproblem.Model
}

// NewGaussNewton returns the form for a few dense rows, with any X and h. Once
// interrupt returns an error, a step makes do with the weights that it has found.
func NewGaussNewton(s *Setting, m metric.Metric, interrupt func() error) Solver {
	g := &gaussNewton{diagonal: diagonal{Setting: s, metric: m}}
	g.dual = subproblem.NewDual(s.Oracle.N, s.Oracle.M, g.prox)
	g.dual.Interrupt = interrupt
	return g
}

func (g *gaussNewton) Solve(plan *Plan, values []float64, damping float64) error {
	g.begin(plan, damping)
	g.model = subproblem.Model{Gradient: g.Objective.Gradient(), Values: values, Rows: g.Here.Rows, Term: g.Term, Units: g.Units.Scale}
	plan.Energy = g.dual.Solve(&plan.Step, plan.Target, &g.model, nudge*(g.Units.Size/plan.StepSize+g.Strength))
	plan.Slope = kernel.Dot(g.model.Gradient, plan.Move)
	g.finish(kernel.Dot(plan.Weights, plan.Change))
	return nil
}
