package ad_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/ad"
)

func batch(id uint64, size int) mlalm.Batch {
	return mlalm.Batch{ID: id, Size: size, Rand: rand.New(rand.NewPCG(id, 0))}
}

func wantNear(t *testing.T, what string, got *mat.VecDense, tolerance float64, want ...float64) {
	t.Helper()
	if got.Len() != len(want) || !(floats.Distance(got.RawVector().Data, want, math.Inf(1)) <= tolerance) {
		t.Errorf("%s is %.6g, want %.6g within %g", what, got.RawVector().Data, want, tolerance)
	}
}

func TestExactAndSampledRowsHaveTheirPlaces(t *testing.T) {
	calls := 0
	p, x := build(t, ad.Model{
		Start: []float64{2, 3},
		Exact: func(p *ad.Pass, x []ad.Value) {
			p.AtLeast(x[0], 10)
			p.Equal(x[0].Mul(x[1]), 1)
			p.Minimize(x[0].Times(100))
		},
		Sample: func(p *ad.Pass, x []ad.Value, rng *rand.Rand) {
			calls++
			u := rng.Float64()
			p.AtMost(x[1].Times(u), 7)
			p.Equal(x[0].Plus(u), 0)
			p.Minimize(ad.Square(x[1]))
			p.Minimize(x[0].Times(u))
		},
		Regularizer: mlalm.L1(1),
	})
	draws := batch(1, 3).Rand
	u := (draws.Float64() + draws.Float64() + draws.Float64()) / 3

	calls = 0
	grad, values := zeros(2), zeros(4)
	must(t, p.(mlalm.LagrangianSampler).SampleLagrangian(grad, values, x, 0.5, vector(1, 2, 3, 4), batch(1, 3)))
	if _, equalities, inequalities := p.Dims(); equalities != 2 || inequalities != 2 || calls != 3 {
		t.Errorf("got %d equalities and %d inequalities from %d calls, want 2 and 2 from 3", equalities, inequalities, calls)
	}
	wantNear(t, "c(x)", values, 1e-14, 5, 2+u, 8, 3*u-7)
	wantNear(t, "the gradient", grad, 1e-13, 0.5*(100+u)+3+2-3, 3+2+4*u)
	objective, err := p.Objective(x, batch(1, 3))
	must(t, err)
	wantNear(t, "the objective", vector(objective), 1e-12, 200+9+2*u+5)

	partial, values, jacobian := p.(mlalm.PartialSampler), zeros(4), mat.NewDense(4, 2, nil)
	if exact := partial.ExactConstraints(); !slices.Equal(exact, []bool{true, false, true, false}) {
		t.Errorf("the exact rows are %v", exact)
	}
	must(t, partial.LinearizeExact(values, jacobian, x))
	wantNear(t, "the exact rows", values, 0, 5, 0, 8, 0)
	wantNear(t, "their Jacobian", vector(jacobian.RawMatrix().Data...), 0, 3, 2, 0, 0, -1, 0, 0, 0)
	if err := p.Constraints(values, x); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("Constraints gave %v for rows that can only be sampled", err)
	}
}

// The mean of (x - i)² over i from 0 to n-1 is (x - (n-1)/2)² + (n² - 1)/12.
func TestTermsGiveMeansOverTheData(t *testing.T) {
	const n, middle = 1001, 500
	for _, concurrent := range []bool{false, true} {
		model := ad.Model{
			Start: []float64{3, 1}, Terms: n, Concurrent: concurrent,
			Exact: func(p *ad.Pass, x []ad.Value) { p.Equal(x[1], 2); p.Minimize(x[1]) },
			Term: func(p *ad.Pass, x []ad.Value, i int) {
				p.Minimize(ad.Square(x[0].Plus(-float64(i))))
				p.AtMost(x[0].Times(float64(i)), 100*middle)
			},
		}
		p, x := build(t, model)
		grad, values := zeros(2), zeros(2)
		objective, err := p.FullGradient(grad, x)
		must(t, err)
		must(t, p.Constraints(values, x))
		wantNear(t, "the objective", vector(objective), 1e-8, (3-middle)*(3-middle)+(n*n-1)/12+1)
		wantNear(t, "the gradient", grad, 1e-10, 2*(3-middle), 1)
		wantNear(t, "c(x)", values, 1e-9, -1, -97*middle)
		must(t, mlalm.CheckDerivatives(p, x))

		result, err := ad.Solve(t.Context(), model, mlalm.Options{})
		must(t, err)
		wantNear(t, "x", result.X, 1e-5, 100, 2)
		wantNear(t, "λ", result.Multipliers, 1e-4, -1, 2*(middle-100.0)/middle)
	}
}

func TestOnlyAFunctionThatCannotBranchIsReplayed(t *testing.T) {
	for _, branches := range []bool{false, true} {
		calls := 0
		p, _ := build(t, ad.Model{Start: []float64{1}, Exact: func(p *ad.Pass, x []ad.Value) {
			calls++
			if branches && x[0].Float() < 0 {
				p.AtMost(x[0].Times(-5), 0)
			} else {
				p.AtMost(x[0].Times(ad.Const(2).Float()), 0)
			}
		}})
		values := zeros(1)
		must(t, p.Constraints(values, vector(-1)))
		jacobian, _ := p.JacobianPattern()
		hessian, _ := p.HessianPattern()
		if (values.AtVec(0) == 5) != branches || (calls > 1) != branches || (jacobian == nil) != branches || (hessian == nil) != branches {
			t.Errorf("branches %v: got %v after %d calls, with patterns %#v and %#v", branches, values.AtVec(0), calls, jacobian, hessian)
		}
	}
}

func allocatedBy(work func()) float64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return float64(after.TotalAlloc - before.TotalAlloc)
}

func rosenbrock(x []ad.Value) (sum ad.Value) {
	for i := range len(x) - 1 {
		sum = sum.Add(ad.Square(x[i+1].Sub(ad.Square(x[i]))).Times(100)).Add(ad.Square(x[i].Plus(-1)))
	}
	return sum
}

func TestSparseDerivativesGrowWithTheTape(t *testing.T) {
	bytes := func(n int) float64 {
		return allocatedBy(func() {
			p, _ := build(t, ad.Model{Start: make([]float64, n), Exact: func(p *ad.Pass, x []ad.Value) {
				p.Minimize(rosenbrock(x))
				p.Equal(ad.Inner(x, x), 1)
				for i := range n - 1 {
					p.AtMost(x[i].Mul(ad.Sin(x[i+1])), 1)
				}
			}})
			jacobian, _ := p.JacobianPattern()
			hessian, _ := p.HessianPattern()
			if len(jacobian) != 3*n-2 || len(hessian) != 2*n-1 {
				t.Errorf("%d variables give %d and %d entries", n, len(jacobian), len(hessian))
			}
		})
	}
	if small, large := bytes(1000), bytes(10_000); large > 15*small {
		t.Errorf("ten times the variables take %.1f times the memory", large/small)
	}
}

func TestDenseDerivativesAreDeclined(t *testing.T) {
	if testing.Short() {
		t.Skip("runs through the whole budget")
	}
	const n = 20_000
	p, x := build(t, ad.Model{Start: make([]float64, n), Exact: func(p *ad.Pass, x []ad.Value) {
		total := ad.Square(ad.Sum(x))
		for _, entry := range x {
			p.AtMost(total.Add(entry), 1)
		}
	}})
	if rows, _ := p.HessianPattern(); rows != nil || !errors.Is(p.HessianValues(nil, x, 1, zeros(n)), errors.ErrUnsupported) {
		t.Errorf("got a Hessian of %d entries", len(rows))
	}
	if rows, _ := p.JacobianPattern(); rows != nil {
		t.Errorf("got a Jacobian of %d entries", len(rows))
	}
}

func TestRepeatedGradientsAllocateNothing(t *testing.T) {
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector empties pools at random")
	}
	x, grad, large := floats.Span(make([]float64, 100), -1, 2), zeros(100), batch(1, 50)
	p, start := build(t, ad.Model{
		Start: x,
		Exact: func(p *ad.Pass, x []ad.Value) { p.Minimize(rosenbrock(x)) },
		Sample: func(p *ad.Pass, w []ad.Value, rng *rand.Rand) {
			p.Minimize(ad.Softplus(ad.Dot(x, w).Times(rng.Float64())).Add(ad.Norm(w)).Add(ad.LogSumExp(w)))
		},
	})
	must(t, p.Gradient(grad, start, batch(1, 1)))
	if bytes := allocatedBy(func() { must(t, p.Gradient(grad, start, large)) }); bytes > 20_000 { // room for one tape, if a collection took it
		t.Errorf("a batch took %v bytes more than one sample", bytes)
	}
	if count := testing.AllocsPerRun(20, func() {
		_, err := ad.Gradient(grad.RawVector().Data, x, rosenbrock)
		must(t, errors.Join(err, p.Gradient(grad, start, large)))
	}); count != 0 {
		t.Errorf("got %v allocations", count)
	}
}
