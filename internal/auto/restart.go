package auto

import (
	"errors"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/dual"
	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/auto/search"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/structure"
)

// curved is the loop for smooth problems: its metric is learnt from curvature.
type curved struct {
	*estimate.State
	config  *Config
	setting step.Setting
	duals   *dual.Duals
	watch   monitor.Watch
	gauge   monitor.Gauge
	goal    *monitor.Goal
	first   []float64 // the point at which sampling began, if only that can measure the residuals
	haven   []float64 // the last feasible point; nil if there has been none

	// What assemble chooses from.
	form     form
	source   source
	noisy    bool
	closing  bool // the loop only corrects the last point of another
	sparsity sparsity
	// rehearsal, unless nil, is what the loop solves in place of the problem.
	rehearsal *rehearsal

	// What it chooses.
	trend          *metric.Trend
	solver         step.Solver
	plan           *step.Plan
	search         *search.Search
	rule           dual.Rule
	reweigh        func() error // follows a change of λ or β
	firstCurvature float64      // B at first, as a multiple of the objective's curvature

	// What an iteration leaves for the next.
	damping float64
	advice  monitor.Advice
	updated bool
	pauses  int  // iterations that are still to pass before the next step
	patient bool // the clock interrupts nothing
	// keepUnits is set during a restart that changes only the source of the gradient.
	keepUnits bool
	lesson    metric.Lesson
}

func newCurved(o *oracle.Oracle, d *domain.Domain, batch *estimate.Batch, config *Config, x, multipliers []float64) *curved {
	c := &curved{State: estimate.NewState(o, d, batch, x), config: config, duals: dual.New(o.Equalities, multipliers)}
	c.setting = step.Setting{State: c.State, Term: &c.duals.Term, Bounds: step.NewBounds(d)}
	c.gauge.Tolerance, c.gauge.Relative = config.tolerance(), config.Tolerance == 0
	c.goal, c.plan = monitor.NewGoal(monitor.DefaultGoal, config.tolerance()), step.NewPlan(o.N, o.M, false)
	copy(c.plan.Weights, multipliers)
	return c
}

// Begin evaluates the starting point and plans the first step.
func (c *curved) Begin(legacy *estimate.Legacy) error {
	err := c.restart()
	if errors.Is(err, oracle.ErrNotFinite) {
		err = c.startNearby(err)
	}
	if m, sampled := c.Objective.(*estimate.Momentum); err == nil && sampled && legacy != nil {
		m.Inherit(legacy)
		err = c.recalibrate()
	}
	if err != nil {
		return err
	}
	if c.config.Scales != nil {
		if err := c.recall(c.config.Scales); err != nil {
			return err
		}
	}
	c.noteFeasible()
	if err := c.aim(false); err != nil || c.goal.Settled {
		return err
	}
	return c.recovering(c.breakSymmetry())
}

// startNearby tries points near a start at which something is not finite, as the gradient of |x| at 0.
func (c *curved) startNearby(cause error) error {
	start := slices.Clone(c.Here.X)
	for _, distance := range []float64{1e-3, 1e-2, 1e-1} { // of the problem's size
		if c.Scatter(distance*c.Units.Size) != nil {
			break
		}
		copy(c.Here.X, c.Trial.X)
		if err := c.restart(); !errors.Is(err, oracle.ErrNotFinite) {
			return err
		}
		copy(c.Here.X, start)
	}
	return cause
}

// recovering starts afresh if err says that something taken for granted has proved false.
func (c *curved) recovering(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, estimate.ErrNoisy):
		c.noisy = true
	case errors.Is(err, structure.ErrOutgrown):
		c.sparsity.solver = nil
		c.duals.Adopt(c.plan.Weights)
	case c.sparsity.giveUp(err): // in looking for a new entry
	case errors.Is(err, domain.ErrMisjudged):
		*c.Domain = *domain.Opaque(c.Oracle)
		c.setting.Bounds = step.NewBounds(c.Domain)
	default:
		return err
	}
	return c.restart()
}

// restart chooses the parts and measures everything afresh, at the present point.
func (c *curved) restart() (err error) {
	if c.rehearsal == nil || c.form == sparse { // else it has the form of the run that it serves
		if err := c.chooseSource(); err != nil {
			return err
		}
		if c.form, err = c.chooseForm(); err != nil {
			return c.recovering(err)
		}
	}
	if c.assemble(); c.first == nil && c.inquiring() {
		c.first = slices.Clone(c.Here.X)
	}
	c.pauses = 0
	if err = c.Start(); err == nil && c.watch.Restoring && c.Constraints.Sampled() {
		err = c.Constraints.Start(verdictSamples)
	}
	if err == nil && !c.Noisy() && c.Batch.Fixed == nil && c.Oracle.Terms == 0 {
		c.Batch.Size = 1
	}
	if err == nil {
		err = c.recalibrate()
	}
	return c.recovering(err)
}

// recalibrate chooses the units, the metric and the penalties afresh, and plans a step.
func (c *curved) recalibrate() error {
	if !c.watch.Restoring && !c.keepUnits { // a restoration keeps the objective's units
		survey := metric.Gross
		if c.form == sparse {
			survey = metric.Grossest
			metric.GuessAlike(c.State)
		} else if c.form == dense || c.Units.Scale == nil {
			metric.Guess(c.State, c.form == dense)
		}
		if _, err := metric.Survey(c.State, survey, nil); err != nil {
			return err
		}
	}
	if m, sampled := c.Objective.(*estimate.Momentum); sampled {
		m.Rescale()
	}
	c.Constraints.Rescale()
	if err := c.trend.Reset(c.firstCurvature, c.plan.Weights); err != nil {
		return err
	}
	c.search.Reset(1)
	if err := c.calibratePenalties(true); err != nil {
		return err
	}
	return c.reassess()
}

func (c *curved) reassess() error {
	err := c.replan(true)
	c.gauge.Assess()
	return err
}

// verdictSamples is the least number of fresh samples on which a phase or a verdict rests.
const verdictSamples = 1024

func (c *curved) resample() error {
	if err := c.Constraints.Start(verdictSamples); err != nil {
		return err
	}
	return c.reassess()
}

func (c *curved) noteFeasible() {
	if c.Oracle.M > 0 && (c.haven == nil || c.updated) && c.gauge.Feasible() {
		c.haven = append(c.haven[:0], c.Here.X...)
	}
}

// breakSymmetry moves the start a little in each variable whose derivatives are
// all exactly zero there, but not nearby. Exact steps would never leave such a
// plane of symmetry, though it often holds only a saddle.
func (c *curved) breakSymmetry() error {
	const distance = 1e-3 // of the problem's size
	n := c.Oracle.N
	flat := func(j int, gradient, rows []float64) bool {
		for i := j; i < len(rows); i += n {
			if rows[i] != 0 {
				return false
			}
		}
		return gradient[j] == 0
	}
	var suspects []int
	for j := 0; c.form == dense && j < n; j++ {
		if flat(j, c.Objective.Gradient(), c.Here.Rows) {
			suspects = append(suspects, j)
		}
	}
	moveOnly := func(variables []int) error {
		for j := range c.Move.Step {
			if !slices.Contains(variables, j) {
				c.Move.Step[j] = 0
			}
		}
		return c.Shift(1)
	}
	if suspects == nil {
		return nil
	}
	err := errors.Join(c.Scatter(distance*c.Units.Size), moveOnly(suspects))
	if err == nil {
		err = c.TryAll(c.Fresh())
	}
	if errors.Is(err, estimate.ErrOutside) {
		return nil
	} else if err != nil {
		return err
	}
	err = moveOnly(slices.DeleteFunc(suspects, func(j int) bool { return flat(j, c.Move.Change, c.Trial.Rows) }))
	if err != nil || kernel.Equal(c.Trial.X, c.Here.X) {
		return err
	}
	copy(c.Here.X, c.Trial.X)
	return c.restart()
}

// Archive lists the state to store, but for x.
func (c *curved) Archive(a *archive.Archive) {
	c.watch.Archive(a)
	c.duals.Archive(a)
	if !a.Section("curved", 1, func() {
		archive.Count(a, "form", &c.form)
		archive.Count(a, "source", &c.source)
		archive.Count(a, "advice", &c.advice)
		for _, flag := range []*bool{&c.noisy, &c.updated} {
			a.Bool("flags", flag)
		}
		a.Float("damping", &c.damping)
		a.Counts("pauses", &c.pauses)
		a.Optional("first", &c.first, c.Oracle.N)
		a.Optional("haven", &c.haven, c.Oracle.N)
		archive.Count(a, "terms", &c.Batch.Terms)
	}) {
		return
	}
	if !c.archiveSparsity(a) {
		return
	}
	if a.Restoring() {
		fits := c.form < forms && (c.form == linearized || c.form == sparse || c.Oracle.M <= int(mostEntries)/c.Oracle.N) &&
			(c.form != dense || c.Oracle.N <= denseVariables) && c.source < sources && (c.source == exactRows || c.Oracle.CanSample())
		if !a.Require(fits && c.advice <= monitor.Diverged, "form") {
			return
		}
		c.assemble()
	}
	c.State.Archive(a)
	c.setting.Bounds.Archive(a, c.Here.X)
	for _, part := range []interface{ Archive(*archive.Archive) }{c.trend, c.plan, c.search, c.rule, &c.gauge, c.goal} {
		part.Archive(a)
	}
}
