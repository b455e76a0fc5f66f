package mlalm_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// converges requires that f converge with default options, and returns the answer.
func converges(t *testing.T, f mlalm.Functions, x0 ...float64) []float64 {
	t.Helper()
	return reaches(t, mlalm.Converged, mustBuild(t, f), mlalm.Options{}, x0...).X.RawVector().Data
}

func within(t *testing.T, what string, got, want, share float64) {
	t.Helper()
	if !(math.Abs(got-want) <= share*math.Abs(want)) {
		t.Errorf("%s is %.8g, which is not within %g of %.8g", what, got, share, want)
	}
}

// noisyShare is the default promise under noise, "about 1%".
const noisyShare = 0.015

func skipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("it is slow")
	}
}

// The threshold's gradient is far noisier than the weights', and jumps.
func TestTailRiskOfTwoAssets(t *testing.T) {
	const tail = 0.05
	deviations := []float64{0.01, 0.02}
	f := sampledFunctions(3, func(grad, x []float64, rng *rand.Rand) float64 {
		first, second := deviations[0]*rng.NormFloat64(), deviations[1]*rng.NormFloat64()
		beyond := x[0]*first + x[1]*second - x[2]
		in := oneIf(beyond > 0) / tail
		grad[0], grad[1], grad[2] = in*first, in*second, 1-in
		return x[2] + in*beyond
	})
	f.Set = mlalm.Product(mlalm.Block{Size: 2, Set: mlalm.Simplex(1)}, mlalm.Block{Size: 1})
	risk := func(x []float64) float64 {
		deviation := math.Hypot(x[0]*deviations[0], x[1]*deviations[1])
		z := x[2] / deviation
		return x[2] + deviation*(distuv.UnitNormal.Prob(z)-z*distuv.UnitNormal.Survival(z))/tail
	}
	best := []float64{0.8, 0.2, math.Hypot(0.008, 0.004) * distuv.UnitNormal.Quantile(1-tail)}
	within(t, "the risk", risk(converges(t, f, 0.1, 0.9, 0)), risk(best), noisyShare)
}

// The loss is linear but for an event of chance 1/200, which costs 400 for each unit that x is short of a uniform level.
func TestRareEventDecidesTheAnswer(t *testing.T) {
	skipIfShort(t)
	f := sampledFunctions(1, func(grad, x []float64, rng *rand.Rand) float64 {
		short := 400 * oneIf(rng.IntN(200) == 0) * max(0, rng.Float64()-x[0])
		grad[0] = 1 - 400*oneIf(short > 0)
		return x[0] + short
	})
	f.Set = mlalm.Box([]float64{0}, []float64{1})
	x := converges(t, f)[0]
	within(t, "the cost", x+(1-x)*(1-x), 0.75, noisyShare)
}

const tiltLevel, tiltUnit = 3, 50

// rareTilt is an importance sampler's second moment, for an event three deviations out. Only one
// sample in 700 has any gradient at first, so the first batches show no curvature at all.
var rareTilt = sampledFunctions(1, func(grad, x []float64, rng *rand.Rand) float64 {
	shift, z := x[0]/tiltUnit, rng.NormFloat64()
	moment := oneIf(shift+z > tiltLevel) * math.Exp(-shift*(2*z+shift))
	grad[0] = -moment * z / tiltUnit
	return moment
})

func TestGuessedCurvatureCertifiesNothing(t *testing.T) {
	skipIfShort(t)
	moment := func(shift float64) float64 {
		return math.Exp(shift*shift) * distuv.UnitNormal.Survival(tiltLevel+shift)
	}
	least := math.Inf(1)
	for shift := 2.0; shift < 4; shift += 1e-3 {
		least = min(least, moment(shift))
	}
	for seed := range uint64(4) {
		within(t, "the moment", moment(outcome(t, rareTilt, mlalm.Options{Seed: seed}).X.AtVec(0)/tiltUnit), least, noisyShare)
	}
}

// The reward needs a draw beyond nine deviations, so no sample shows that x should rise.
func TestPlateauOfZerosIsNotConverged(t *testing.T) {
	f := sampledFunctions(1, func(grad, x []float64, rng *rand.Rand) float64 {
		z := rng.NormFloat64()
		reward := oneIf(x[0]+z > 9)
		grad[0] = -reward * z
		return -reward
	})
	if result := outcome(t, f, mlalm.Options{MaxSamples: 200_000}); result.Status == mlalm.Converged || !strings.Contains(result.Message, "vanished") {
		t.Error(result)
	}
}

// The features are not centred and the intercept is far away, so steps by curvature only creep toward it.
func TestRegressionWithAFarIntercept(t *testing.T) {
	skipIfShort(t)
	const n, level = 20, 1000
	size := func(j int) float64 { return 1 + 1.5*float64(j) }
	f := sampledFunctions(n+1, func(grad, x []float64, rng *rand.Rand) float64 {
		miss := x[n] - level - rng.NormFloat64()
		for j := range n {
			grad[j] = size(j) * (1 + rng.NormFloat64())
			miss += grad[j] * x[j]
		}
		grad[n] = 1
		floats.Scale(miss, grad)
		return miss * miss / 2
	})
	f.Regularizer = mlalm.WeightedL1(append(slices.Repeat([]float64{1}, n), 0))
	near(t, "the intercept", column(outcome(t, f, mlalm.Options{MaxSamples: 700_000}).X.AtVec(n)), 1, level)
}

// Both features share a baseline, and the signal is their small difference.
func TestFlatValleyIsFollowedToItsEnd(t *testing.T) {
	const own, weight = 0.005, 100
	f := sampledFunctions(3, func(grad, x []float64, rng *rand.Rand) float64 {
		baseline, first, second := 5+rng.NormFloat64(), own*rng.NormFloat64(), own*rng.NormFloat64()
		copy(grad, []float64{baseline + first, baseline + second, 1})
		miss := floats.Dot(grad, x) - weight*(first-second) - rng.NormFloat64()
		floats.Scale(2*miss, grad)
		return miss * miss
	})
	x := converges(t, f)
	within(t, "the loss", 1+math.Pow(own*math.Hypot(x[0]-weight, x[1]+weight), 2)+math.Pow(math.Hypot(x[0]+x[1], 5*(x[0]+x[1])+x[2]), 2), 1, noisyShare)
}

// Demand falls exponentially with the price, so far above the best price the profit is flat, and nil.
func TestPriceOnAPlateauIsNotConverged(t *testing.T) {
	f := sampledFunctions(2, func(grad, x []float64, rng *rand.Rand) (loss float64) {
		for j, price := range x {
			demand := math.Exp(-price) * rng.ExpFloat64()
			grad[j], loss = demand*(price-1), loss-price*demand
		}
		return loss
	})
	run := stepped(t, solverFor(t, mustBuild(t, f), mlalm.Options{}), column(0.5, 0.5), 5)
	fields, err := archive.Decode(saved(t, run))
	succeed(t, err)
	fields["core/x"][1] = math.Float64bits(60) // as if a step had overshot
	near(t, "x", finish(resumed(t, solverFor(t, mustBuild(t, f), mlalm.Options{}), archive.Encode(fields))).X, 0.2, 1, 1)
}

// A small batch misses most of the flags, which must not pass for a difference in their units.
func TestPoissonRegressionOnRareFlags(t *testing.T) {
	skipIfShort(t)
	const n, rate = 150, 0.3
	chances := floats.LogSpan(make([]float64, n), 0.01, 0.5)
	f := sampledFunctions(n+1, func(grad, x []float64, rng *rand.Rand) float64 {
		for j, chance := range chances {
			grad[j] = oneIf(rng.Float64() < chance)
		}
		grad[n] = 1
		score, count := floats.Dot(grad, x), oneIf(rng.Float64() < rate)
		floats.Scale(math.Exp(score)-count, grad)
		return math.Exp(score) - count*score
	})
	f.Regularizer = mlalm.WeightedL1(append(slices.Repeat([]float64{0.002}, n), 0))
	for seed := range uint64(12) {
		result := outcome(t, f, mlalm.Options{Seed: seed, MaxSamples: 120_000})
		within(t, "the loss", result.Objective, rate*(1-math.Log(rate)), 0.2)
	}
}

// A rehearsal needs a larger batch than this.
func TestGuessedCurvatureCertifiesNothingAtAFixedBatch(t *testing.T) {
	skipIfShort(t)
	for seed := range uint64(4) {
		result := outcome(t, rareTilt, mlalm.Options{Seed: seed, BatchSize: 16, MaxIterations: 3000})
		if result.Status == mlalm.Converged && result.X.AtVec(0) < 100 {
			t.Error(result)
		}
	}
}

func TestHeavyTails(t *testing.T) {
	// Student's t with 3 degrees has no third moment. The objective is 1 + |x - (1, 2)|².
	x := converges(t, sampledFunctions(2, func(grad, x []float64, rng *rand.Rand) float64 {
		value := 1.0
		for j, v := range x {
			a, r := rng.NormFloat64(), v-float64(j+1)
			noise := rng.NormFloat64() / math.Sqrt((a*a+2*rng.ExpFloat64())/3)
			grad[j], value = 2*r+noise, value+r*r+noise*r
		}
		return value
	}), -5, 5)
	within(t, "the objective", meanDistance(x)-1, 1, noisyShare)
}

// A policy picks the second of two actions with chance logistic(x). Only the score of its choice is known.
func TestScoreFunctionGradient(t *testing.T) {
	x := converges(t, sampledFunctions(1, func(grad, x []float64, rng *rand.Rand) float64 {
		chance := logisticOf(x[0])
		second := oneIf(rng.Float64() < chance)
		cost := 3 - 2*second
		grad[0] = cost*(second-chance) + 0.2*x[0]
		return cost + 0.1*x[0]*x[0]
	}))
	cost := func(x float64) float64 { return 3 - 2*logisticOf(x) + 0.1*x*x }
	least := math.Inf(1)
	for v := 0.0; v < 4; v += 1e-3 {
		least = min(least, cost(v))
	}
	within(t, "the cost", cost(x[0]), least, noisyShare)
}

// The mean shortage may be 1/4, which takes a stock of 1 against a demand uniform up to 2.
func TestSampledConstraintWithAKink(t *testing.T) {
	f := exactFunctions(1, plane(0, 1))
	f.Constraints = &mlalm.VectorConstraints{
		Inequalities:  1,
		SampleValues:  func(dst, x []float64, rng *rand.Rand) { dst[0] = max(0, 2*rng.Float64()-x[0]) - 0.25 },
		SampleProduct: func(dst, x, w []float64, rng *rand.Rand) { dst[0] = -w[0] * oneIf(2*rng.Float64() > x[0]) },
	}
	x := converges(t, f)[0]
	if within(t, "the stock", x, 1, noisyShare); (2-x)*(2-x)/4 > 0.25+1e-3 {
		t.Errorf("a stock of %v is too often short", x)
	}
}

// The constraint is flat a little way beyond its edge, so nothing there points back.
func TestNeverInfeasibleAfterAFeasiblePoint(t *testing.T) {
	cliff := func(at float64) (value, slope float64) {
		p := logisticOf(20 * at)
		return p - 0.1, 20 * p * (1 - p)
	}
	exact := exactFunctions(1, plane(0, -1))
	exact.Set = mlalm.Box([]float64{0}, []float64{100})
	sampled := exact
	exact.Inequalities = []mlalm.Constraint{func(grad, x []float64) (value float64) {
		value, grad[0] = cliff(x[0] - 5)
		return value
	}}
	within(t, "the exact answer", converges(t, exact)[0], 5-math.Log(9)/20, 1e-5)

	sampled.Constraints = &mlalm.VectorConstraints{
		Inequalities: 1,
		SampleValues: func(dst, x []float64, rng *rand.Rand) { dst[0], _ = cliff(x[0] - 4 - 2*rng.Float64()) },
		SampleProduct: func(dst, x, w []float64, rng *rand.Rand) {
			_, slope := cliff(x[0] - 4 - 2*rng.Float64())
			dst[0] = w[0] * slope
		},
	}
	within(t, "the sampled answer", converges(t, sampled)[0], 4.2, noisyShare)
}

// No residual is small at a kink, so the verdict is open; the answer is not.
func TestExactKinks(t *testing.T) {
	f := exactFunctions(3, func(grad, x []float64) float64 {
		clear(grad)
		value := 1.0
		for _, row := range []mlalm.Constraint{plane(-3, 1, 1), plane(-5, 0, 1, 1), plane(-5, 2, 0, 1)} {
			own := make([]float64, 3)
			r := row(own, x)
			floats.AddScaled(grad, math.Copysign(1, r), own)
			value += math.Abs(r)
		}
		return value
	})
	result := outcome(t, f, mlalm.Options{})
	if within(t, "the objective", result.Objective, 1, 1e-4); result.Status != mlalm.Converged && result.Status != mlalm.Stalled {
		t.Error(result)
	}
}

// Each state is 0.9 of the last plus a control, with noise in the factor and in the sum.
func TestManySampledEqualities(t *testing.T) {
	skipIfShort(t)
	const steps, decay = 100, 0.9
	f := exactFunctions(2*steps, func(grad, x []float64) (value float64) {
		for j, v := range x {
			r := v - oneIf(j < steps) // states should be 1, and controls 0
			grad[j], value = 2*r, value+r*r
		}
		return value
	})
	dynamics := func(deviation float64) (func(dst, x []float64, rng *rand.Rand), func(dst, x, w []float64, rng *rand.Rand)) {
		draw := func(rng *rand.Rand) (factor, push float64) {
			if deviation == 0 {
				return decay, 0
			}
			u := deviation * (2*rng.Float64() - 1)
			return decay + u, u
		}
		return func(dst, x []float64, rng *rand.Rand) {
				last := 0.0
				for i := range dst {
					factor, push := draw(rng)
					dst[i], last = x[i]-factor*last-x[steps+i]-push, x[i]
				}
			}, func(dst, _, w []float64, rng *rand.Rand) {
				for i, weight := range w {
					factor, _ := draw(rng)
					if dst[i], dst[steps+i] = weight, -weight; i > 0 {
						dst[i-1] -= factor * weight
					}
				}
			}
	}
	values, product := dynamics(0)
	f.Constraints = &mlalm.VectorConstraints{
		Equalities: steps, Values: func(dst, x []float64) { values(dst, x, nil) }, Product: func(dst, x, w []float64) { product(dst, x, w, nil) },
	}
	least := f.Value(converges(t, f))
	f.Constraints = &mlalm.VectorConstraints{Equalities: steps}
	f.Constraints.SampleValues, f.Constraints.SampleProduct = dynamics(0.1)
	result, residuals := outcome(t, f, mlalm.Options{MaxSamples: 500_000}), make([]float64, steps)
	values(residuals, result.X.RawVector().Data, nil)
	if within(t, "the objective", result.Objective, least, noisyShare); result.Status > mlalm.SampleLimit || floats.Norm(residuals, math.Inf(1)) > 5e-3 {
		t.Errorf("an equation is off by %.2g:\n%v", floats.Norm(residuals, math.Inf(1)), result)
	}
}

// The gradient is infinite on the boundary, and the answer's entries span six orders of magnitude.
func TestEntropyOnASimplex(t *testing.T) {
	const n = 15
	f := exactFunctions(n, func(grad, x []float64) float64 {
		return sumOf(x, func(j int, p float64) float64 {
			grad[j] = math.Log(p) + 1 + float64(j)
			return p * (math.Log(max(p, math.SmallestNonzeroFloat64)) + float64(j))
		})
	})
	f.Set = mlalm.Simplex(1)
	x := converges(t, f, slices.Repeat([]float64{1.0 / n}, n)...)
	partition := sumOf(x, func(j int, _ float64) float64 { return math.Exp(-float64(j)) })
	for j, p := range x {
		within(t, "a probability", p, math.Exp(-float64(j))/partition, 1e-3)
	}
}

// Curvatures of 1 to 1e8 call for a unit for each variable, inside a set or beside a regularizer.
func TestUnlikeVariablesOffABox(t *testing.T) {
	const n = 9
	answer := slices.Repeat([]float64{1.0 / n}, n)
	for name, c := range map[string]struct {
		set         mlalm.Set
		regularizer mlalm.Regularizer
	}{"simplex": {set: mlalm.Simplex(1)}, "ball": {set: mlalm.Ball(nil, 1.0/3)}, "L1": {regularizer: mlalm.L1(1)}} {
		t.Run(name, func(t *testing.T) {
			// At the answer, each part takes up a slope of -1 in every variable.
			f := exactFunctions(n, func(grad, x []float64) float64 {
				return sumOf(x, func(j int, v float64) float64 {
					curvature, r := math.Pow(10, float64(j)), v-answer[j]
					grad[j] = curvature*r - 1
					return curvature*r*r/2 - r
				})
			})
			f.Set, f.Regularizer = c.set, c.regularizer
			x0 := make([]float64, n)
			x0[0] = 1
			near(t, "x", reaches(t, mlalm.Converged, mustBuild(t, f), mlalm.Options{MaxIterations: 1000}, x0...).X, 1e-5, answer...)
		})
	}
}
