package scoreboard

import (
	"cmp"
	"fmt"
	"math"
	"runtime"
	"strings"
	"time"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/numerics/parallel"
	"gonum.org/v1/gonum/mat"
)

// The only options that the scoreboard sets, beside the seed.
const (
	maxIterations = 100_000
	tolerance     = 1e-7
	// Sampled constraints get the default batch size and tolerance.
	maxSampledIterations = 5000
)

// From this many variables on, a problem comes with its sparse Jacobian.
const largeProblem = 200

// Solve is the solver under test.
type Solve func(p mlalm.Problem, options mlalm.Options, x0 mat.Vector) (*mlalm.Result, error)

// Row is the outcome of one problem.
type Row struct {
	Name       string
	Status     mlalm.Status
	Iterations int
	Samples    int64
	Gap        float64 // (objective - optimum)/max(1, |optimum|)
	Violation  float64 // the largest, in the original units
	KKT        float64 // the largest residual, in the units that the solver saw
	Duration   time.Duration
	Passed     bool
	// FalseConverged is set if the status is Converged but KKT is above the tolerance.
	FalseConverged bool
	// Late is set if the run outlasted MaxDuration by more than a fifth and 0.2 s.
	Late bool
	// Err is the solver's error, or its breach of the Problem contract.
	Err error
}

// Run solves the entries, as many at once as there are cores.
func Run(entries []Entry, v Variation, solve Solve) []Row {
	rows := make([]Row, len(entries))
	parallel.NewLoop(func(_, i int) { rows[i] = score(entries[i], v, solve) }).Run(runtime.GOMAXPROCS(0), len(entries))
	return rows
}

func score(entry Entry, v Variation, solve Solve) Row {
	row := Row{Name: entry.Name, Status: mlalm.Failed, Gap: math.NaN(), Violation: math.NaN(), KKT: math.NaN()}
	p, err := NewProblem(entry, v)
	if err != nil {
		row.Err = err
		return row
	}
	posed, options := mlalm.Problem(p), mlalm.Options{MaxIterations: maxIterations, BatchSize: 1, Tolerance: tolerance, Seed: v.Seed}
	if v.ConstraintNoise > 0 {
		options = mlalm.Options{MaxIterations: maxSampledIterations, Seed: v.Seed}
		if rows := len(p.rowScales); rows > 0 {
			posed = sampled{p, v.ConstraintNoise, mat.NewDense(rows, len(p.units), nil)}
		}
	} else if v.Hessian || len(p.units) >= largeProblem {
		posed = p.Sparse(v.Hessian)
	}
	options.MaxDuration = v.MaxDuration
	began := time.Now()
	result, err := solve(posed, options, p.Start)
	row.Duration, row.Samples, row.Err = time.Since(began), p.Samples, err
	row.Late = v.MaxDuration > 0 && row.Duration > v.MaxDuration+v.MaxDuration/5+200*time.Millisecond
	if result == nil {
		return row
	}
	row.Status, row.Iterations = result.Status, result.Iterations

	objective, violation := p.Measure(result.X)
	row.Gap, row.Violation = (objective-*entry.Optimum)/max(1, math.Abs(*entry.Optimum)), violation
	if residuals, err := p.KKT(result.X, result.Multipliers); err != nil {
		row.Err = err
	} else {
		row.KKT = residuals.Max()
	}
	const rounding = 1.001 // the check sums in another order than the solver
	row.FalseConverged = row.Status == mlalm.Converged && !(row.KKT <= cmp.Or(options.Tolerance, result.Tolerance)*rounding)
	switch {
	case v.ConstraintNoise > 0:
		row.Passed = row.Gap <= 1e-2 && row.Violation <= 1e-2
	case v.Noise > 0 || v.RelativeNoise > 0:
		row.Passed = row.Gap <= 1e-3 && row.Violation <= 1e-4 && row.Samples <= 300_000
	default:
		row.Passed = row.Gap <= 1e-4 && row.Violation <= 1e-6
	}
	row.Passed = row.Passed && p.Fault == nil
	return row
}

// Table formats one line for each row, then the totals.
func Table(rows []Row) string {
	var b strings.Builder
	fmt.Fprintf(&b, "%-10s %-14s %10s %9s %9s %9s %9s %7s  %s\n",
		"problem", "status", "iterations", "samples", "gap", "violation", "KKT", "seconds", "verdict")
	var failed []string
	var converged, falsely, wrong, late, iterations int
	for _, row := range rows {
		verdict := "pass"
		if !row.Passed {
			verdict = "FAIL"
			failed = append(failed, row.Name)
		}
		if row.FalseConverged {
			verdict += ", FALSE CONVERGED"
			falsely++
		}
		if row.Status == mlalm.Infeasible || row.Status == mlalm.Unbounded {
			verdict += ", WRONG" // every entry has an optimum
			wrong++
		}
		if row.Late {
			verdict += ", LATE"
			late++
		}
		if row.Err != nil {
			verdict += ": " + row.Err.Error()
		}
		if row.Status == mlalm.Converged {
			converged++
		}
		iterations += row.Iterations
		fmt.Fprintf(&b, "%-10s %-14v %10d %9d %9.1e %9.1e %9.1e %7.2f  %s\n", row.Name, row.Status,
			row.Iterations, row.Samples, row.Gap, row.Violation, row.KKT, row.Duration.Seconds(), verdict)
	}
	fmt.Fprintf(&b, "\n%d of %d pass; %d Converged, %d of them falsely; %d iterations\n",
		len(rows)-len(failed), len(rows), converged, falsely, iterations)
	if wrong+late > 0 {
		fmt.Fprintf(&b, "%d called infeasible or unbounded; %d late\n", wrong, late)
	}
	if len(failed) > 0 {
		fmt.Fprintf(&b, "failed: %s\n", strings.Join(failed, ","))
	}
	return b.String()
}
