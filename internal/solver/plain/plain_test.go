package plain_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/difference"
	"github.com/mlalm-go/mlalm/internal/numerics/prox"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/plain"
)

// The objective is x0² + x1. The vector is (x0·x1, x1²), and the lists are x0 and 5·x1.
// In their order, the rows are x0, x0·x1, 5·x1 and x1².
var (
	wantValues = []float64{2, 6, 15, 9}
	wantRows   = []float64{1, 0, 3, 2, 0, 5, 0, 6}
	wantPull   = []float64{1 + 30, 20 + 500 + 6000}
)

func point() *mat.VecDense   { return vector(2, 3) }
func weights() *mat.VecDense { return vector(1, 10, 100, 1000) }

func vector(values ...float64) *mat.VecDense { return mat.NewVecDense(len(values), values) }
func batch() oracle.Batch                    { return oracle.Batch{ID: 1, Size: 4, Rand: rand.New(rand.NewPCG(1, 2))} }

func value(x []float64) float64   { return x[0]*x[0] + x[1] }
func values(dst, x []float64)     { dst[0], dst[1] = x[0]*x[1], x[1]*x[1] }
func product(dst, x, w []float64) { dst[0], dst[1] = w[0]*x[1], w[0]*x[0]+2*w[1]*x[1] }

// build returns the problem with the functions that forms names. Samples have no noise.
func build(t *testing.T, forms string, more ...func(*plain.Functions)) *plain.Problem {
	t.Helper()
	f := plain.Functions{Variables: 2, ListedEqualities: 1, Vector: plain.Vector{Equalities: 1, Inequalities: 1}, Listed: []func(grad, x []float64) float64{
		func(grad, x []float64) float64 { grad[0]++; return x[0] },
		func(grad, x []float64) float64 { grad[1] += 5; return 5 * x[1] },
	}}
	for form := range strings.FieldsSeq(forms) {
		switch form {
		case "Value":
			f.Value = value
		case "SampleValue":
			f.SampleValue = func(x []float64, _ *rand.Rand) float64 { return value(x) }
		case "TermValue":
			f.Terms, f.TermValue = 3, func(x []float64, i int) float64 { return value(x) + float64(i-1) }
		case "Values":
			f.Vector.Values = values
		case "Product":
			f.Vector.Product = product
		case "Jacobian":
			f.Vector.JacobianPattern = func() (rows, columns []int) { return []int{1, 0, 1, 0}, []int{1, 1, 1, 0} }
			f.Vector.JacobianValues = func(dst, x []float64) { dst[0], dst[1], dst[2], dst[3] = x[1], x[0], x[1], x[1] }
		case "SampleValues":
			f.Vector.SampleValues = func(dst, x []float64, _ *rand.Rand) { values(dst, x) }
		case "SampleProduct":
			f.Vector.SampleProduct = func(dst, x, w []float64, _ *rand.Rand) { product(dst, x, w) }
		case "SampleLagrangian":
			f.SampleLagrangian = func(grad, c, x []float64, weight float64, w []float64, _ *rand.Rand) float64 {
				if values(c, x); grad != nil {
					product(grad, x, w)
					grad[0], grad[1] = grad[0]+2*weight*x[0], grad[1]+weight
				}
				return value(x)
			}
		default:
			panic(form)
		}
	}
	for _, change := range more {
		change(&f)
	}
	p, err := plain.New(f)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// fills checks what a method writes into a vector of zeros.
func fills(t *testing.T, what string, want []float64, method func(dst *mat.VecDense) error) {
	t.Helper()
	got := make([]float64, len(want))
	if err := method(vector(got...)); err != nil || !floats.EqualApprox(got, want, 1e-8) {
		t.Errorf("%s: got %v and error %v, want %v", what, got, err, want)
	}
}

func TestObjectiveInEveryForm(t *testing.T) {
	for _, form := range []string{"Value", "SampleValue", "TermValue", "SampleLagrangian"} {
		p := build(t, form+" Values")
		fills(t, form, []float64{4, 1}, func(dst *mat.VecDense) error { return p.Gradient(dst, point(), batch()) })
		got, err := p.Objective(point(), batch())
		if form == "TermValue" {
			fills(t, "the full sum", []float64{4, 1}, func(dst *mat.VecDense) error { got, err = p.FullGradient(dst, point()); return err })
		}
		if err != nil || got != 7 {
			t.Errorf("%s: the value is %v, with error %v", form, got, err)
		}
	}
}

func TestExactConstraintsInEveryForm(t *testing.T) {
	for _, forms := range []string{"Values", "Values Product", "Values Jacobian"} {
		p := build(t, "Value "+forms)
		fills(t, forms+": values", wantValues, func(dst *mat.VecDense) error { return p.Constraints(dst, point()) })
		fills(t, forms+": rows", wantRows, func(dst *mat.VecDense) error { return p.Jacobian(mat.NewDense(4, 2, dst.RawVector().Data), point()) })
		if forms != "Values" {
			fills(t, forms+": product", wantPull, func(dst *mat.VecDense) error { return p.JacobianProduct(dst, point(), weights()) })
		} else if err := p.JacobianProduct(vector(0, 0), point(), weights()); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("a product costs as many values as all rows, but gave %v", err)
		}
		if rows, columns := p.JacobianPattern(); forms == "Values Jacobian" {
			fills(t, "sparse rows", wantRows, func(dst *mat.VecDense) error {
				entries := make([]float64, len(rows))
				err := p.JacobianValues(entries, point())
				for k, entry := range entries {
					dst.RawVector().Data[2*rows[k]+columns[k]] += entry
				}
				return err
			})
		} else if rows != nil || columns != nil {
			t.Errorf("%s has a pattern", forms)
		}
	}
}

func TestProductByDifferencesWhereRowsWouldNotFit(t *testing.T) {
	const n, m = 300, 60_000
	p := build(t, "Value", func(f *plain.Functions) {
		f.Variables, f.Listed, f.ListedEqualities = n, nil, 0
		f.Vector = plain.Vector{Inequalities: m, Values: func(dst, x []float64) { floats.MulTo(dst[:n], x, x) }}
	})
	x, w := vector(slices.Repeat([]float64{3}, n)...), vector(slices.Repeat([]float64{0.5}, m)...)
	fills(t, "the product", x.RawVector().Data, func(dst *mat.VecDense) error { return p.JacobianProduct(dst, x, w) })
}

func TestSampledConstraintsInEveryForm(t *testing.T) {
	for forms, fuses := range map[string]bool{
		"Value SampleValues SampleProduct": false, "Value SampleValues": false, "SampleValue SampleValues": true, "SampleLagrangian": true,
	} {
		p := build(t, forms)
		if !p.Samples() || p.Fuses() != fuses || !errors.Is(p.Constraints(vector(0, 0, 0, 0), point()), errors.ErrUnsupported) {
			t.Errorf("%s: samples %v, fuses %v", forms, p.Samples(), p.Fuses())
		}
		fills(t, forms+": values", wantValues, func(dst *mat.VecDense) error { return p.SampleConstraints(dst, point(), batch()) })
		fills(t, forms+": product", wantPull, func(dst *mat.VecDense) error { return p.SampleJacobianProduct(dst, point(), weights(), batch()) })
		fills(t, forms+": exact rows", []float64{2, 0, 15, 0, 1, 0, 0, 0, 0, 5, 0, 0}, func(dst *mat.VecDense) error {
			return p.LinearizeExact(vector(dst.RawVector().Data[:4]...), mat.NewDense(4, 2, dst.RawVector().Data[4:]), point())
		})
		if exact := p.ExactConstraints(); !slices.Equal(exact, []bool{true, false, true, false}) {
			t.Errorf("%s: the exact rows are %v", forms, exact)
		}
		if !fuses {
			continue
		}
		fills(t, forms+": fused values", wantValues, func(dst *mat.VecDense) error { return p.SampleLagrangian(nil, dst, point(), 1, weights(), batch()) })
		fills(t, forms+": fused pass", slices.Concat([]float64{wantPull[0] + 2, wantPull[1] + 0.5}, wantValues), func(dst *mat.VecDense) error {
			return p.SampleLagrangian(vector(dst.RawVector().Data[:2]...), vector(dst.RawVector().Data[2:]...), point(), 0.5, weights(), batch())
		})
	}
}

func TestProbesAreTheCallsMade(t *testing.T) {
	var calls int64
	scheme := new(difference.Scheme)
	p := build(t, "", func(f *plain.Functions) {
		f.SampleValue = func(x []float64, rng *rand.Rand) float64 { calls++; return value(x) * rng.Float64() }
		f.Vector.SampleValues = func(dst, x []float64, _ *rand.Rand) { calls++; values(dst, x) }
	}).Following(scheme)
	p.Survey([]float64{2, 3}, 0, batch().Rand)
	surveyed := calls
	err := p.SampleLagrangian(vector(0, 0), vector(0, 0, 0, 0), point(), 1, weights(), batch())
	// Each of 4 samples takes both functions at x and for each variable, and gives the values.
	if probes := scheme.Probes.Load(); err != nil || calls-surveyed != 4*(2*3+1) || probes != calls-4 {
		t.Errorf("%d calls, %d of them in the survey, counted as %d, with error %v", calls, surveyed, probes, err)
	}
}

func TestAColumnOfAMatrixIsNeverMisread(t *testing.T) {
	p := build(t, "SampleLagrangian Values Jacobian", func(f *plain.Functions) { f.Set, f.Regularizer = prox.Box(nil, []float64{2.5}), prox.L1(1) })
	matrix := mat.NewDense(2, 2, []float64{2, -9, 3, -9})
	x := matrix.ColView(0).(*mat.VecDense)
	_, objective := p.Objective(x, batch())
	for name, err := range map[string]error{
		"Gradient":          p.Gradient(vector(0, 0), x, batch()),
		"Gradient into it":  p.Gradient(x, point(), batch()),
		"a short x":         p.Gradient(vector(0, 0), vector(1), batch()),
		"Objective":         objective,
		"Constraints":       p.Constraints(vector(0, 0, 0, 0), x),
		"Jacobian":          p.Jacobian(mat.NewDense(4, 2, nil), x),
		"JacobianProduct":   p.JacobianProduct(vector(0, 0), x, weights()),
		"JacobianValues":    p.JacobianValues(make([]float64, 8), x),
		"LinearizeExact":    p.LinearizeExact(vector(0, 0, 0, 0), nil, x),
		"SampleConstraints": p.SampleConstraints(vector(0, 0, 0, 0), x, batch()),
		"sampled product":   p.SampleJacobianProduct(vector(0, 0), x, weights(), batch()),
		"SampleLagrangian":  p.SampleLagrangian(nil, vector(0, 0, 0, 0), x, 1, weights(), batch()),
	} {
		if err == nil || !strings.Contains(err.Error(), "with unit stride") {
			t.Errorf("%s: got error %v", name, err)
		}
	}
	p.Project(x)
	p.Prox(x, 0.5)
	p.JointProx(x, 0.25)
	if got := matrix.RawMatrix().Data; !slices.Equal(got, []float64{1.25, -9, 1.75, -9}) {
		t.Errorf("the matrix became %v", got)
	}
}

// The objective's number of draws depends on x, which must not shift those of the constraints.
func TestSharedProbesKeepTheirRandomNumbersInStep(t *testing.T) {
	p := build(t, "", func(f *plain.Functions) {
		f.SampleValue = func(x []float64, rng *rand.Rand) float64 {
			for range math.Float64bits(x[0]+x[1]) % 5 {
				rng.Uint64()
			}
			return value(x)
		}
		f.Vector.SampleValues = func(dst, x []float64, rng *rand.Rand) { values(dst, x); dst[0] += rng.NormFloat64() }
	})
	fills(t, "the gradient", []float64{wantPull[0] + 4, wantPull[1] + 1}, func(dst *mat.VecDense) error {
		return p.SampleLagrangian(dst, vector(0, 0, 0, 0), point(), 1, weights(), batch())
	})
}

func TestPassesAllocateNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("the race detector empties pools at random")
	}
	grad, c, x, w, draws := vector(0, 0), vector(0, 0, 0, 0), point(), weights(), batch()
	for _, forms := range []string{"SampleLagrangian", "SampleValue SampleValues", "Value SampleValues"} {
		p := build(t, forms, func(f *plain.Functions) { f.Set = prox.Simplex(5) }).Following(new(difference.Scheme))
		p.Survey([]float64{2, 3}, 0, draws.Rand)
		if testing.AllocsPerRun(20, func() {
			if p.Fuses() {
				_ = p.SampleLagrangian(grad, c, x, 1, w, draws)
			}
			_, _, _ = p.Gradient(grad, x, draws), p.SampleConstraints(c, x, draws), p.SampleJacobianProduct(grad, x, w, draws)
		}) > 0 {
			t.Errorf("%s allocates", forms)
		}
	}
}
