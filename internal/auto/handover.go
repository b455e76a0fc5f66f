package auto

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/auto/stage"
)

// errRough reports that curvature is no guide to this problem.
var errRough = errors.New("the problem is rough")

// errSuspect asks the staged loop for a second opinion on a verdict of Infeasible. Noise
// can hide a slight slope of the violation, and only steps without units would follow it.
var errSuspect = fmt.Errorf("%w, or infeasible", errRough)

const (
	// firstProbe is the length, per problem size, of the move on which the start is searched for jumps.
	firstProbe = 0.03
	// early is the iteration up to which the curved loop's steps are thrown away if the problem proves rough.
	early = 64
	// From iteration kinkSearch on, an exact problem's step is searched for a kink at each power of two.
	kinkSearch = 256
	// A stall is at a kink, and not at rounding, if the residual is over this share of the gradient.
	kinkResidual = 1e-4
)

// startsStaged reports whether the problem is of a kind that the staged loop
// serves best, however smooth: one whose fused pass would be taken apart, or a network.
func (m *Method) startsStaged() bool {
	o := m.oracle
	network := o.N > denseVariables && stage.DefaultReach.Random(m.x)
	if !o.HasFused() {
		return network && o.Terms > 0 && !m.batch.WholeInReach(0)
	}
	return network || m.config.MaxSamples > 0 || (o.CanSample() && (m.config.Sampled || o.Terms == 0))
}

// inspectStart looks for jumps in the samples near the start.
func (c *curved) inspectStart() error {
	if c.Oracle.RoughSamples() {
		return estimate.ErrJumps
	}
	if !c.Noisy() {
		return nil
	}
	err := c.Scatter(firstProbe * c.Units.Size)
	if err == nil {
		err = c.TryAll(c.Fresh())
	}
	if err == nil {
		err = c.ProbeNoise(true)
	}
	if errors.Is(err, estimate.ErrOutside) {
		return nil
	}
	return c.recovering(err)
}

// roughness returns an error that [isRough] accepts if iteration t has shown that the staged loop should take over.
func (c *curved) roughness(t int) error {
	switch {
	case c.Oracle.RoughSamples():
		return estimate.ErrJumps
	case c.goal.Distrusted && c.inquiring():
		return errRough
	case c.haven != nil && (c.advice == monitor.Infeasible || c.advice == monitor.Diverged || (c.watch.Restoring && c.Constraints.Sampled())):
		return errRough // it has left the feasible set for a plateau
	case c.advice == monitor.Infeasible && c.streaming() && c.Constraints.Sampled():
		return errSuspect
	case c.advice == monitor.Stalled && !c.watch.Restoring && c.gauge.Stationarity(c.plan.Weights, c.Units) > kinkResidual*c.Strength:
		return c.recovering(c.InspectAround(c.plan.Weights))
	case c.trend.Rough && c.inquiring() && c.Batch.Fixed == nil && c.Batch.Size >= c.Batch.Largest && !c.watch.Restoring && !c.watch.RunningAway():
		return errRough // no batch is large enough to show the curvature
	case !c.Noisy() && t >= kinkSearch && t&(t-1) == 0 && !c.watch.Restoring && c.advice == monitor.GoOn && !c.goal.Met:
		return c.recovering(c.InspectExact(c.plan.Weights))
	}
	return nil
}

func isRough(err error) bool {
	return err != nil && (errors.Is(err, errRough) || errors.Is(err, estimate.ErrJumps) || errors.Is(err, errNoForm))
}

// handOver starts the staged loop after iteration t, from the best point that the curved loop has to offer.
func (m *Method) handOver(t int, c *curved, cause error) error {
	x, multipliers := c.Here.X, c.multipliers()
	switch {
	case m.start != nil && c.Noisy() && errors.Is(cause, estimate.ErrJumps):
		return m.stage(t, m.start, make([]float64, len(multipliers)), c.haven, true)
	case c.haven != nil && c.gauge.Violated() && (c.watch.Restoring || c.Noisy() && !c.gauge.Dominated()):
		x, multipliers = c.haven, make([]float64, len(multipliers))
	}
	start, err := c.desaturated(x)
	if err != nil {
		return err
	} else if start == nil {
		start = x
	}
	err = m.stage(t, start, multipliers, c.haven, false)
	if errors.Is(cause, errSuspect) {
		m.loop.(*staged).judge.Suspect = slices.Clone(x)
	}
	return err
}

// desaturated returns x with those variables back at their start that a noisy
// step has thrown to where their gradient has faded, or nil if there are none.
func (c *curved) desaturated(x []float64) ([]float64, error) {
	size := 128
	if c.first == nil {
		return nil, nil
	} else if c.Batch.Fixed != nil {
		size = c.Batch.Size
	}
	variables, err := stage.NewSource(c.Oracle, c.Domain).Saturated(c.first, x, c.plan.Weights, size)
	if variables == nil {
		return nil, err
	}
	x = slices.Clone(x)
	for _, j := range variables {
		x[j] = c.first[j]
	}
	return x, c.Domain.Project(x)
}

// stage starts the staged loop at x. untrained says that no step has led there.
func (m *Method) stage(t int, x, multipliers, haven []float64, untrained bool) error {
	s := newStaged(m.oracle, m.domain, &m.config, slices.Clone(x), multipliers)
	m.loop, m.start = s, nil
	return s.Begin(t, haven, untrained)
}
