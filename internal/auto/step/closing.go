package step

import (
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/subproblem"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// Projection is step (5) with no objective and a huge penalty: the shortest move
// onto linearized constraints, in a diagonal metric.
type Projection struct {
	Domain     *domain.Domain
	Equalities int
	// Compliance is the inverse of the metric. It must have been through Pool and Round.
	Compliance []float64
}

// Move sets move to the proximal step from x along force, with h, in the metric.
func (p *Projection) Move(move, x, force []float64) {
	p.prox(move, x, force, 1)
	kernel.Axpy(move, -1, x)
}

func (p *Projection) prox(target, x, force []float64, hWeight float64) {
	for j, f := range force {
		target[j] = x[j] - p.Compliance[j]*f
	}
	p.Domain.StepEach(target, p.Compliance, p.Domain.Lower, p.Domain.Upper, hWeight)
}

// Onto returns the point nearest to x that meets c + J·d, for a row-major J.
func (p *Projection) Onto(x, values, rows []float64) []float64 {
	const stiffness, nudge = 1e8, 1e-3
	n, m := len(x), len(values)
	units, target := make([]float64, n), slices.Clone(x)
	for j, compliance := range p.Compliance {
		units[j] = math.Sqrt(compliance)
	}
	term := &penalty.Term{Equalities: p.Equalities, Multipliers: make([]float64, m), Penalties: make([]float64, m)}
	var distance float64
	for i, c := range values {
		term.Penalties[i] = 1
		if squares := kernel.ScaledSquares(rows[i*n:][:n], units); squares > 0 {
			term.Penalties[i], distance = stiffness/squares, max(distance, math.Abs(penalty.Excess(i, p.Equalities, c))/math.Sqrt(squares))
		}
	}
	if !(distance > 0 && distance < math.Inf(1)) {
		return target
	}
	solver := subproblem.NewDual(n, m, func(target, move, force []float64) (energy float64) {
		p.prox(target, x, force, 0)
		kernel.AxpyTo(move, target, -1, x)
		for j, d := range move {
			energy += d * d / p.Compliance[j]
		}
		return energy
	})
	step := subproblem.NewStep(n, m)
	solver.Solve(&step, target, &subproblem.Model{Gradient: make([]float64, n), Values: values, Rows: rows, Term: term, Units: units}, nudge*distance)
	return target
}
