package step

import (
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/subproblem"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// sumStiffness is how much stiffer than all else in the step a simplex's equation is.
const sumStiffness = 1e4

// dense keeps Ψ inside the step, with a quasi-Newton matrix, over bounds and simplices.
type dense struct {
	*Setting
	metric  *metric.BFGS
	primal  *subproblem.Primal
	model   subproblem.Model
	product []float64

	// With simplices, their equations come before the constraints in these.
	lifted     subproblem.Model
	liftedStep subproblem.Step
}

// NewDense returns the form for a few variables in a polyhedral domain.
func NewDense(s *Setting, m *metric.BFGS) Solver {
	n, sums := s.Oracle.N, len(s.Domain.Sums)
	rows := sums + s.Oracle.M
	d := &dense{Setting: s, metric: m, primal: subproblem.NewPrimal(n, rows), product: make([]float64, n)}
	if sums == 0 {
		return d
	}
	term := &penalty.Term{Equalities: sums + s.Oracle.Equalities, Multipliers: make([]float64, rows), Penalties: make([]float64, rows)}
	d.lifted, d.liftedStep = subproblem.Model{Values: make([]float64, rows), Rows: make([]float64, rows*n), Term: term}, subproblem.NewStep(0, rows)
	for k, sum := range s.Domain.Sums {
		copy(d.lifted.Rows[k*n+sum.Start:], slices.Repeat([]float64{1}, sum.End-sum.Start))
	}
	return d
}

func (d *dense) Solve(plan *Plan, values []float64, damping float64) error {
	x, n, lower, upper := d.Here.X, d.Oracle.N, d.Bounds.Lower, d.Bounds.Upper
	copy(d.primal.Hessian, d.metric.Matrix)
	for j := range x {
		unit := d.Units.Of(j)
		d.primal.Hessian[j*n+j] += damping / (unit * unit)
		d.primal.Lower[j], d.primal.Upper[j] = lower[j]-x[j], upper[j]-x[j]
	}
	clear(plan.Move)
	d.model = subproblem.Model{Gradient: d.Objective.Gradient(), Values: values, Rows: d.Here.Rows, Term: d.Term}
	if len(d.Domain.Sums) == 0 {
		d.primal.Solve(&plan.Step, &d.model)
	} else {
		d.solveWithSums(plan)
	}
	kernel.MatVec(d.product, d.primal.Hessian, plan.Move)
	plan.Energy, plan.Slope = kernel.Dot(d.product, plan.Move), kernel.Dot(d.model.Gradient, plan.Move)
	plan.Length, plan.StepSize = math.Sqrt(d.Units.SquaredLength(plan.Move)), 1/(d.metric.Curvature()+damping)
	return d.aim(plan, d.primal.Lower, d.primal.Upper)
}

// solveWithSums holds each simplex's equation by a few rounds of the method of multipliers.
func (d *dense) solveWithSums(plan *Plan) {
	const rounds = 4
	n, sums, term := d.Oracle.N, len(d.Domain.Sums), d.lifted.Term
	d.lifted.Gradient, d.liftedStep.Move = d.model.Gradient, plan.Move
	copy(d.lifted.Values[sums:], d.model.Values)
	copy(d.lifted.Rows[sums*n:], d.model.Rows)
	copy(term.Multipliers[sums:], d.Term.Multipliers)
	copy(term.Penalties[sums:], d.Term.Penalties)
	for k, sum := range d.Domain.Sums {
		// The largest variable can always give way, so it sets the stiffness to outweigh.
		part := d.Here.X[sum.Start:sum.End]
		j := sum.Start + slices.Index(part, slices.Max(part))
		stiffness := d.primal.Hessian[j*n+j] + math.Abs(d.model.Gradient[j])/d.Units.Of(j)
		for i, beta := range d.Term.Penalties {
			stiffness += beta * d.model.Rows[i*n+j] * d.model.Rows[i*n+j]
		}
		term.Multipliers[k], term.Penalties[k] = 0, sumStiffness*stiffness
	}
	for range rounds {
		d.primal.Solve(&d.liftedStep, &d.lifted)
		copy(term.Multipliers[:sums], d.liftedStep.Weights)
	}
	copy(plan.Change, d.liftedStep.Change[sums:])
	copy(plan.Weights, d.liftedStep.Weights[sums:])
}
