// Package subproblem solves step (5) with the penalty's Gauss-Newton term kept
// inside it:
//
//	minimise over d:  vᵀd + dᵀBd/2 + h(x+d) + Ψ(c + Jd, λ),  x + d in X.
//
// A large penalty then no longer shortens the step. [Primal] takes a dense B
// on a box, and [Dual] any prox with a diagonal B and few constraints.
package subproblem

import "github.com/mlalm-go/mlalm/internal/solver/penalty"

// Model is the part of the subproblem that both solvers share.
type Model struct {
	Gradient []float64 // v
	Values   []float64 // c
	Rows     []float64 // J, row-major
	Term     *penalty.Term
	Units    []float64 // of the variables; nil for all 1
}

// Step is a subproblem's answer.
type Step struct {
	Move    []float64 // d
	Change  []float64 // Jd
	Weights []float64 // ∂Ψ/∂c at c + Jd: the step's multipliers
}

// NewStep returns a zero step for n variables and m constraints.
func NewStep(n, m int) Step {
	return Step{Move: make([]float64, n), Change: make([]float64, m), Weights: make([]float64, m)}
}
