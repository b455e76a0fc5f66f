package auto

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/auto/dual"
	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/auto/units"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
	"github.com/mlalm-go/mlalm/internal/solver/structure"
)

// streaming reports whether only sampling can measure the residuals.
func (c *curved) streaming() bool { return (c.noisy || c.source != exactRows) && c.Batch.Terms == 0 }

func (c *curved) inquiring() bool { return c.streaming() && c.gauge.Relative }

// aim judges whether the present point is worth a check.
func (c *curved) aim(exhausted bool) error {
	const forgetting = 1.02 // of the softest curvature, in each step
	if !c.inquiring() {
		return c.goal.Review(&c.gauge, exhausted)
	}
	// Steps that gain nothing more are no stall: only more samples can tell.
	curvature := c.trend.Metric.Curvature()
	c.goal.Settled = exhausted && !c.gauge.Violated()
	c.goal.Softest = min(curvature, forgetting*cmp.Or(c.goal.Softest, curvature))
	return nil
}

// support returns how many samples the estimates rest on, at most. Each was used at two points.
func (c *curved) support() float64 { return float64(c.Oracle.Samples) / 2 }

// noise returns the variance of one sample of the Lagrangian's gradient.
func (c *curved) noise() float64 {
	pull, _ := c.Constraints.PullError(c.plan.Weights)
	return c.Objective.Error().Noise + pull.Noise
}

func (c *curved) Promising(last bool) bool {
	switch {
	case c.watch.Restoring:
		return false
	case c.inquiring():
		return c.goal.Settled || (c.goal.Inquiries.Due(c.support()) && c.gauge.Dominated())
	}
	return c.goal.Met && (c.goal.Settled || (last && !c.gauge.Relative))
}

func (c *curved) Check(meter *certify.Meter, request certify.Request) (*certify.Report, error) {
	if c.inquiring() {
		return c.inquire(meter, request)
	}
	request.Noise = c.noise()
	report, err := meter.Measure(request)
	if err != nil {
		return nil, err
	}
	// The check adds up the forces in another order, which may round otherwise.
	const roundings = 1e3
	if rounding := roundings * units.Epsilon * floats.Norm(report.Gradient, 2); !report.Converged && c.gauge.Relative && report.Stationarity <= rounding {
		report.Tolerance.Stationarity = max(report.Tolerance.Stationarity, rounding)
		report.Converged = report.Certifies(report.Tolerance)
	}
	c.goal.Distrusted = !report.Converged && !c.Noisy()
	if report.Gap, report.GapTolerance = c.goal.Gap/c.Factor, c.goal.GapTolerance/c.Factor; report.Converged {
		return report, nil
	}
	return report, c.recovering(c.absorb(report))
}

// inquire asks what is left to gain: first by the step's own model without its damping, and then by a rehearsal.
func (c *curved) inquire(meter *certify.Meter, request certify.Request) (report *certify.Report, err error) {
	if request.X, _, err = c.Answer(); err != nil {
		return nil, err
	}
	pull, _ := c.Constraints.PullError(c.plan.Weights)
	noise := math.Sqrt(c.Objective.Error().Scaled + pull.Scaled)
	// Where nothing curves, an error carries x across the problem, but no farther.
	curvature, flat := c.trend.Metric.Curvature(), noise/c.Units.Size
	n, m := c.Oracle.N, c.Oracle.M
	inquiry := certify.Inquiry{
		Request: request, Samples: c.goal.Inquiries.Size(c.support()),
		Compliance: make([]float64, n), Deviations: make([]float64, n), Terms: make([]float64, m), RowDeviations: make([]float64, m),
	}
	for j := range n {
		unit := c.Units.Of(j)
		inquiry.Compliance[j], inquiry.Deviations[j] = unit*unit/max(c.goal.Softest, flat), noise/(unit*math.Sqrt(float64(n)))
	}
	for i := range m {
		inquiry.Terms[i] = c.Constraints.Magnitude(i) + c.goal.Floor*c.Norms[i]*c.Units.Size
		inquiry.RowDeviations[i] = math.Sqrt(c.Constraints.ValueError(i).Noise)
	}
	damping := flat / math.Sqrt(inquiry.Samples)
	if _, scalar := c.trend.Metric.(*metric.Spectral); scalar {
		damping += c.goal.Softest - curvature*(1-units.Epsilon)
	}
	c.Domain.Pool(inquiry.Compliance)
	projection := step.Projection{Domain: c.Domain, Compliance: inquiry.Compliance}
	inquiry.Step = func(move, force []float64) { projection.Move(move, request.X, force) }
	plan := step.NewPlan(n, m, c.plan.Change != nil)
	inquiry.Gain = func(force []float64) (float64, error) { return c.gain(plan, force, damping) }
	if report, err = meter.Inquire(inquiry); err != nil {
		return nil, err
	}
	return report, c.conclude(report, &inquiry, plan, flat/math.Sqrt(inquiry.Samples))
}

// conclude puts an inquiry's verdict to the further tests, and goes on from the best point
// that they find if it fails. plan is the model's step, and least the curvature that counts in any case.
func (c *curved) conclude(report *certify.Report, inquiry *certify.Inquiry, plan *step.Plan, least float64) (err error) {
	// The first inquiry may fail only because it came early.
	var better []float64
	early := c.goal.Inquiries.Gap == 0 && report.Shortfall > 1
	size := c.rehearsalSize()
	if size > 0 && !early && !report.Blind {
		better, err = c.rehearse(report, inquiry, size)
	}
	if size == 0 || errors.Is(err, errConcave) {
		err = c.confirm(report, inquiry, plan, least)
	}
	if err == nil && report.Converged {
		better, err = c.desaturated(inquiry.X)
		report.Converged, report.Blind = better == nil, better != nil
	}
	if err != nil || report.Converged {
		return err
	}
	c.goal.Distrusted = report.Blind || (report.Steep && !early)
	if c.goal.Inquiries.Note(report, inquiry.Samples); better != nil {
		copy(c.Here.X, better)
		c.duals.Adopt(c.plan.Weights)
		c.goal.Settled = false
		return c.restart()
	}
	if c.Constraints.Sampled() {
		return nil // its samples mix the objective with the constraints
	}
	return c.recovering(c.absorb(report))
}

func (c *curved) modelGain(plan *step.Plan) float64 {
	return max(plan.Energy/2, plan.Predicted(&c.duals.Term, c.Here.Values, 1)-plan.Energy/2)
}

// gain fills plan with the step for a Lagrangian whose gradient is force, and returns what that would gain.
func (c *curved) gain(plan *step.Plan, force []float64, damping float64) (float64, error) {
	const roughness = 10 // one curvature for all directions may be far too high for some
	gradient, own := make([]float64, len(force)), c.Objective
	c.Constraints.AddPull(gradient, gradient, c.plan.Weights)
	kernel.AxpyTo(gradient, force, -1, gradient)
	copy(plan.Weights, c.plan.Weights)
	c.Objective = estimate.NewFrozen(c.State, gradient)
	err := c.solver.Solve(plan, c.Here.Values, damping)
	gain := c.modelGain(plan)
	if c.Objective = own; c.trend.Rough {
		gain *= roughness
	}
	return gain, err
}

// absorb learns from a measurement that did not certify the present point. Its
// samples have done their duty, and can now improve the estimates.
func (c *curved) absorb(report *certify.Report) error {
	const plainly, rounding = 10, 1e-9
	if err := c.Objective.Absorb(report); err != nil {
		return err
	}
	if !c.Noisy() && c.Domain.Box() && report.Stationarity > plainly*report.Tolerance.Stationarity && report.Stationarity > rounding*c.Strength {
		return domain.ErrMisjudged // Prox does something that the probes missed
	}
	if c.Constraints.Absorb(report, c.plan.Weights); !report.ExactValues {
		c.Batch.Terms = 0
	}
	if err := c.replan(false); err != nil {
		return err
	}
	c.gauge.Assess()
	return c.aim(false)
}

func (c *curved) Ending() (verdict monitor.Advice, streaming bool) {
	if c.advice >= monitor.Stalled {
		verdict = c.advice
	}
	return verdict, c.streaming()
}

func (c *curved) Standing() Standing {
	s := Standing{
		Estimate: c.gauge.Estimate, Noise: c.gauge.Noise, Tolerance: c.goal.Tolerance,
		BatchSize: c.Batch.Size, Objective: math.NaN(), Gap: c.goal.Inquiries.Gap, GapTolerance: c.goal.Inquiries.GapTolerance,
	}
	if c.Batch.Whole && c.Objective != nil {
		s.BatchSize, s.Objective = c.Oracle.Terms, c.Objective.Value()
	}
	return s
}

func (c *curved) Point() (x, multipliers, values []float64) {
	if c.source != exactRows {
		return c.Here.X, c.multipliers(), nil
	}
	return c.Here.X, c.multipliers(), c.Here.Values
}

// multipliers returns the plan's weights, for the objective as the user gave it.
func (c *curved) multipliers() []float64 {
	if c.Factor == 1 {
		return c.plan.Weights
	}
	multipliers := make([]float64, c.Oracle.M)
	kernel.ScaleTo(multipliers, 1/c.Factor, c.plan.Weights)
	return multipliers
}

func (c *curved) Parameters() (stepSize, forgetting, penalty, dualStepSize float64) {
	if penalty = c.duals.Typical(); c.updated {
		dualStepSize = penalty
	}
	return c.plan.StepSize, c.Objective.Forgetting(), penalty, dualStepSize
}

// Answer returns the iterate, moved onto exact constraints that noise in the gradient has kept it from meeting.
func (c *curved) Answer() (x, multipliers []float64, err error) {
	if c.inquiring() && c.source == noisyRows && !c.watch.Restoring {
		return c.tightened(), c.plan.Weights, nil
	}
	if c.form == linearized || c.source != exactRows || !c.Objective.Sampled() || c.gauge.Estimate.Violation == 0 {
		return c.Here.X, c.multipliers(), nil
	}
	batch := *c.Batch
	closing := newCurved(c.Oracle, c.Domain, &batch, c.config, slices.Clone(c.Here.X), c.plan.Weights)
	closing.form = c.form
	defer c.lendSparsity(closing)()
	x, err = closing.correct(c.Objective.Gradient(), c.Units.Scale, 1/c.plan.StepSize)
	return x, c.plan.Weights, err
}

// tightened returns the iterate, moved so that each sampled inequality holds by a few standard errors.
func (c *curved) tightened() []float64 {
	values := make([]float64, c.Oracle.M)
	for i := c.Oracle.Equalities; i < len(values); i++ {
		values[i] = math.Sqrt(c.Constraints.ValueError(i).Variance)
	}
	c.goal.Inquiries.Tighten(values, c.plan.Weights)
	for i, value := range c.Here.Values {
		// Noisy equations may repeat, and then cross far away. They are only kept as they are.
		if i >= c.Oracle.Equalities || c.Oracle.ExactRow(i) {
			values[i] += value
		}
	}
	projection := step.Projection{Domain: c.Domain, Equalities: c.Oracle.Equalities, Compliance: c.Units.Copy()}
	for j, x := range c.Here.X {
		const held = 1e-12 // to leave a bound or a zero of h would cost more than the constraint is worth
		if projection.Compliance[j] *= projection.Compliance[j]; x == c.Domain.Lower[j] || x == c.Domain.Upper[j] || (x == 0 && c.Domain.Regularized) {
			projection.Compliance[j] *= held
		}
	}
	c.Domain.Pool(projection.Compliance)
	x := projection.Onto(c.Here.X, values, c.Here.Rows)
	for j, was := range c.Here.X {
		if was == c.Domain.Lower[j] || was == c.Domain.Upper[j] {
			x[j] = was
		}
	}
	kernel.AxpyTo(c.Spare(0), x, -1, c.Here.X)
	if c.Domain.Project(x) != nil || !(math.Sqrt(c.Units.SquaredLength(c.Spare(0))) <= longestCorrection*c.Units.Size) {
		return c.Here.X
	}
	return x
}

// longestCorrection is a share of the problem's size: more would be another answer, not a correction.
const longestCorrection = 0.03

// correct takes step (5) a few times with a tiny step size and a huge penalty.
// That restores the constraints, and keeps the zeros and bounds that h and the
// set have made. It takes no sample. curvature is that of the run's own steps.
func (c *curved) correct(gradient, scale []float64, curvature float64) ([]float64, error) {
	const (
		stiffening = 1e3
		steps      = 3
	)
	c.assemble()
	c.Objective, c.rule = estimate.NewFrozen(c.State, gradient), dual.NewRigid(dual.Scene{Duals: c.duals, State: c.State})
	c.SetUnits(slices.Clone(scale))
	if err := errors.Join(c.Start(), c.Constraints.Measure()); err != nil {
		return nil, err
	}
	c.trend.Metric.Reset(stiffening * curvature)
	c.rule.Calibrate(stiffening*curvature, true)
	violation, _ := penalty.Residuals(c.Here.Values, c.plan.Weights, c.Oracle.Equalities)
	for range steps {
		if c.replan(false) != nil || c.plan.Length > longestCorrection*c.Units.Size {
			break
		}
		copy(c.Trial.X, c.plan.Target)
		if c.Domain.Confirm(c.Trial.X, c.plan.Target) != nil {
			break
		}
		err := c.TryAll(c.Fresh())
		if err != nil && !errors.Is(err, estimate.ErrOutside) && !errors.Is(err, structure.ErrOutgrown) && !c.sparsity.giveUp(err) {
			return nil, err
		}
		after, _ := penalty.Residuals(c.Trial.Values, c.plan.Weights, c.Oracle.Equalities)
		if err != nil || after >= violation/2 {
			break
		}
		c.Here, c.Trial, violation = c.Trial, c.Here, after
	}
	return c.Here.X, nil
}
