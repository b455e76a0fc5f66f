package auto

import (
	"errors"
	"math"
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

// rehearsal is the stand-in that a loop solves.
type rehearsal struct {
	gradient func(dst, x []float64) error
	layout   estimate.Layout // of sampled constraints, as they are linearized at the inquiry; or nil
	gained   float64         // of the merit function, so far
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
// It returns the rehearsal's answer if that is far better than the run's own model has foreseen.
func (c *curved) rehearse(report *certify.Report, inquiry *certify.Inquiry, size int) (better []float64, err error) {
	const unforeseen, kept = 2, 0.25
	r, err := c.rehearsalOf(report, inquiry, c.Oracle.Fresh(size))
	if err != nil {
		return nil, err
	}
	x, sound, err := c.perform(r, inquiry)
	if err != nil {
		return nil, err
	}
	foreseen := report.Gap - report.Slack
	if report.Gap = report.Slack + max(foreseen, r.gained); sound && r.gained <= foreseen {
		return nil, nil
	}
	report.Converged = report.Converged && sound && report.Gap <= report.GapTolerance
	report.Shortfall = max(report.Shortfall, report.Gap/report.GapTolerance)
	if !sound {
		report.Steep = true
	}
	if !sound || r.gained < max(report.GapTolerance, unforeseen*foreseen) {
		return nil, nil
	}
	// The way there must not be flat for this batch alone.
	other, err := c.rehearsalOf(report, inquiry, c.Oracle.Fresh(size))
	own, others, move := make([]float64, len(x)), make([]float64, len(x)), make([]float64, len(x))
	if err == nil {
		err = errors.Join(r.gradient(own, x), other.gradient(others, x))
	}
	kernel.AxpyTo(move, x, -1, inquiry.X)
	kernel.Axpy(others, -1, own)
	if err != nil || !(r.gained-kernel.Dot(others, move)/2 > kept*r.gained) {
		report.Steep = true
		return nil, err
	}
	report.Shortfall = 1 // it was the point that fell short, and not the samples
	return x, nil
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

// perform runs a loop on the stand-in. sound is false if that has proved rough or unbounded, or has run out of samples.
func (c *curved) perform(r *rehearsal, inquiry *certify.Inquiry) (x []float64, sound bool, err error) {
	batch, config, domain := estimate.Batch{BatchParams: c.Batch.BatchParams, Size: 1}, Config{Late: c.config.Late}, *c.Domain
	loop := newCurved(c.Oracle, &domain, &batch, &config, slices.Clone(inquiry.X), inquiry.Multipliers)
	loop.rehearsal, loop.form = r, c.form
	last := c.Oracle.Samples + max(inquiry.Budget, certify.LeastSamples)
	err = loop.restart()
	for t := 1; t <= rehearsalSteps && err == nil && !loop.goal.Settled && loop.advice < monitor.Stalled && !loop.watch.Restoring; t++ {
		if inquiry.Interrupt != nil {
			if err := inquiry.Interrupt(); err != nil {
				return nil, false, err
			}
		}
		if c.Oracle.Samples > last {
			return nil, false, nil
		}
		err = loop.Iterate(t)
	}
	if errors.Is(err, estimate.ErrOutside) || errors.Is(err, estimate.ErrOverflow) || isRough(err) {
		return nil, false, nil
	}
	return loop.Here.X, loop.advice <= monitor.Stalled && !loop.watch.Restoring && r.gained < math.Inf(1), err
}

// confirm stands in where no rehearsal is possible. It withdraws a verdict whose curvature
// fresh samples do not bear out along the model's own step. The curvature least counts in any case.
func (c *curved) confirm(report *certify.Report, inquiry *certify.Inquiry, plan *step.Plan, least float64) error {
	const farthest, leeway = 0.03, 4 // of the problem's size; times the tolerance
	gain := c.modelGain(plan)
	if !(gain > 0 && plan.Length > 0) {
		return nil
	}
	point := make([]float64, c.Oracle.N)
	kernel.AxpyTo(point, inquiry.X, min(max(report.GapTolerance/gain, 1), farthest*c.Units.Size/plan.Length), plan.Move)
	if err := c.Domain.Project(point); err != nil {
		return err
	}
	bend, err := certify.Bend(c.Oracle, inquiry, point)
	kernel.Axpy(point, -1, inquiry.X)
	// The model's energy along its step, with the measured curvature in place of B.
	measured := plan.Length * plan.Length * (max(bend/c.Units.SquaredLength(point), 0) + least)
	if energy := 2*gain - plan.Energy + measured; 2*gain*gain > leeway*report.GapTolerance*energy {
		report.Converged, report.Steep, report.Gap = false, true, 2*gain*gain/energy
	}
	return err
}
