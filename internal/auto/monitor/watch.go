package monitor

import (
	"cmp"
	"fmt"
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/search"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// Advice is what a watch calls for after an iteration.
type Advice int

// The kinds of advice. Those from Stalled on are verdicts, which end the run.
const (
	GoOn        Advice = iota
	Recalibrate        // measure the metric and the penalties afresh
	Restart            // measure everything afresh, and forget λ
	Restore            // minimise the violation alone
	Resume             // take up the objective again
	Nudge              // move at random, in case this is a saddle
	Resample           // estimate the constraints anew, from many samples
	Stalled            // no step makes progress
	Infeasible         // the point is stationary for problem (2), and violated
	Unbounded          // feasible points run off to infinity
	Diverged           // infeasible ones do
	Spent              // the budget of samples has been used as planned
)

// Params are the constants of a [Watch].
type Params struct {
	// Gain is the share of the best residual so far that counts as progress.
	Gain float64
	// A step is idle if it is negligible, or shorter than Tiny problem sizes. The
	// run is after Patience + PatienceGrowth·t of them, or after Unmoved if it has not moved at all.
	Tiny, PatienceGrowth float64
	Patience, Unmoved    int
	// Unbroken counts only an unbroken run of idle steps, as spectral ones vary so much in length.
	Unbroken bool
	Quiet    float64 // the share of the residual that noise may be, for steps to count as idle
	Resets   int     // of the metric, before a run is stalled
	Blocked  int     // iterations without a finite trial point, before it fails

	// Restoration starts after Stuck updates of λ that each changed the violation by
	// under Unchanged of itself, or if it is sampled, kept over SampledKept of it.
	Stuck                  int
	Unchanged, SampledKept float64
	Restorations           int // each stiffens the penalties tenfold, up to this many times
	// The violation is stationary, or flat, if a move across the problem could remove at most
	// these shares of its square. Flat counts after Plateau iterations that changed it by under Flat.
	Stationary, Flat, SampledFlat float64
	Plateau, Nudges               int

	// All is measured afresh when x has grown by Milestone. It has run off at
	// Far times its first size, or at Lost if it is not feasible to FarViolation of its terms.
	Milestone, Far, Lost, FarViolation float64
}

// The constants in use with a quasi-Newton matrix, a spectral step with Ψ inside it, and one without.
var (
	Newton = Params{
		Gain: 0.9, Tiny: 1e-9, Patience: 40, Unmoved: 5, Quiet: 1e-3, Resets: 3, Blocked: 3,
		Stuck: 8, Unchanged: 0.05, SampledKept: 0.8, Restorations: 6, Stationary: 1e-7, Flat: 1e-3, SampledFlat: 0.2, Plateau: 200, Nudges: 2,
		Milestone: 100, Far: 1e20, Lost: 1e30, FarViolation: 1e-6,
	}
	Spectral = func() Params {
		p := Newton
		p.Tiny, p.Patience, p.PatienceGrowth, p.Unbroken = 1e-13, 400, 1.0/8, true
		return p
	}()
	Linearized = func() Params {
		p := Spectral
		p.Stuck = 24 // as many updates as raise β by the same factor
		return p
	}()
)

// Watch follows a run's progress over many iterations, and through its restarts.
type Watch struct {
	Params
	// Restoring is set while the method minimises the violation alone.
	Restoring bool
	// Boost counts the restorations that have ended.
	Boost int

	origin, milestone float64 // the problem's size in its own units: at first, and at the last restart
	goal              float64 // the violation at which a restoration ends; lower each time
	phase
}

// phase is what a watch forgets when a restoration starts or ends.
type phase struct {
	best            float64 // the least residual
	idle            int     // iterations since then that gained nothing above rounding
	blocked, resets int
	// stuck counts updates in a row, or iterations while restoring, that left the violation as it was.
	stuck, nudges int
	lastViolation float64
	resampled     bool
}

// Idle reports whether the last few steps have gained nothing.
func (w *Watch) Idle() bool { return w.idle > 2 }

// Exhausted reports whether steps have been idle for long enough to have the metric reset.
func (w *Watch) Exhausted() bool { return w.resets > 0 }

// Forget clears the record of progress, for a new form of step.
func (w *Watch) Forget() { w.phase, w.Boost = phase{}, 0 }

// NoteUpdate counts an update of λ that has not moved the violation.
func (w *Watch) NoteUpdate(g *Gauge) {
	violation := g.Estimate.Violation
	same := math.Abs(violation-w.lastViolation) < w.Unchanged*violation || (g.Constraints.Sampled() && violation > w.SampledKept*w.lastViolation)
	if w.stuck++; !same || !g.Violated() {
		w.stuck = 0
	}
	w.lastViolation = violation
}

// RunningAway reports whether updates of λ have lately failed to move the violation.
func (w *Watch) RunningAway() bool { return w.stuck >= 2 }

// Review returns the advice after iteration t.
func (w *Watch) Review(t int, g *Gauge, outcome *search.Outcome) (Advice, error) {
	if w.blocked++; outcome.Blocked == nil {
		w.blocked = 0
	} else if w.blocked >= w.Blocked {
		return GoOn, fmt.Errorf("however short, %w (if the domain ends here, give it as the set)", outcome.Blocked)
	}
	if advice := w.reviewGrowth(g); advice != GoOn {
		return advice, nil
	}
	if w.Restoring {
		return w.reviewRestoration(t, g, outcome), nil
	}
	level := g.Estimate.Largest()
	idle := w.countIdle(t, g, outcome, level, g.Noise.Largest() <= w.Quiet*level)
	const failedStep = 1e-8 // of the problem's size: a plan this long that moves nothing has a wrong metric
	switch {
	case w.stuck >= w.Stuck || (idle && w.resets > 0 && g.Violated() && w.Boost < w.Restorations):
		return w.restore(g), nil
	case idle && w.resets >= w.Resets:
		return Stalled, nil
	case idle || (!outcome.Moved && g.Plan.Length > failedStep*g.Units.Size && w.resets == 0):
		w.idle, w.resets = 0, w.resets+1
		return Recalibrate, nil
	}
	return GoOn, nil
}

// countIdle follows a residual, and reports whether the run has been idle for too long.
func (w *Watch) countIdle(t int, g *Gauge, outcome *search.Outcome, level float64, quiet bool) bool {
	switch {
	case level < w.Gain*w.best || (w.best == 0 && level > 0):
		w.best, w.idle, w.resets = level, 0, 0
	case !quiet:
		w.idle = 0
	case outcome.Negligible || outcome.Fraction*g.Plan.Length < w.Tiny*g.Units.Size:
		w.idle++
	case w.Unbroken:
		w.idle = 0
	}
	return float64(w.idle) >= float64(w.Patience)+w.PatienceGrowth*float64(t) || (w.idle >= w.Unmoved && !outcome.Moved)
}

// reviewGrowth starts afresh each time x has grown much, as nothing measured so
// far away still holds, and gives a verdict once the start is lost in rounding.
func (w *Watch) reviewGrowth(g *Gauge) Advice {
	norm := g.Units.Extent
	if g.Units.Scale != nil {
		norm = math.Sqrt(kernel.Dot(g.Here.X, g.Here.X))
	}
	if w.origin == 0 {
		w.milestone = max(norm, math.Sqrt(g.Units.MeanSquare()))
		w.origin = max(w.milestone, 1)
	}
	switch {
	case norm > w.Far*w.origin && !g.ViolatedBeyond(w.FarViolation, 0):
		return Unbounded
	case norm > w.Lost*w.origin:
		return Diverged
	case w.Restoring:
	case norm > w.Far*w.origin: // is there a feasible point out here?
		return w.restore(g)
	case norm > w.Milestone*w.milestone:
		w.milestone = norm
		return Restart
	}
	return GoOn
}

func (w *Watch) restore(g *Gauge) Advice {
	w.Restoring, w.phase, w.goal = true, phase{}, min(cmp.Or(w.goal, math.Inf(1)), g.Estimate.Violation)/2
	return Restore
}

func (w *Watch) reviewRestoration(t int, g *Gauge, outcome *search.Outcome) Advice {
	const clear, doubtful = 2, 3 // standard errors
	violation, noise := g.Estimate.Violation, g.Noise.Violation
	if violation+clear*noise <= w.goal || (!g.Violated() && beyondNoise*noise <= w.goal) {
		w.Restoring, w.phase, w.Boost = false, phase{}, min(w.Boost+1, w.Restorations)
		return Resume
	}
	// The share of violation² that a move across the problem could remove, at its slope here.
	excess := make([]float64, len(g.Here.Values))
	g.Term.Weights(excess, g.Here.Values)
	beta, sampled := g.Term.Penalties[0], g.Constraints.Sampled()
	reach := g.Units.Size / (beta * violation * violation)
	share := g.Stationarity(excess, g.Units) * reach
	idle := w.countIdle(t, g, outcome, share, !sampled || noise <= w.Quiet*violation && g.Noise.Stationarity == 0)
	// An ill-conditioned violation can creep down for ever, so a long plateau counts too.
	if w.stuck++; math.Abs(violation-w.lastViolation) > w.Flat*violation {
		w.stuck, w.lastViolation = 0, violation
	}
	stationary := share <= w.Stationary && g.Stationarity(excess, nil) <= beta*g.Tolerance
	flat := share <= w.Flat && (idle || w.stuck >= w.Plateau)
	if pull, _ := g.Constraints.PullError(excess); sampled {
		doubt := doubtful*math.Sqrt(pull.ScaledVariance())*reach + w.Stationary
		stationary, flat = share <= doubt && share+doubt <= w.SampledFlat, false
	}
	// A verdict on sampled constraints waits for fresh samples to show the violation too.
	resampled := w.resampled
	stationary, w.resampled = stationary || resampled, false
	switch {
	case !stationary && !flat && !idle:
	case sampled && !resampled:
		w.resampled = true
		return Resample
	case !g.Violated():
	case w.nudges < w.Nudges:
		w.phase = phase{nudges: w.nudges + 1}
		return Nudge
	case stationary || flat:
		return Infeasible
	default:
		return Stalled
	}
	return GoOn
}

// Archive lists the state to store.
func (w *Watch) Archive(a *archive.Archive) {
	a.Section("watch", 1, func() {
		a.Bool("restoring", &w.Restoring)
		a.Bool("resampled", &w.resampled)
		a.Counts("counts", &w.Boost, &w.idle, &w.blocked, &w.resets, &w.stuck, &w.nudges)
		a.Several("figures", &w.origin, &w.milestone, &w.goal, &w.best, &w.lastViolation)
	})
}
