package mlalm_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
)

func TestClassics(t *testing.T) {
	for _, p := range testproblem.Classics() {
		t.Run(p.Name, func(t *testing.T) {
			result := reaches(t, mlalm.Converged, p, mlalm.Options{Tolerance: 1e-7}, p.Start...)
			near(t, "x", result.X, 1e-5, p.Solution...)
			near(t, "λ", result.Multipliers, 1e-4, p.Multipliers...)
			truth, err := p.KKT(result.X, result.Multipliers)
			if err != nil || max(truth.Stationarity, truth.Violation, truth.Complementarity) > 1e-7 || result.NoiseFloor != 0 {
				t.Errorf("true residuals %+v, %v\n%v", truth, err, result)
			}

			p.Noise = 0.1
			result = reaches(t, mlalm.IterationLimit, p, mlalm.Options{Tolerance: 1e-7, BatchSize: 1, MaxIterations: 5000}, p.Start...)
			truth, err = p.KKT(result.X, result.Multipliers)
			if err != nil || p.Value(result.X) > p.Optimum+1e-3*max(1, math.Abs(p.Optimum)) || truth.Violation > 1e-6 ||
				truth.Stationarity > result.Stationarity+result.NoiseFloor || !strings.Contains(result.Message, "noise floor") {
				t.Errorf("under noise: true residuals %+v, %v\n%v", truth, err, result)
			}
		})
	}
}

func solveQuadratic(t *testing.T, p *testproblem.Quadratic, seen mlalm.Problem, opts mlalm.Options) *mlalm.Result {
	t.Helper()
	result, err := solverFor(t, seen, opts).Solve(context.Background(), startAt(p, nil))
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestProblem62InAnyUnits(t *testing.T) {
	skipIfShort(t)
	scales := []float64{1e-3, 1, 1e3}
	for i := range 9 {
		if testing.Short() && i != 2 {
			continue
		}
		config := testproblem.QuadraticConfig{Inequalities: 50, Seed: uint64(i), ObjectiveScale: scales[i/3], ConstraintScale: scales[i%3]}
		p := testproblem.NewQuadratic(config)
		result := solveQuadratic(t, p, testproblem.Plain(p), mlalm.Options{BatchSize: 1, MaxIterations: 4000})
		if f, violation := p.Value(result.X), p.Violation(result.X); f > 1e-8 || violation > 1e-4 {
			t.Errorf("%+v: f = %g, violation %g\n%v", config, f, violation, result)
		}
	}
}

func TestHarderQuadraticsEndAtKKTPoints(t *testing.T) {
	skipIfShort(t)
	for _, config := range []testproblem.QuadraticConfig{{Inequalities: 50, Gaussian: true}, {Equalities: 25, Inequalities: 25}} {
		p := testproblem.NewQuadratic(config)
		result := solveQuadratic(t, p, testproblem.Plain(p), mlalm.Options{BatchSize: 1})
		truth, err := p.KKT(result.X, result.Multipliers)
		if err != nil || result.Status != mlalm.Converged || max(truth.Stationarity, truth.Violation, truth.Complementarity) > result.Tolerance {
			t.Errorf("%+v: true residuals %+v, %v\n%v", config, truth, err, result)
		}
	}
}

func TestUnitsDoNotChangeTheIterates(t *testing.T) {
	path := func(objective, constraint float64) *mat.VecDense {
		p := testproblem.NewQuadratic(testproblem.QuadraticConfig{Variables: 8, Equalities: 2, Inequalities: 4, Noise: 0.3, ObjectiveScale: objective, ConstraintScale: constraint})
		return solveQuadratic(t, p, testproblem.Plain(p), mlalm.Options{MaxIterations: 40, Tolerance: 1e-200}).X
	}
	near(t, "x", path(0x1p-20, 0x1p14), 1e-12, path(1, 1).RawVector().Data...)
}

func TestFiniteSumIsCertifiedExactly(t *testing.T) {
	p := testproblem.NewQuadratic(testproblem.QuadraticConfig{Variables: 10, Equalities: 2, Inequalities: 5, Terms: 2000, Noise: 0.5})
	for _, batch := range []int{0, 32} {
		var sizes []int
		observer := func(p mlalm.Progress) bool { sizes = append(sizes, p.BatchSize); return false }
		result := solveQuadratic(t, p, p, mlalm.Options{BatchSize: batch, Observer: observer})
		truth, err := p.KKT(result.X, result.Multipliers)
		if err != nil || result.Status != mlalm.Converged || result.NoiseFloor != 0 || truth.Stationarity > 1e-6 || result.Objective != p.Value(result.X) {
			t.Errorf("true residuals %+v, %v\n%v", truth, err, result)
		}
		if got, want := [2]int{sizes[0], sizes[len(sizes)-1]}, map[int][2]int{0: {16, 2000}, 32: {32, 32}}[batch]; got != want || !slices.IsSorted(sizes) {
			t.Errorf("batch sizes %v", sizes)
		}
	}
}

func TestConvergedKeepsItsConfidence(t *testing.T) {
	seeds := uint64(1000)
	if testing.Short() {
		seeds = 50
	}
	// Skewed noise that depends on x: F = ξ(x - 2)², with ξ exponential. The stationarity is |2(x - 2) + λ|.
	skewed := ceilingToy(0)
	skewed.gradient = func(g, x []float64, batch mlalm.Batch) {
		for range batch.Size {
			g[0] += 2 * batch.Rand.ExpFloat64() * (x[0] - 2) / float64(batch.Size)
		}
	}
	for name, p := range map[string]*toy{"normal": ceilingToy(1), "skewed": skewed} {
		const tolerance = 0.15
		var wrong uint64
		for seed := range seeds {
			result := reaches(t, mlalm.Converged, p, mlalm.Options{Tolerance: tolerance, Seed: seed})
			x, lambda := result.X.AtVec(0), result.Multipliers.AtVec(0)
			if max(math.Abs(2*(x-2)+lambda), x-1, lambda*math.Abs(x-1)) > tolerance {
				wrong++
			}
		}
		if wrong > seeds/100 {
			t.Errorf("%s: %d of %d runs converged falsely", name, wrong, seeds)
		}
	}
}

func TestDefaultsSuitNoise(t *testing.T) {
	result := reaches(t, mlalm.Converged, ceilingToy(1), mlalm.Options{})
	near(t, "x", result.X, 1e-4, 1)
	near(t, "λ", result.Multipliers, result.Tolerance, 2)
	if !(result.Gap <= result.Tolerances.Gap && result.Tolerances.Gap < 0.01) || result.Tolerance > 0.1 || result.NoiseFloor == 0 {
		t.Errorf("the objective is 2, of which under 1%% should be left\n%v", result)
	}
}

// Noise that comes by the batch's ID, and that the first batches happen not to show.
func TestLateNoiseIsNotTakenForExact(t *testing.T) {
	p := &toy{n: 1, gradient: func(g, x []float64, batch mlalm.Batch) {
		if g[0] = 2 * x[0]; batch.ID<<1>>1 > 6 {
			g[0] += rand.New(rand.NewPCG(batch.ID, 1)).NormFloat64()
		}
	}}
	if result := reaches(t, mlalm.IterationLimit, p, mlalm.Options{Tolerance: 1e-6, BatchSize: 1, MaxIterations: 3000}, 1); math.Abs(result.X.AtVec(0)) > 0.05 {
		t.Error(result)
	}
}

// Least squares whose features differ in scale by 1,000, and its noise with them.
func TestBadlyScaledRegression(t *testing.T) {
	skipIfShort(t)
	for _, n := range []int{4, 150} {
		unit := func(j int) float64 { return math.Pow(1000, float64(j)/float64(n-1)) }
		row := make([]float64, n)
		p := mustBuild(t, mlalm.Functions{Variables: n, SampleGradient: func(g, x []float64, rng *rand.Rand) {
			residual := 0.1 * rng.NormFloat64()
			for j := range row {
				row[j] = unit(j) * (2*rng.Float64() - 1)
				residual += row[j] * (x[j] - 1/unit(j))
			}
			floats.ScaleTo(g, residual, row)
		}})
		result := reaches(t, mlalm.IterationLimit, p, mlalm.Options{MaxIterations: 2500, BatchSize: 16, Tolerance: 1e-9})
		for j := range n {
			result.X.SetVec(j, result.X.AtVec(j)*unit(j))
		}
		near(t, "x in its own units", result.X, 0.02, slices.Repeat([]float64{1}, n)...)
	}
}

// min Σ a_j (x_j - 1)²/2 with Σ x_j = 0 has x_j = 1 - λ/a_j and λ = n/Σ(1/a_j).
func TestBadlyScaledVariables(t *testing.T) {
	for _, n := range []int{10, 1000} {
		weights, want := floats.LogSpan(make([]float64, n), 1e-3, 1e5), make([]float64, n)
		var compliance float64
		for _, a := range weights {
			compliance += 1 / a
		}
		for j, a := range weights {
			want[j] = 1 - float64(n)/compliance/a
		}
		p := &toy{n: n, equalities: 1, rows: []mlalm.Constraint{plane(0, slices.Repeat([]float64{1}, n)...)}, gradient: exactly(func(g, x []float64) {
			for j, a := range weights {
				g[j] = a * (x[j] - 1)
			}
		})}
		near(t, "x", reaches(t, mlalm.Converged, p, mlalm.Options{MaxIterations: 3000}).X, 1e-3, want...)
	}
}

// Convex problems with every kind of part, whose answers a long plain run confirms.
func TestRegularizersAndSets(t *testing.T) {
	const n = 12
	rng := rand.New(rand.NewPCG(5, 5))
	centre, tilt := normals(rng, n, 1), normals(rng, n, 1)
	for i, h := range []mlalm.Regularizer{nil, mlalm.L1(0.5), mlalm.GroupLasso(1, []int{0, 1, 2}, []int{5, 6})} {
		for j, set := range []mlalm.Set{nil, mlalm.Simplex(1), mlalm.Ball(nil, 0.8), mlalm.L1Ball(2), mlalm.HalfSpace(centre, 0.1)} {
			t.Run(fmt.Sprint(i, j), func(t *testing.T) {
				p := mustBuild(t, mlalm.Functions{
					Variables: n, Regularizer: h, Set: set, Gradient: func(g, x []float64) { towards(0, centre...)(g, x, mlalm.Batch{}) },
					Equalities: []mlalm.Constraint{plane(-0.1, tilt...)}, Inequalities: []mlalm.Constraint{sphere(1, 0.3)},
				})
				want := reaches(t, mlalm.Converged, p, mlalm.Options{Schedule: steady(0.03, 1, 1, 0.5), Tolerance: 1e-9})
				for _, seen := range []mlalm.Problem{p, testproblem.Plain(p)} {
					got := reaches(t, mlalm.Converged, seen, mlalm.Options{MaxIterations: 300})
					near(t, "x", got.X, 1e-5, want.X.RawVector().Data...)
					near(t, "λ", got.Multipliers, 1e-4, want.Multipliers.RawVector().Data...)
				}
			})
		}
	}
}

// notchedToy's set passes for the whole plane, unless a point lands in a small disc.
type notchedToy struct{ *toy }

func (p notchedToy) Project(x *mat.VecDense) {
	if math.Hypot(x.AtVec(0)-7, x.AtVec(1)-9) < 0.01 {
		x.SetVec(0, min(x.AtVec(0), 6.999))
	}
}

func TestProjectHasTheLastWord(t *testing.T) {
	near(t, "x", reaches(t, mlalm.Converged, notchedToy{&toy{n: 2, gradient: towards(0, 7, 9)}}, mlalm.Options{}).X, 1e-6, 6.999, 9)
}

// On the plane x2 = 0 no derivative in x2 shows that it holds only a saddle.
func TestLeavesAPlaneOfSymmetry(t *testing.T) {
	p := &toy{n: 3, gradient: exactly(func(g, x []float64) { g[0], g[1] = 2*(x[0]-1), x[1]*(x[1]*x[1]-1) })}
	x := reaches(t, mlalm.Converged, p, mlalm.Options{}).X
	near(t, "x", column(x.AtVec(0), math.Abs(x.AtVec(1))), 1e-5, 1, 1)
	near(t, "the unused variable", column(x.AtVec(2)), 0, 0)
}

// Newsvendor: cost 1, price 5, and an exponential demand of mean 100. The sample gradient
// is nearly a step function, so most same-batch differences are zero and a few are huge.
func TestRareLargeDifferences(t *testing.T) {
	p := &toy{n: 1, lower: []float64{0}, upper: []float64{math.Inf(1)}, gradient: func(g, x []float64, batch mlalm.Batch) {
		g[0] = 1 - 5/(1+math.Exp(10*(x[0]-100*batch.Rand.ExpFloat64())))
	}}
	for seed := range uint64(4) {
		result := reaches(t, mlalm.IterationLimit, p, mlalm.Options{BatchSize: 1, Seed: seed, Tolerance: 1e-6, MaxIterations: 50_000})
		near(t, "x", result.X, 6, 100*math.Log(5))
	}
}

// Nearly every sample points to 0, but the mean of the rare ones moves the answer to 1.
func TestRareEventsAreNotMissed(t *testing.T) {
	skipIfShort(t)
	p := mustBuild(t, mlalm.Functions{Variables: 1, SampleGradient: func(g, x []float64, rng *rand.Rand) {
		if g[0] = x[0]; rng.IntN(1000) == 0 {
			g[0] -= 1000
		}
	}})
	for seed := range uint64(4) {
		result := reaches(t, mlalm.Converged, p, mlalm.Options{Seed: seed}, 3)
		near(t, "x", result.X, min(result.Tolerance, 0.5), 1)
	}
}

// A second difference of 1,000 points has a condition number of 400,000.
func TestIllConditionedAndLarge(t *testing.T) {
	const n = 1000
	p := &toy{n: n, gradient: exactly(func(g, x []float64) {
		padded := slices.Concat([]float64{1}, x, []float64{1})
		for j := range g {
			g[j] = 2*x[j] - padded[j] - padded[j+2]
		}
	})}
	near(t, "x", reaches(t, mlalm.Converged, p, mlalm.Options{MaxIterations: 20_000}).X, 0.01, slices.Repeat([]float64{1}, n)...)
}

// Fitting a rising sequence to a falling one gives its mean, through a long chain
// of active constraints. 200 of them get a richer step in time; 1,100 never do.
func TestLongChainOfConstraints(t *testing.T) {
	for _, c := range []struct{ n, run int }{{200, 200}, {1100, 25}} {
		data, want := make([]float64, c.n), make([]float64, c.n)
		for j := range data {
			data[j], want[j] = float64(j/c.run)-float64(j%c.run)/float64(c.run-1), float64(j/c.run)-0.5
		}
		p := mustBuild(t, mlalm.Functions{
			Variables: c.n, Gradient: func(g, x []float64) { floats.SubTo(g, x, data) },
			Constraints: &mlalm.VectorConstraints{
				Inequalities: c.n - 1,
				Values:       func(dst, x []float64) { floats.SubTo(dst, x[:c.n-1], x[1:]) },
				Product:      func(dst, _, w []float64) { copy(dst, w); floats.Sub(dst[1:], w) },
			},
		})
		near(t, "x", reaches(t, mlalm.Converged, p, mlalm.Options{MaxIterations: 20_000}).X, 1e-5, want...)
	}
}

// From the origin, only the derivatives show that two variables have units of 1e-6 and 1e6.
func TestMixedUnitsInALinearProgram(t *testing.T) {
	rng, units := rand.New(rand.NewPCG(2, 2)), []float64{1e-6, 1e6, 1, 1, 1}
	vertex, cost := normals(rng, 5, 1), make([]float64, 5)
	p := &toy{n: 5, gradient: exactly(func(g, _ []float64) { copy(g, cost) })}
	for range 5 { // every multiplier is 1
		row := normals(rng, 5, 1)
		offset := -floats.Dot(row, vertex)
		floats.Div(row, units)
		floats.Sub(cost, row)
		p.rows = append(p.rows, plane(offset, row...))
	}
	result := reaches(t, mlalm.Converged, p, mlalm.Options{})
	near(t, "x in its own units", column(floats.DivTo(make([]float64, 5), result.X.RawVector().Data, units)...), 1e-4, vertex...)
}

// The violation 1 + Σ d_j (x_j - 1)² is so ill-conditioned that its slope never quite vanishes.
func TestIllConditionedInfeasibilityGetsAVerdict(t *testing.T) {
	const n = 200
	weights := floats.LogSpan(make([]float64, n), 1e-7, 1)
	p := mustBuild(t, mlalm.Functions{
		Variables: n, Set: mlalm.Ball(nil, 100),
		Gradient: func(g, x []float64) { copy(g, x) },
		Inequalities: []mlalm.Constraint{func(g, x []float64) (c float64) {
			for j, d := range weights {
				g[j] = 2 * d * (x[j] - 1)
				c += d * (x[j] - 1) * (x[j] - 1)
			}
			return c + 1
		}},
	})
	result := reaches(t, mlalm.Infeasible, p, mlalm.Options{MaxIterations: 10_000})
	near(t, "c", result.Constraints, 1e-3, 1)
}
