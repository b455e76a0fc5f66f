package testproblem

import (
	"fmt"
	"math"

	"github.com/mlalm-go/mlalm"
	"gonum.org/v1/gonum/mat"
)

// Residuals are those of the paper's Definition 2, as [mlalm.Result] states them.
type Residuals struct{ Stationarity, Violation, Complementarity float64 }

// Max returns the largest residual, or NaN if any is NaN.
func (r Residuals) Max() float64 { return max(r.Stationarity, r.Violation, r.Complementarity) }

// KKT measures how far x and its multipliers are from a KKT point of p, for
// h = 0, the given box and the objective's exact gradient at x. A point outside
// the box or a negative multiplier of an inequality is an error.
func KKT(p mlalm.Problem, box Box, gradient, x, multipliers *mat.VecDense) (Residuals, error) {
	var r Residuals
	n, equalities, inequalities := p.Dims()
	lagrangian := mat.VecDenseCopyOf(gradient)
	if m := equalities + inequalities; m > 0 {
		values, jacobian := mat.NewVecDense(m, nil), mat.NewDense(m, n, nil)
		if err := p.Constraints(values, x); err != nil {
			return r, err
		}
		if err := p.Jacobian(jacobian, x); err != nil {
			return r, err
		}
		for i, value := range data(values) {
			multiplier := multipliers.AtVec(i)
			if multiplier != 0 {
				lagrangian.AddScaledVec(lagrangian, multiplier, jacobian.RowView(i))
			}
			r.Violation = math.Hypot(r.Violation, violation(value, i < equalities))
			if i < equalities {
				continue
			}
			if multiplier < 0 {
				return r, fmt.Errorf("the multiplier of inequality row %d is %v", i, multiplier)
			}
			r.Complementarity += multiplier * math.Abs(value)
		}
	}
	slopes := data(lagrangian)
	for i, lower := range box.Lower {
		value, upper := x.AtVec(i), box.Upper[i]
		if !(lower <= value && value <= upper) {
			return r, fmt.Errorf("x[%d] is %v, outside [%v, %v]", i, value, lower, upper)
		}
		// The normal cone absorbs a slope that pushes against a bound.
		if (value == lower && slopes[i] > 0) || (value == upper && slopes[i] < 0) {
			slopes[i] = 0
		}
	}
	r.Stationarity = lagrangian.Norm(2)
	return r, nil
}

// KKT is the function [KKT] for this problem, in the units that the solver sees.
func (p *Quadratic) KKT(x, multipliers *mat.VecDense) (Residuals, error) {
	gradient := mat.NewVecDense(x.Len(), nil)
	if _, err := p.FullGradient(gradient, x); err != nil {
		return Residuals{}, err
	}
	return KKT(p, p.Box, gradient, x, multipliers)
}

func violation(value float64, equality bool) float64 {
	if equality {
		return math.Abs(value)
	}
	return max(value, 0)
}
