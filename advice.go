package mlalm

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/mlalm-go/mlalm/internal/auto"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// advice says why the run ended and what to try next.
func (r *Run) advice(m *measurement) string {
	switch r.status {
	case Running:
		return "the run can go on"
	case Converged:
		return r.assurance(m)
	case IterationLimit:
		return r.shortfall(m, "MaxIterations")
	case SampleLimit:
		return r.shortfall(m, "MaxSamples")
	case TimeLimit:
		return r.shortfall(m, "MaxDuration")
	case Stopped:
		return "the observer ended the run; a checkpoint or a warm start can take it further"
	case Stalled:
		return r.stall(m)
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

// assurance says what a converged point was found to be.
func (r *Run) assurance(m *measurement) string {
	_, streaming := r.method.Ending()
	switch {
	case streaming && r.opts.Tolerance == 0:
		return fmt.Sprintf("on fresh samples, about %.2g of the objective is left to gain nearby, and the constraints hold", m.Gap)
	case m.Margin != (certify.Residuals{}):
		return "the residuals are within the tolerance, with 99% confidence"
	case m.Tolerance.Largest() > cmp.Or(r.opts.Tolerance, auto.ExactTolerance):
		return "the residuals are at the limit of rounding, and negligible at the problem's own scale"
	}
	return "the residuals are within the tolerance"
}

// stall advises on a run whose steps gain nothing more.
func (r *Run) stall(m *measurement) string {
	switch {
	case r.method.Standing().Rough:
		return "further steps gain too little to be worth their cost. The functions are not smooth, or are a network's, " +
			"so the residuals need not be small at the answer, and it cannot be certified"
	case m.Certifies(m.Tolerance):
		return "no step makes progress. The residuals are within the tolerance, but not small at the problem's own scale: " +
			"it may be flat or degenerate here, or a derivative wrong (see CheckDerivatives)"
	}
	return fmt.Sprintf("no step makes progress, and %s. If that is rounding error, raise Tolerance or leave it unset; "+
		"otherwise the functions may not be smooth, a constraint may be degenerate, or a derivative wrong (see CheckDerivatives)", worstResidual(m))
}

// shortfall advises on a run that a limit has ended.
func (r *Run) shortfall(m *measurement, limit string) string {
	const hardly = 1e-4 // the slope of the violation's square, per square
	tolerance, floor, standing := m.Tolerance.Largest(), m.Margin.Largest(), r.method.Standing()
	_, streaming := r.method.Ending()
	switch {
	case m.Violation > tolerance+m.Margin.Violation && m.InfeasibleStationarity < hardly*m.Violation*m.Violation:
		return fmt.Sprintf("%s was reached where the violation can hardly fall: %s. The problem may be infeasible", limit, r.violatedRows(m))
	case r.opts.Tolerance == 0 && standing.GapTolerance > 0:
		return fmt.Sprintf("%s was reached before the answer could be certified; the last check found up to %.2g left to gain. "+
			"Raise it, or go on from X and Multipliers", limit, standing.Gap)
	case r.opts.Tolerance == 0 && (streaming || standing.Rough):
		return limit + " was reached, and X is the best estimate so far. Raise it, or go on from X and Multipliers"
	case m.Certifies(m.Tolerance):
		return limit + " was reached, at a point that looks converged. Raise it to have that checked"
	case floor > tolerance && m.Largest() < 3*floor:
		return fmt.Sprintf("%s was reached with the residuals at the noise floor, %s. "+
			"Raise Tolerance, or allow more samples: four times as many halve the floor", limit, above(floor, tolerance))
	}
	return fmt.Sprintf("%s was reached, and %s. Raise it, or go on from X and Multipliers", limit, worstResidual(m))
}

// worstResidual names the residual that is farthest above its tolerance, with its margin.
func worstResidual(m *measurement) string {
	bound := m.Plus(1, m.Margin)
	name, value, tolerance := "stationarity", bound.Stationarity, m.Tolerance.Stationarity
	if bound.Violation*tolerance > value*m.Tolerance.Violation {
		name, value, tolerance = "violation", bound.Violation, m.Tolerance.Violation
	}
	if bound.Complementarity*tolerance > value*m.Tolerance.Complementarity {
		name, value, tolerance = "complementarity", bound.Complementarity, m.Tolerance.Complementarity
	}
	if m.Margin != (certify.Residuals{}) {
		return fmt.Sprintf("the %s may be as high as %s", name, above(value, tolerance))
	}
	return fmt.Sprintf("the %s is %s", name, above(value, tolerance))
}

// above prints a value beside a lower tolerance, with digits enough to tell them apart.
func above(value, tolerance float64) string {
	const most = 17
	digits := 2
	for digits < most && fmt.Sprintf("%.*g", digits, value) == fmt.Sprintf("%.*g", digits, tolerance) {
		digits++
	}
	return fmt.Sprintf("%.*g, above the tolerance of %.*g", digits, value, digits, tolerance)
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
