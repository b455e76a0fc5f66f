package auto

import (
	"errors"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Noise keeps steps short, so a noisy run learns little of its flattest directions, and its
// model sees too little to gain there. A rehearsal solves a stand-in that has no noise: one
// fixed batch, tilted so that its gradient at the present point is the inquiry's. That has
// the problem's own curvature, and what it gains is the gap.

// A rehearsal's batch has rehearsalSamples, or rehearsalDepth for each variable if that
// is more, up to mostRehearsalSamples. It takes at most rehearsalSteps iterations.
const rehearsalSamples, rehearsalDepth, mostRehearsalSamples, rehearsalSteps = 512, 8, 8192, 200

// errConcave reports a stand-in that bends down, as one batch can where the problem is nearly concave. It says nothing of the gap nearby.
var errConcave = errors.New("the rehearsal's batch is concave")

// rehearsal is the stand-in that a loop solves.
type rehearsal struct {
	gradient func(dst, x []float64) error
	layout   estimate.Layout // of sampled constraints, as they are linearized at the inquiry; or nil
	gained   float64         // of the merit function, so far
	late     float64         // what the second half of its iterations gained, if it has not finished
	cut      bool            // the budget has ended it
}

// rehearsalSize returns the size of a rehearsal's batch, or 0 if there can be none.
func (c *curved) rehearsalSize() int {
	const additive = 1e-12 // the share of noise in differences below which one sample shows the curvature
	size := min(max(rehearsalSamples, rehearsalDepth*c.Oracle.N), mostRehearsalSamples)
	if _, swing := c.Constraints.PullError(c.plan.Weights); c.Objective.Share() < additive && swing == 0 && c.trend.Bent() {
		size = 1
	}
	switch {
	case c.form == sparse && c.source != exactRows:
		return 0
	case c.Batch.Fixed == nil:
		return size
	case c.Batch.Size >= size:
		return c.Batch.Size
	}
	return 0
}

// rehearse raises the report's gap to what a rehearsal gains, and withdraws its verdict if that is too much.
// It returns a better point if that gains far more than the run's own model has foreseen.
func (c *curved) rehearse(report *certify.Report, inquiry *certify.Inquiry, size int) (better []float64, err error) {
	const safety, unforeseen = 2, 2 // what one batch finds is a lower bound
	const toCome = 5                // an unfinished one may have so many times its second half's gain to come
	draw, foreseen := c.Oracle.Fresh(size), report.Gap-report.Slack
	r, err := c.rehearsalOf(report, inquiry, draw)
	if err != nil {
		return nil, err
	}
	x, err := c.perform(r, inquiry, draw)
	if errors.Is(err, errConcave) {
		return nil, err
	}
	// A finished rehearsal has weighed every slope.
	report.Steep, report.Converged = x == nil || (report.Steep && r.late > 0), report.Converged && x != nil && !r.cut
	if x == nil {
		return nil, err
	}
	if safety*(r.gained+toCome*r.late) <= foreseen {
		return nil, nil
	}
	// Part of the gain is the batch's own luck. Another says how far the way there really leads down.
	own, err := certify.Bend(c.Oracle, inquiry, x, draw)
	other, otherErr := certify.Bend(c.Oracle, inquiry, x, c.Oracle.Fresh(size))
	slope, share := max(r.gained+own/2, 0), 1.0
	if !(other <= slope) {
		share = slope / other
	}
	gain := min(r.gained, share*(slope-share*other/2))
	report.Gap = report.Slack + max(foreseen, safety*gain*(1+toCome*r.late/r.gained))
	report.Converged = report.Converged && report.Gap <= report.GapTolerance
	if err = errors.Join(err, otherErr); err != nil || !(gain > max(report.GapTolerance/safety, unforeseen*foreseen)) {
		report.Shortfall = max(report.Shortfall, report.Gap/report.GapTolerance)
		return nil, err
	}
	report.Shortfall = 1 // it was the point that fell short, and not the samples
	kernel.ScaleTo(x, share, x)
	kernel.Axpy(x, 1-share, inquiry.X)
	return x, c.Domain.Project(x)
}

func (c *curved) rehearsalOf(report *certify.Report, inquiry *certify.Inquiry, draw oracle.Draw) (*rehearsal, error) {
	o, r := c.Oracle, &rehearsal{}
	var weights []float64
	tilt := slices.Clone(report.Gradient)
	if c.source != exactRows { // their curvature joins the objective's, and their slack has been counted
		weights = slices.Clone(inquiry.Multipliers)
		values, negated := make([]float64, o.M), make([]float64, o.M)
		for i, w := range weights {
			if negated[i] = -w; w == 0 && i >= o.Equalities {
				values[i] = min(report.Values[i], 0)
			}
		}
		if !report.ExactValues { // the report's gradient is then the Lagrangian's
			c.Constraints.AddPull(tilt, tilt, negated)
		}
		r.layout = estimate.Linear{Dense: estimate.Dense{Oracle: o}, X: inquiry.X, Offsets: values, Rows: c.Here.Rows}
	}
	here := make([]float64, o.N)
	err := o.Lagrangian(here, nil, inquiry.X, 1, weights, draw)
	kernel.Axpy(tilt, -1, here)
	r.gradient = func(dst, x []float64) error {
		err := o.Lagrangian(dst, nil, x, 1, weights, draw)
		kernel.Axpy(dst, 1, tilt)
		return err
	}
	return r, err
}

// perform runs a loop on the stand-in. It returns nil if that proves rough or unbounded.
func (c *curved) perform(r *rehearsal, inquiry *certify.Inquiry, draw oracle.Draw) (x []float64, err error) {
	const firstLook = 8 // at the curvature so far, and then at each power of two
	batch, config, domain := estimate.Batch{BatchParams: c.Batch.BatchParams, Size: 1}, Config{Late: c.config.Late}, *c.Domain
	loop := newCurved(c.Oracle, &domain, &batch, &config, slices.Clone(inquiry.X), inquiry.Multipliers)
	loop.rehearsal, loop.form = r, c.form
	last, halfway := c.Oracle.Samples+max(inquiry.Budget/2, certify.LeastSamples), 0.0
	err = loop.restart()
	for t := 1; err == nil && !loop.goal.Settled && loop.advice != monitor.Stalled; t++ {
		if loop.advice > monitor.Stalled || loop.watch.Restoring {
			return nil, nil
		}
		if r.cut = c.Oracle.Samples > last; r.cut {
			break
		}
		if t > rehearsalSteps {
			r.late = max(r.gained-halfway, 0)
			break
		}
		if inquiry.Interrupt != nil {
			if err := inquiry.Interrupt(); err != nil {
				return nil, err
			}
		}
		if err = loop.Iterate(t); t == rehearsalSteps/2 {
			halfway = r.gained
		}
		if err == nil && t >= firstLook && t&(t-1) == 0 && r.gained > 0 {
			var bend float64
			if bend, err = certify.Bend(c.Oracle, inquiry, loop.Here.X, draw); err == nil && bend < -r.gained/2 {
				err = errConcave
			}
		}
	}
	switch {
	case errors.Is(err, estimate.ErrOutside) || errors.Is(err, estimate.ErrOverflow) || isRough(err):
		return nil, nil
	case err != nil:
		return nil, err
	}
	return loop.Here.X, nil
}

// confirm stands in where no rehearsal is possible. It withdraws a verdict whose curvature
// fresh samples do not bear out along the model's own step. The curvature least counts in any case.
func (c *curved) confirm(report *certify.Report, inquiry *certify.Inquiry, plan *step.Plan, least float64) error {
	const farthest, leeway = 0.03, 4 // of the problem's size; times the tolerance
	gain := c.modelGain(plan)
	if !(report.Converged && gain > 0 && plan.Length > 0) {
		return nil
	}
	point := make([]float64, c.Oracle.N)
	kernel.AxpyTo(point, inquiry.X, min(max(report.GapTolerance/gain, 1), farthest*c.Units.Size/plan.Length), plan.Move)
	if err := c.Domain.Project(point); err != nil {
		return err
	}
	var bend float64
	batches := max(1, rehearsalSamples/c.Batch.Size)
	for range batches {
		one, err := certify.Bend(c.Oracle, inquiry, point, c.Fresh())
		if err != nil {
			return err
		}
		bend += one / float64(batches)
	}
	kernel.Axpy(point, -1, inquiry.X)
	// The model's energy along its step, with the measured curvature in place of B.
	measured := plan.Length * plan.Length * (max(bend/c.Units.SquaredLength(point), 0) + least)
	if energy := 2*gain - plan.Energy + measured; 2*gain*gain > leeway*report.GapTolerance*energy {
		report.Converged, report.Steep, report.Gap = false, true, 2*gain*gain/energy
	}
	return nil
}
