package mlalm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/auto"
	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Solver solves one problem from any number of starting points. It keeps no
// state between runs, so runs may be concurrent if the problem allows it.
type Solver struct {
	calls oracle.Callbacks
	opts  Options
}

// NewSolver checks the problem's dimensions and the options.
func NewSolver(p Problem, opts Options) (s *Solver, err error) {
	if p == nil {
		return nil, errors.New("mlalm: the problem is nil")
	}
	calls, err := callbacksOf(p, &opts)
	if err != nil {
		return nil, fmt.Errorf("mlalm: %w", err)
	}
	if err := opts.validate(calls.Equalities, calls.Inequalities); err != nil {
		return nil, err
	}
	if !isNil(opts.InitialMultipliers) && opts.InitialMultipliers.Len() > 0 {
		opts.InitialMultipliers = mat.VecDenseCopyOf(opts.InitialMultipliers)
	}
	if scales := opts.InitialScales.internal(); scales != nil {
		if constraints := calls.Equalities + calls.Inequalities; scales.Variables != calls.Variables || scales.Constraints != constraints {
			return nil, fmt.Errorf("mlalm: Options.InitialScales is for %d variables and %d constraints, not %d and %d",
				scales.Variables, scales.Constraints, calls.Variables, constraints)
		}
	}
	return &Solver{calls: calls, opts: opts}, nil
}

// Solve runs from x0, which it projects in a copy, to the end.
//
// Converged, Stalled, Stopped and the limits come with a nil error. Any other
// status comes with an error for [errors.Is] and a Result that holds the last
// good point. Only a bad x0 gives no Result.
func (s *Solver) Solve(ctx context.Context, x0 mat.Vector) (*Result, error) {
	run, err := s.Start(x0)
	if err != nil {
		return nil, err
	}
	for run.Step(ctx) {
	}
	return run.Result()
}

// algorithm is the paper's Algorithm 1, under a [Schedule].
type algorithm struct {
	oracle    *oracle.Oracle
	opts      *Options
	tolerance float64

	previous, x, next []float64 // the iterates t-1, t and t+1
	unconstrained     []float64 // x - ηd, before the prox
	momentum          momentum
	augmented         augmented

	parameters Parameters
	batchSize  int
	estimate   certify.Residuals
	begun      bool
	suspect    bool // the derivatives at x are being evaluated, or have failed
}

func newAlgorithm(o *oracle.Oracle, opts *Options, x, multipliers []float64) *algorithm {
	return &algorithm{
		oracle: o, opts: opts, tolerance: cmp.Or(opts.Tolerance, auto.ExactTolerance),
		batchSize: max(opts.BatchSize, 1), estimate: certify.Uniform(math.NaN()),
		previous: kernel.Aligned(o.N), x: x, next: kernel.Aligned(o.N), unconstrained: kernel.Aligned(o.N),
		momentum: newMomentum(o.N), augmented: newAugmented(o, multipliers, opts.SampleConstraints),
	}
}

// Begin evaluates the constraints at the starting point.
func (a *algorithm) Begin(int) (err error) {
	if a.batchSize, err = a.opts.batchSize(1); err != nil {
		return err
	}
	a.begun = true
	return a.augmented.begin(a.x, a.batchSize)
}

// Iterate performs iteration t.
func (a *algorithm) Iterate(t int) (err error) {
	keep := 0.0 // 1 - α_{t-1}; the first estimate has nothing to keep
	if t > 1 {
		keep = 1 - a.parameters.Forgetting
	}
	a.parameters = a.opts.Schedule(t)
	p := &a.parameters
	if err := p.validate(); err != nil {
		return fmt.Errorf("the schedule's %w", err)
	}
	if a.batchSize, err = a.opts.batchSize(t); err != nil {
		return err
	}

	// (3), (4): d = v + ∇Ψ, where v = g(x_t) + (1 - α)(v - g(x_{t-1})) on one batch.
	a.suspect = t > 1
	if err := a.momentum.sample(a.oracle, a.x, a.previous, oracle.Draw{ID: uint64(t), Size: a.batchSize}, t > 1); err != nil {
		return err
	}
	pull, err := a.augmented.gradient(a.x, a.previous, p.Penalty, keep, a.batchSize)
	if err != nil {
		return err
	}
	distance := a.momentum.descend(a.next, a.unconstrained, a.x, pull, keep, p.StepSize)
	if !(distance < farthest) {
		return a.explain(a.momentum.check(pull))
	}
	a.suspect = false

	// (5): x_{t+1} is the prox of ηh over X at x_t - ηd.
	if a.oracle.JointProx(a.next, a.unconstrained, p.StepSize) {
		if distance = math.Sqrt(kernel.SquaredDistance(a.next, a.x)); !(distance < farthest) {
			return a.explain(oracle.CheckFinite("the result of Prox and Project", a.next))
		}
	}

	// (6): λ moves along c(x_{t+1}).
	if err := a.augmented.update(a.next, a.x, p, a.batchSize); err != nil {
		return a.explain(err)
	}

	a.previous, a.x, a.next = a.x, a.next, a.previous
	a.estimate.Stationarity = distance / p.StepSize
	a.estimate.Violation, a.estimate.Complementarity = a.augmented.residuals()
	return nil
}

// farthest is the longest step that does not count as divergence.
const farthest = 1e100

// explain tells a callback's own NaN from one that huge iterates have caused.
func (a *algorithm) explain(err error) error {
	const huge = 1e15
	if err == nil || (errors.Is(err, oracle.ErrNotFinite) && a.estimate.Stationarity*a.parameters.StepSize > huge) {
		return ErrDiverged
	}
	return err
}

// Point returns the iterate and the multipliers (19), and the constraint values
// if they are exact. It steps back from an iterate whose derivatives have failed.
func (a *algorithm) Point() (x, multipliers, values []float64) {
	x, state := a.x, &a.augmented.now
	if a.suspect {
		x, state = a.previous, &a.augmented.before
	}
	if a.augmented.sampled {
		return x, state.multipliers, nil
	}
	return x, state.multipliers, state.values
}

// Answer returns the iterate.
func (a *algorithm) Answer() (x, multipliers []float64, err error) {
	x, multipliers, _ = a.Point()
	return x, multipliers, nil
}

// Standing gives the residuals that the last step implies. Their noise is not known.
func (a *algorithm) Standing() auto.Standing {
	return auto.Standing{Estimate: a.estimate, Tolerance: certify.Uniform(a.tolerance), BatchSize: a.batchSize, Objective: math.NaN()}
}

// Ending gives no verdict: a schedule runs to convergence or to a limit.
func (a *algorithm) Ending() (verdict monitor.Advice, streaming bool) { return monitor.GoOn, false }

// Promising reports whether the estimates meet the tolerance.
func (a *algorithm) Promising(bool) bool {
	return a.estimate.Stationarity <= a.tolerance && a.estimate.Within(certify.Uniform(a.tolerance))
}

// Check measures the iterate. If that fails, the next check waits half as long again.
func (a *algorithm) Check(meter *certify.Meter, request certify.Request) (*certify.Report, float64, error) {
	report, err := meter.Measure(request)
	return report, 0.5, err
}

// Scales returns nil, as a schedule learns nothing.
func (a *algorithm) Scales() *auto.Scales { return nil }

// Note returns nothing, as a schedule makes no choice.
func (a *algorithm) Note() string { return "" }

// Parameters returns those of the last iteration.
func (a *algorithm) Parameters() (stepSize, forgetting, penalty, dualStepSize float64) {
	p := a.parameters
	return p.StepSize, p.Forgetting, p.Penalty, p.DualStepSize
}

// Archive lists the state to store, but for the core.
func (a *algorithm) Archive(to *archive.Archive) (begun bool) {
	a.begun = (a.begun || to.Restoring()) && to.Section("schedule", 1, func() {
		to.Floats("previous", a.previous)
		to.Floats("momentum", a.momentum.estimate)
		archive.Count(to, "batchSize", &a.batchSize)
		to.Require(a.batchSize > 0, "batchSize")
		p, e := &a.parameters, &a.estimate
		to.Several("parameters", &p.StepSize, &p.Forgetting, &p.Penalty, &p.DualStepSize)
		to.Several("estimate", &e.Stationarity, &e.Violation, &e.Complementarity)
		a.augmented.archive(to)
	})
	return a.begun
}
