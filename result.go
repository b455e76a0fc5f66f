package mlalm

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/auto"
)

// Result is the outcome of a run. The caller owns it: no later run changes it.
//
// Its residuals are those of the paper's Definitions 1 and 2, in the problem's
// own units, and are measured at X. One that could not be measured is NaN.
type Result struct {
	// X is the answer or, after an error, the last good point. It lies in the
	// set. Multipliers is λ in the Lagrangian f + h + λ·c, by equation (19);
	// it has length 0 without constraints.
	X, Multipliers *mat.VecDense
	Status         Status
	Iterations     int

	// Message says why the run ended and what to try next.
	Message string
	// Objective is f + h, a sample mean under noise. It needs a Valuer or a FiniteSum.
	// ObjectiveError is its standard error, and 0 if it was not sampled.
	Objective, ObjectiveError float64
	// Gap estimates how much of the objective is left to gain near X. It comes
	// from the default test of convergence, and is NaN if X has not taken that.
	Gap float64
	// Constraints is c(X). It has length 0 if there are none, or if they are
	// sampled and could not be measured. ConstraintErrors holds their standard
	// errors, and has length 0 unless they were sampled.
	Constraints, ConstraintErrors *mat.VecDense
	// Stationarity is the distance from ∇f + ∂h + Jᵀλ to the negated normal cone of the set.
	Stationarity float64
	// Violation is the Euclidean norm of the equalities and the positive parts of the inequalities.
	Violation float64
	// Complementarity is the sum of λ_i |c_i| over the inequalities.
	Complementarity float64
	// InfeasibleStationarity is the stationarity of Violation²/2 alone. Where it
	// is small and Violation is not, no nearby point is more feasible.
	InfeasibleStationarity float64
	// Tolerances holds each bound that was applied, and Tolerance the largest of those on the residuals.
	Tolerances Tolerances
	Tolerance  float64
	// NoiseFloor is the sampling error in the residuals: each true residual is
	// at most the reported one plus NoiseFloor, with 99% confidence over all of
	// a run's checks together. It is 0 when nothing was sampled. It cannot
	// allow for an event too rare to have appeared among the samples.
	NoiseFloor float64
	// Evaluations counts the calls of the problem.
	Evaluations Evaluations
	// Scales is what the automatic mode learned, for Options.InitialScales. It
	// is nil under a Schedule.
	Scales *Scales
}

// Tolerances are the bounds that a [Result] was held to, in the problem's own units.
//
// With Options.Tolerance set, the first three equal it. By default they are 1e-6,
// unless rounding has kept the residuals from that. Under noise, the default
// test bounds the gap and each constraint instead: they are then the upper
// confidence bounds that the residuals reached.
type Tolerances struct {
	Stationarity, Violation, Complementarity float64
	// Gap bounds Result.Gap, and is NaN if that is.
	Gap float64
}

// Evaluations counts one process's calls of a problem.
type Evaluations struct {
	Samples       int64 // sample gradients; a full gradient counts as its Terms
	Gradients     int64 // batch gradients
	FullGradients int64 // exact gradients of a FiniteSum
	Constraints   int64 // constraint vectors, sampled or exact
	Jacobians     int64 // Jacobians and products with one, sampled or exact
	// ConstraintSamples counts the samples behind sampled constraints and their products.
	ConstraintSamples int64
	// Probes counts the calls of value functions that stood in for missing derivatives.
	Probes int64
}

// Scales holds the step size, penalties and metric that the automatic mode
// learned about one problem. It suits any problem of the same dimensions.
type Scales struct {
	learned *auto.Scales
}

func (s *Scales) internal() *auto.Scales {
	if s == nil {
		return nil
	}
	return s.learned
}

// Status says why a run ended.
type Status int

// The statuses. Those from Infeasible on come with an error.
const (
	Running        Status = iota // the run has not ended
	Converged                    // a check has borne out the Tolerances
	IterationLimit               // Options.MaxIterations was reached
	SampleLimit                  // Options.MaxSamples was reached
	TimeLimit                    // Options.MaxDuration was reached
	Stopped                      // the observer ended the run
	Stalled                      // no step makes progress, and the tolerance is not met
	Infeasible                   // the violation is at a positive local minimum: ErrInfeasible
	Unbounded                    // the objective falls without limit: ErrUnbounded
	Diverged                     // the iterates blew up: ErrDiverged
	Canceled                     // the context ended: its error
	Failed                       // a callback or schedule went wrong: ErrFailed and the cause
)

var statusNames = [...]string{
	"Running", "Converged", "IterationLimit", "SampleLimit", "TimeLimit", "Stopped", "Stalled",
	"Infeasible", "Unbounded", "Diverged", "Canceled", "Failed",
}

// String returns the name of the status's constant.
func (s Status) String() string {
	if s < 0 || int(s) >= len(statusNames) {
		return fmt.Sprintf("Status(%d)", int(s))
	}
	return statusNames[s]
}

// The errors that come with a [Result], for [errors.Is].
var (
	ErrInfeasible = errors.New("mlalm: infeasible")
	ErrUnbounded  = errors.New("mlalm: unbounded")
	ErrDiverged   = errors.New("mlalm: diverged")
	ErrFailed     = errors.New("mlalm: failed")
)

// String returns a report of a few lines.
func (r *Result) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%v after %d iterations: %s\n", r.Status, r.Iterations, r.Message)
	switch {
	case r.ObjectiveError > 0:
		fmt.Fprintf(&b, "  objective        %.6g ± %.2g\n", r.Objective, r.ObjectiveError)
	case !math.IsNaN(r.Objective):
		fmt.Fprintf(&b, "  objective        %.8g\n", r.Objective)
	}
	if r.Gap > 0 {
		fmt.Fprintf(&b, "  gap              %.3g (its tolerance %.3g)\n", r.Gap, r.Tolerances.Gap)
	}
	fmt.Fprintf(&b, "  x                %s\n", abridge(r.X))
	if r.Multipliers != nil && r.Multipliers.Len() > 0 {
		fmt.Fprintf(&b, "  multipliers      %s\n", abridge(r.Multipliers))
		fmt.Fprintf(&b, "  violation        %.3g (its stationarity %.3g)\n", r.Violation, r.InfeasibleStationarity)
		fmt.Fprintf(&b, "  complementarity  %.3g\n", r.Complementarity)
	}
	fmt.Fprintf(&b, "  stationarity     %.3g\n", r.Stationarity)
	fmt.Fprintf(&b, "  tolerance        %.3g\n", r.Tolerance)
	if r.NoiseFloor > 0 {
		fmt.Fprintf(&b, "  noise floor      %.3g\n", r.NoiseFloor)
	}
	e := r.Evaluations
	fmt.Fprintf(&b, "  evaluations      %d samples in %d batch and %d full gradients, %d constraint vectors, %d Jacobians",
		e.Samples, e.Gradients, e.FullGradients, e.Constraints, e.Jacobians)
	if e.ConstraintSamples > 0 {
		fmt.Fprintf(&b, ", %d constraint samples", e.ConstraintSamples)
	}
	if e.Probes > 0 {
		fmt.Fprintf(&b, ", %d values in place of derivatives", e.Probes)
	}
	return b.String()
}

// abridge formats the first entries of v.
func abridge(v *mat.VecDense) string {
	const shown = 8
	if v == nil {
		return "[]"
	}
	var parts []string
	for i := range min(v.Len(), shown) {
		parts = append(parts, fmt.Sprintf("%.6g", v.AtVec(i)))
	}
	if v.Len() > shown {
		parts = append(parts, fmt.Sprintf("and %d more", v.Len()-shown))
	}
	return "[" + strings.Join(parts, " ") + "]"
}
