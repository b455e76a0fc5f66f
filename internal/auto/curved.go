package auto

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/auto/search"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Iterate performs iteration t.
func (c *curved) Iterate(t int) error { return c.recovering(c.iterate(t)) }

func (c *curved) iterate(t int) error {
	if err := c.chooseBatch(t); err != nil {
		return err
	}
	if c.pauses > 0 {
		return c.pause(t)
	}
	// (5): take as much of the planned proximal step as proves safe.
	outcome, err := c.advance(oracle.Draw{ID: uint64(t), Size: c.Batch.Size})
	if err != nil {
		return err
	}
	// (4): carry the estimates to the new point, and learn the metric from the move.
	if err := c.learn(t, outcome); err != nil {
		return err
	}
	// (6): adapt β, and update λ if x has caught up with it.
	if err := c.updateDuals(t, outcome); err != nil {
		return err
	}
	return c.review(t, outcome)
}

func (c *curved) advance(draw oracle.Draw) (*search.Outcome, error) {
	if c.advice == monitor.Nudge {
		return c.search.Nudge(draw)
	}
	return c.search.Run(draw, c.trend.Rough, c.damping)
}

func (c *curved) learn(t int, outcome *search.Outcome) error {
	if !outcome.Moved {
		return c.Stay(oracle.Draw{ID: uint64(t), Size: c.Batch.Size})
	}
	if c.rehearsal != nil {
		c.rehearsal.gained += outcome.Fall
	}
	if err := c.Accept(t, c.plan.Weights); err != nil {
		return err
	}
	c.lesson = metric.Lesson{Move: &c.Move, Weights: c.plan.Weights, Fraction: outcome.Fraction, Gain: outcome.Gain}
	err := c.trend.Learn(t, &c.lesson)
	c.followBounds()
	return err
}

// followBounds makes the unit of a variable near a shunned bound go with the
// root of its distance from it, as the curvature of an entropy calls for.
func (c *curved) followBounds() {
	var scale []float64
	c.setting.Bounds.Approaches(c.Trial.X, c.Here.X, func(j int, ratio float64) {
		if scale == nil {
			scale = c.Units.Copy()
		}
		scale[j] *= math.Sqrt(ratio)
		c.trend.Metric.Stretch(j, math.Sqrt(ratio))
	})
	if scale != nil {
		c.setting.Bounds.Follow(c.Here.X)
		metric.Adopt(c.State, scale)
	}
}

func (c *curved) updateDuals(t int, outcome *search.Outcome) (err error) {
	c.gauge.Idle = c.watch.Idle()
	changed := c.rule.Adapt(outcome, &c.gauge.Reading)
	if t&(t-1) == 0 { // at powers of two
		if changed, err = true, c.remeasure(t); err != nil {
			return err
		}
	}
	if err := c.replan(changed); err != nil {
		return err
	}
	if c.updated, err = c.rule.Update(&c.gauge.Reading); !c.updated || err != nil {
		return err
	}
	c.watch.NoteUpdate(&c.gauge)
	return c.replan(true)
}

// replan solves step (5) at the present point. changed says that λ or β has.
func (c *curved) replan(changed bool) error {
	if changed {
		c.search.Forget()
		if err := c.reweigh(); err != nil {
			return err
		}
	}
	c.damping = c.trend.Added(c.plan.Weights)
	if err := c.solver.Solve(c.plan, c.Here.Values, c.damping); err != nil {
		return err
	}
	return c.plan.Check()
}

// remeasure brings the variables' units and the penalties up to date.
func (c *curved) remeasure(t int) error {
	const repaid = 32 // a shorter run would not repay the probes
	if t >= repaid && !c.watch.Restoring {
		if err := errors.Join(c.refineUnits(), c.reexplore()); err != nil {
			return err
		}
	}
	return c.calibratePenalties(false)
}

func (c *curved) calibratePenalties(fresh bool) error {
	const boost = 10 // for each restoration
	if err := c.Constraints.Measure(); err != nil {
		return err
	}
	stiffness := c.trend.Stiffness()
	if c.trend.Rough && c.plan.Change != nil && !c.Constraints.Sampled() { // elsewhere the damping follows β
		stiffness = max(stiffness, c.trend.Metric.Curvature()+c.trend.Added(c.plan.Weights))
	}
	if stiffness == 0 {
		stiffness = 1
	}
	c.rule.Calibrate(stiffness*math.Pow(boost, float64(c.watch.Boost)), fresh)
	return nil
}

// review assesses the new point, and does what the watch advises.
func (c *curved) review(t int, outcome *search.Outcome) (err error) {
	c.gauge.Assess()
	if c.advice, err = c.watch.Review(t, &c.gauge, outcome); err != nil {
		return err
	}
	if !c.watch.Restoring && c.advice != monitor.Resume {
		c.noteFeasible()
		exhausted := c.advice == monitor.Recalibrate || c.advice == monitor.Stalled
		if err := c.aim(exhausted); err != nil || (c.goal.Settled && !c.goal.Distrusted) {
			c.advice = monitor.GoOn
			return err
		}
	}
	switch c.advice {
	case monitor.GoOn:
		if c.sparsity.verdict == tooLate && c.interrupt() == nil {
			return c.restart()
		}
		c.planPauses(t)
	case monitor.Recalibrate:
		c.duals.Adopt(c.plan.Weights)
		return c.recalibrate()
	case monitor.Restart, monitor.Restore, monitor.Resume:
		c.duals.Adopt(nil)
		return c.restart()
	case monitor.Resample:
		return c.resample()
	}
	return nil
}

// chooseBatch sets the batch size of iteration t, and moves on to a finite sum's full gradient when that pays.
func (c *curved) chooseBatch(t int) (err error) {
	b, before := c.Batch, c.Batch.Size
	switch {
	case b.Fixed != nil:
		if b.Size, err = b.Fixed(t); err != nil {
			return err
		}
	case c.Noisy() && (!c.watch.Restoring || b.Terms > 0): // larger batches would let a restoration wander along its errors
		b.Grow(estimate.Signal{
			Samples: c.samples(), Noise: c.Objective.Error().Noise, Residual: c.gauge.Estimate.Stationarity,
			Dominated: c.gauge.Dominated(), Objective: c.Objective.Sampled(), Constraints: c.Constraints.Sampled(),
		})
		if b.Whole {
			if c.duals.Adopt(c.plan.Weights); c.watch.RunningAway() || c.watch.Restoring { // they would dwarf the fresh penalties
				c.duals.Adopt(nil)
			}
			c.keepUnits = true
			defer func() { c.keepUnits = false }()
			return c.restart()
		}
	}
	if b.Size != before {
		c.trend.Resize(float64(before) / float64(b.Size))
	}
	// An occasional full gradient removes the error that momentum has gathered.
	if m, sampled := c.Objective.(*estimate.Momentum); sampled && b.Fixed != nil && c.gauge.Dominated() && b.AnchorDue(c.Oracle.Samples, c.Oracle.Terms) {
		return errors.Join(m.Anchor(), c.replan(false))
	}
	return nil
}

// samples returns the work so far, in sample gradients or, where none are drawn, their like.
func (c *curved) samples() int64 {
	if c.Objective.Sampled() {
		return c.Oracle.Samples
	}
	return c.Oracle.ConstraintSamples / int64(2*(c.Oracle.M+1))
}
