package mlalm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// measurement is a point with its measured residuals.
type measurement struct {
	X, Multipliers []float64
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
	m := &measurement{X: request.X, Multipliers: request.Multipliers, Report: report, counts: r.oracle.Counts}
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
	if request.Descriptive = true; r.status == IterationLimit {
		request.Budget = min(before.Samples/20, r.samplesLeft())
	}
	if r.opts.MaxSamples > 0 && !request.Fixed { // its 32 batches then add at most 1% to the limit
		request.BatchSize = int(max(1, min(int64(request.BatchSize), r.opts.MaxSamples/3200)))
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
	unknown := math.NaN()
	report := &certify.Report{Residuals: certify.Uniform(unknown), InfeasibleStationarity: unknown, Objective: unknown, Values: values}
	report.Tolerance, report.Gap, report.GapTolerance = r.method.Standing().Tolerance, unknown, unknown
	if len(values) == r.oracle.M {
		report.Violation, report.Complementarity = penalty.Residuals(values, multipliers, r.oracle.Equalities)
	}
	return &measurement{X: x, Multipliers: multipliers, Report: report, counts: r.oracle.Counts}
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
		Objective: m.Objective, Constraints: vectorOf(m.Values),
		Stationarity: m.Stationarity, Violation: m.Violation, Complementarity: m.Complementarity,
		InfeasibleStationarity: m.InfeasibleStationarity,
		Tolerance:              m.Tolerance.Largest(), NoiseFloor: m.Margin.Largest(),
		Evaluations: Evaluations(m.counts),
	}
	if learned := r.method.Scales(); learned != nil {
		result.Scales = &Scales{learned}
	}
	result.Message = r.advice(m)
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

// advice says why the run ended and what to try next.
func (r *Run) advice(m *measurement) string {
	switch r.status {
	case Running:
		return "the run can go on"
	case Converged:
		if m.Margin != (certify.Residuals{}) {
			return "the residuals are within the tolerance, with 99% confidence"
		}
		return "the residuals are within the tolerance"
	case IterationLimit:
		return r.shortfall(m, "MaxIterations")
	case SampleLimit:
		return r.shortfall(m, "MaxSamples")
	case TimeLimit:
		return r.shortfall(m, "MaxDuration")
	case Stopped:
		return "the observer ended the run; a checkpoint or a warm start can take it further"
	case Stalled:
		return fmt.Sprintf("no step makes progress at a residual of %.2g. If that is rounding error, raise Tolerance or rescale the problem; "+
			"otherwise the functions may not be smooth, a constraint may be degenerate, or a derivative wrong (see CheckDerivatives)", m.Largest())
	case Infeasible:
		return fmt.Sprintf("no nearby point is less violated: %s. Relax these constraints, or start elsewhere if they are not convex", r.violatedRows(m))
	case Unbounded:
		return "the objective keeps falling as x runs off to infinity. Check the gradient's sign, or add a bound, a constraint or a regularizer"
	case Diverged:
		if r.opts.Schedule != nil {
			return "the iterates blew up. Lower the schedule's StepSize or Penalty, or leave Schedule nil"
		}
		return "x ran off to infinity without meeting the constraints. Bound the set, or start nearer to a feasible point"
	case Canceled:
		return "the context ended; a checkpoint or a warm start can take the run further"
	}
	cause, _, _ := strings.Cut(r.cause.Error(), "\n")
	return cause + ". X is the last good point: mend the cause and start from there"
}

// shortfall advises on a run that a limit has ended.
func (r *Run) shortfall(m *measurement, limit string) string {
	tolerance, floor := m.Tolerance.Largest(), m.Margin.Largest()
	switch {
	case m.Certifies(m.Tolerance):
		return fmt.Sprintf("%s was reached, at a point that looks converged. Raise it to have that checked", limit)
	case floor > tolerance && m.Largest() < 3*floor:
		return fmt.Sprintf("%s was reached with the residuals at the noise floor, %.2g, above the tolerance of %.2g. "+
			"Raise Tolerance, or allow more samples: four times as many halve the floor", limit, floor, tolerance)
	case m.Violation > tolerance && m.InfeasibleStationarity < 1e-4*m.Violation*m.Violation:
		return fmt.Sprintf("%s was reached where the violation can hardly fall: %s. The problem may be infeasible", limit, r.violatedRows(m))
	}
	return fmt.Sprintf("%s was reached at a residual of %.2g, above the tolerance of %.2g. Raise it, or go on from X and Multipliers", limit, m.Largest(), tolerance)
}

// violatedRows names the most violated constraints.
func (r *Run) violatedRows(m *measurement) string {
	const shown = 5
	excess := func(i int) float64 { return math.Abs(penalty.Excess(i, r.oracle.Equalities, m.Values[i])) }
	var rows []int
	for i := range m.Values {
		if excess(i) > min(m.Tolerance.Violation, 1e-3*m.Violation) {
			rows = append(rows, i)
		}
	}
	slices.SortStableFunc(rows, func(i, j int) int { return cmp.Compare(excess(j), excess(i)) })
	var parts []string
	for _, i := range slices.Sorted(slices.Values(rows[:min(shown, len(rows))])) {
		parts = append(parts, fmt.Sprintf("row %d is violated by %.3g", i, excess(i)))
	}
	if len(rows) > shown {
		parts = append(parts, fmt.Sprintf("and %d more rows by less", len(rows)-shown))
	}
	return strings.Join(parts, ", ")
}
