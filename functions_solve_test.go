package mlalm_test

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm"
)

func TestValuesAloneCertifyAnExactProblem(t *testing.T) {
	// On the simplex, Σ exp(a_j·x_j)/a_j is least where a_j·x_j is the same for all
	// j, but for x_0, which is held at 1/2, and x_3, which costs too much.
	a := []float64{1, 2, 6, 1}
	var calls int64
	p := mustBuild(t, mlalm.Functions{
		Variables: 4, Set: mlalm.Simplex(1),
		Value: func(x []float64) (sum float64) {
			if calls++; floats.Min(x) < 0 || math.Abs(floats.Sum(x)-1) > 1e-14 {
				t.Errorf("a probe at %v", x)
			}
			for j, v := range x {
				sum += math.Exp(a[j]*v) / a[j]
			}
			return sum + 9*x[3]
		},
		Constraints: &mlalm.VectorConstraints{Inequalities: 1, Values: func(dst, x []float64) { calls++; dst[0] = x[0]*x[0] - 0.25 }},
	})
	r := reaches(t, mlalm.Converged, p, mlalm.Options{Tolerance: 1e-7}, 0.25, 0.25, 0.25, 0.25)
	near(t, "x", r.X, 1e-6, 0.5, 0.375, 0.125, 0)
	near(t, "λ", r.Multipliers, 1e-6, math.Exp(0.75)-math.Exp(0.5))
	if probes := r.Evaluations.Probes; probes > calls || probes < calls/2 {
		t.Errorf("%d probes were counted among %d calls", probes, calls)
	}
}

func TestAStairIsNoMinimum(t *testing.T) {
	p := mustBuild(t, mlalm.Functions{Variables: 1, Value: func(x []float64) float64 { return 1 + math.Abs(math.Floor(10*x[0])-30) }})
	near(t, "x", reaches(t, mlalm.Converged, p, mlalm.Options{}, 0.55).X, 0.05, 3.05)
}

// auction is the loss of a bid against a rival's, which is uniform up to 10, for a
// prize worth 8. Each sample jumps, and the best bid is 4.
func auction(unit float64) mlalm.Functions {
	return mlalm.Functions{Variables: 1, Set: mlalm.Box([]float64{0}, []float64{8 * unit}), SampleValue: func(x []float64, rng *rand.Rand) float64 {
		if bid := x[0] / unit; bid >= 10*rng.Float64() {
			return bid - 8
		}
		return 0
	}}
}

func TestValuesAloneFollowJumpsInAnyUnit(t *testing.T) {
	for _, unit := range []float64{1e-5, 1, 1e5} {
		r := reaches(t, mlalm.Converged, mustBuild(t, auction(unit)), mlalm.Options{})
		near(t, "the bid", column(r.X.AtVec(0)/unit), 0.4, 4) // which loses 1%
	}
}

// stock has the least cost x0 + 2·x1 at which x0 + x1 covers a uniform demand up to
// 10 but for a mean shortage of 0.2, with x0 = 3·x1. The answer is (6, 2).
func stock() mlalm.Functions {
	return mlalm.Functions{
		Variables: 2, Constraints: &mlalm.VectorConstraints{Inequalities: 1},
		Equalities: []mlalm.Constraint{func(grad, x []float64) float64 { grad[0], grad[1] = 1, -3; return x[0] - 3*x[1] }},
		SampleLagrangian: func(grad, values, x []float64, weight float64, w []float64, rng *rand.Rand) float64 {
			shortage := 10*rng.Float64() - x[0] - x[1]
			if values[0] = max(shortage, 0) - 0.2; grad != nil {
				if grad[0], grad[1] = weight, 2*weight; shortage > 0 {
					floats.AddConst(-w[0], grad)
				}
			}
			return x[0] + 2*x[1]
		},
	}
}

func TestOneSimulationBesideAnExactEquation(t *testing.T) {
	f := stock()
	f.Concurrent = true
	r := reaches(t, mlalm.Converged, mustBuild(t, f), mlalm.Options{Workers: 1})
	near(t, "x", r.X, 0.06, 6, 2)
	near(t, "the equation", column(r.X.AtVec(0)-3*r.X.AtVec(1)), 1e-6, 0)
	near(t, "λ", r.Multipliers, 0.7, 0.25, 6.25)
	sameBits(t, reaches(t, mlalm.Converged, mustBuild(t, f), mlalm.Options{Workers: 2}), r)
}

func TestValuesAloneResumeToTheSameBits(t *testing.T) {
	f := auction(1)
	f.Concurrent = true
	solver, ctx := solverFor(t, mustBuild(t, f), mlalm.Options{MaxIterations: 700}), t.Context()
	want, err := solver.Solve(ctx, column(1))
	succeed(t, err)
	run, err := solver.Start(column(1))
	succeed(t, err)
	for steps := 0; run.Step(ctx); steps++ {
		if steps%37 == 0 {
			saved, err := run.Checkpoint()
			succeed(t, err)
			run, err = solver.Resume(saved)
			succeed(t, err)
		}
	}
	sameBits(t, resultOf(t, run), want)
}

func TestValuesAloneOverRanks(t *testing.T) {
	verdicts := together(t, 2, func(int) (context.Context, mlalm.Problem, mlalm.Options) {
		return t.Context(), mustBuild(t, auction(1)), mlalm.Options{}
	})
	for _, v := range verdicts {
		if v.err != nil || v.result.Status != mlalm.Converged || v.result.X.AtVec(0) != verdicts[0].result.X.AtVec(0) {
			t.Fatalf("%v\n%v", v.err, v.result)
		}
		near(t, "the bid", v.result.X, 0.4, 4)
	}
}
