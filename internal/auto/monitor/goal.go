package monitor

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
)

// GoalParams are the constants of a [Goal].
type GoalParams struct {
	Doubt float64 // standard errors of room that an estimate must leave
	// The gap may be Share of |f|. The objective's span is what its slope and curvature
	// add across the problem; |f| counts as at least Least of that, and as Unknown if it is not known.
	Share, Least, Unknown float64
	// The residual's work across the problem may be Balance of the span, which leaves
	// room for directions far flatter than any seen. A violation may be Violation of
	// its row's terms, and of its change over Floor problem sizes.
	Balance, Violation, Floor float64
	Probe                     float64 // the length, per problem size, of the moves that measure the curvature
	// Extra is how many iterations the relative test may add to a tolerance that the user has set.
	Extra int
}

// DefaultGoal holds the constants in use.
var DefaultGoal = GoalParams{
	Doubt: 2.5, Share: 1e-6, Least: 1e-9, Unknown: 1e-6, Balance: 1e-7, Violation: 1e-7, Floor: 1e-3, Probe: 1e-4, Extra: 10,
}

// Goal says when a point whose residuals can be measured exactly is worth a
// check. Beside the tolerance, it applies a test that has no units.
type Goal struct {
	GoalParams
	// Met is set if the estimates meet Tolerance. Settled is set if they pass the relative test too.
	Met, Settled bool
	// Tolerance is the gauge's, unless rounding has kept the residuals from it.
	Tolerance certify.Residuals
	// Gap is what the step's model has left to gain, and GapTolerance its bound. Both are NaN until needed.
	Gap, GapTolerance float64

	// Inquiries take its place where only sampling can measure the residuals.
	// Softest is then the least curvature that recent steps have shown.
	Inquiries Inquiries
	Softest   float64

	curvature float64 // of the objective, when last measured; NaN before that
	value     float64 // f + h there
	waited    int
}

// NewGoal returns a goal that no point has met yet.
func NewGoal(p GoalParams, tolerance float64) *Goal {
	unknown := math.NaN()
	return &Goal{GoalParams: p, Tolerance: certify.Uniform(tolerance), Gap: unknown, GapTolerance: unknown, curvature: unknown}
}

// Review judges the present point. exhausted says that steps gain nothing more.
func (o *Goal) Review(g *Gauge, exhausted bool) error {
	const room = 2 // for the check's rounding, which is not the gauge's
	o.Tolerance, o.Gap, o.GapTolerance = certify.Uniform(g.Tolerance), math.NaN(), math.NaN()
	o.Met, o.Settled = g.Estimate.Plus(o.Doubt, g.Noise).Within(o.Tolerance), false
	if !o.Met && !(exhausted && g.Relative) {
		return nil
	}
	if o.waited++; !g.Relative && (g.Noisy() || o.waited > o.Extra || exhausted) {
		o.Settled = true
		return nil
	}
	// A scale from an earlier point can refuse, but only one measured here can accept.
	if !math.IsNaN(o.curvature) && !o.passes(g) && !exhausted && o.waited%o.Extra != 0 {
		return nil
	}
	if err := o.measure(g); err != nil {
		return err
	}
	if o.Settled = o.passes(g); o.Settled && !o.Met {
		e := &g.Estimate
		e.Stationarity = g.Stationarity(g.Plan.Weights, nil)
		o.Met, o.Tolerance = true, o.Tolerance.AtLeast(certify.Residuals{}.Plus(room, *e))
	}
	return nil
}

// measure takes the objective's value, and the lesser of its curvatures along two
// opposite moves: at a kink, one of them is spared the jump.
func (o *Goal) measure(g *Gauge) (err error) {
	if o.value = g.Objective.Value(); math.IsNaN(o.value) && g.Oracle.Terms == 0 {
		if o.value, err = g.Oracle.Objective(g.Here.X, g.Fresh()); err != nil {
			return err
		}
		o.value *= g.Factor
	}
	o.curvature = math.Inf(1)
	for side := range 2 {
		if side == 0 {
			err = g.Scatter(o.Probe * g.Units.Size)
		} else {
			err = g.Shift(-1)
		}
		if err == nil {
			err = g.Retry()
		}
		if secant := g.Move.Objective; err == nil {
			o.curvature = min(o.curvature, math.Abs(secant.SY)/secant.SS)
		} else if !errors.Is(err, estimate.ErrOutside) {
			return err
		}
	}
	if math.IsInf(o.curvature, 1) {
		o.curvature = 0
	}
	return nil
}

func (o *Goal) passes(g *Gauge) bool {
	const leastSpan = 1e-140 // below this, the squares in the residuals underflow
	size, plan := g.Units.Size, g.Plan
	span := (g.Strength + o.curvature*size) * size
	if span == 0 { // nothing but h, or no objective at all
		span = size * size / plan.StepSize
	}
	if span < leastSpan {
		return false
	}
	o.GapTolerance = o.Share * o.Unknown * span
	if !math.IsNaN(o.value) {
		o.GapTolerance = o.Share * max(o.Least*span, min(math.Abs(o.value), span))
	}
	// What x can gain for the planned weights, and what the constraints are worth.
	o.Gap = plan.Energy / 2
	for i, c := range g.Here.Values {
		o.Gap += math.Abs(plan.Weights[i] * c)
	}
	noise := o.Doubt * math.Sqrt(g.Objective.Error().ScaledVariance())
	return o.Gap <= o.GapTolerance && !g.ViolatedBeyond(o.Violation, o.Floor) && (g.Stationarity(plan.Weights, g.Units)+noise)*size <= o.Balance*span
}

// Archive lists the state to store.
func (o *Goal) Archive(a *archive.Archive) {
	a.Section("goal", 1, func() {
		t := &o.Tolerance
		a.Bool("met", &o.Met)
		a.Bool("settled", &o.Settled)
		a.Several("figures", &t.Stationarity, &t.Violation, &t.Complementarity, &o.Gap, &o.GapTolerance, &o.curvature, &o.value, &o.Softest)
		a.Counts("waited", &o.waited)
	})
	o.Inquiries.Archive(a)
}
