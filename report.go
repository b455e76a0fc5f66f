package mlalm

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// measurement is a point with its measured residuals.
type measurement struct {
	*certify.Report
	counts oracle.Counts // including those of the measurement
}

var errInterrupted = errors.New("interrupted")

// check ends the run as Converged if fresh evaluations bear out the method's
// estimates. Unless it fails to certify, it leaves the state as it
// was, so a resumed run repeats it.
func (r *Run) check(ctx context.Context) error {
	x, multipliers, _ := r.method.Point()
	request, before := r.request(x, multipliers), r.oracle.Ledger
	request.Budget = min(r.samplesLeft(), 32*int64(r.iterations+1000)*int64(request.BatchSize))
	request.Interrupt = func() (err error) {
		if r.status, err = r.poll(ctx); err == nil && r.status != Running {
			return errInterrupted
		}
		return err
	}
	if r.stop {
		request.Budget, request.Interrupt = 0, nil
	}
	report, wait, err := r.method.Check(r.meter, request)
	switch {
	case errors.Is(err, errInterrupted):
		r.oracle.Ledger = before
		return nil
	case err != nil:
		return fmt.Errorf("checking iteration %d: %w", r.iterations, err)
	case report.Converged:
		r.status = Converged
		r.final, err = r.complete(request, report, before)
		return err
	}
	r.checks++
	r.nextCheck = r.iterations + 1 + int(wait*float64(r.iterations))
	return nil
}

func (r *Run) samplesLeft() int64 {
	_, streaming := r.method.Ending()
	return r.opts.sampleLimit(streaming) - r.oracle.Samples
}

func (r *Run) request(x, multipliers []float64) certify.Request {
	standing := r.method.Standing()
	return certify.Request{
		X: x, Multipliers: multipliers, Tolerance: standing.Tolerance,
		Number: r.checks + 1, BatchSize: max(standing.BatchSize, 1), Fixed: r.opts.fixesBatch(),
	}
}

// complete finishes a measurement, and takes it off the books of the run.
func (r *Run) complete(request certify.Request, report *certify.Report, before oracle.Ledger) (*measurement, error) {
	if err := r.meter.Complete(report, request); err != nil {
		return nil, err
	}
	m := &measurement{Report: report, counts: r.oracle.Counts}
	r.oracle.Ledger = before
	return m, nil
}

// measure evaluates the point that Options.Output selects.
func (r *Run) measure() (_ *measurement, err error) {
	x, multipliers, _ := r.method.Point()
	before := r.oracle.Ledger
	switch {
	case r.status == Infeasible || r.status == Unbounded: // the verdict is about this point
	case r.keeper != nil:
		x, multipliers = slices.Clone(r.keeper.X), r.keeper.Multipliers
		if r.opts.Output == AverageIterate {
			r.oracle.Project(x) // rounding can leave a mean just outside
		}
	case r.status != Stopped: // an observer gets the point that it chose
		if x, multipliers, err = r.method.Answer(); err != nil {
			return nil, fmt.Errorf("correcting the result: %w", err)
		}
	}
	request := r.request(x, multipliers)
	request.Frugal = r.status == SampleLimit || r.status == TimeLimit
	if request.Descriptive = true; r.status == IterationLimit {
		request.Budget = min(before.Samples/20, r.samplesLeft())
	}
	if !request.Fixed { // its 32 batches then add at most 1% to the run
		request.BatchSize = int(max(1, min(int64(request.BatchSize), before.Samples/3200)))
	}
	report, err := r.meter.Measure(request)
	if err != nil {
		return nil, fmt.Errorf("measuring the result: %w", err)
	}
	return r.complete(request, report, before)
}

// recall describes the last good point without calling the problem.
func (r *Run) recall() *measurement {
	x, multipliers, values := r.method.Point()
	report := certify.NewReport(x, multipliers, r.method.Standing().Tolerance)
	report.Values = values
	if len(values) == r.oracle.M {
		report.Violation, report.Complementarity = penalty.Residuals(values, multipliers, r.oracle.Equalities)
	}
	return &measurement{Report: report, counts: r.oracle.Counts}
}

// Result measures and returns the run's answer, with the error that
// [Solver.Solve] describes. It may be called between steps, and does not change
// the iterates that follow.
//
// Measuring takes one exact evaluation or, under noise, at least 32 batches.
// After Canceled, Diverged or Failed the problem is not called again, and the
// residuals that need it are NaN.
func (r *Run) Result() (*Result, error) {
	m := r.final
	if m == nil && (r.begun || r.iterations > 0) && r.status < Diverged {
		r.attempt(func() (err error) {
			m, err = r.measure()
			return err
		})
	}
	if m == nil {
		m = r.recall()
	}
	if r.status != Running && r.final == nil {
		if r.final = m; r.status != Failed {
			r.attempt(r.part)
		}
	}
	result := &Result{
		X: vectorOf(m.X), Multipliers: vectorOf(m.Multipliers), Status: r.status, Iterations: r.iterations,
		Objective: m.Objective, ObjectiveError: m.ObjectiveError, Gap: m.Gap,
		Constraints: vectorOf(m.Values), ConstraintErrors: vectorOf(m.ValueErrors()),
		Tolerances:   Tolerances{m.Tolerance.Stationarity, m.Tolerance.Violation, m.Tolerance.Complementarity, m.GapTolerance},
		Stationarity: m.Stationarity, Violation: m.Violation, Complementarity: m.Complementarity,
		InfeasibleStationarity: m.InfeasibleStationarity,
		Tolerance:              m.Tolerance.Largest(), NoiseFloor: m.Margin.Largest(),
		Evaluations: Evaluations(m.counts),
	}
	if learned := r.method.Scales(); learned != nil {
		result.Scales = &Scales{learned}
	}
	result.Message = r.advice(m)
	for _, note := range []string{r.method.Note(), r.oracle.Note()} {
		if note != "" {
			result.Message += ". " + strings.ToUpper(note[:1]) + note[1:]
		}
	}
	switch r.status {
	case Infeasible:
		return result, fmt.Errorf("%w: %s", ErrInfeasible, result.Message)
	case Unbounded:
		return result, fmt.Errorf("%w: %s", ErrUnbounded, result.Message)
	case Diverged:
		return result, fmt.Errorf("%w: %s", ErrDiverged, result.Message)
	case Canceled:
		return result, fmt.Errorf("mlalm: canceled after %d iterations: %w", r.iterations, r.cause)
	case Failed:
		return result, fmt.Errorf("%w: %w", ErrFailed, r.cause)
	}
	return result, nil
}

// part is the ranks' last exchange, which passes on a failure in the last measurement.
func (r *Run) part() error {
	_, err := r.oracle.Poll(oracle.Votes{})
	return err
}
