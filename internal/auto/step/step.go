// Package step solves step (5) at the present point:
//
//	minimise over d:  vᵀd + dᵀBd/2 + h(x+d) + Ψ(c + Jd, λ),  x + d in X,
//
// with Ψ kept as it stands or, as in the paper, replaced by its gradient.
package step

import (
	"cmp"
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/units"
	"github.com/mlalm-go/mlalm/internal/numerics/subproblem"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// Solver is one form of the step.
type Solver interface {
	// Solve fills plan for these values of c, and for B plus damping in each
	// variable's unit. It may start from the plan's Weights.
	Solve(plan *Plan, values []float64, damping float64) error
}

// Setting is what every form reads.
type Setting struct {
	*estimate.State
	Term   *penalty.Term
	Bounds *Bounds
	// HWeight multiplies h. It is 0 while only feasibility counts.
	HWeight float64
}

// aim sets a plan's Target from its Move, which lies between below and above. A move onto a bound lands on it exactly.
func (s *Setting) aim(plan *Plan, below, above []float64) error {
	lower, upper := s.Bounds.Lower, s.Bounds.Upper
	for j, move := range plan.Move {
		switch move {
		case below[j]:
			plan.Target[j] = lower[j]
		case above[j]:
			plan.Target[j] = upper[j]
		default:
			plan.Target[j] = max(lower[j], min(s.Here.X[j]+move, upper[j]))
		}
	}
	if len(s.Domain.Sums) == 0 {
		return nil
	}
	return s.Domain.Enter(plan.Target)
}

// MeritRounding returns the size of the rounding error in a change of merit, for these weights.
func (s *Setting) MeritRounding(weights []float64) float64 {
	const roundings = 20
	sum := s.Strength * s.Units.Extent
	for i, w := range weights {
		if w != 0 {
			sum += math.Abs(w) * s.Constraints.Magnitude(i)
		}
	}
	return roundings * units.Epsilon * sum
}

// Plan is a step from the present point.
type Plan struct {
	subproblem.Step           // Change is nil if Ψ is not inside the step
	Target          []float64 // x + d, exactly inside the set
	Length          float64   // of d
	Energy          float64   // dᵀBd
	Slope           float64   // vᵀd + HChange; with Jᵀw in v if Ψ is not inside the step
	HChange         float64   // the change in h, or a bound on it
	StepSize        float64   // the typical η
	// Residual is a lower bound on the stationarity that came for free, or 0.
	Residual float64
	// Literal is set if Move is Target - x to the bit.
	Literal bool
}

// NewPlan returns a plan of no move, with Ψ inside it or not.
func NewPlan(n, m int, inside bool) *Plan {
	p := &Plan{Step: subproblem.NewStep(n, m), Target: make([]float64, n)}
	if !inside {
		p.Change = nil
	}
	return p
}

// Predicted returns the decrease in the merit function f + h + Ψ that the
// model, without B, promises for a fraction of the step.
func (p *Plan) Predicted(term *penalty.Term, values []float64, fraction float64) float64 {
	change := fraction * p.Slope
	for i, rate := range p.Change {
		change += term.Change(i, values[i], fraction*rate)
	}
	return -change
}

// Check returns the reason why a plan is not finite, if it is not.
func (p *Plan) Check() error {
	if p.Length < math.Inf(1) {
		return nil
	}
	return cmp.Or(oracle.CheckFinite("the result of Prox and Project", p.Target), estimate.ErrOverflow)
}

// Archive lists the state to store.
func (p *Plan) Archive(a *archive.Archive) {
	a.Section("plan", 1, func() {
		a.Floats("move", p.Move)
		a.Floats("change", p.Change)
		a.Floats("weights", p.Weights)
		a.Floats("target", p.Target)
		a.Several("figures", &p.Length, &p.Energy, &p.Slope, &p.HChange, &p.StepSize, &p.Residual)
		a.Bool("literal", &p.Literal)
	})
}
