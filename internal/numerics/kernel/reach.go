package kernel

import "math"

// Reach is one step in a metric that is learnt from the gradient's size. For each variable:
//
//	m += Rate·(g - m),  v += SquareRate·(g² - v),  x -= Step·reach·m/√v.
type Reach struct {
	X, Momentum, Squares, Gradient []float64
	Reach                          []float64 // nil for all 1
	Rate, SquareRate, Step         float64
	Workers                        int // that may share the work; the bits do not depend on them
}

// ReachTiny is added to v, so that a variable whose gradient is always 0 stays where it is.
const ReachTiny = 1e-300

// ReachStep takes the step and returns |m|², unless the gradient or its square
// is not finite: then the result is not finite either, and X, Momentum and Squares hold anything.
func ReachStep(r *Reach) (squares float64) {
	m, v, g := r.Momentum[:len(r.X)], r.Squares[:len(r.X)], r.Gradient[:len(r.X)]
	for j := range r.X {
		m[j] += r.Rate * (g[j] - m[j])
		v[j] += r.SquareRate * (g[j]*g[j] - v[j])
		step := r.Step * m[j] / math.Sqrt(v[j]+ReachTiny)
		if r.Reach != nil {
			step *= r.Reach[j]
		}
		r.X[j] -= step
		squares += m[j] * m[j]
	}
	return squares
}
