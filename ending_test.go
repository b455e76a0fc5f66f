package mlalm_test

import (
	"context"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// Every residual is under 1e-6 at the start.
func TestSmallUnitsAreNotConvergedAtTheStart(t *testing.T) {
	tiny := scaling{variables: []float64{1, 1}}
	f := exactFunctions(2, tiny.applyExact(1e-12, residualSquares(plane(-1, 1), plane(-2, 0, 1))))
	f.Equalities = []mlalm.Constraint{tiny.applyExact(1e-9, plane(-1, 1, 1))}
	near(t, "x", column(converges(t, f)...), 1e-5, 0, 1)
}

func TestFarAnswers(t *testing.T) {
	for _, total := range []float64{1e7, 1e11, 1e15} {
		f := exactFunctions(2, sphere(1, 0))
		f.Equalities = []mlalm.Constraint{plane(-total, 1, 3)}
		near(t, "x", column(converges(t, f)...), 1e-6*total, 0.1*total, 0.3*total)
	}
}

// The gradient's rounding error is about 1e-2, so no point meets 1e-6.
func TestLimitOfRoundingIsNoFailure(t *testing.T) {
	const n = 8
	rng := rand.New(rand.NewPCG(1, 2))
	a, b := mat.NewDense(2*n, n, normals(rng, 2*n*n, 1)), normals(rng, 2*n, 1)
	var rows []mlalm.Constraint
	for i, target := range b {
		rows = append(rows, plane(-target, a.RawRowView(i)...))
	}
	p := mustBuild(t, exactFunctions(n, scaling{variables: slices.Repeat([]float64{1}, n)}.applyExact(1e14, residualSquares(rows...))))
	var want mat.VecDense
	succeed(t, want.SolveVec(a, column(b...)))
	result := reaches(t, mlalm.Converged, p, mlalm.Options{})
	near(t, "x", result.X, 1e-12, want.RawVector().Data...)
	if !strings.Contains(result.Message, "rounding") || !(result.Stationarity <= result.Tolerances.Stationarity) {
		t.Errorf("%+v:\n%v", result.Tolerances, result)
	}
	// A tolerance of the user's keeps its meaning.
	if strict := reaches(t, mlalm.Stalled, p, mlalm.Options{Tolerance: 1e-6}); strict.Tolerance != 1e-6 {
		t.Error(strict)
	}
}

func TestStartWhereTheGradientIsUndefined(t *testing.T) {
	f := exactFunctions(2, func(grad, x []float64) float64 {
		norm := floats.Norm(x, 2)
		grad[0], grad[1] = x[0]/norm, x[1]/norm
		return norm
	})
	f.Equalities = []mlalm.Constraint{plane(-2, 1, 1)}
	near(t, "x", column(converges(t, f)...), 1e-5, 1, 1)
}

// lastIterate solves f, and also returns the iterate before the last, which no end of a stage has averaged.
func lastIterate(t *testing.T, f mlalm.Functions, opts mlalm.Options, x0 ...float64) (answer, last []float64) {
	t.Helper()
	opts.Observer = func(p mlalm.Progress) bool {
		if p.Iteration < opts.MaxIterations {
			last = p.X.RawVector().Data
		}
		return false
	}
	return reaches(t, mlalm.IterationLimit, mustBuild(t, f), opts, x0...).X.RawVector().Data, last
}

// A clock may end a run at any iteration.
func TestAnswerIsAveragedOnceTheIteratesSettle(t *testing.T) {
	var ofAnswers, ofIterates float64
	for seed := range uint64(6) {
		var iterate []float64
		opts := mlalm.Options{BatchSize: 8, Tolerance: 1e-9, Seed: seed, Observer: func(p mlalm.Progress) bool { iterate = p.X.RawVector().Data; return false }}
		run := stepped(t, solverFor(t, mustBuild(t, sampledFunctions(2, stocking)), opts), column(3, 6), 1500)
		for k := 1; k <= 3000 && run.Step(context.Background()); k++ {
			if k%70 == 0 {
				ofAnswers, ofIterates = ofAnswers+meanStocking(resultOf(t, run).X.RawVector().Data)-4.5, ofIterates+meanStocking(iterate)-4.5
			}
		}
	}
	if !(ofAnswers < ofIterates) {
		t.Errorf("the answers leave %.3g to gain in all, and the iterates %.3g", ofAnswers, ofIterates)
	}
}

func TestAnswerDoesNotLagIteratesThatStillTravel(t *testing.T) {
	var ofAnswers, ofIterates float64
	for seed := range uint64(20) {
		answer, last := lastIterate(t, sampledFunctions(2, stocking), mlalm.Options{MaxIterations: 500, Seed: seed}, 2, 5)
		ofAnswers, ofIterates = ofAnswers+meanStocking(answer)-4.5, ofIterates+meanStocking(last)-4.5
	}
	if !(ofAnswers < 2*ofIterates) {
		t.Errorf("the answers leave %.3g to gain in all, and the iterates %.3g", ofAnswers, ofIterates)
	}
}

// Noise in the gradient keeps the iterates off a curved constraint, and their mean too.
func TestAnswerIsCorrectedOntoExactConstraints(t *testing.T) {
	for name, objective := range map[string]sampler{"smooth": noisyDistance, "jumps": stocking} {
		for seed := range uint64(5) {
			f := sampledFunctions(2, objective)
			f.Equalities = []mlalm.Constraint{sphere(1, 4)}
			answer, last := lastIterate(t, f, mlalm.Options{MaxIterations: 150, BatchSize: 1, Seed: seed}, 1, 1)
			off := func(x []float64) float64 { return math.Abs(floats.Dot(x, x) - 4) }
			if !(off(answer) <= max(1e-12, 1e-2*off(last))) {
				t.Errorf("%s, seed %d: the answer is off by %.2g, and the last iterate by %.2g", name, seed, off(answer), off(last))
			}
		}
	}
}

// The work after the deadline is counted in calls, so a slow machine cannot fail this.
func TestMaxDurationIsKeptInsideChecks(t *testing.T) {
	const limit, mostCalls = 30 * time.Millisecond, 4000
	for name, objective := range map[string]sampler{"smooth": noisyDistance, "jumps": stocking} {
		for _, at := range []int{10, 3000, 12_000, 25_000, 40_000} {
			calls := 0
			f := sampledFunctions(2, func(grad, x []float64, rng *rand.Rand) float64 {
				if calls++; calls == at {
					time.Sleep(limit)
				}
				return objective(grad, x, rng)
			})
			result := outcome(t, f, mlalm.Options{MaxDuration: limit})
			if calls >= at && (calls-at > mostCalls || result.Status != mlalm.TimeLimit && result.Status != mlalm.Converged) {
				t.Errorf("%s: %d calls after time ran out in call %d:\n%v", name, calls-at, at, result)
			}
		}
	}
}

func TestMessagesAgreeWithTheFigures(t *testing.T) {
	comparison := regexp.MustCompile(`(\S+), above the tolerance of (\S*\d)`)
	var compared int
	for seed := range uint64(60) {
		opts := mlalm.Options{Tolerance: 0.12, MaxIterations: 5 + 3*int(seed), BatchSize: 4, Seed: seed}
		message := outcome(t, sampledFunctions(2, noisyDistance), opts).Message
		if figures := comparison.FindStringSubmatch(message); figures != nil {
			value, _ := strconv.ParseFloat(figures[1], 64)
			if tolerance, _ := strconv.ParseFloat(figures[2], 64); !(value > tolerance) {
				t.Error(message)
			}
			compared++
		}
	}
	if compared == 0 {
		t.Error("no message compared a residual with its tolerance")
	}
	falling := outcome(t, exactFunctions(1, func(grad, _ []float64) float64 { grad[0] = math.Inf(-1); return 0 }), mlalm.Options{})
	if falling.Status != mlalm.Failed || !strings.Contains(falling.Message, "-Inf") || strings.Contains(falling.Message, "NaN") {
		t.Error(falling)
	}
}

// A Prox that never gives the same result twice keeps the splitting from settling.
func TestUnfinishedSplittingIsReported(t *testing.T) {
	for _, jitter := range []float64{0, 1e-4} {
		rng := rand.New(rand.NewPCG(1, 2))
		p := &toy{n: 2, gradient: towards(0, 3, 0.5), lower: []float64{0, 0}, upper: []float64{1, 1}, prox: func(x []float64, step float64) {
			for j := range x {
				x[j] = x[j]/(1+step) + jitter*rng.NormFloat64()
			}
		}}
		result := reaches(t, mlalm.IterationLimit, p, mlalm.Options{Schedule: steady(0.4, 1, 1, 0), MaxIterations: 2})
		if strings.Contains(result.Message, "inexact") != (jitter > 0) {
			t.Errorf("with a jitter of %v: %s", jitter, result.Message)
		}
	}
}

func TestResultGivesTheGapAndTolerances(t *testing.T) {
	for name, p := range map[string]solved{
		"smooth": {sample: noisyDistance, mean: meanDistance, answer: []float64{1, 2}},
		"jumps":  {sample: stocking, mean: meanStocking, answer: []float64{3, 6}},
	} {
		result := reaches(t, mlalm.Converged, mustBuild(t, sampledFunctions(2, p.sample)), mlalm.Options{})
		value := p.mean(result.X.RawVector().Data)
		if left := value - p.mean(p.answer); !(left <= 3*result.Gap && result.Gap <= result.Tolerances.Gap && result.Tolerances.Gap <= noisyShare*value) {
			t.Errorf("%s: %.2g is left to gain:\n%v", name, left, result)
		}
	}
	p := mustBuild(t, exactlySolved()["ball"].functions(exactlySolved()["ball"].drawScaling(0)))
	exact := reaches(t, mlalm.Converged, p, mlalm.Options{})
	if got := exact.Tolerances; got != (mlalm.Tolerances{Stationarity: 1e-6, Violation: 1e-6, Complementarity: 1e-6, Gap: got.Gap}) ||
		!(exact.Gap <= got.Gap && got.Gap <= 1.01e-6*exact.Objective) || exact.ObjectiveError != 0 || exact.ConstraintErrors.Len() != 0 {
		t.Errorf("%+v:\n%v", got, exact)
	}
	if got := reaches(t, mlalm.Converged, p, mlalm.Options{Tolerance: 1e-3}).Tolerances; got.Stationarity != 1e-3 || got.Violation != 1e-3 || got.Complementarity != 1e-3 {
		t.Errorf("%+v", got)
	}
}

// An error over its standard error should have a mean square of 1.
func TestStandardErrorsAreTheTrueOnes(t *testing.T) {
	const runs = 40
	f := sampledFunctions(2, noisyDistance)
	f.Constraints = &mlalm.VectorConstraints{
		Inequalities:  1,
		SampleValues:  func(dst, x []float64, rng *rand.Rand) { dst[0] = x[0] + x[1] - 2 + 3*rng.NormFloat64() },
		SampleProduct: func(dst, _, w []float64, _ *rand.Rand) { dst[0], dst[1] = w[0], w[0] },
	}
	var objective, constraint float64
	for seed := range uint64(runs) {
		result := outcome(t, f, mlalm.Options{MaxIterations: 50, Seed: seed})
		x := result.X.RawVector().Data
		objective += math.Pow((result.Objective-meanDistance(x))/result.ObjectiveError, 2) / runs
		constraint += math.Pow((result.Constraints.AtVec(0)-(x[0]+x[1]-2))/result.ConstraintErrors.AtVec(0), 2) / runs
		if result.Evaluations.ConstraintSamples == 0 {
			t.Fatal("the constraint's samples were not counted")
		}
	}
	if !(min(objective, constraint) > 0.45 && max(objective, constraint) < 2) {
		t.Errorf("the mean squares are %.2f for the objective and %.2f for the constraint", objective, constraint)
	}
}

// Check k may take only 1/(k(k+1)) of the risk, so the same samples give a wider bound after checks that failed.
func TestLaterChecksTakeLessRisk(t *testing.T) {
	solver := solverFor(t, ceilingToy(1), mlalm.Options{BatchSize: 1})
	fields, err := archive.Decode(saved(t, stepped(t, solver, column(0), 20)))
	succeed(t, err)
	floorAfter := func(failed uint64) float64 {
		fields["core/run.checks"] = []uint64{failed}
		return resultOf(t, resumed(t, solver, archive.Encode(fields))).NoiseFloor
	}
	normal := func(k float64) float64 { return distuv.UnitNormal.Quantile(1 - 0.01/(k*(k+1))/2) }
	if got, least := floorAfter(99)/floorAfter(0), normal(100)/normal(1); !(got >= least) {
		t.Errorf("the 100th bound is %.3f times the first; it must be at least %.3f", got, least)
	}
}

// The least objective is 0, so no share of it is within reach of so few samples.
func TestFailedChecksAreCounted(t *testing.T) {
	f := sampledFunctions(2, func(grad, x []float64, rng *rand.Rand) float64 { return noisyDistance(grad, x, rng) - 2 })
	run := stepped(t, solverFor(t, mustBuild(t, f), mlalm.Options{MaxSamples: 60_000}), column(0, 0), 0)
	result := finish(run)
	fields, err := archive.Decode(saved(t, run))
	if err != nil || !strings.Contains(result.Message, "the last check") || fields["core/run.checks"][0] == 0 {
		t.Errorf("%v checks are on record, with %v:\n%v", fields["core/run.checks"], err, result)
	}
}

// While an inequality is slack, (6) lowers λ by ρ/β of itself, and not by ρ·c.
func TestSlackMultiplierDecaysGeometrically(t *testing.T) {
	const eta, beta, rho, iterations = 0.1, 2, 0.1, 25
	x, lambda := -8.0, 3.0
	opts := mlalm.Options{Schedule: steady(eta, 1, beta, rho), MaxIterations: iterations, InitialMultipliers: column(lambda)}
	result := reaches(t, mlalm.IterationLimit, ceilingToy(0), opts, x)
	for range iterations {
		x -= eta * (2*(x-2) + max(0, lambda+beta*(x-1)))
		lambda += rho * max(-lambda/beta, x-1)
	}
	near(t, "x", result.X, 1e-12, x)
	near(t, "λ", result.Multipliers, 1e-12, lambda+beta*(x-1))
}
