package mlalm_test

import (
	"context"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
)

// sampler returns one sample of a function, and sets grad to its gradient.
type sampler func(grad, x []float64, rng *rand.Rand) float64

// solved is a problem in its natural units, with its answer.
type solved struct {
	exact                    mlalm.Constraint // the objective, unless it is
	sample                   sampler
	equalities, inequalities []mlalm.Constraint
	lower, upper             []float64
	elsewhere, answer        []float64
	// mean is the true objective of a sampled problem.
	mean func(x []float64) float64
}

// scaling holds the factors that multiply each variable, the objective and each constraint.
type scaling struct {
	variables, constraints []float64
	objective              float64
}

func (p solved) drawScaling(seed uint64) scaling {
	rng := rand.New(rand.NewPCG(seed, 11))
	factors := func(n int) []float64 {
		drawn := slices.Repeat([]float64{1}, n)
		for j := 0; seed > 0 && j < n; j++ {
			drawn[j] = math.Pow(1e6, 2*rng.Float64()-1)
		}
		return drawn
	}
	return scaling{factors(len(p.answer)), factors(len(p.equalities) + len(p.inequalities)), factors(1)[0]}
}

func (s scaling) into(x []float64) []float64 {
	return floats.MulTo(make([]float64, len(x)), x, s.variables)
}

func (s scaling) back(y []float64) []float64 {
	return floats.DivTo(make([]float64, len(y)), y, s.variables)
}

// apply returns factor·f in the scaled variables.
func (s scaling) apply(factor float64, f sampler) sampler {
	x, spare := make([]float64, len(s.variables)), make([]float64, len(s.variables))
	return func(grad, y []float64, rng *rand.Rand) float64 {
		if grad == nil {
			grad = spare
		}
		clear(grad)
		value := f(grad, floats.DivTo(x, y, s.variables), rng)
		for j, unit := range s.variables {
			grad[j] *= factor / unit
		}
		return factor * value
	}
}

func (s scaling) applyExact(factor float64, c mlalm.Constraint) mlalm.Constraint {
	scaled := s.apply(factor, func(grad, x []float64, _ *rand.Rand) float64 { return c(grad, x) })
	return func(grad, y []float64) float64 { return scaled(grad, y, nil) }
}

func (p solved) functions(s scaling) mlalm.Functions {
	f := sampledFunctions(len(p.answer), s.apply(s.objective, p.sample))
	if p.exact != nil {
		f = exactFunctions(len(p.answer), s.applyExact(s.objective, p.exact))
	}
	var rows []mlalm.Constraint
	for i, c := range slices.Concat(p.equalities, p.inequalities) {
		rows = append(rows, s.applyExact(s.constraints[i], c))
	}
	if f.Equalities, f.Inequalities = rows[:len(p.equalities)], rows[len(p.equalities):]; p.lower != nil {
		f.Set = mlalm.Box(s.into(p.lower), s.into(p.upper))
	}
	return f
}

func exactFunctions(n int, f mlalm.Constraint) mlalm.Functions {
	spare := make([]float64, n)
	return mlalm.Functions{
		Variables: n, Gradient: func(grad, x []float64) { f(grad, x) }, Value: func(x []float64) float64 { return f(spare, x) },
	}
}

func sampledFunctions(n int, f sampler) mlalm.Functions {
	spare := make([]float64, n)
	return mlalm.Functions{
		Variables:      n,
		SampleGradient: func(grad, x []float64, rng *rand.Rand) { f(grad, x, rng) },
		SampleValue:    func(x []float64, rng *rand.Rand) float64 { return f(spare, x, rng) },
	}
}

// outcome solves f, however that ends.
func outcome(t testing.TB, f mlalm.Functions, opts mlalm.Options, x0 ...float64) *mlalm.Result {
	t.Helper()
	result, err := solverFor(t, mustBuild(t, f), opts).Solve(context.Background(), mat.NewVecDense(f.Variables, x0))
	if result == nil {
		t.Fatal(err)
	}
	return result
}

// residualSquares is 1 + Σ r_i(x)².
func residualSquares(residuals ...mlalm.Constraint) mlalm.Constraint {
	return func(grad, x []float64) float64 {
		clear(grad)
		value := 1.0
		for _, residual := range residuals {
			own := make([]float64, len(x))
			r := residual(own, x)
			floats.AddScaled(grad, 2*r, own)
			value += r * r
		}
		return value
	}
}

func exactlySolved() map[string]solved {
	inf := math.Inf(1)
	distance := residualSquares(plane(-1, 1), plane(-2, 0, 1), plane(-3, 0, 0, 1)) // from (1, 2, 3)
	var line []mlalm.Constraint
	for _, t := range []float64{0, 1, 2, 3, 4} {
		line = append(line, plane(-(2-t+0.5*t*t), 1, t, t*t))
	}
	valley := func(grad, x []float64) float64 {
		grad[0], grad[1] = -6*x[0], 3
		return 3 * (x[1] - x[0]*x[0])
	}
	root := math.Sqrt(14)
	return map[string]solved{
		"quadratic": {
			exact: residualSquares(plane(-3, 1, 1), plane(-5, 0, 1, 1), plane(-5, 2, 0, 1)), elsewhere: []float64{-2, 5, 1}, answer: []float64{1, 2, 3},
		},
		"least squares": {exact: residualSquares(line...), elsewhere: []float64{1, 1, 1}, answer: []float64{2, -1, 0.5}},
		"curved valley": {exact: residualSquares(valley, plane(-1, 1)), elsewhere: []float64{-1.2, 1}, answer: []float64{1, 1}},
		"bounds": {
			exact: distance, lower: []float64{-1, 0, -inf}, upper: []float64{4, inf, 2}, elsewhere: []float64{3, 0.5, -1}, answer: []float64{1, 2, 2},
		},
		"linear constraints": {
			exact: distance, equalities: []mlalm.Constraint{plane(-3, 1, 1, 1)}, inequalities: []mlalm.Constraint{plane(-1, 0, 0, 1), plane(-9, 1, 1)},
			elsewhere: []float64{2, -1, 4}, answer: []float64{0.5, 1.5, 1},
		},
		"linear program": {
			exact: plane(0, -1, -1), inequalities: []mlalm.Constraint{plane(-4, 1, 2), plane(-7, 3, 1)}, lower: []float64{0, 0}, upper: []float64{inf, inf},
			elsewhere: []float64{0.5, 3}, answer: []float64{2, 1},
		},
		"ball": {
			exact: distance, inequalities: []mlalm.Constraint{sphere(1, 1)}, elsewhere: []float64{2, -1, 0.5}, answer: []float64{1 / root, 2 / root, 3 / root},
		},
		"sphere and bounds": {
			exact: distance, equalities: []mlalm.Constraint{sphere(1, 2.25)}, lower: []float64{0, 0, 0}, upper: []float64{5, 5, 1},
			elsewhere: []float64{2, 0.3, 0.5}, answer: []float64{0.5, 1, 1},
		},
	}
}

// inAnyUnits solves each problem in its own units and in random ones, from zero and from elsewhere.
func inAnyUnits(t *testing.T, problems map[string]solved, seeds []uint64, fault func(p solved, x []float64) string) {
	for _, name := range slices.Sorted(maps.Keys(problems)) {
		t.Run(name, func(t *testing.T) {
			p := problems[name]
			for _, seed := range seeds {
				s := p.drawScaling(seed)
				for _, start := range [][]float64{make([]float64, len(p.answer)), p.elsewhere} {
					result := outcome(t, p.functions(s), mlalm.Options{Seed: seed}, s.into(start)...)
					x := s.back(result.X.RawVector().Data)
					if wrong := fault(p, x); wrong != "" || result.Status != mlalm.Converged {
						t.Errorf("seed %d from %v, factors %.1e: %v after %d iterations at %.6g %s", seed, start, s, result.Status, result.Iterations, x, wrong)
					}
				}
			}
		})
	}
}

// firstSeeds returns so many seeds, or fewer in a short run.
func firstSeeds(long, short int) []uint64 {
	if testing.Short() {
		long = short
	}
	seeds := make([]uint64, long)
	for i := range seeds {
		seeds[i] = uint64(i)
	}
	return seeds
}

func offTheAnswer(p solved, x []float64) string {
	// A gap of 1e-6 allows its root in x.
	if distance := floats.Distance(x, p.answer, math.Inf(1)); !(distance <= 3e-3) {
		return fmt.Sprintf("(%.2g from the answer)", distance)
	}
	return ""
}

func TestExactProblemsInAnyUnits(t *testing.T) {
	inAnyUnits(t, exactlySolved(), firstSeeds(40, 4), offTheAnswer)
}

// These seeds give a small objective whose steepest variable makes the others look settled.
func TestSteepVariableHidesNoOther(t *testing.T) {
	inAnyUnits(t, exactlySolved(), []uint64{43, 114, 121, 167, 338, 433, 574, 670, 689, 817, 950}, offTheAnswer)
}

// These give a large objective, whose residuals at a vertex are all rounding.
func TestVertexAtTheLimitOfRounding(t *testing.T) {
	inAnyUnits(t, exactlySolved(), []uint64{306, 441, 862}, offTheAnswer)
}

// noisyDistance is Σ (x_j - ξ_j)², with ξ_j of unit variance about j + 1.
func noisyDistance(grad, x []float64, rng *rand.Rand) (value float64) {
	for j, v := range x {
		r := v - float64(j+1) - rng.NormFloat64()
		grad[j], value = 2*r, value+r*r
	}
	return value
}

func meanDistance(x []float64) float64 {
	return sumOf(x, func(j int, v float64) float64 { return 1 + (v-float64(j+1))*(v-float64(j+1)) })
}

// stocking pays 1 for each unit left over and 3 for each one short, of demands uniform up to 4(j + 1).
func stocking(grad, x []float64, rng *rand.Rand) (cost float64) {
	for j, stock := range x {
		left := stock - 4*float64(j+1)*rng.Float64()
		if grad[j] = 1; left < 0 {
			grad[j] = -3
		}
		cost += grad[j] * left
	}
	return cost
}

func meanStocking(x []float64) float64 {
	return sumOf(x, func(j int, stock float64) float64 {
		most := 4 * float64(j+1)
		inside := max(0, min(stock, most))
		return (inside*inside+3*(most-inside)*(most-inside))/(2*most) + max(stock-most, -3*stock, 0)
	})
}

func TestNoisyProblemsInAnyUnits(t *testing.T) {
	inf := math.Inf(1)
	inAnyUnits(t, map[string]solved{
		"smooth": {sample: noisyDistance, mean: meanDistance, elsewhere: []float64{-2, 5, 1}, answer: []float64{1, 2, 3}},
		"smooth with a plane": {
			sample: noisyDistance, mean: meanDistance, inequalities: []mlalm.Constraint{plane(-4.5, 1, 1, 1)},
			elsewhere: []float64{-2, 5, 1}, answer: []float64{0.5, 1.5, 2.5},
		},
		"jumps": {sample: stocking, mean: meanStocking, elsewhere: []float64{1, 7}, answer: []float64{3, 6}},
		"jumps with a budget": {
			sample: stocking, mean: meanStocking, inequalities: []mlalm.Constraint{plane(-6, 1, 1)}, lower: []float64{0, 0}, upper: []float64{inf, inf},
			elsewhere: []float64{1, 7}, answer: []float64{2, 4},
		},
	}, firstSeeds(6, 2), func(p solved, x []float64) string {
		for _, c := range p.inequalities {
			if value := c(make([]float64, len(x)), x); !(value <= 1e-3) {
				return fmt.Sprintf("(violated by %.2g)", value)
			}
		}
		if gap := p.mean(x)/p.mean(p.answer) - 1; !(gap <= 0.015) {
			return fmt.Sprintf("(%.2g of the objective is left)", gap)
		}
		return ""
	})
}
