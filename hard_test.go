package mlalm_test

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
)

// These are small problems of kinds that have hurt the users of other solvers.
// Those on workers and resuming are with the tests of faults and checkpoints,
// and that on surrogates is with the models.

func exactly(gradient func(grad, x []float64)) func(grad, x []float64, _ mlalm.Batch) {
	return func(grad, x []float64, _ mlalm.Batch) { gradient(grad, x) }
}

func TestNoFeasiblePoint(t *testing.T) {
	for _, c := range []struct{ noise, start float64 }{{0, 0}, {0, 7}, {1, -3}} {
		p := &toy{n: 1, gradient: towards(c.noise, 0), rows: []mlalm.Constraint{plane(1, -1), plane(1, 1), plane(-50, 1)}}
		result, err := ending(t, mlalm.Infeasible, p, mlalm.Options{}, c.start)
		refused(t, err, "row 0 is violated by 1, row 1 is violated by 1.")
		near(t, "x", result.X, 1e-6, 0)
		if !errors.Is(err, mlalm.ErrInfeasible) || result.InfeasibleStationarity > 1e-6 {
			t.Errorf("%v\n%v", err, result)
		}
	}
}

func TestInfeasibleVerdictIsStationaryInTheUsersUnits(t *testing.T) {
	// (1 - x)² + 100 (x + 1)² is least at -99/101, whatever the objective wants.
	p := &toy{n: 2, equalities: 2, gradient: towards(0, 30, 1), rows: []mlalm.Constraint{plane(1, -1), plane(10, 10)}}
	result, _ := ending(t, mlalm.Infeasible, p, mlalm.Options{})
	near(t, "x1", column(result.X.AtVec(0)), 1e-6, -99.0/101)
	boxed := &toy{n: 2, gradient: towards(0, 0, 0), rows: []mlalm.Constraint{plane(3, -1, -1)}, lower: []float64{0, 0}, upper: []float64{1, 1}}
	near(t, "x", reaches(t, mlalm.Infeasible, boxed, mlalm.Options{}).X, 0, 1, 1)
	near(t, "x", reaches(t, mlalm.Infeasible, &toy{n: 2, equalities: 1, gradient: towards(0, 3, 1), rows: []mlalm.Constraint{sphere(1, -1)}}, mlalm.Options{}).X, 1e-6, 0, 0)
}

func TestMaximumOfViolationIsNotInfeasible(t *testing.T) {
	p := &toy{n: 1, equalities: 1, gradient: towards(0, 0), rows: []mlalm.Constraint{sphere(1, 1)}}
	near(t, "|x|", column(math.Abs(reaches(t, mlalm.Converged, p, mlalm.Options{}, 0).X.AtVec(0))), 1e-6, 1)
}

func TestToleranceIsInTheUsersUnits(t *testing.T) {
	p := &toy{n: 2, equalities: 1, gradient: exactly(func(g, _ []float64) { g[0], g[1] = 1, 1 }), rows: []mlalm.Constraint{sphere(1e6, 2)}}
	result := reaches(t, mlalm.Converged, p, mlalm.Options{}, -2, 0)
	near(t, "x", result.X, 1e-6, -1, -1)
	near(t, "λ", result.Multipliers, 1e-12, 5e-7)
	near(t, "c", column(p.rows[0](make([]float64, 2), result.X.RawVector().Data)), 1e-6, 0)
}

func TestAnswerOnItsBound(t *testing.T) {
	p := &toy{n: 1, gradient: towards(0, -1), lower: []float64{0.1}, upper: []float64{30}}
	for _, output := range []mlalm.Output{mlalm.LastIterate, mlalm.AverageIterate} {
		near(t, "x", reaches(t, mlalm.Converged, p, mlalm.Options{Output: output}, 20).X, 0, 0.1)
	}
	p.gradient = towards(0.1, -1)
	opts := mlalm.Options{Output: mlalm.AverageIterate, Schedule: steady(0.1, 0.5, 1, 1), MaxIterations: 1000}
	near(t, "the average", reaches(t, mlalm.IterationLimit, p, opts, 0.1).X, 0, 0.1)
}

func TestNoEvaluationOutsideTheBounds(t *testing.T) {
	p := &toy{n: 1, gradient: exactly(func(g, x []float64) { g[0] = 1.5*math.Sqrt(x[0]) + 1 }), lower: []float64{0}, upper: []float64{1}}
	near(t, "x", reaches(t, mlalm.Converged, p, mlalm.Options{}, 0.9).X, 0, 0)
}

func TestEqualBounds(t *testing.T) {
	inf := math.Inf(1)
	for _, box := range [][2][]float64{{{0, -inf, -inf}, {0, inf, inf}}, {{0, 1, 2}, {0, 1, 2}}} {
		p := &toy{n: 3, equalities: 1, gradient: towards(0, 1, 2, 3), rows: []mlalm.Constraint{plane(-3, 0, 1, 1)}, lower: box[0], upper: box[1]}
		result := reaches(t, mlalm.Converged, p, mlalm.Options{}, 5, 5, 5)
		if near(t, "x", result.X, 1e-6, 0, 1, 2); box[1][1] == inf {
			near(t, "λ", result.Multipliers, 1e-5, 2)
		}
	}
}

func TestRepeatedConstraints(t *testing.T) {
	p := &toy{n: 2, equalities: 3, gradient: towards(0, 0, 0), rows: slices.Repeat([]mlalm.Constraint{plane(-1, 1, 1)}, 3)}
	result := reaches(t, mlalm.Converged, p, mlalm.Options{}, 3, -1)
	near(t, "x", result.X, 1e-6, 0.5, 0.5)
	near(t, "Σλ", column(mat.Sum(result.Multipliers)), 1e-5, -1)
}

func TestTrialOutsideTheDomain(t *testing.T) {
	var outside int
	p := &toy{n: 1, gradient: exactly(func(g, x []float64) {
		if g[0] = 1 - 1/x[0]; x[0] <= 0 {
			g[0] = math.NaN()
			outside++
		}
	})}
	for _, start := range []float64{5, 50, 500} {
		near(t, "x", reaches(t, mlalm.Converged, p, mlalm.Options{}, start).X, 1e-5, 1)
	}
	if outside == 0 {
		t.Error("no trial left the domain")
	}
	logarithm := func(g, x []float64) float64 { g[0] = -1 / x[0]; return -math.Log(x[0]) - 4 }
	near(t, "x", reaches(t, mlalm.Converged, &toy{n: 1, gradient: towards(0, -3), rows: []mlalm.Constraint{logarithm}}, mlalm.Options{}, 5).X, 1e-6, math.Exp(-4))
}

func TestNoLowerBound(t *testing.T) {
	down := exactly(func(g, _ []float64) { g[0] = -1 })
	for name, p := range map[string]*toy{
		"free":        {n: 1, gradient: down},
		"large":       {n: 200, gradient: down},
		"constrained": {n: 2, equalities: 1, gradient: down, rows: []mlalm.Constraint{plane(1, 1, -2)}},
		"curved": {n: 2, gradient: exactly(func(g, _ []float64) { g[0], g[1] = -1, 1 }), rows: []mlalm.Constraint{
			func(g, x []float64) float64 { g[1] = 2 * x[1]; return x[1]*x[1] - 1 },
		}},
		"concave": {n: 1, gradient: exactly(func(g, x []float64) { g[0] = -1 - 3*x[0]*x[0] })},
		"noisy":   {n: 1, gradient: func(g, _ []float64, b mlalm.Batch) { g[0] = -1 + 0.1*b.Rand.NormFloat64() }},
	} {
		t.Run(name, func(t *testing.T) {
			result, err := ending(t, mlalm.Unbounded, p, mlalm.Options{})
			if x := result.X.AtVec(0); !errors.Is(err, mlalm.ErrUnbounded) || !(x > 1e6 && x < math.Inf(1)) {
				t.Errorf("%v at %v", err, x)
			}
		})
	}
}

func TestStalls(t *testing.T) {
	kink := &toy{n: 1, gradient: exactly(func(g, x []float64) { g[0] = math.Copysign(1, x[0]-0.3) })}
	result := reaches(t, mlalm.Stalled, kink, mlalm.Options{}, 2)
	near(t, "x", result.X, 1e-9, 0.3)
	refused(t, errors.New("mlalm: "+result.Message), "smooth")
	hs := testproblem.Classics()[5]
	near(t, "x", reaches(t, mlalm.Stalled, hs, mlalm.Options{Tolerance: 1e-300}, hs.Start...).X, 1e-6, hs.Solution...)
}

func TestZeroPenalty(t *testing.T) {
	schedule := func(t int) mlalm.Parameters { return steady(0.1, 1, float64(4-t), 0.1)(t) }
	result, err := ending(t, mlalm.Failed, ceilingToy(0), mlalm.Options{Schedule: schedule})
	if refused(t, err, "iteration 4: the schedule's Penalty is 0"); result.Iterations != 3 {
		t.Error(result)
	}
}

func TestNoStateLeaksBetweenSolves(t *testing.T) {
	for _, schedule := range []mlalm.Schedule{nil, varying} {
		solver := solverFor(t, wobbly(), mlalm.Options{Schedule: schedule, MaxIterations: 50, Seed: 3})
		first := resultOf(t, stepped(t, solver, column(0, 1, 0), 99))
		printed := first.String()
		other := resultOf(t, stepped(t, solver, column(-1, 0, 1), 99))
		sameBits(t, resultOf(t, stepped(t, solver, column(0, 1, 0), 99)), first)
		if first.String() != printed || other.String() == printed {
			t.Error("one solve changed another's result")
		}
	}
}

func TestWarmStart(t *testing.T) {
	if r := reaches(t, mlalm.Converged, ceilingToy(0), mlalm.Options{InitialMultipliers: column(2)}, 1); r.Iterations != 0 {
		t.Error(r)
	}
	var cold, warm int
	for _, p := range testproblem.Classics() {
		first := reaches(t, mlalm.Converged, p, mlalm.Options{Tolerance: 1e-3}, p.Start...)
		x := first.X.RawVector().Data
		cold += reaches(t, mlalm.Converged, p, mlalm.Options{}, x...).Iterations
		warm += reaches(t, mlalm.Converged, p, mlalm.Options{InitialMultipliers: first.Multipliers, InitialScales: first.Scales}, x...).Iterations
	}
	if 3*warm > 2*cold {
		t.Errorf("%d iterations with multipliers and scales, %d without", warm, cold)
	}
}

func TestManyConstraints(t *testing.T) {
	n := 100_000
	if testing.Short() {
		n = 20_000
	}
	each := func(dst []float64, entry func(i int) float64) {
		for i := range dst {
			dst[i] = entry(i)
		}
	}
	p := mustBuild(t, mlalm.Functions{
		Variables: n,
		Gradient:  func(g, x []float64) { each(g, func(i int) float64 { return x[i] - 2 }) },
		Constraints: &mlalm.VectorConstraints{
			Inequalities: n,
			Values:       func(c, x []float64) { each(c, func(i int) float64 { return x[i]*x[i] - 1 }) },
			Product:      func(g, x, w []float64) { each(g, func(i int) float64 { return 2 * x[i] * w[i] }) },
		},
	})
	result := reaches(t, mlalm.Converged, p, mlalm.Options{MaxIterations: 1000})
	near(t, "x", result.X, 1e-6, slices.Repeat([]float64{1}, n)...)
	near(t, "λ", result.Multipliers, 1e-6, slices.Repeat([]float64{0.5}, n)...)
	refused(t, errorOf(mlalm.NewSolver(sized{dims: [3]int{100_000, 0, 100_000}}, mlalm.Options{})), "needs 80 GB")
}

func TestReportIsOfTheReturnedPoint(t *testing.T) {
	for _, p := range testproblem.Classics() {
		for variant := range 16 {
			opts := mlalm.Options{MaxIterations: 3, Output: mlalm.Output(variant % 4)}
			if p.Noise = float64(variant / 8); variant&4 != 0 {
				opts.Schedule = steady(1e-5, 0.5, 0.1, 0.1)
			}
			run := stepped(t, solverFor(t, p, opts), p.X0(), 2)
			if p.Noise > 0 && opts.Output == mlalm.BestIterate {
				ctx, cancel := context.WithCancel(context.Background())
				cancel()
				run.Step(ctx)
			}
			result, _ := run.Result()
			truth, err := p.KKT(result.X, result.Multipliers)
			succeed(t, err)
			got, want := column(result.Violation, result.Complementarity, 0), []float64{truth.Violation, truth.Complementarity, 0}
			if p.Noise == 0 && p.Lower == nil {
				got.SetVec(2, result.Stationarity)
				want[2] = truth.Stationarity
			}
			near(t, p.Name+"'s residuals", got, 1e-12*slices.Max(want), want...)
		}
	}
}
