package auto

import (
	"errors"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/dual"
	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/auto/search"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// form is how step (5) is posed. Its values are stored in checkpoints.
type form int

const (
	linearized  form = iota // the paper's step, which needs only Jᵀw
	gaussNewton             // keeps the penalty inside the step
	dense                   // adds a quasi-Newton matrix, for a few variables in a polyhedron
	sparse                  // factors sparse derivatives, for many variables in a polyhedron
	forms
)

// source is where the constraints come from. Its values are stored in checkpoints.
type source int

const (
	exactRows  source = iota
	steadyRows        // sampled values, whose gradients have no noise
	noisyRows         // sampled values and gradients
	sources
)

// The sizes up to which each form is cheap enough.
const (
	denseVariables, denseRows = 128, 512
	fewRows, mostFewRows      = 32, 1024
	fewWork, mostEntries      = 4e6, 2e7 // m²n and mn
	mostWork                  = 1e8      // m²n, where the other choice is the linearized form
	// Rows that cost a product each are taken only if there are at most cheapRows, or
	// cheapEntries in all. Noisy ones cost two in every step, so never more than mostNoisyRows.
	cheapRows, cheapEntries, mostNoisyRows = 16, 4096, 128
	// Up to so many variables, curvature is worth finding even with few constraints, if gradients are cheap and exact.
	curvedVariables = 512
)

// errNoForm reports sampled constraints that are too many to keep inside the step.
var errNoForm = errors.New("there are too many sampled constraints for any form of step")

// chooseForm returns the richest form whose predicted cost is low enough.
func (c *curved) chooseForm() (form, error) {
	o := c.Oracle
	n, m := float64(o.N), float64(o.M)
	few := m > 0 && m*n <= mostEntries && m <= denseRows && (m <= fewRows || m*m*n <= fewWork)
	dear := m > cheapRows && m*n > cheapEntries && (c.source != exactRows || (o.HasProduct() && !o.HasLinearize()))
	small := c.Domain.Polyhedral && n <= denseVariables && m <= denseRows
	if c.source == noisyRows && (dear || !few || m > mostNoisyRows) {
		return 0, errNoForm
	}
	stated := o.HessianPattern() != nil || (m > 0 && o.JacobianPattern() != nil)
	wanted := stated || m > fewRows || dear || (n <= curvedVariables && o.Terms == 0 && !c.noisy)
	if c.Domain.Polyhedral && c.source != noisyRows && wanted && (dear || !small) {
		if pays, err := c.sparsePays(); pays || err != nil {
			return sparse, err
		}
	}
	switch {
	case small:
		return dense, nil
	case dear && o.Terms > 0 && c.source == exactRows: // each row would be a pass over the data
	case few || (m > 0 && m*n <= mostEntries && m <= mostFewRows && (c.source == steadyRows || m*m*n <= mostWork)):
		return gaussNewton, nil
	case c.source != exactRows:
		return 0, errNoForm
	}
	return linearized, nil
}

// chooseSource evaluates the constraints at the present point, which shows what the problem offers.
func (c *curved) chooseSource() error {
	o := c.Oracle
	sampled := c.config.Sampled && o.M > 0 && !c.Batch.Whole
	known := c.trend != nil && c.source == exactRows // from an earlier start
	if c.source = exactRows; o.M > 0 && !known && (!sampled || o.Terms == 0) {
		err := o.Evaluate(&oracle.Linearization{Values: c.Here.Values}, c.Here.X, o.M <= int(fewWork)/o.N)
		if errors.Is(err, oracle.ErrNoFullData) {
			sampled, c.Batch.Terms, c.Batch.Whole = true, 0, false
		} else if err != nil {
			return err
		}
	}
	if !sampled {
		return nil
	}
	if c.source = noisyRows; o.M <= cheapRows {
		return nil // tracking so few costs little, and is safe if their noise shows later
	}
	steady, err := estimate.SteadyRows(o, c.Here.X, c.Batch.Size)
	if steady {
		c.source = steadyRows
	}
	return err
}

// assemble picks an implementation of each part, for the form and the source.
func (c *curved) assemble() {
	o, term := c.Oracle, &c.duals.Term
	c.Here.Rows, c.Trial.Rows, c.Here.Pull, c.Trial.Pull = nil, nil, nil, nil
	c.setting.HWeight, c.plan = 1, step.NewPlan(o.N, o.M, c.form != linearized)
	copy(c.plan.Weights, term.Multipliers)
	scene := dual.Scene{Duals: c.duals, State: c.State, Plan: c.plan}
	duals, trend, searching := dual.Inside, metric.DefaultTrend, search.Default
	c.reweigh, c.firstCurvature, c.rule = func() error { return nil }, 1, dual.NewInside(scene, duals)

	var layout estimate.Layout = estimate.Dense{Oracle: o}
	if c.form == sparse {
		layout = estimate.Sparse{Jacobian: c.sparsity.jacobian}
	} else if c.source == steadyRows {
		layout = estimate.DenseSteady{Dense: estimate.Dense{Oracle: o}}
	} else if c.rehearsal != nil && c.rehearsal.layout != nil {
		layout = c.rehearsal.layout
	}
	switch {
	case c.source == noisyRows:
		c.Constraints, c.rule = estimate.NewTracked(c.State), dual.NewNoisy(scene, duals)
	case c.source == steadyRows:
		c.Constraints = estimate.NewOffsets(c.State, layout)
	case c.form != linearized:
		c.Constraints = estimate.NewRows(c.State, layout)
	}
	var b metric.Metric
	switch c.form {
	case linearized:
		products := estimate.NewProducts(c.State, term)
		duals, searching.Corrects, c.watch.Params, c.firstCurvature = dual.Outside, false, monitor.Linearized, 2 // half is for the penalty
		c.Constraints, c.reweigh, c.rule = products, products.Reweigh, dual.NewOutside(scene, duals)
		b = metric.NewSpectral(c.Units, metric.AlternatingSteps)
		c.solver = step.NewLinearized(&c.setting, b)
	case gaussNewton:
		c.watch.Params, b = monitor.Spectral, metric.NewSpectral(c.Units, metric.LongSteps)
		c.solver = step.NewGaussNewton(&c.setting, b, c.interrupt)
	case dense:
		bfgs := metric.NewBFGS(c.Units, o.N)
		c.watch.Params, trend.Leap, searching.Monotone, b = monitor.Newton, 0, true, bfgs
		c.solver = step.NewDense(&c.setting, bfgs)
	case sparse:
		c.watch.Params, trend.Leap, searching.Monotone, searching.Damped = monitor.Newton, 0, true, true
		if b = c.assembleSparse(scene, !c.watch.Restoring && !c.closing); o.HessianPattern() != nil {
			trend.RoughShare = math.Inf(1) // B does not come from differences
		}
	}
	switch {
	case c.watch.Restoring:
		c.Objective, c.rule = estimate.NewFrozen(c.State, make([]float64, o.N)), dual.NewEven(scene, duals.Factor)
		c.setting.HWeight, trend.Leap = 0, 0
	case c.rehearsal != nil:
		c.Objective = estimate.NewGiven(c.State, c.rehearsal.gradient)
	case c.Batch.Whole:
		c.Objective = estimate.NewWholeSum(c.State)
	case c.noisy:
		c.Objective = estimate.NewMomentum(c.State)
	default:
		c.Objective = estimate.NewExact(c.State)
	}
	c.trend, c.search = metric.NewTrend(c.State, b, trend), search.New(&c.setting, c.solver, c.plan, searching)
	c.gauge.Setting, c.gauge.Plan = &c.setting, c.plan
}

// refineUnits evens out the curvature where no quasi-Newton matrix does, or where
// the damping for noise, which is diagonal, can outweigh that matrix.
func (c *curved) refineUnits() error {
	const noticeable = 1e-3 // share of noise in differences
	if c.Oracle.N == 1 || (c.form >= dense && c.Objective.Share() < noticeable) {
		return nil
	}
	p, weights := metric.Fine, slices.Clone(c.plan.Weights)
	if c.trend.Rough {
		p = metric.FineRough
	}
	if c.form == linearized || len(weights) == 0 { // there they would bring in the penalties, which follow the units in turn
		weights = nil
	}
	changed, err := metric.Survey(c.State, p, weights)
	if changed && c.trend.Rough {
		c.trend.Metric.Reset(c.trend.Metric.Curvature())
	}
	return err
}
