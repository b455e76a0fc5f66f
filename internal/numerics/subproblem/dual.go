package subproblem

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// Prox sets target to x + d, where d minimises forceᵀd + dᵀBd/2 + h over the
// set, and returns dᵀBd.
type Prox func(target, move, force []float64) float64

// Dual solves the subproblem in its multipliers w, which takes only the prox:
// d(w) is the proximal step along v + Jᵀw, and the concave dual has gradient
// c + J·d(w) - (w - λ)/β. Its Hessian comes from differences of the prox.
type Dual struct {
	// Interrupt, unless it is nil, is asked before each round, and ends a solve by an error.
	Interrupt func() error

	prox                 Prox
	force, shifted       []float64
	target, move, change []float64
	slope, start         []float64
	newton               *Primal
	direction            Step
	plain                Model
}

// NewDual returns a solver for n variables and m constraints.
func NewDual(n, m int, prox Prox) *Dual {
	vector := func(length int) []float64 { return make([]float64, length) }
	return &Dual{
		prox: prox, force: vector(n), shifted: vector(n), target: vector(n), move: vector(n),
		change: vector(m), slope: vector(m), start: vector(m),
		newton: NewPrimal(m, 0), direction: NewStep(m, 0), plain: Model{Term: &penalty.Term{}},
	}
}

// Solve starts from step.Weights, fills step and target, and returns dᵀBd.
// A change of nudge in the force, in norm, must move x by more than rounding
// and by much less than its size.
func (d *Dual) Solve(step *Step, target []float64, model *Model, nudge float64) float64 {
	energy := d.evaluate(step, target, model)
	gap, previous := d.gap(step, model), math.Inf(1)
	for round := 0; round < 30 && gap > 1e-5*energy && (d.Interrupt == nil || d.Interrupt() == nil); round++ {
		if gap > 1e-2*previous || round == 0 { // fast progress keeps the old Hessian
			d.differentiate(step, model, nudge)
		}
		for i, w := range step.Weights {
			d.newton.Lower[i], d.newton.Upper[i] = math.Inf(-1), math.Inf(1)
			if i >= model.Term.Equalities {
				d.newton.Lower[i] = -w
			}
		}
		clear(d.direction.Move)
		d.plain.Gradient = d.slope
		d.newton.Solve(&d.direction, &d.plain)
		ascent := -dot(d.slope, d.direction.Move)
		if !(ascent > 0) {
			break
		}
		energy = d.search(step, target, model, ascent)
		previous, gap = gap, d.gap(step, model)
		if gap > previous/2 && ascent < 1e-8*energy {
			break // rounding has the last word
		}
	}
	return energy
}

// evaluate takes the proximal step for step.Weights, and sets slope to the
// gradient of the negated dual.
func (d *Dual) evaluate(step *Step, target []float64, model *Model) float64 {
	kernel.AddMatTVecTo(d.force, model.Gradient, model.Rows, step.Weights)
	energy := d.prox(target, step.Move, d.force)
	kernel.MatVec(step.Change, model.Rows, step.Move)
	for i, w := range step.Weights {
		d.slope[i] = (w-model.Term.Multipliers[i])/model.Term.Penalties[i] - model.Values[i] - step.Change[i]
	}
	return energy
}

// gap is twice the duality gap, up to the clipping of weights.
func (d *Dual) gap(step *Step, model *Model) (sum float64) {
	for i, w := range step.Weights {
		miss := w - model.Term.Weight(i, model.Values[i]+step.Change[i])
		sum += math.Abs(miss * d.slope[i])
	}
	return sum
}

// differentiate sets the Hessian of the negated dual at the last evaluation.
func (d *Dual) differentiate(step *Step, model *Model, nudge float64) {
	m, n, hessian := len(d.slope), len(d.force), d.newton.Hessian
	for i := range m {
		row, line := model.Rows[i*n:(i+1)*n], hessian[i*m:(i+1)*m]
		clear(line)
		if norm := math.Sqrt(kernel.ScaledSquares(row, model.Units)); norm > 0 {
			kernel.AxpyTo(d.shifted, d.force, nudge/norm, row)
			d.prox(d.target, d.move, d.shifted)
			kernel.Axpy(d.move, -1, step.Move)
			kernel.MatVec(d.change, model.Rows, d.move)
			kernel.ScaleTo(line, -norm/nudge, d.change)
		}
	}
	// A difference across a kink is not symmetric. Adding the asymmetry to the
	// diagonal keeps the matrix definite.
	for i := range m {
		d.change[i] = 1/model.Term.Penalties[i] + 1e-7*math.Abs(hessian[i*m+i])
	}
	for i := range m {
		hessian[i*m+i] = max(hessian[i*m+i], 0)
		for j := range i {
			below, above := hessian[i*m+j], hessian[j*m+i]
			limit := math.Sqrt(hessian[i*m+i] * hessian[j*m+j])
			entry := max(-limit, min((below+above)/2, limit))
			hessian[i*m+j], hessian[j*m+i] = entry, entry
			if limit > 0 {
				doubt := math.Abs(below-above) / (2 * limit)
				d.change[i] += min(doubt, 1) * hessian[i*m+i]
				d.change[j] += min(doubt, 1) * hessian[j*m+j]
			}
		}
	}
	for i, extra := range d.change {
		hessian[i*m+i] += extra
	}
}

// search moves the weights along the direction to near the dual's maximum on
// that segment. The derivative is monotone, so it brackets a root.
func (d *Dual) search(step *Step, target []float64, model *Model, ascent float64) (energy float64) {
	copy(d.start, step.Weights)
	low, high, atLow, atHigh := 0.0, 1.0, -ascent, 0.0
	length := 1.0
	for round := range 60 {
		kernel.AxpyTo(step.Weights, d.start, length, d.direction.Move)
		energy = d.evaluate(step, target, model)
		derivative := dot(d.slope, d.direction.Move)
		if !(math.Abs(derivative) > 0.1*ascent) || (derivative < 0 && round == 0) || high-low < 1e-3*high {
			break
		}
		if derivative < 0 {
			low, atLow = length, derivative
		} else {
			high, atHigh = length, derivative
		}
		if length = low + (high-low)*atLow/(atLow-atHigh); round%2 == 1 {
			length = max(math.Sqrt(low*high), high/16) // a kink may lie orders of magnitude away
		}
	}
	return energy
}
