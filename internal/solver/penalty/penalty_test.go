package penalty

import (
	"math"
	"math/rand/v2"
	"testing"
)

// psi is the penalty in its textbook form.
func psi(lambda, beta, c float64, inequality bool) float64 {
	if inequality && beta*c+lambda < 0 {
		return -lambda * lambda / (2 * beta)
	}
	return lambda*c + beta*c*c/2
}

func TestWeightAndChangeFollowPsi(t *testing.T) {
	const h = 1e-6
	rng := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		p := Term{Equalities: 1, Multipliers: []float64{rng.NormFloat64(), rng.Float64()}, Penalties: []float64{0.1 + rng.Float64(), 0.1 + rng.Float64()}}
		values, weights := []float64{2 * rng.NormFloat64(), 2 * rng.NormFloat64()}, make([]float64, 2)
		p.Weights(weights, values)
		for i, c := range values {
			at := func(c float64) float64 { return psi(p.Multipliers[i], p.Penalties[i], c, i == 1) }
			slope, delta := (at(c+h)-at(c-h))/(2*h), 3*rng.NormFloat64()
			if math.Abs(weights[i]-slope) > h || p.Active(i, weights[i]) != (slope != 0) {
				t.Fatalf("%+v: row %d has the weight %v at %v, want %v", p, i, weights[i], c, slope)
			}
			if got, want := p.Change(i, c, delta), at(c+delta)-at(c); math.Abs(got-want) > 1e-12 {
				t.Fatalf("%+v: row %d changes by %v from %v over %v, want %v", p, i, got, c, delta, want)
			}
		}
	}
}

func TestChangeDoesNotCancel(t *testing.T) {
	p := Term{Multipliers: []float64{1e8}, Penalties: []float64{1}}
	if got := p.Change(0, 0, 1e-20); math.Abs(got/1e-12-1) > 1e-12 {
		t.Errorf("got %v, want 1e-12", got)
	}
}

func TestResiduals(t *testing.T) {
	if violation, complementarity := Residuals([]float64{-3, 4, -12}, []float64{7, 0.5, 2}, 1); violation != 5 || complementarity != 26 {
		t.Errorf("got %v and %v, want 5 and 26", violation, complementarity)
	}
}
