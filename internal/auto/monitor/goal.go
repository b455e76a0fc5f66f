package monitor

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/units"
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
	Small                     float64 // the least size of a variable, per unit
	Probe                     float64 // the length, per problem size, of the moves that measure the curvature
	ProbeSamples              int     // the most behind each: only its order of magnitude counts
	// Extra is how many iterations the relative test may add to a tolerance that the user has set.
	Extra int
}

// DefaultGoal holds the constants in use.
var DefaultGoal = GoalParams{
	Doubt: 2.5, Share: 1e-6, Least: 1e-9, Unknown: 1e-6, Balance: 1e-6, Small: 0.01, Violation: 1e-7, Floor: 1e-3, Probe: 1e-4, ProbeSamples: 256, Extra: 10,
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
	// Distrusted is set once a check has found a slope where the estimates saw none.
	Distrusted bool
	Softest    float64

	waited, next int // reviews at which the tolerance was met: so far, and at the next relative test
}

// NewGoal returns a goal that no point has met yet.
func NewGoal(p GoalParams, tolerance float64) *Goal {
	unknown := math.NaN()
	return &Goal{GoalParams: p, Tolerance: certify.Uniform(tolerance), Gap: unknown, GapTolerance: unknown}
}

// Review judges the present point. exhausted says that steps gain nothing more.
func (o *Goal) Review(g *Gauge, exhausted bool) error {
	const room = 2 // for the check's rounding, which is not the gauge's
	o.Tolerance, o.Gap, o.GapTolerance = certify.Uniform(g.Tolerance), math.NaN(), math.NaN()
	o.Met, o.Settled = g.Estimate.Plus(o.Doubt, g.Noise).Within(o.Tolerance), false
	if !o.Met && (!exhausted || !g.Relative) {
		return nil
	}
	if o.waited++; !g.Relative && (g.Noisy() || o.waited > o.Extra || exhausted) {
		o.Settled = true
		return nil
	}
	if o.waited < o.next && !exhausted {
		return nil
	}
	o.next = o.waited + 1 + o.waited/o.Extra
	settled, err := o.judge(g)
	if err != nil {
		return err
	}
	if o.Settled = settled; settled && !o.Met {
		e := g.Estimate
		e.Stationarity = g.Stationarity(g.Plan.Weights, nil)
		o.Met, o.Tolerance = true, o.Tolerance.AtLeast(certify.Residuals{}.Plus(room, e))
	}
	return nil
}

// judge applies the relative test. Each variable is measured against its own size,
// as a unit that is too long would inflate the span, and hide the other variables.
func (o *Goal) judge(g *Gauge) (bool, error) {
	const leastSpan = 1e-140             // below this, the squares in the residuals underflow
	loose := max(1, g.Tolerance/o.Share) // a user who sets a loose tolerance wants no more digits than that
	if g.ViolatedBeyond(loose*o.Violation, o.Floor) {
		return false, nil
	}
	learnt, n := *g.Units, float64(g.Oracle.N)
	sizes, least := learnt.Copy(), o.Small*learnt.Size/math.Sqrt(n)
	for j, x := range g.Here.X {
		sizes[j] = max(math.Abs(x), least*sizes[j])
	}
	g.Domain.Pool(sizes)
	g.Domain.Round(sizes)
	*g.Units = *units.New(g.Oracle.N)
	defer func() { *g.Units = learnt }()
	g.Units.Set(sizes, g.Here.X)

	value, curvature, err := o.measure(g)
	size, plan := math.Sqrt(n), g.Plan
	span := (g.Units.Strength(g.Objective.Gradient()) + curvature*size) * size
	if span == 0 { // nothing but h, or no objective at all
		span = o.Small * o.Small * learnt.Size * learnt.Size / plan.StepSize
	}
	if o.GapTolerance = o.Share * o.Unknown * span; !math.IsNaN(value) {
		o.GapTolerance = o.Share * max(o.Least*span, min(math.Abs(value), span))
	}
	// What x can gain for the planned weights, and what the constraints are worth.
	o.Gap = plan.Energy / 2
	for i, c := range g.Here.Values {
		o.Gap += math.Abs(plan.Weights[i] * c)
	}
	residual := g.Stationarity(plan.Weights, g.Units) + o.Doubt*math.Sqrt(g.Objective.Error().Variance*g.Units.MeanSquare())
	return span > leastSpan && o.Gap <= loose*o.GapTolerance && residual*size <= loose*o.Balance*span, err
}

// measure returns the objective's value, and the lesser of its curvatures along two
// opposite moves: at a kink, one of them is spared the jump.
func (o *Goal) measure(g *Gauge) (value, curvature float64, err error) {
	if value = g.Objective.Value(); math.IsNaN(value) && g.Oracle.Terms == 0 {
		value, err = g.Oracle.Objective(g.Here.X, g.Fresh())
		value *= g.Factor
	}
	if size := g.Batch.Size; g.Batch.Fixed == nil {
		g.Batch.Size = min(size, o.ProbeSamples)
		defer func() { g.Batch.Size = size }()
	}
	curvature = math.Inf(1)
	for side := 0; side < 2 && err == nil; side++ {
		if side == 0 {
			err = g.Scatter(o.Probe * g.Units.Size)
		} else {
			err = g.Shift(-1)
		}
		if err == nil {
			err = g.Retry()
		}
		if secant := g.Move.Objective; err == nil {
			curvature = min(curvature, math.Abs(secant.SY)/secant.SS)
		} else if errors.Is(err, estimate.ErrOutside) {
			err = nil
		}
	}
	if math.IsInf(curvature, 1) {
		curvature = 0
	}
	return value, curvature, err
}

// Archive lists the state to store.
func (o *Goal) Archive(a *archive.Archive) {
	a.Section("goal", 1, func() {
		t := &o.Tolerance
		a.Bool("met", &o.Met)
		a.Bool("settled", &o.Settled)
		a.Several("figures", &t.Stationarity, &t.Violation, &t.Complementarity, &o.Gap, &o.GapTolerance, &o.Softest)
		a.Counts("waited", &o.waited, &o.next)
		a.Bool("distrusted", &o.Distrusted)
	})
	o.Inquiries.Archive(a)
}
