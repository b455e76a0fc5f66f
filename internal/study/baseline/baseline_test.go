package baseline

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/numerics/prox"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func classic(name string, noise float64) testproblem.Classic {
	all := testproblem.Classics()
	p := all[slices.IndexFunc(all, func(p testproblem.Classic) bool { return p.Name == name })]
	p.Noise = noise
	return p
}

func ones(m int) []float64 { return slices.Repeat([]float64{1}, m) }

// levels has curvatures that are too small for most problems here, so they must grow.
func levels(m int) Levels {
	return Levels{Curvature: 8, ConstraintCurvatures: ones(m), FirstLevel: 0.5}
}

var (
	spd  = SPD{StepSize: 0.02, StepDecay: 0.25, Penalty: 1, DualStepSize: 0.1, BatchGrowth: 0.25}
	ssqp = SSQP{StepScale: 1, StepDecay: 0.25, BatchSize: 1}
)

func icppc(m int) ICPPC {
	return ICPPC{
		Convexifier: 1, ConstraintConvexifiers: ones(m), Inner: 2, BatchSize: 1,
		Steps: ConstantSteps(0.67, 0.01, 0.1), KeepMultipliers: true,
	}
}

func TestMethodsReachKnownSolutions(t *testing.T) {
	long := icppc(3)
	long.Convexifier, long.Inner, long.KeepMultipliers, long.Steps = 2, 2000, false, StronglyConvexSteps(2, 50, 3)
	for _, c := range []struct {
		method   Method
		problem  string
		samples  int64
		distance float64
	}{
		{spd, "HS43", 20_000, 3e-3},
		{spd, "HS35", 40_000, 1e-2},
		{icppc(3), "HS43", 10_000, 1e-2},
		{long, "HS43", 40_000, 1e-2},
		{LCSPG{levels(3), 50}, "HS43", 50_000, 1e-2},
		{LCSPG{levels(1), 50}, "HS36", 50_000, 2e-2},
		{ssqp, "HS7", 5000, 1e-2},
		{ssqp, "HS39", 5000, 1e-2},
		{ssqp, "HS42", 5000, 2e-2},
	} {
		t.Run(fmt.Sprintf("%T/%s", c.method, c.problem), func(t *testing.T) {
			p := classic(c.problem, 0.05)
			result, err := Solve(c.method, p, p.X0(), Options{MaxSamples: c.samples})
			if err != nil {
				t.Fatal(err)
			}
			if distance := floats.Distance(data(result.X), p.Solution, 2); !(distance <= c.distance) {
				t.Errorf("x is %v, %.2g from %v", data(result.X), distance, p.Solution)
			}
			if used := result.Evaluations.Samples; used > c.samples || used < c.samples-50 {
				t.Errorf("it used %d of %d samples", used, c.samples)
			}
		})
	}
}

func TestLCSVRGStaysFeasibleOnItsWayToThePlantedSolution(t *testing.T) {
	p := testproblem.NewQuadratic(testproblem.QuadraticConfig{Variables: 12, Inequalities: 6, Terms: 100})
	iterations := 0
	result, err := Solve(LCSVRG{levels(6), 10, 10}, p, mat.NewVecDense(12, nil), Options{
		MaxSamples: 30 * (100 + 9*2*10),
		Observer: func(x *mat.VecDense, _ int64) {
			if iterations++; p.Violation(x) > 0 {
				t.Errorf("iterate %d is infeasible", iterations)
			}
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	if distance := floats.Distance(data(result.X), data(p.Solution()), 2); distance > 1e-2 || iterations != 300 {
		t.Errorf("x is %v from the solution after %d iterations", distance, iterations)
	}
}

// lasso adds |x|₁ to the objective.
type lasso struct{ testproblem.Classic }

func (lasso) Prox(x *mat.VecDense, step float64) {
	for i, value := range data(x) {
		x.SetVec(i, prox.Soft(value, step))
	}
}

func TestRegularizer(t *testing.T) {
	// With |x|₁ and x >= 0, HS35's constraint is slack: its gradient plus 1 vanishes at (1.5, 0.5, 0).
	p := lasso{classic("HS35", 0)}
	for _, method := range []Method{SPD{StepSize: 0.1, Penalty: 1, DualStepSize: 1}, icppc(1), LCSPG{levels(1), 1}} {
		result, err := Solve(method, p, p.X0(), Options{MaxSamples: 5000})
		if err != nil || !floats.EqualApprox(data(result.X), []float64{1.5, 0.5, 0}, 1e-4) {
			t.Errorf("%T: got %v, %v", method, data(result.X), err)
		}
	}
}

func TestProblemsOutsideTheClassAreRefused(t *testing.T) {

	sum := testproblem.NewQuadratic(testproblem.QuadraticConfig{Variables: 4, Equalities: 1, Inequalities: 1, Terms: 5})
	for _, c := range []struct {
		method  Method
		problem mlalm.Problem
		want    string
	}{
		{spd, classic("HS14", 0), "no equalities"},
		{icppc(1), classic("HS14", 0), "no equalities"},
		{LCSPG{levels(1), 1}, classic("HS14", 0), "no equalities"},
		{LCSPG{levels(3), 1}, classic("HS43", 0), "strictly feasible"},
		{LCSVRG{levels(1), 1, 1}, sum, "no equalities"},
		{LCSVRG{levels(3), 1, 1}, classic("HS43", 0), "finite sum"},
		{ssqp, classic("HS14", 0), "no inequalities"},
		{ssqp, classic("HS53", 0), "no set"},
		{ssqp, lasso{classic("HS7", 0)}, "no regularizer"},
	} {
		n, _, _ := c.problem.Dims()
		start := mat.NewVecDense(n, slices.Repeat([]float64{3}, n))
		if _, err := Solve(c.method, c.problem, start, Options{MaxSamples: 10}); !errors.Is(err, ErrOutsideClass) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%T: got %v, want %q", c.method, err, c.want)
		}
	}
}

func TestBadSettingsAndDivergence(t *testing.T) {
	p := classic("HS43", 0)
	for _, method := range []Method{SPD{}, ICPPC{}, icppc(2), LCSPG{}, LCSPG{levels(2), 1}} {
		if _, err := Solve(method, p, p.X0(), Options{MaxSamples: 10}); err == nil {
			t.Errorf("%+v was accepted", method)
		}
	}
	result, err := Solve(SPD{StepSize: 10, Penalty: 1, DualStepSize: 1}, p, p.X0(), Options{MaxSamples: 1000})
	if !errors.Is(err, mlalm.ErrDiverged) || !finite(result.X) {
		t.Errorf("a huge step gives %v, %v", data(result.X), err)
	}
}
