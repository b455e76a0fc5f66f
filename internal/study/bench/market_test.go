//go:build peers

package bench

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/mlalm-go/mlalm"
)

// tail is the share of the worst outcomes that the CVaR averages.
const tail = 0.05

// market has normal yearly returns with one common factor, so that the CVaR of
// any weights has a closed form.
type market []asset

// asset returns mean + common·z₀ + own·z, for the market's z₀ and a z of its own.
type asset struct{ mean, common, own float64 }

// newMarket has means from 2% to 10%. The common risk tends to rise with the mean.
func newMarket(assets int) market {
	m, rng := make(market, assets), rand.New(rand.NewPCG(1, 1))
	for i, rank := range floats.Span(make([]float64, assets), 0, 1) {
		m[i] = asset{0.02 + 0.08*rank, 0.05 + 0.1*rank + 0.04*rng.Float64(), 0.05 + 0.2*rng.Float64()}
	}
	return m
}

// draw sets each asset's loss in one scenario.
func (m market) draw(losses []float64, rng *rand.Rand) {
	factor := rng.NormFloat64()
	for i, a := range m {
		losses[i] = -a.mean - a.common*factor - a.own*rng.NormFloat64()
	}
}

// problem minimises t + E(loss - t)⁺/tail over the weights and then t, from equal weights and t = 0.
func (m market) problem(b *testing.B) (p mlalm.Problem, x0 *mat.VecDense) {
	n := len(m)
	scenario := make([]float64, n)
	p, err := mlalm.NewProblem(mlalm.Functions{
		Variables: n + 1,
		Set:       mlalm.Product(mlalm.Block{Size: n, Set: mlalm.Simplex(1)}, mlalm.Block{Size: 1}),
		SampleValue: func(x []float64, rng *rand.Rand) float64 {
			m.draw(scenario, rng)
			return x[n] + max(floats.Dot(scenario, x[:n])-x[n], 0)/tail
		},
		SampleGradient: func(grad, x []float64, rng *rand.Rand) {
			m.draw(scenario, rng)
			if grad[n] = 1; floats.Dot(scenario, x[:n]) > x[n] {
				floats.ScaleTo(grad[:n], 1/tail, scenario)
				grad[n] -= 1 / tail
			}
		},
	})
	must(b, err)
	return p, mat.NewVecDense(n+1, append(m.equalWeights(), 0))
}

func (m market) equalWeights() []float64 {
	return slices.Repeat([]float64{1 / float64(len(m))}, len(m))
}

// cvar returns the true CVaR, k·deviation - mean for the normal's tail mean k, and its gradient.
func (m market) cvar(weights []float64) (value float64, grad []float64) {
	var mean, exposure, variance float64
	for i, a := range m {
		w := weights[i]
		mean, exposure, variance = mean+a.mean*w, exposure+a.common*w, variance+a.own*a.own*w*w
	}
	k, deviation := distuv.UnitNormal.Prob(distuv.UnitNormal.Quantile(tail))/tail, math.Sqrt(variance+exposure*exposure)
	for i, a := range m {
		grad = append(grad, k*(a.common*exposure+a.own*a.own*weights[i])/deviation-a.mean)
	}
	return k*deviation - mean, grad
}

// leastCVaR bounds the optimum from below, by mirror descent on the closed form. The CVaR is
// convex and homogeneous, so no weights get below the least entry of any of its gradients.
func (m market) leastCVaR() float64 {
	const accuracy = 1e-5
	for weights := m.equalWeights(); ; {
		value, grad := m.cvar(weights)
		if bound := floats.Min(grad); value-bound <= accuracy*math.Abs(value) {
			return bound
		}
		for i, g := range grad {
			weights[i] *= math.Exp(-g)
		}
		floats.Scale(1/floats.Sum(weights), weights)
	}
}
