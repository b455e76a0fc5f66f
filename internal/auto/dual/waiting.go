package dual

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/search"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/subproblem"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// These rules move λ only once x has little left to gain for the present
// multipliers, next to what updating them would change. That damps the
// oscillation which an update in every iteration can cause.

// inside weighs both gains in the merit function, of which the step has a model.
type inside struct{ *penalties }

// NewInside returns the rule for a step that keeps Ψ inside it.
func NewInside(s Scene, p Params) Rule { return inside{newPenalties(s, p)} }

func (r inside) gain() (sum float64) {
	for i, beta := range r.Penalties {
		shift := r.Plan.Weights[i] - r.Multipliers[i]
		sum += shift * shift / (2 * beta)
	}
	return sum
}

func (r inside) Update(reading *Reading) (bool, error) {
	gain := r.gain()
	if gain == 0 || !(reading.Idle || r.Plan.Predicted(&r.Term, r.State.Here.Values, 1)-r.Plan.Energy/2 <= r.CaughtUp*gain) {
		return false, nil
	}
	r.adopt(reading.Tolerance)
	return true, nil
}

// noisy is inside for dense rows that are estimates.
type noisy struct {
	inside
	pruner         *subproblem.Primal
	pruning        subproblem.Step
	slope, weighed []float64
}

// NewNoisy returns the rule for tracked rows.
func NewNoisy(s Scene, p Params) Rule {
	m := len(s.Penalties)
	return &noisy{inside{newPenalties(s, p)}, subproblem.NewPrimal(m, 0), subproblem.NewStep(m, 0), make([]float64, m), make([]float64, s.State.Oracle.N)}
}

func (r *noisy) Update(reading *Reading) (bool, error) {
	moved, err := r.inside.Update(reading)
	if moved {
		r.prune()
	}
	return moved, err
}

// prune removes the part of λ that cancels in Jᵀλ, but for the rows' errors.
// Where constraints repeat or clash, that part would grow without end and drive
// x along those errors. The move δ minimises |Jᵀδ|² + κ Σ P_i (λ_i + δ_i)².
func (r *noisy) prune() {
	const kappa = 5
	s, m, solver := r.State, len(r.Multipliers), r.pruner
	for i, lambda := range r.Multipliers {
		for j, entry := range s.Here.Rows[i*len(r.weighed):][:len(r.weighed)] {
			r.weighed[j] = entry * s.Units.Of(j) * s.Units.Of(j)
		}
		kernel.MatVec(solver.Hessian[i*m:][:m], s.Here.Rows, r.weighed)
		ridge := kappa * s.Constraints.RowError(i).ScaledVariance()
		solver.Hessian[i*m+i] += ridge
		r.slope[i] = ridge * lambda
		switch solver.Lower[i], solver.Upper[i] = math.Inf(-1), math.Inf(1); {
		case lambda == 0:
			solver.Lower[i], solver.Upper[i] = 0, 0
		case i >= r.Equalities:
			solver.Lower[i] = -lambda
		}
	}
	clear(r.pruning.Move)
	solver.Solve(&r.pruning, &subproblem.Model{Gradient: r.slope, Term: &penalty.Term{}})
	kernel.Axpy(r.Multipliers, 1, r.pruning.Move)
}

// outside weighs both gains in squared gradient, as no model tells x's own.
type outside struct{ *penalties }

// NewOutside returns the rule for the linearized step.
func NewOutside(s Scene, p Params) Rule { return outside{newPenalties(s, p)} }

func (r outside) rowGain(i int) float64 {
	shift := (r.Plan.Weights[i] - r.Multipliers[i]) * r.State.Norms[i]
	return shift * shift
}

func (r outside) gain() (sum float64) {
	for i, beta := range r.Penalties {
		// A penalty that had to be raised shows that the row pulls more weakly than its norm suggests.
		sum += r.rowGain(i) * min(1, r.base[i]/beta)
	}
	return sum
}

func (r outside) Update(reading *Reading) (bool, error) {
	const withinNoise = 10 // standard errors; this stands in for a small gradient, which noise never allows
	gain := r.gain()
	caughtUp := r.Plan.Energy/r.Plan.StepSize <= r.CaughtUp*gain ||
		(reading.Estimate.Stationarity < withinNoise*reading.Noise.Stationarity && r.relaxed(gain))
	if gain == 0 || !caughtUp {
		return false, nil
	}
	r.adopt(reading.Tolerance)
	return true, nil
}

// relaxed reports whether x has had time to follow the last update. Constraint
// i relaxes by ηβ_i|∇c_i|² in each iteration, and all of them by at most 1.
func (r outside) relaxed(gain float64) bool {
	var rate float64
	for i, norm := range r.State.Norms {
		rate += r.rowGain(i) * r.Plan.StepSize * r.Penalties[i] * norm * norm
	}
	return float64(r.waiting)*min(1, rate/gain) >= r.TimeConstants
}

// Adapt also softens the penalties while x, whose step size pays for them, cannot catch up.
func (r outside) Adapt(outcome *search.Outcome, reading *Reading) bool {
	const wait, behind, cut, softest = 100, 100, 0.5, 0.1
	changed := r.penalties.Adapt(outcome, reading)
	if r.waiting%wait != 0 || !(r.Plan.Energy/r.Plan.StepSize > behind*r.gain()) || reading.Estimate.Violation > r.violation {
		return changed
	}
	for i, base := range r.base {
		changed = (r.Penalties[i] > base*softest && r.scale(i, cut)) || changed
	}
	return changed
}
