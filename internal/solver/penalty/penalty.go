// Package penalty holds the formulas of the augmented Lagrangian's penalty
//
//	Ψ(c, λ) = Σ (w_i² - λ_i²) / (2β_i),  w_i = λ_i + β_i c_i,
//
// where w_i is clipped at 0 for an inequality, and the residuals that depend
// on c and λ alone. Equalities come first in every slice.
package penalty

import "math"

// Weight returns ∂Ψ/∂c_i, the coefficient of ∇c_i in equation (3).
func Weight(multiplier, penalty, value float64, inequality bool) float64 {
	w := multiplier + penalty*value
	if inequality && w < 0 {
		return 0
	}
	return w
}

// Term is Ψ with its multipliers fixed, and one penalty per constraint.
type Term struct {
	Equalities  int
	Multipliers []float64
	Penalties   []float64
}

// Weight returns the weight of constraint i when it has the given value.
func (p *Term) Weight(i int, value float64) float64 {
	return Weight(p.Multipliers[i], p.Penalties[i], value, i >= p.Equalities)
}

// Weights sets dst to the weights at the given constraint values.
func (p *Term) Weights(dst, values []float64) {
	for i, c := range values {
		dst[i] = p.Weight(i, c)
	}
}

// Active reports whether Ψ curves in constraint i, given its weight.
func (p *Term) Active(i int, weight float64) bool { return i < p.Equalities || weight > 0 }

// Change returns the change in Ψ as constraint i moves from value by delta,
// without the cancellation of subtracting two values of Ψ.
func (p *Term) Change(i int, value, delta float64) float64 {
	before, after := p.Weight(i, value), p.Weight(i, value+delta)
	if p.Active(i, before) && p.Active(i, after) {
		return delta * (before + after) / 2
	}
	return (after - before) * (after + before) / (2 * p.Penalties[i])
}

// Excess returns the violated part of constraint i's value.
func Excess(i, equalities int, value float64) float64 {
	if i >= equalities && value < 0 {
		return 0
	}
	return value
}

// Residuals returns the violation |(c_E, [c_I]₊)| and the complementarity
// Σ λ_i |c_i| over the inequalities.
func Residuals(values, multipliers []float64, equalities int) (violation, complementarity float64) {
	for i, c := range values {
		excess := Excess(i, equalities, c)
		violation += excess * excess
		if i >= equalities {
			complementarity += multipliers[i] * math.Abs(c)
		}
	}
	return math.Sqrt(violation), complementarity
}
