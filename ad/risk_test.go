package ad_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/ad"
)

// meanLagrangian averages the fused pass over many small batches, as a run does.
func meanLagrangian(t *testing.T, p mlalm.Problem, x *mat.VecDense, weight float64, w *mat.VecDense) (grad, values *mat.VecDense) {
	const batches, size = 4000, 16
	grad, values = zeros(x.Len()), zeros(w.Len())
	for id := range uint64(batches) {
		g, c := zeros(x.Len()), zeros(w.Len())
		must(t, p.(mlalm.LagrangianSampler).SampleLagrangian(g, c, x, weight, w, batch(id, size)))
		grad.AddScaledVec(grad, 1.0/batches, g)
		values.AddScaledVec(values, 1.0/batches, c)
	}
	return grad, values
}

// For the loss 1000 + 2z, the value at risk is 1000 + 2q and the CVaR 1000 + 2φ(q)/tail.
func TestCVaRStartsAtItsValueAtRisk(t *testing.T) {
	tails := []float64{0.05, 0.3}
	p, x := build(t, ad.Model{
		Start: []float64{1000, 2}, Set: mlalm.Box([]float64{0}, []float64{1000}), Regularizer: mlalm.L1(1),
		Sample: func(p *ad.Pass, x []ad.Value, rng *rand.Rand) {
			for _, tail := range tails {
				p.AtMost(p.CVaR(x[0].Add(x[1].Times(rng.NormFloat64())), tail), 1000)
			}
		},
	})
	_, values := meanLagrangian(t, p, x, 0, zeros(2))
	for i, tail := range tails {
		q := distuv.UnitNormal.Quantile(1 - tail)
		wantNear(t, "the threshold", vector(x.AtVec(2+i)), 0.5, 1000+2*q)
		wantNear(t, "the CVaR", vector(values.AtVec(i)), 0.1, 2*distuv.UnitNormal.Prob(q)/tail)
	}

	// The set and the regularizer leave the thresholds alone.
	joint, parts := vector(2000, 3, -5, 2000), []float64{2000, 3, -5, 2000}
	p.(mlalm.JointProxer).JointProx(joint, 1)
	h, set := p.(mlalm.Composite).Parts()
	h.Prox(parts, 1)
	set.Project(parts)
	wantNear(t, "h", vector(h.Value(parts)), 0, 1002)
	wantNear(t, "the prox", joint, 0, 1000, 2, -5, 2000)
	wantNear(t, "the prox by parts", vector(parts...), 0, 1000, 2, -5, 2000)
}

// pair is a Communicator of two goroutines.
type pair struct {
	rank  int
	boxes [2]chan []float64
}

func (p pair) Rank() int { return p.rank }
func (p pair) Size() int { return 2 }

func (p pair) AllReduce(values []float64) error {
	p.boxes[1-p.rank] <- slices.Clone(values)
	floats.Add(values, <-p.boxes[p.rank])
	return nil
}

// Over the data 0 to 199, the worst 10% of (x - i)² are least at their middle.
func TestCVaROverShardsOfData(t *testing.T) {
	boxes := [2]chan []float64{make(chan []float64, 1), make(chan []float64, 1)}
	var running sync.WaitGroup
	for rank := range 2 {
		running.Go(func() {
			result, err := ad.Solve(t.Context(), ad.Model{Start: []float64{0}, Terms: 100, Term: func(p *ad.Pass, x []ad.Value, i int) {
				cvar := p.CVaR(ad.Square(x[0].Plus(-float64(100*rank+i))), 0.1)
				p.Minimize(ad.Const(1).Sub(ad.Const(-2).Mul(cvar))) // which still rises with it
			}}, mlalm.Options{Communicator: pair{rank, boxes}, MaxSamples: 200_000})
			if err != nil {
				t.Error(err)
				return
			}
			wantNear(t, "x", result.X, 1, 99.5)
		})
	}
	running.Wait()
}

// A NaN compares as false, so it would pass for a scenario that does not fail.
func TestChanceAndScoreRefuseNaN(t *testing.T) {
	p, _ := build(t, ad.Model{Start: []float64{1, 1}, Sample: func(p *ad.Pass, x []ad.Value, _ *rand.Rand) {
		p.Chance(ad.Sqrt(x[0]), 5, 0.1)
		p.Score(ad.Log(x[1]))
	}})
	wantError(t, p.(mlalm.LagrangianSampler).SampleLagrangian(nil, zeros(1), vector(-1, 1), 0, nil, batch(1, 1)), "Sqrt(-1) is NaN")
	wantError(t, p.Gradient(zeros(2), vector(1, -1), batch(1, 1)), "log-probability is not finite: Log(-1)")
}

// P(x₀ + x₁z > 0) is Φ(x₀/x₁), in any unit.
func TestChanceGivesTheTrueFrequencyAndNearlyItsSlope(t *testing.T) {
	for _, unit := range []float64{1e-6, 1, 1e6} {
		p, _ := build(t, ad.Model{Start: []float64{0, 1}, Sample: func(p *ad.Pass, x []ad.Value, rng *rand.Rand) {
			p.Chance(x[0].Add(x[1].Times(rng.NormFloat64())).Times(unit), 0, 0.05)
		}})
		for _, z := range []float64{-1.645, 0.5} {
			grad, values := meanLagrangian(t, p, vector(z, 1), 0, vector(1))
			density := distuv.UnitNormal.Prob(z)
			wantNear(t, "the frequency less the risk", values, 0.004, distuv.UnitNormal.CDF(z)-0.05)
			wantNear(t, "its gradient", grad, 0.08*density, density, -z*density)
		}
		// Where every scenario fails, a step along the gradient still covers a fair part of the way.
		for _, deviation := range []float64{0, 1} {
			grad, values := meanLagrangian(t, p, vector(100, deviation), 0, vector(1))
			if step := values.AtVec(0) / grad.AtVec(0); !(30 < step && step < 300) {
				t.Errorf("a Newton step from 100 has the length %v", step)
			}
		}
	}
}

// A coin shows heads with the chance σ(x), so E[offset + heads] has the slope σ(1 - σ).
func TestScoreIsUnbiasedAndIgnoresAnOffset(t *testing.T) {
	var deviations []float64
	for _, offset := range []float64{0, 1000} {
		p, x := build(t, ad.Model{Start: []float64{1}, Sample: func(p *ad.Pass, x []ad.Value, rng *rand.Rand) {
			chance, heads := ad.Sigmoid(x[0]), 1.0
			if rng.Float64() > chance.Float() {
				chance, heads = chance.Neg().Plus(1), 0
			}
			p.Score(ad.Log(chance))
			p.Minimize(x[0].Plus(offset + heads))
			p.AtMost(ad.Const(offset+heads), 0)
		}})
		s := 1 / (1 + math.Exp(-1))
		grad, _ := meanLagrangian(t, p, x, 2, vector(3))
		wantNear(t, "the gradient", grad, 0.02, 2+5*s*(1-s))

		slopes := make([]float64, 500)
		for id := range slopes {
			must(t, p.Gradient(grad, x, batch(uint64(id), 1)))
			slopes[id] = grad.AtVec(0)
		}
		deviations = append(deviations, stat.StdDev(slopes, nil))
	}
	if deviations[1] > 1.01*deviations[0] {
		t.Errorf("an offset raises the noise from %v to %v", deviations[0], deviations[1])
	}
}
