package testproblem

import (
	"math"

	"github.com/mlalm-go/mlalm"
	"gonum.org/v1/gonum/mat"
)

// Smooth returns a function's value and gradient at x.
type Smooth func(x []float64) (value float64, gradient []float64)

// Classic is a small problem with a known local solution, as a plain
// [mlalm.Problem]. Goroutines may share one.
type Classic struct {
	Box
	Name                     string
	F                        Smooth
	Equalities, Inequalities []Smooth
	Start, Solution          []float64
	Multipliers              []float64 // at Solution, the equalities' first
	Optimum                  float64
	// Noise is the deviation of a normal error in each entry of a sample gradient.
	Noise float64
}

// Dims implements [mlalm.Problem].
func (p Classic) Dims() (variables, equalities, inequalities int) {
	return len(p.Start), len(p.Equalities), len(p.Inequalities)
}

// Gradient implements [mlalm.Problem]. One draw stands for the batch's mean error.
func (p Classic) Gradient(dst, x *mat.VecDense, batch mlalm.Batch) error {
	_, gradient := p.F(data(x))
	for i, slope := range gradient {
		if p.Noise > 0 {
			slope += p.Noise / math.Sqrt(float64(batch.Size)) * batch.Rand.NormFloat64()
		}
		dst.SetVec(i, slope)
	}
	return nil
}

// Constraints implements [mlalm.Problem].
func (p Classic) Constraints(dst, x *mat.VecDense) error {
	for i := range dst.Len() {
		value, _ := p.row(i)(data(x))
		dst.SetVec(i, value)
	}
	return nil
}

// Jacobian implements [mlalm.Problem].
func (p Classic) Jacobian(dst *mat.Dense, x *mat.VecDense) error {
	for i := range len(p.Equalities) + len(p.Inequalities) {
		_, gradient := p.row(i)(data(x))
		dst.SetRow(i, gradient)
	}
	return nil
}

// X0 returns the standard start as a new vector.
func (p Classic) X0() *mat.VecDense {
	return mat.VecDenseCopyOf(mat.NewVecDense(len(p.Start), p.Start))
}

// Value returns the objective.
func (p Classic) Value(x *mat.VecDense) float64 {
	value, _ := p.F(data(x))
	return value
}

// KKT is the function [KKT] for this problem, without noise.
func (p Classic) KKT(x, multipliers *mat.VecDense) (Residuals, error) {
	_, gradient := p.F(data(x))
	return KKT(p, p.Box, mat.NewVecDense(len(gradient), gradient), x, multipliers)
}

func (p Classic) row(i int) Smooth {
	if i < len(p.Equalities) {
		return p.Equalities[i]
	}
	return p.Inequalities[i-len(p.Equalities)]
}
