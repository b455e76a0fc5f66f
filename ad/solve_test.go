package ad_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/ad"
)

// solveToOnePercent judges an answer by the true objective, and by the true
// value of its constraint as a share of the limit.
func solveToOnePercent(t *testing.T, m ad.Model, samples int64, optimum float64, truth func(x []float64) (objective, usage float64)) {
	t.Helper()
	if testing.Short() {
		t.Skip("takes many samples")
	}
	result, err := ad.Solve(t.Context(), m, mlalm.Options{MaxSamples: samples})
	must(t, err)
	objective, usage := truth(result.X.RawVector().Data)
	gap := (objective - optimum) / math.Abs(optimum)
	t.Logf("%v after %d samples: gap %.2g, violation %.2g", result.Status, result.Evaluations.Samples, gap, usage-1)
	if !(gap <= 0.01 && usage <= 1.01) {
		t.Errorf("the objective is %v, want %v; the constraint is at %v of its limit\n%v", objective, optimum, usage, result)
	}
}

// The returns are normal, so the CVaR is -mean·x + φ(q)/tail·deviation(x). The
// optimum is that of this closed form, and the limit is the CVaR of equal weights.
func TestPortfolioWithATailLimitAndABudget(t *testing.T) {
	const n, tail, optimum = 30, 0.05, -0.07569306
	mean, beta, own := make([]float64, n), make([]float64, n), make([]float64, n)
	for i := range n {
		j, u := float64(i), float64(i)/(n-1)
		mean[i], beta[i], own[i] = 0.02+0.08*u, 0.05+0.1*u+0.04*math.Mod(j*0.618034, 1), 0.05+0.2*math.Mod(j*0.414214+0.3, 1)
	}
	cvar := func(x []float64) float64 {
		deviation := math.Hypot(floats.Dot(beta, x), floats.Norm(floats.MulTo(make([]float64, n), own, x), 2))
		return distuv.UnitNormal.Prob(distuv.UnitNormal.Quantile(tail))/tail*deviation - floats.Dot(mean, x)
	}
	start, returns := slices.Repeat([]float64{1.0 / n}, n), make([]float64, n)
	limit := cvar(start)
	solveToOnePercent(t, ad.Model{
		Start: start,
		Set:   mlalm.Box([]float64{0}, nil),
		Exact: func(p *ad.Pass, x []ad.Value) { p.Equal(ad.Sum(x), 1) },
		Sample: func(p *ad.Pass, x []ad.Value, rng *rand.Rand) {
			market := rng.NormFloat64()
			for i := range returns {
				returns[i] = mean[i] + beta[i]*market + own[i]*rng.NormFloat64()
			}
			loss := ad.Dot(returns, x).Neg()
			p.Minimize(loss)
			p.AtMost(p.CVaR(loss, tail), limit)
		},
	}, 5e6, optimum, func(x []float64) (objective, usage float64) {
		wantNear(t, "the budget", vector(floats.Sum(x)), 1e-6, 1)
		return -floats.Dot(mean, x), cvar(x) / limit
	})
}

// Loads Σ (1 + 0.3z_i)·size_i·x_i may exceed 10 with a chance of 10%. The optimum
// has equal size_i·x_i, and the normal quantile gives them.
func TestChanceConstraintHoldsByItsTrueFrequency(t *testing.T) {
	const capacity, spread, risk = 10, 0.3, 0.1
	sizes, loads := []float64{1, 2, 4, 8}, make([]float64, 4)
	solveToOnePercent(t, ad.Model{
		Start: []float64{5, 5, 5, 5}, // where every scenario fails
		Set:   mlalm.Box([]float64{0}, nil),
		Exact: func(p *ad.Pass, x []ad.Value) { p.Minimize(ad.Dot(sizes, x).Neg()) },
		Sample: func(p *ad.Pass, x []ad.Value, rng *rand.Rand) {
			for i, size := range sizes {
				loads[i] = size * (1 + spread*rng.NormFloat64())
			}
			p.Chance(ad.Dot(loads, x), capacity, risk)
		},
	}, 2e6, -capacity/(1+spread/2*distuv.UnitNormal.Quantile(1-risk)), func(x []float64) (objective, usage float64) {
		floats.MulTo(loads, sizes, x)
		total := distuv.Normal{Mu: floats.Sum(loads), Sigma: spread * floats.Norm(loads, 2)}
		return -total.Mu, total.Survival(capacity) / risk
	})
}

// An M/M/1 queue with arrival rate 1 has the mean wait 1/(rate·(rate - 1)).
func TestServiceRateOfASimulatedQueue(t *testing.T) {
	const customers, limit = 20, 0.25
	best := (1 + math.Sqrt(17)) / 2
	solveToOnePercent(t, ad.Model{
		Start: []float64{5},
		Set:   mlalm.Box([]float64{1.1}, []float64{10}),
		Sample: func(p *ad.Pass, x []ad.Value, rng *rand.Rand) {
			rate := x[0]
			wait := ad.Const(rng.ExpFloat64()).Sub(ad.Log(rate)).Div(rate.Plus(-1)) // a stationary start
			var total ad.Value
			for range customers {
				wait = ad.Max(wait, ad.Const(0))
				total = total.Add(wait)
				wait = wait.Add(ad.Const(rng.ExpFloat64()).Div(rate)).Plus(-rng.ExpFloat64())
			}
			p.Minimize(rate)
			p.AtMost(total.Times(1.0/customers), limit)
		},
	}, 5e5, best, func(x []float64) (objective, usage float64) { return x[0], 1 / (x[0] * (x[0] - 1)) / limit })
}

// A softmax policy picks one of three arms. Under a mean cost of 0.5, the best
// mixes the last two, at 5 to 2.
func TestPolicyByTheScoreFunction(t *testing.T) {
	rewards, costs := []float64{1, 2, 2.7}, []float64{0, 0.3, 1}
	solveToOnePercent(t, ad.Model{
		Start: make([]float64, 3),
		Set:   mlalm.Box([]float64{-3}, []float64{3}), // a saturated policy has no gradient
		Sample: func(p *ad.Pass, logits []ad.Value, rng *rand.Rand) {
			normalizer, arm := ad.LogSumExp(logits), 0
			for u := rng.Float64(); arm < len(logits)-1; arm++ {
				if u -= math.Exp(logits[arm].Float() - normalizer.Float()); u < 0 {
					break
				}
			}
			p.Score(logits[arm].Sub(normalizer))
			p.Minimize(ad.Const(-rewards[arm] + rng.NormFloat64()))
			p.AtMost(ad.Const(costs[arm]), 0.5)
		},
	}, 1e6, -2.2, func(x []float64) (objective, usage float64) {
		for arm, logit := range x {
			chance := math.Exp(logit - floats.LogSumExp(x))
			objective, usage = objective-chance*rewards[arm], usage+chance*costs[arm]/0.5
		}
		return objective, usage
	})
}

// A mass goes from rest at 0 to rest at 1 in unit time, with the least ∫u². In
// n steps of constant force that is 12n²/(n² - 1).
func TestControlOverAHorizon(t *testing.T) {
	const n, dt = 40, 1.0 / 40
	result, err := ad.Solve(t.Context(), ad.Model{
		Start: make([]float64, 3*n),
		Exact: func(p *ad.Pass, x []ad.Value) {
			force, position, speed := x[:n], x[n:2*n], x[2*n:]
			var at, rate ad.Value
			for k, u := range force {
				p.Equal(position[k].Sub(at).Sub(rate.Times(dt)).Sub(u.Times(dt*dt/2)), 0)
				p.Equal(speed[k].Sub(rate).Sub(u.Times(dt)), 0)
				at, rate = position[k], speed[k]
			}
			p.Equal(at, 1)
			p.Equal(rate, 0)
			p.Minimize(ad.Inner(force, force).Times(dt))
		},
	}, mlalm.Options{})
	must(t, err)
	if want := 12.0 * n * n / (n*n - 1); result.Status != mlalm.Converged || math.Abs(result.Objective-want) > 1e-3 {
		t.Errorf("want the objective %v, got %v", want, result)
	}
}
