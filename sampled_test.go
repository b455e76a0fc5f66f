package mlalm_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm"
)

// riskyDisc is min |x - (2, 2)|² subject to E[(ξ·x)²] <= 2 for a standard normal
// ξ, that is |x|² <= 2: x = (1, 1), λ = 1. One batch in both factors of the
// penalty's gradient would bias the answer. floor adds the constraint x1 >= floor.
func riskyDisc(t testing.TB, fullData bool, floor float64) mlalm.Problem {
	constraints := &mlalm.VectorConstraints{
		Inequalities: 2,
		SampleValues: func(c, x []float64, rng *rand.Rand) {
			score := rng.NormFloat64()*x[0] + rng.NormFloat64()*x[1]
			c[0], c[1] = score*score-2, floor-x[0]
		},
		SampleProduct: func(g, x, w []float64, rng *rand.Rand) {
			a, b := rng.NormFloat64(), rng.NormFloat64()
			slope := 2 * w[0] * (a*x[0] + b*x[1])
			g[0], g[1] = slope*a-w[1], slope*b
		},
	}
	if fullData {
		constraints.Values = func(c, x []float64) { c[0], c[1] = x[0]*x[0]+x[1]*x[1]-2, floor-x[0] }
		constraints.Product = func(g, x, w []float64) { g[0], g[1] = 2*w[0]*x[0]-w[1], 2*w[0]*x[1] }
	}
	gradient := func(g, x []float64) { g[0], g[1] = 2*(x[0]-2), 2*(x[1]-2) }
	return mustBuild(t, mlalm.Functions{Variables: 2, Gradient: gradient, Constraints: constraints})
}

func TestSampledConstraintsConvergeHonestly(t *testing.T) {
	for _, fullData := range []bool{false, true} {
		for seed := range uint64(8) {
			opts := mlalm.Options{SampleConstraints: fullData, Seed: seed, Tolerance: 0.1}
			if seed == 0 {
				opts.Tolerance = 0
			}
			result := reaches(t, mlalm.Converged, riskyDisc(t, fullData, -5), opts)
			x, lambda := result.X.RawVector().Data, result.Multipliers.AtVec(0)
			c := x[0]*x[0] + x[1]*x[1] - 2
			stationarity := 2 * math.Hypot((1+lambda)*x[0]-2, (1+lambda)*x[1]-2)
			if max(c, lambda*math.Abs(c), stationarity) > result.Tolerance || result.Tolerance > 0.1 {
				t.Errorf("true c = %g and stationarity %g\n%v", c, stationarity, result)
			}
			if fullData != (result.Constraints.AtVec(0) == c) || fullData != (result.NoiseFloor == 0) {
				t.Errorf("full data %v, but c is %g and reported as %g\n%v", fullData, c, result.Constraints.AtVec(0), result)
			}
		}
	}
}

func TestSampledConstraintsAreUnbiasedAtBatch1(t *testing.T) {
	decaying := func(t int) mlalm.Parameters {
		s := float64(t + 100)
		return mlalm.Parameters{StepSize: 0.1 / math.Sqrt(s), Forgetting: 3 / s, Penalty: 0.5, DualStepSize: 0.05 / math.Sqrt(s)}
	}
	for _, schedule := range []mlalm.Schedule{nil, decaying} {
		opts := mlalm.Options{Schedule: schedule, BatchSize: 1, MaxIterations: 50_000, Tolerance: 1e-9}
		result := reaches(t, mlalm.IterationLimit, riskyDisc(t, false, -5), opts)
		near(t, "x", result.X, 0.03, 1, 1)
		near(t, "λ", result.Multipliers, 0.06, 1, 0)
	}
}

func TestSampledConstraintsCanBeInfeasible(t *testing.T) {
	_, err := ending(t, mlalm.Infeasible, riskyDisc(t, false, 4), mlalm.Options{})
	refused(t, err, "row 1 is violated")
}

// sampledPlanes gives the constraints a_i·x - b_i, with normal noise in each of a and b.
func sampledPlanes(a [][]float64, b []float64, deviation float64) *mlalm.VectorConstraints {
	return &mlalm.VectorConstraints{
		Inequalities: len(b),
		SampleValues: func(c, x []float64, rng *rand.Rand) {
			for i, row := range a {
				for j, entry := range row {
					c[i] += (entry + deviation*rng.NormFloat64()) * x[j]
				}
				c[i] -= b[i] + deviation*rng.NormFloat64()
			}
		},
		SampleProduct: func(g, _, w []float64, rng *rand.Rand) {
			for i, row := range a {
				for j, entry := range row {
					g[j] += w[i] * (entry + deviation*rng.NormFloat64())
				}
				rng.NormFloat64()
			}
		},
	}
}

// noisyProgram is a linear program whose first n rows meet at the answer, x = 1, each with λ = 1.
func noisyProgram(t *testing.T, n, m int, deviation float64) mlalm.Problem {
	random := rand.New(rand.NewPCG(5, 6))
	a, b, cost := make([][]float64, m), make([]float64, m), make([]float64, n)
	for i := range a {
		for range n {
			a[i] = append(a[i], random.NormFloat64())
		}
		if b[i] = floats.Sum(a[i]); i < n {
			floats.Sub(cost, a[i])
		} else {
			b[i] += 0.5 + random.Float64()
		}
	}
	return mustBuild(t, mlalm.Functions{Variables: n, Gradient: func(g, _ []float64) { copy(g, cost) }, Constraints: sampledPlanes(a, b, deviation)})
}

func TestSampledLinearPrograms(t *testing.T) {
	for _, c := range []struct{ m, batch, iterations int }{{8, 0, 300}, {18, 16, 8000}} {
		result := reaches(t, mlalm.Converged, noisyProgram(t, 4, c.m, 0.1), mlalm.Options{BatchSize: c.batch, MaxIterations: c.iterations, Tolerance: 0.05})
		near(t, "x", result.X, 0.05, 1, 1, 1, 1)
		near(t, "λ", result.Multipliers, 0.1, append([]float64{1, 1, 1, 1}, make([]float64, c.m-4)...)...)
	}
}

// The errors in the two rows cross far out along x2, where the noise would hide the violation.
func TestSampledClashIsInfeasible(t *testing.T) {
	skipIfShort(t)
	clash := sampledPlanes([][]float64{{1, 0}, {1, 0}}, []float64{1, 2}, 0.3)
	clash.Equalities, clash.Inequalities = 2, 0
	p := mustBuild(t, mlalm.Functions{Variables: 2, Gradient: func(g, x []float64) { copy(g, x) }, Constraints: clash})
	for seed := range uint64(10) {
		for _, batch := range []int{0, 1, 32} {
			result := reaches(t, mlalm.Infeasible, p, mlalm.Options{BatchSize: batch, Seed: seed})
			near(t, "x1", column(result.X.AtVec(0)), 0.3, 1.5)
		}
	}
}

// The best return μ·x with |σx| <= 1 has x_j in proportion to μ_j/σ_j², and here lies inside the ball.
func TestSampledRiskLimit(t *testing.T) {
	returns, risks := []float64{0.3, 0.8, 0}, []float64{0.5, 1, 2}
	loss := func(x []float64, rng *rand.Rand) (shocks [3]float64, sum float64) {
		for j, risk := range risks {
			shocks[j] = risk * rng.NormFloat64()
		}
		return shocks, floats.Dot(shocks[:], x)
	}
	p := mustBuild(t, mlalm.Functions{
		Variables: 3, Set: mlalm.Ball(nil, 2), Gradient: func(g, _ []float64) { floats.ScaleTo(g, -1, returns) },
		Constraints: &mlalm.VectorConstraints{
			Inequalities: 1,
			SampleValues: func(c, x []float64, rng *rand.Rand) { _, sum := loss(x, rng); c[0] = sum*sum - 1 },
			SampleProduct: func(g, x, w []float64, rng *rand.Rand) {
				shocks, sum := loss(x, rng)
				floats.ScaleTo(g, 2*w[0]*sum, shocks[:])
			},
		},
	})
	for _, batch := range []int{0, 1} {
		result := reaches(t, mlalm.Converged, p, mlalm.Options{BatchSize: batch, Tolerance: 0.05})
		near(t, "x", result.X, 0.08, 1.2, 0.8, 0)
		near(t, "λ", result.Multipliers, 0.05, 0.5)
	}
}

// The rows' errors make them look independent, and multipliers that cancel would steer x by those errors.
func TestSampledConstraintsMayRepeat(t *testing.T) {
	thrice := sampledPlanes([][]float64{{1, 1}, {1, 1}, {1, 1}}, []float64{1, 1, 1}, 0.3)
	thrice.Equalities, thrice.Inequalities = 3, 0
	p := mustBuild(t, mlalm.Functions{Variables: 2, Gradient: func(g, x []float64) { copy(g, x) }, Constraints: thrice})
	for seed := range uint64(5) {
		result := reaches(t, mlalm.IterationLimit, p, mlalm.Options{BatchSize: 8, MaxIterations: 2000, Seed: seed})
		near(t, "x", result.X, 0.02, 0.5, 0.5)
		near(t, "the sum of λ", column(floats.Sum(result.Multipliers.RawVector().Data)), 0.02, -0.5)
	}
}

// The doses must grow by thousands, and the exposure's slope at the start is slight beside its noise.
func TestSlightSampledSlopeIsNotInfeasible(t *testing.T) {
	skipIfShort(t)
	const n, m = 18, 4
	sizes, weights := floats.LogSpan(make([]float64, n), 20, 20_000), floats.LogSpan(make([]float64, n), 3e-7, 3e-5)
	exposures := func(values, grad, x, w []float64, rng *rand.Rand) {
		for i := range m {
			wind := rng.ExpFloat64()
			for j, size := range sizes {
				weight := weights[(7*j+5*i)%n]
				part := wind * 2 * rng.Float64() * weight * math.Exp(-x[j]/size)
				values[i], grad[j] = values[i]+part-weight/5, grad[j]-w[i]*part/size
			}
		}
	}
	f := exactFunctions(n, plane(0, floats.LogSpan(make([]float64, n), 3e4, 30)...))
	f.Set, f.Constraints = mlalm.Box([]float64{0}, nil), &mlalm.VectorConstraints{
		Inequalities:  m,
		SampleValues:  func(dst, x []float64, rng *rand.Rand) { exposures(dst, make([]float64, n), x, make([]float64, m), rng) },
		SampleProduct: func(dst, x, w []float64, rng *rand.Rand) { exposures(make([]float64, m), dst, x, w, rng) },
	}
	for seed := range uint64(4) {
		result := reaches(t, mlalm.SampleLimit, mustBuild(t, f), mlalm.Options{MaxSamples: 80_000, Seed: seed})
		if limit := floats.Sum(weights) / 5; !(result.Violation < limit/2) {
			t.Error(result)
		}
	}
}

// The objective is exact, so the tolerance is 1e-6. Only enough samples can show that the violation is 0.
func TestSlackSampledConstraintIsCertified(t *testing.T) {
	p := mustBuild(t, mlalm.Functions{
		Variables: 2, Gradient: func(g, x []float64) { g[0], g[1] = x[0]-1, x[1] },
		Constraints: sampledPlanes([][]float64{{1, 1}}, []float64{1.2}, 1),
	})
	for seed := range uint64(10) {
		near(t, "x", reaches(t, mlalm.Converged, p, mlalm.Options{MaxIterations: 2000, Seed: seed}).X, 1e-6, 1, 0)
	}
}
