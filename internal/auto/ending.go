package auto

import (
	"errors"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/dual"
	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// streaming reports whether only sampling can measure the residuals.
func (c *curved) streaming() bool { return (c.noisy || c.source != exactRows) && c.Batch.Terms == 0 }

// aim judges whether the present point is worth a check.
func (c *curved) aim(exhausted bool) error {
	if c.streaming() && c.gauge.Relative {
		tolerance := certify.Uniform(max(1e-6, 0.01*math.Sqrt(c.noise())))
		c.goal.Tolerance = tolerance
		c.goal.Met = c.gauge.Estimate.Plus(2.5, c.gauge.Noise).Within(tolerance)
		c.goal.Settled = c.goal.Met
		return nil
	}
	return c.goal.Review(&c.gauge, exhausted)
}

// noise returns the variance of one sample of the Lagrangian's gradient.
func (c *curved) noise() float64 {
	pull, _ := c.Constraints.PullError(c.plan.Weights)
	return c.Objective.Error().Noise + pull.Noise
}

func (c *curved) Promising(last bool) bool {
	return c.goal.Met && !c.watch.Restoring && (c.goal.Settled || (last && !c.gauge.Relative))
}

func (c *curved) Check(meter *certify.Meter, request certify.Request) (*certify.Report, error) {
	request.Noise = c.noise()
	report, err := meter.Measure(request)
	if err != nil {
		return nil, err
	}
	if report.Gap, report.GapTolerance = c.goal.Gap, c.goal.GapTolerance; report.Converged {
		return report, nil
	}
	return report, c.recovering(c.absorb(report))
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
		BatchSize: c.Batch.Size, Objective: math.NaN(),
	}
	if c.Batch.Whole && c.Objective != nil {
		s.BatchSize, s.Objective = c.Oracle.Terms, c.Objective.Value()
	}
	return s
}

func (c *curved) Point() (x, multipliers, values []float64) {
	if c.source != exactRows {
		return c.Here.X, c.plan.Weights, nil
	}
	return c.Here.X, c.plan.Weights, c.Here.Values
}

func (c *curved) Parameters() (stepSize, forgetting, penalty, dualStepSize float64) {
	if penalty = c.duals.Typical(); c.updated {
		dualStepSize = penalty
	}
	return c.plan.StepSize, c.Objective.Forgetting(), penalty, dualStepSize
}

// Answer returns the iterate, moved onto exact constraints that noise in the gradient has kept it from meeting.
func (c *curved) Answer() (x, multipliers []float64, err error) {
	if c.form == linearized || c.source != exactRows || !c.Objective.Sampled() || c.gauge.Estimate.Violation == 0 {
		return c.Here.X, c.plan.Weights, nil
	}
	batch := *c.Batch
	closing := newCurved(c.Oracle, c.Domain, &batch, c.config, slices.Clone(c.Here.X), c.plan.Weights)
	closing.form, closing.sparsity, closing.closing = c.form, c.sparsity, true
	x, err = closing.correct(c.Objective.Gradient(), c.Units.Scale, 1/c.plan.StepSize)
	return x, c.plan.Weights, err
}

// correct takes step (5) a few times with a tiny step size and a huge penalty.
// That restores the constraints, and keeps the zeros and bounds that h and the
// set have made. It takes no sample. curvature is that of the run's own steps.
func (c *curved) correct(gradient, scale []float64, curvature float64) ([]float64, error) {
	const (
		stiffening = 1e3
		steps      = 3
		longest    = 0.03 // of the problem's size: more would be another answer, not a correction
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
		if c.replan(false) != nil || c.plan.Length > longest*c.Units.Size {
			break
		}
		copy(c.Trial.X, c.plan.Target)
		if c.Domain.Confirm(c.Trial.X, c.plan.Target) != nil {
			break
		}
		err := c.TryAll(c.Fresh())
		if err != nil && !errors.Is(err, estimate.ErrOutside) {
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
