package mlalm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/auto"
	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/output"
)

// engine is the iteration: Algorithm 1 under a schedule, or the automatic mode,
// whose methods say what each does. Budgets, outputs and faults are the concern of [Run] alone.
type engine interface {
	Begin(t int) error
	Iterate(t int) error
	Point() (x, multipliers, values []float64)
	Answer() (x, multipliers []float64, err error)
	Standing() auto.Standing
	Ending() (verdict monitor.Advice, streaming bool)
	Promising(last bool) bool
	Check(*certify.Meter, certify.Request) (report *certify.Report, wait float64, err error)
	Parameters() (stepSize, forgetting, penalty, dualStepSize float64)
	Scales() *auto.Scales
	Note() string
	Archive(*archive.Archive) (begun bool)
}

// Run is one solve in progress, for a caller that drives the loop itself. It
// holds no goroutine or other resource, and is not safe for concurrent use.
//
// With Options.Communicator, every rank must make the same calls of Step and Result.
type Run struct {
	opts   *Options
	oracle *oracle.Oracle
	method engine
	keeper *output.Keeper // nil for LastIterate
	meter  *certify.Meter

	begun      bool
	iterations int
	checks     int // that have failed
	nextCheck  int // the first iteration count at which to check again

	maxIterations int
	deadline      time.Time
	stop          bool // the observer has asked to
	status        Status
	cause         error
	final         *measurement
}

// Start returns a run at x0, which it projects in a copy.
func (s *Solver) Start(x0 mat.Vector) (*Run, error) {
	o := oracle.New(s.calls, s.opts.Seed, s.opts.Communicator)
	x := kernel.Aligned(o.N)
	if err := readStart(o, x, x0); err != nil {
		o.Announce(err)
		return nil, fmt.Errorf("mlalm: %w", err)
	}
	r := s.newRun(o)
	r.attempt(func() error {
		projected := slices.Clone(x) // x stays finite, whatever Project does
		o.Project(projected)
		err := oracle.CheckFinite("the result of Project", projected)
		if err == nil {
			copy(x, projected)
		}
		return err
	})
	r.place(x, r.opts.firstMultipliers(o.M))
	r.join()
	return r, nil
}

func readStart(o *oracle.Oracle, x []float64, x0 mat.Vector) (err error) {
	defer oracle.Recover(&err)
	switch {
	case isNil(x0):
		return errors.New("the starting point is nil")
	case x0.Len() != len(x):
		return fmt.Errorf("the starting point has %d entries for %d variables", x0.Len(), len(x))
	}
	for j := range x {
		x[j] = x0.AtVec(j)
	}
	return oracle.CheckFinite("the starting point", x)
}

func (s *Solver) newRun(o *oracle.Oracle) *Run {
	r := &Run{opts: &s.opts, oracle: o, meter: certify.NewMeter(o), maxIterations: cmp.Or(s.opts.MaxIterations, defaultIterations)}
	if s.opts.MaxDuration > 0 {
		r.deadline = time.Now().Add(s.opts.MaxDuration)
	}
	return r
}

// place gives the run its engine, at x.
func (r *Run) place(x, multipliers []float64) {
	opts := r.opts
	if opts.Output != LastIterate {
		r.keeper = output.NewKeeper(output.Rule(opts.Output), opts.Seed, x, multipliers)
	}
	if opts.Schedule != nil {
		r.method = newAlgorithm(r.oracle, opts, x, multipliers)
		return
	}
	config := auto.Config{
		MaxSamples: opts.MaxSamples, MaxIterations: r.maxIterations, Tolerance: opts.Tolerance,
		Sampled: opts.SampleConstraints, Scales: opts.InitialScales.internal(), Late: r.late, Workers: cmp.Or(opts.Workers, runtime.GOMAXPROCS(0)),
	}
	if opts.fixesBatch() {
		config.BatchSize = opts.batchSize
	}
	r.method = auto.New(r.oracle, x, multipliers, config)
}

// late reports whether MaxDuration has passed. Ranks could disagree on that, so it is never true for them.
func (r *Run) late() bool {
	return r.opts.MaxDuration > 0 && !r.oracle.Grouped() && !time.Now().Before(r.deadline)
}

// join meets the other ranks, which must hold the same problem and state.
func (r *Run) join() {
	o, opts := r.oracle, r.opts
	if !o.Grouped() || r.status != Running {
		return
	}
	x, _, _ := r.method.Point()
	var fingerprint uint64
	for _, word := range []int{o.N, o.Equalities, o.M, r.iterations, opts.MaxIterations, opts.BatchSize, int(opts.Output)} {
		fingerprint = oracle.Mix(fingerprint + uint64(word))
	}
	for _, value := range append([]float64{opts.Tolerance, float64(opts.MaxSamples)}, x...) {
		fingerprint = oracle.Mix(fingerprint + math.Float64bits(value))
	}
	r.attempt(func() error { return o.Join(fingerprint + opts.Seed) })
}

// Step performs one iteration and returns true, or returns false once the run
// has ended. [Run.Result] then says why.
func (r *Run) Step(ctx context.Context) bool {
	if r.status != Running {
		return false
	}
	if err := r.step(ctx); err != nil {
		r.fail(err)
	}
	return r.status == Running
}

func (r *Run) step(ctx context.Context) (err error) {
	defer oracle.Recover(&err)
	if ctx == nil {
		return errors.New("the context is nil")
	}
	interruption, err := r.poll(ctx)
	if err != nil || interruption == Canceled {
		r.status = interruption
		return err
	}
	if !r.begun && r.iterations > 0 { // an older checkpoint that has no step left stays as it is
		if r.status = r.ending(interruption); r.status != Running {
			return nil
		}
	}
	if !r.begun {
		if err := r.method.Begin(r.iterations); err != nil {
			return fmt.Errorf("at the starting point: %w", err)
		}
		r.begun = true
	}
	if r.iterations >= r.nextCheck && r.method.Promising(r.iterations >= r.maxIterations) {
		if err := r.check(ctx); err != nil || r.status != Running {
			return err
		}
	}
	if r.status = r.ending(interruption); r.status != Running {
		return nil
	}
	if err := r.method.Iterate(r.iterations + 1); err != nil {
		return fmt.Errorf("iteration %d: %w", r.iterations+1, err)
	}
	r.iterations++
	if r.keeper != nil {
		x, multipliers, _ := r.method.Point()
		standing := r.method.Standing()
		r.keeper.Offer(r.iterations, x, multipliers, standing.Estimate.Plus(1, standing.Noise).Largest())
	}
	if r.opts.Observer != nil {
		return r.observe()
	}
	return nil
}

// attempt fails the run if work returns an error or panics.
func (r *Run) attempt(work func() error) {
	err := func() (err error) {
		defer oracle.Recover(&err)
		return work()
	}()
	if err != nil {
		r.fail(err)
	}
}

func (r *Run) fail(cause error) {
	if r.status, r.cause = Failed, r.oracle.Explain(cause); errors.Is(cause, ErrDiverged) {
		r.status, r.cause = Diverged, nil // every rank has seen it
		return
	}
	r.oracle.Announce(r.cause)
}

// poll returns the status that the context, clock or observer of any rank calls for.
func (r *Run) poll(ctx context.Context) (Status, error) {
	canceled := ctx.Err()
	if canceled == nil && !r.stop && r.opts.MaxDuration == 0 && !r.oracle.Grouped() {
		return Running, nil
	}
	late := r.opts.MaxDuration > 0 && !time.Now().Before(r.deadline)
	votes, err := r.oracle.Poll(oracle.Votes{canceled != nil, late, r.stop})
	if err != nil {
		return Running, err
	}
	switch {
	case votes[0]:
		if r.cause = cmp.Or(canceled, context.Canceled); canceled != nil && context.Cause(ctx) != canceled {
			r.cause = fmt.Errorf("%w: %w", canceled, context.Cause(ctx))
		}
		return Canceled, nil
	case votes[1]:
		return TimeLimit, nil
	case votes[2]:
		return Stopped, nil
	}
	return Running, nil
}

var verdicts = [...]Status{monitor.Stalled: Stalled, monitor.Infeasible: Infeasible, monitor.Unbounded: Unbounded, monitor.Diverged: Diverged, monitor.Spent: SampleLimit}

// ending returns the reason, other than convergence, to take no further step.
func (r *Run) ending(interruption Status) Status {
	verdict, streaming := r.method.Ending()
	switch {
	case verdict != monitor.GoOn:
		return verdicts[verdict]
	case interruption != Running:
		return interruption
	case r.iterations >= r.maxIterations:
		return IterationLimit
	case r.oracle.Samples >= r.opts.sampleLimit(streaming):
		return SampleLimit
	}
	return Running
}

func (r *Run) observe() (err error) {
	x, _, _ := r.method.Point()
	standing := r.method.Standing()
	estimate := standing.Estimate
	p := Progress{
		Iteration: r.iterations, Samples: r.oracle.Samples, X: vectorOf(x),
		Stationarity: estimate.Stationarity, Violation: estimate.Violation, Complementarity: estimate.Complementarity,
	}
	p.Parameters.StepSize, p.Parameters.Forgetting, p.Parameters.Penalty, p.Parameters.DualStepSize = r.method.Parameters()
	if p.BatchSize, p.Objective = standing.BatchSize, standing.Objective; math.IsNaN(p.Objective) {
		// Only this rank may have an observer, so the others cannot be asked.
		p.Objective, err = r.oracle.LocalObjective(x, oracle.Draw{ID: uint64(r.iterations), Size: p.BatchSize})
	}
	if err == nil {
		r.stop = r.opts.Observer(p)
	}
	return err
}

// vectorOf returns a copy of values, which may be empty.
func vectorOf(values []float64) *mat.VecDense {
	if len(values) == 0 {
		return &mat.VecDense{}
	}
	return mat.NewVecDense(len(values), slices.Clone(values))
}
