package mlalm_test

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
)

// wobbly has both kinds of constraint, an L1 term, a box, and noise that depends
// on x. Its samples follow from the batch's ID, so a transcription can draw them too.
func wobbly() *toy {
	return &toy{
		n: 3, equalities: 1, lower: []float64{-1, -1, -0.1}, upper: []float64{0.6, 1, 1},
		gradient: func(grad, x []float64, batch mlalm.Batch) {
			rng := rand.New(rand.NewPCG(batch.ID, 7))
			for range batch.Size {
				for j := range grad {
					grad[j] += (2*(x[j]-1) + rng.NormFloat64()*math.Sin(3*x[(j+1)%3])) / float64(batch.Size)
				}
			}
		},
		rows: []mlalm.Constraint{sphere(1, 1), plane(-0.9, 1, 1), plane(0.2, 0, 0, -1)},
		prox: func(x []float64, step float64) {
			for j, v := range x {
				x[j] = math.Copysign(max(math.Abs(v)-0.3*step, 0), v)
			}
		},
	}
}

func varying(t int) mlalm.Parameters {
	s := float64(t)
	return mlalm.Parameters{StepSize: 0.08 / math.Pow(s, 0.25), Forgetting: 0.7 / math.Sqrt(s), Penalty: math.Pow(s, 0.3), DualStepSize: 0.8 / math.Pow(s, 0.1)}
}

// transcription is equations (4) to (6) as printed, with the penalty inside the
// recursion. It returns the iterates from the second on, and the multipliers (19).
func transcription(p *toy, x []float64, iterations int, size func(int) int) (iterates [][]float64, estimate []float64) {
	weight := func(i int, x, lambda []float64, beta float64, grad []float64) float64 {
		w := lambda[i] + beta*p.rows[i](grad, x)
		if i >= p.equalities {
			return max(w, 0)
		}
		return w
	}
	phi := func(x, lambda []float64, beta float64, t int) []float64 {
		sum := make([]float64, p.n)
		p.gradient(sum, x, mlalm.Batch{ID: uint64(t), Size: size(t)})
		for i := range p.rows {
			grad := make([]float64, p.n)
			floats.AddScaled(sum, weight(i, x, lambda, beta, grad), grad)
		}
		return sum
	}
	var d, oldX, oldLambda []float64
	lambda := make([]float64, len(p.rows))
	for t := 1; t <= iterations; t++ {
		now := varying(t)
		next := phi(x, lambda, now.Penalty, t)
		if t > 1 {
			floats.Sub(d, phi(oldX, oldLambda, varying(t-1).Penalty, t))
			floats.AddScaled(next, 1-varying(t-1).Forgetting, d)
		}
		d, oldX, oldLambda = next, x, slices.Clone(lambda)
		x = floats.AddScaledTo(make([]float64, p.n), x, -now.StepSize, d)
		p.prox(x, now.StepSize) // exact before the projection, as both are separable
		p.Project(mat.NewVecDense(p.n, x))
		estimate = nil
		for i, row := range p.rows {
			c := row(make([]float64, p.n), x)
			if i >= p.equalities {
				c = max(-lambda[i]/now.Penalty, c)
			}
			lambda[i] += now.DualStepSize * c
			estimate = append(estimate, weight(i, x, lambda, now.Penalty, make([]float64, p.n)))
		}
		iterates = append(iterates, x)
	}
	return iterates, estimate
}

func TestScheduleIsAlgorithm1(t *testing.T) {
	p, x0 := wobbly(), []float64{-0.5, 0.9, 0}
	size := func(t int) int { return 1 + t%3 }
	want, multipliers := transcription(p, x0, 60, size)
	var got []*mat.VecDense
	result := reaches(t, mlalm.IterationLimit, p, mlalm.Options{
		Schedule: varying, BatchSchedule: size, MaxIterations: 60,
		Observer: func(p mlalm.Progress) bool { got = append(got, p.X); return false },
	}, x0...)
	for i, x := range want {
		near(t, "an iterate", got[i], 1e-12, x...)
	}
	near(t, "x", result.X, 1e-12, want[59]...)
	near(t, "λ", result.Multipliers, 1e-12, multipliers...)
}

func TestOutputs(t *testing.T) {
	p, x0 := wobbly(), []float64{-0.5, 0.9, 0}
	iterates, _ := transcription(p, x0, 5, func(int) int { return 1 })
	opts := mlalm.Options{Schedule: varying, MaxIterations: 5, Output: mlalm.AverageIterate}
	mean := make([]float64, 3)
	for _, x := range iterates {
		floats.AddScaled(mean, 0.2, x)
	}
	near(t, "the average", reaches(t, mlalm.IterationLimit, p, opts, x0...).X, 1e-12, mean...)

	const runs = 1000
	var counts [5]float64
	for opts.Output = mlalm.RandomIterate; opts.Seed < runs; opts.Seed++ {
		x := reaches(t, mlalm.IterationLimit, p, opts, x0...).X.RawVector().Data
		counts[slices.IndexFunc(iterates, func(y []float64) bool { return floats.EqualApprox(x, y, 1e-12) })]++
	}
	if slices.Min(counts[:]) < 150 || slices.Max(counts[:]) > 250 {
		t.Errorf("the iterates were drawn %v times", counts)
	}

	// The step is safe for 20 iterations, and then too long.
	unstable := func(t int) mlalm.Parameters { return steady(0.1+float64(t/21), 1, 1, 0)(t) }
	best := reaches(t, mlalm.IterationLimit, &toy{n: 1, gradient: towards(0, 1)}, mlalm.Options{Schedule: unstable, MaxIterations: 40, Output: mlalm.BestIterate})
	near(t, "the best iterate", best.X, 0.015, 1)
}

func TestPaperSettingsSolveProblem62(t *testing.T) {
	root := math.Pow(2000, 0.25)
	for seed := range uint64(10) {
		p := testproblem.NewQuadratic(testproblem.QuadraticConfig{Inequalities: 50, Seed: seed})
		result, err := solverFor(t, p, mlalm.Options{Schedule: steady(0.05/root, 0.5, root, 10), MaxIterations: 2000, Seed: seed}).
			Solve(context.Background(), startAt(p, nil))
		if err != nil || p.Value(result.X) > 1e-8 || p.Violation(result.X) > 1e-4 || mat.Min(result.Multipliers) < 0 {
			t.Errorf("seed %d: %v\n%v", seed, err, result)
		}
	}
}

// stepped starts a run and takes that many steps.
func stepped(t testing.TB, solver *mlalm.Solver, x0 mat.Vector, steps int) *mlalm.Run {
	t.Helper()
	run, err := solver.Start(x0)
	if err != nil {
		t.Fatal(err)
	}
	for i := 0; i < steps && run.Step(context.Background()); i++ {
	}
	return run
}

func resultOf(t testing.TB, run *mlalm.Run) *mlalm.Result {
	t.Helper()
	result, err := run.Result()
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestCostOfAnIteration(t *testing.T) {
	p := testproblem.NewQuadratic(testproblem.QuadraticConfig{Variables: 12, Equalities: 2, Inequalities: 3, Noise: 0.5})
	for name, opts := range map[string]mlalm.Options{
		"schedule":  {Schedule: steady(1e-3, 0.5, 1, 0.5), BatchSize: 3},
		"automatic": {BatchSize: 3, Tolerance: 1e-12},
	} {
		run := stepped(t, solverFor(t, testproblem.Plain(p), opts), startAt(p, nil), 300)
		before := resultOf(t, run).Evaluations
		if allocations := testing.AllocsPerRun(99, func() { run.Step(context.Background()) }); allocations > 0 {
			t.Errorf("%s: %v allocations an iteration", name, allocations)
		}
		after := resultOf(t, run).Evaluations
		if opts.Schedule != nil && (after.Gradients-before.Gradients != 200 || after.Samples-before.Samples != 600 ||
			after.Constraints-before.Constraints != 100 || after.Jacobians-before.Jacobians != 100) {
			t.Errorf("100 iterations took the counts from %+v to %+v", before, after)
		}
	}
}

func TestBatches(t *testing.T) {
	for _, schedule := range []mlalm.Schedule{nil, steady(0.1, 0.5, 1, 0.5)} {
		p, first := ceilingToy(0), map[uint64]uint64{}
		p.gradient = func(grad, x []float64, batch mlalm.Batch) {
			word := batch.Rand.Uint64()
			if seen, ok := first[batch.ID]; (ok && seen != word) || batch.Size != 5 || (batch.ID > 30 && batch.ID>>63 == 0) {
				t.Errorf("batch %x of size %d gave %x after %x", batch.ID, batch.Size, word, seen)
			}
			first[batch.ID] = word
			towards(1, 2)(grad, x, batch)
		}
		reaches(t, mlalm.IterationLimit, p, mlalm.Options{Schedule: schedule, BatchSize: 5, MaxIterations: 30})
		streams := map[uint64]bool{}
		for _, word := range first {
			streams[word] = true
		}
		if _, ok := first[30]; !ok || len(streams) != len(first) {
			t.Errorf("%d streams for %d batches", len(streams), len(first))
		}
	}
}

func TestLimits(t *testing.T) {
	p := ceilingToy(1)
	if r := reaches(t, mlalm.SampleLimit, ceilingToy(1), mlalm.Options{MaxSamples: 20_000, Tolerance: 1e-9}); r.Evaluations.Samples > 20_600 {
		t.Errorf("automatic batches took %d samples for a limit of 20,000", r.Evaluations.Samples)
	}
	if r := reaches(t, mlalm.SampleLimit, p, mlalm.Options{MaxSamples: 2000, BatchSize: 2}); r.Evaluations.Samples < 2000 || r.Evaluations.Samples > 2100 {
		t.Errorf("used %d samples", r.Evaluations.Samples)
	}
	reaches(t, mlalm.TimeLimit, p, mlalm.Options{MaxDuration: time.Millisecond, Tolerance: 1e-12, MaxIterations: math.MaxInt})
	if r := reaches(t, mlalm.Stopped, p, mlalm.Options{Observer: func(p mlalm.Progress) bool { return p.Iteration == 7 }}); r.Iterations != 7 {
		t.Errorf("stopped after %d iterations", r.Iterations)
	}
}

func TestScheduleDiverges(t *testing.T) {
	for _, p := range []*toy{{n: 1, gradient: towards(0, 1)}, {n: 1, gradient: towards(0, 1), rows: []mlalm.Constraint{sphere(1, 0.5)}}} {
		result, err := ending(t, mlalm.Diverged, p, mlalm.Options{Schedule: steady(5, 1, 1, 1)})
		if x := result.X.AtVec(0); !errors.Is(err, mlalm.ErrDiverged) || x-x != 0 {
			t.Errorf("%v at %v", err, x)
		}
	}
}

type sized struct {
	*toy
	dims [3]int
}

func (p sized) Dims() (int, int, int) { return p.dims[0], p.dims[1], p.dims[2] }

func TestBadInput(t *testing.T) {
	p := ceilingToy(0)
	for cause, opts := range map[string]mlalm.Options{
		"MaxIterations": {MaxIterations: -1}, "BatchSize": {BatchSize: -1}, "MaxSamples": {MaxSamples: -1},
		"MaxDuration": {MaxDuration: -1}, "Workers": {Workers: -1}, "Tolerance": {Tolerance: math.NaN()}, "Output": {Output: 9},
		"choose one":            {BatchSize: 1, BatchSchedule: func(int) int { return 1 }},
		"ConstraintSampler":     {SampleConstraints: true},
		"2 entries for 1":       {InitialMultipliers: column(1, 2)},
		"InitialMultipliers[0]": {InitialMultipliers: column(-1)},
		"is for 2 variables":    {InitialScales: reaches(t, mlalm.Converged, &toy{n: 2, gradient: towards(0, 1, 2)}, mlalm.Options{}).Scales},
	} {
		refused(t, errorOf(mlalm.NewSolver(p, opts)), cause)
	}
	for cause, bad := range map[string]mlalm.Problem{
		"nil": nil, "nil pointer": (*toy)(nil), "0 variables": sized{p, [3]int{0, 0, 0}}, "-1 equalities": sized{p, [3]int{1, -1, 0}},
	} {
		refused(t, errorOf(mlalm.NewSolver(bad, mlalm.Options{})), cause)
	}
	solver := solverFor(t, p, mlalm.Options{})
	for cause, x0 := range map[string]mat.Vector{"is nil": nil, "nil": (*mat.VecDense)(nil), "2 entries": column(1, 2), "entry 0 is NaN": column(math.NaN())} {
		refused(t, errorOf(solver.Solve(context.Background(), x0)), cause)
	}
	_, err := ending(t, mlalm.Failed, ceilingToy(1), mlalm.Options{BatchSchedule: func(t int) int { return 3 - t }})
	refused(t, err, "iteration 3: Options.BatchSchedule gave 0")
}

func TestStartIsProjectedInACopy(t *testing.T) {
	p := &toy{n: 2, gradient: towards(0, 0.5, 5), lower: []float64{0, 0}, upper: []float64{1, 1}}
	columns := mat.NewDense(2, 2, []float64{9, 8, -7, 6})
	result, err := solverFor(t, p, mlalm.Options{}).Solve(context.Background(), columns.ColView(0))
	if err != nil || result.Multipliers.Len() != 0 || !slices.Equal(columns.RawMatrix().Data, []float64{9, 8, -7, 6}) {
		t.Fatalf("%v, %v, %v", err, result, columns)
	}
	near(t, "x", result.X, 1e-6, 0.5, 1)
}
