package mlalm_test

import (
	"bytes"
	"context"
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

// tracking steers y' = u - y³ from 0 along a square wave, with |u| ≤ 1.5 and y ≤ ceiling.
// Its variables are u and y of each step in turn; its rows the motion and then the ceilings.
type tracking struct {
	steps   int
	ceiling float64
}

const controlCost = 0.01

func (p tracking) dt() float64 { return 4 / float64(p.steps) }

func (p tracking) gradient(g, x []float64) {
	for t := range p.steps {
		g[2*t], g[2*t+1] = controlCost*x[2*t], x[2*t+1]-float64(1-2*(2*t/p.steps))
	}
}

func (p tracking) values(c, x []float64) {
	var before float64
	for t := range p.steps {
		y := x[2*t+1]
		c[t], c[p.steps+t], before = y-before-p.dt()*(x[2*t]-y*y*y), y-p.ceiling, y
	}
}

func (p tracking) entries(x []float64, visit func(i, j int, entry float64)) {
	for t := range p.steps {
		visit(t, 2*t, -p.dt())
		visit(t, 2*t+1, 1)
		visit(t, 2*t+1, 3*p.dt()*x[2*t+1]*x[2*t+1]) // repeated entries add
		visit(p.steps+t, 2*t+1, 1)
		if t > 0 {
			visit(t, 2*t-1, -1)
		}
	}
}

func (p tracking) product(dst, x, w []float64) {
	p.entries(x, func(i, j int, entry float64) { dst[j] += w[i] * entry })
}

func (p tracking) box() testproblem.Box {
	upper := slices.Repeat([]float64{1.5, math.Inf(1)}, p.steps)
	return testproblem.Box{Lower: floats.ScaleTo(make([]float64, len(upper)), -1, upper), Upper: upper}
}

// functions gives the Jacobian by products alone.
func (p tracking) functions() mlalm.Functions {
	return mlalm.Functions{
		Variables: 2 * p.steps, Gradient: p.gradient, Set: mlalm.Box(p.box().Lower, p.box().Upper),
		Constraints: &mlalm.VectorConstraints{Equalities: p.steps, Inequalities: p.steps, Values: p.values, Product: p.product},
	}
}

func (p tracking) withEntries() mlalm.Functions {
	f := p.functions()
	f.Constraints.Product = nil
	f.Constraints.JacobianPattern = func() (rows, columns []int) {
		p.entries(make([]float64, f.Variables), func(i, j int, _ float64) { rows, columns = append(rows, i), append(columns, j) })
		return rows, columns
	}
	f.Constraints.JacobianValues = func(dst, x []float64) {
		dst = dst[:0]
		p.entries(x, func(_, _ int, entry float64) { dst = append(dst, entry) })
	}
	return f
}

func (p tracking) withHessian() mlalm.Functions {
	f := p.withEntries()
	f.HessianPattern = func() (rows, columns []int) {
		for j := range f.Variables {
			rows = append(rows, j)
		}
		return rows, rows
	}
	f.HessianValues = func(dst, x []float64, weight float64, w []float64) {
		for t := range p.steps {
			dst[2*t], dst[2*t+1] = weight*controlCost, weight+w[t]*6*p.dt()*x[2*t+1]
		}
	}
	return f
}

// withDenseHessian adds (Σu)²/2 over the number of steps.
func (p tracking) withDenseHessian() mlalm.Functions {
	f := p.withEntries()
	f.Gradient = func(g, x []float64) {
		p.gradient(g, x)
		var mean float64
		for t := range p.steps {
			mean += x[2*t] / float64(p.steps)
		}
		for t := range p.steps {
			g[2*t] += mean
		}
	}
	return f
}

func withNoise(f mlalm.Functions, deviation float64) mlalm.Functions {
	exact := f.Gradient
	f.Gradient, f.SampleGradient = nil, func(g, x []float64, rng *rand.Rand) {
		exact(g, x)
		for j := range g {
			g[j] += deviation * rng.NormFloat64()
		}
	}
	return f
}

var wave = tracking{steps: 150, ceiling: 0.8}

func checkOptimal(t *testing.T, p mlalm.Problem, box testproblem.Box, result *mlalm.Result, iterations int) {
	t.Helper()
	gradient := mat.NewVecDense(result.X.Len(), nil)
	if err := p.Gradient(gradient, result.X, mlalm.Batch{Size: 1}); err != nil {
		t.Fatal(err)
	}
	residuals, err := testproblem.KKT(p, box, gradient, result.X, result.Multipliers)
	if err != nil || residuals.Max() > 1e-8 || result.Iterations > iterations {
		t.Errorf("residuals %+v after %d iterations; error %v", residuals, result.Iterations, err)
	}
}

func TestSparseStepFromEveryKindOfDerivative(t *testing.T) {
	// Every row of motion comes twice, so the Jacobian has no full rank.
	repeated := wave.functions()
	repeated.Constraints = &mlalm.VectorConstraints{
		Equalities: 2 * wave.steps, Inequalities: wave.steps,
		Values: func(c, x []float64) { wave.values(c[wave.steps:], x); copy(c[:wave.steps], c[wave.steps:]) },
		Product: func(dst, x, w []float64) {
			sum := slices.Clone(w[wave.steps:])
			floats.Add(sum[:wave.steps], w[:wave.steps])
			wave.product(dst, x, sum)
		},
	}
	for name, c := range map[string]struct {
		problem    mlalm.Problem
		iterations int
	}{
		"Hessian":       {mustBuild(t, wave.withHessian()), 12},
		"entries":       {mustBuild(t, wave.withEntries()), 12},
		"products":      {mustBuild(t, wave.functions()), 12},
		"dense rows":    {testproblem.Plain(mustBuild(t, wave.functions())), 12},
		"repeated rows": {mustBuild(t, repeated), 12},
		"dense Hessian": {mustBuild(t, wave.withDenseHessian()), 400},
	} {
		t.Run(name, func(t *testing.T) {
			checkOptimal(t, c.problem, wave.box(), reaches(t, mlalm.Converged, c.problem, mlalm.Options{Tolerance: 1e-8}), c.iterations)
		})
	}
}

// hinged pulls x to 3, under x_i + max(0, x_{i+1} - 1)² ≤ 2: no probe near the start shows the second term.
func hinged(n int) mlalm.Functions {
	return mlalm.Functions{
		Variables: n, Gradient: func(g, x []float64) { copy(g, x); floats.AddConst(-3, g) },
		Constraints: &mlalm.VectorConstraints{
			Inequalities: n - 1,
			Values: func(c, x []float64) {
				for i := range c {
					c[i] = x[i] + math.Pow(max(0, x[i+1]-1), 2) - 2
				}
			},
			Product: func(dst, x, w []float64) {
				for i, weight := range w {
					dst[i] += weight
					dst[i+1] += weight * 2 * max(0, x[i+1]-1)
				}
			},
		},
	}
}

func TestSparseEntriesThatShowLate(t *testing.T) {
	const n = 200
	p := mustBuild(t, hinged(n))
	checkOptimal(t, p, testproblem.Cube(n, math.Inf(-1), math.Inf(1)), reaches(t, mlalm.Converged, p, mlalm.Options{Tolerance: 1e-8}), 30)
}

// ordered projects a falling ramp onto the rising points of a simplex, which gives its centre.
func ordered(n int) mlalm.Functions {
	return mlalm.Functions{
		Variables: n, Set: mlalm.Simplex(1),
		Gradient: func(g, x []float64) {
			for j := range g {
				g[j] = x[j] + float64(j)/float64(n)
			}
		},
		Constraints: &mlalm.VectorConstraints{
			Inequalities: n - 1,
			Values:       func(c, x []float64) { floats.SubTo(c, x[:n-1], x[1:]) },
			Product:      func(dst, _, w []float64) { copy(dst, w); floats.Sub(dst[1:], w) },
		},
	}
}

func TestSparseStepOnASimplex(t *testing.T) {
	const n = 200
	start := make([]float64, n)
	start[0] = 1
	result := reaches(t, mlalm.Converged, mustBuild(t, ordered(n)), mlalm.Options{MaxIterations: 20}, start...)
	near(t, "x", result.X, 1e-9, slices.Repeat([]float64{1.0 / n}, n)...)
}

func TestSparseStepUnderNoise(t *testing.T) {
	want := reaches(t, mlalm.Converged, mustBuild(t, wave.functions()), mlalm.Options{}).X.RawVector().Data
	var factorisations int
	f := withNoise(wave.withHessian(), 0.01)
	entries := f.Constraints.JacobianValues
	f.Constraints.JacobianValues = func(dst, x []float64) { factorisations++; entries(dst, x) }
	for _, f := range []mlalm.Functions{f, withNoise(wave.functions(), 0.01)} {
		result := reaches(t, mlalm.IterationLimit, mustBuild(t, f), mlalm.Options{BatchSize: 1, MaxIterations: 2000, Tolerance: 1e-7})
		if near(t, "x", result.X, 0.05, want...); result.Violation > 1e-8 {
			t.Errorf("the violation is %g", result.Violation)
		}
	}
	if factorisations > 500 {
		t.Errorf("%d steps in 2000 batches of one sample", factorisations)
	}
}

func TestSparseVerdicts(t *testing.T) {
	// No control brings y below -2.
	reaches(t, mlalm.Infeasible, mustBuild(t, tracking{steps: 70, ceiling: -2}.withHessian()), mlalm.Options{MaxIterations: 500})
	f := ordered(150)
	f.Set, f.Gradient = nil, func(g, _ []float64) { g[0] = -1 }
	reaches(t, mlalm.Unbounded, mustBuild(t, f), mlalm.Options{MaxIterations: 500})
}

func TestSparseRunResumesToTheSameBits(t *testing.T) {
	small := tracking{steps: 66, ceiling: 0.8}
	for name, c := range map[string]struct {
		functions mlalm.Functions
		opts      mlalm.Options
	}{
		"Hessian":       {small.withHessian(), mlalm.Options{}},
		"dense Hessian": {small.withDenseHessian(), mlalm.Options{MaxIterations: 12}},
		"late entries":  {hinged(130), mlalm.Options{}},
		"simplex":       {ordered(130), mlalm.Options{}},
		"infeasible":    {tracking{steps: 66, ceiling: -2}.functions(), mlalm.Options{MaxIterations: 25}},
		"noise":         {withNoise(small.functions(), 0.01), mlalm.Options{BatchSize: 1, MaxIterations: 75, Tolerance: 1e-7}},
	} {
		t.Run(name, func(t *testing.T) {
			p := mustBuild(t, c.functions)
			solver := solverFor(t, p, c.opts)
			unbroken, broken := stepped(t, solver, startAt(p, nil), 0), stepped(t, solver, startAt(p, nil), 0)
			for going := true; going; {
				broken = resumed(t, solver, saved(t, broken))
				going = broken.Step(context.Background())
				unbroken.Step(context.Background())
				if _, _ = broken.Result(); !bytes.Equal(saved(t, broken), saved(t, unbroken)) {
					t.Fatalf("the states differ:\n%v\n%v", finish(broken), finish(unbroken))
				}
			}
			sameBits(t, finish(broken), finish(unbroken))
		})
	}
}

func TestTimeLimitEndsTheSearchForStructure(t *testing.T) {
	const limit, slowCall = 20 * time.Millisecond, 5
	f, calls := wave.withDenseHessian(), 0
	gradient := f.Gradient
	f.Gradient = func(g, x []float64) {
		if calls++; calls == slowCall {
			time.Sleep(limit)
		}
		gradient(g, x)
	}
	p := mustBuild(t, f)
	run := stepped(t, solverFor(t, p, mlalm.Options{MaxDuration: limit}), startAt(p, nil), 1)
	if result := finish(run); result.Status != mlalm.TimeLimit || calls > 40 { // the search alone takes over 80
		t.Fatalf("%d gradients for %v", calls, result)
	}
	if result := finish(resumed(t, solverFor(t, p, mlalm.Options{MaxIterations: 400}), saved(t, run))); result.Status != mlalm.Converged {
		t.Errorf("with more time: %v", result)
	}
}
