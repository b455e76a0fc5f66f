package audit_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
)

func build(t *testing.T, f mlalm.Functions) mlalm.Problem {
	t.Helper()
	p, err := mlalm.NewProblem(f)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func expect(t *testing.T, p mlalm.Problem, want string) {
	t.Helper()
	n, _, _ := p.Dims()
	x := mat.NewVecDense(n, nil)
	for j := range n {
		x.SetVec(j, 1+math.Sin(float64(j+1)))
	}
	if err := mlalm.CheckDerivatives(p, x); (err == nil) != (want == "") || (err != nil && !strings.Contains(err.Error(), want)) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

// off returns 1 if the fault is the one planted.
func off(fault, planted string) float64 {
	if fault == planted {
		return 1
	}
	return 0
}

// simulation has F = z·x0² + x1 and C = z·x0·x1, beside an exact x0³.
func simulation(planted string) mlalm.Functions {
	return mlalm.Functions{
		Variables: 2, Constraints: &mlalm.VectorConstraints{Inequalities: 1},
		Equalities: []mlalm.Constraint{func(grad, x []float64) float64 {
			grad[0] = 3*x[0]*x[0] + off("listed", planted)
			return x[0] * x[0] * x[0]
		}},
		SampleLagrangian: func(grad, values, x []float64, weight float64, w []float64, rng *rand.Rand) float64 {
			z := 2 * rng.Float64()
			if values[0] = z * x[0] * x[1]; grad != nil {
				values[0] += off("values", planted)
				grad[0] = weight*2*z*x[0] + w[0]*z*x[1]
				grad[1] = math.Pow(weight, 1+off("weight", planted))*(1+off("objective", planted)) + w[0]*(z*x[0]+off("product", planted))
			}
			if planted == "no value" {
				return math.NaN()
			}
			return z*x[0]*x[0] + x[1]
		},
	}
}

func TestFusedPass(t *testing.T) {
	for planted, want := range map[string]string{
		"none":      "",
		"no value":  "gives no objective values",
		"objective": "entry 1 of Gradient is 2",
		"product":   "entry 1 of SampleJacobianProduct for constraint 1",
		"listed":    "entry 0 of row 0 of LinearizeExact",
		"values":    "value 1 of SampleLagrangian is",
		"weight":    "entry 1 of SampleLagrangian is",
	} {
		expect(t, build(t, simulation(planted)), want)
	}
}

// onlyFused takes its fused pass from one problem, on other draws, and all else from another.
type onlyFused struct {
	mlalm.Problem
	mlalm.Valuer
	fused mlalm.LagrangianSampler
}

func (p onlyFused) SampleLagrangian(grad, values, x *mat.VecDense, weight float64, w *mat.VecDense, batch mlalm.Batch) error {
	batch.Rand.Uint64()
	return p.fused.SampleLagrangian(grad, values, x, weight, w, batch)
}

func TestFusedPassWithDrawsOfItsOwn(t *testing.T) {
	sound := build(t, simulation("none"))
	for planted, want := range map[string]string{
		"none":      "",
		"objective": "entry 1 of SampleLagrangian for the objective is 2 on average, but Gradient gives 1",
		"product":   "entry 1 of SampleLagrangian for constraint 1",
	} {
		expect(t, onlyFused{sound, sound.(mlalm.Valuer), build(t, simulation(planted)).(mlalm.LagrangianSampler)}, want)
	}
}

// chain has f = Σ x_j³/6 and c_i = x_i·x_{i+1}, and its faults at variable 2.
func chain(n int, planted string) mlalm.Functions {
	var rows, next []int
	for i := range n - 1 {
		rows, next = append(rows, i), append(next, i+1)
	}
	return mlalm.Functions{
		Variables: n,
		Value: func(x []float64) (sum float64) {
			for _, v := range x {
				sum += v * v * v / 6
			}
			return sum
		},
		Gradient: func(grad, x []float64) {
			for j, v := range x {
				grad[j] = v * v / 2
			}
		},
		Constraints: &mlalm.VectorConstraints{
			Equalities: n - 1,
			Values: func(dst, x []float64) {
				for i := range dst {
					dst[i] = x[i] * x[i+1]
				}
			},
			JacobianPattern: func() (_, _ []int) { return slices.Concat(rows, rows), slices.Concat(rows, next) },
			JacobianValues: func(dst, x []float64) {
				copy(dst, x[1:])
				copy(dst[n-1:], x)
				dst[2] += off("Jacobian", planted)
			},
		},
		HessianPattern: func() (_, _ []int) {
			return slices.Concat(next, rows, next[n-2:]), slices.Concat(rows, rows, next[n-2:])
		},
		HessianValues: func(dst, x []float64, weight float64, w []float64) {
			copy(dst, w)
			for j, v := range x {
				dst[n-1+j] = weight * v
			}
			dst[n-1+2] += off("Hessian", planted)
		},
	}
}

// sparseOnly has a sparse Jacobian, and no other.
type sparseOnly struct {
	mlalm.Problem
	mlalm.Valuer
	mlalm.SparseJacobian
	mlalm.SparseHessian
}

func (sparseOnly) Jacobian(*mat.Dense, *mat.VecDense) error {
	return errors.New("it must not be called")
}

func TestSparseDerivatives(t *testing.T) {
	for _, c := range []struct {
		n             int
		planted, want string
	}{
		{5, "none", ""},
		{5, "Jacobian", "entry 2 of JacobianValues for constraint 2"},
		{5, "Hessian", "entry 2 of row 2 of HessianValues"},
		{1100, "none", ""},
		{1100, "Jacobian", "entry 2 of JacobianValues with weights on all"},
		{1100, "Hessian", "entry 2 of HessianValues with weights on all"},
	} {
		p := build(t, chain(c.n, c.planted))
		expect(t, sparseOnly{p, p.(mlalm.Valuer), p.(mlalm.SparseJacobian), p.(mlalm.SparseHessian)}, c.want)
	}
}

// multiplier declines its product if it has none.
type multiplier struct {
	sparseOnly
	product mlalm.JacobianMultiplier
}

func (multiplier) JacobianPattern() (rows, columns []int) { return nil, nil }

func (p multiplier) JacobianProduct(dst, x, w *mat.VecDense) error {
	if p.product == nil {
		return errors.ErrUnsupported
	}
	return p.product.JacobianProduct(dst, x, w)
}

func TestJacobianIsCalledOnlyIfTheProductDeclines(t *testing.T) {
	p := build(t, chain(5, "none"))
	base := sparseOnly{p, p.(mlalm.Valuer), p.(mlalm.SparseJacobian), p.(mlalm.SparseHessian)}
	expect(t, multiplier{base, p.(mlalm.JacobianMultiplier)}, "")
	expect(t, multiplier{base, nil}, "Jacobian: it must not be called")
}

func TestValuesAloneMustStillRepeat(t *testing.T) {
	f := mlalm.Functions{
		Variables:   2,
		SampleValue: func(x []float64, rng *rand.Rand) float64 { return math.Floor(x[0] + rng.Float64()) },
		Constraints: &mlalm.VectorConstraints{Equalities: 1, SampleValues: func(dst, x []float64, rng *rand.Rand) { dst[0] = x[1] * rng.Float64() }},
	}
	expect(t, build(t, f), "")
	f.SampleValue = func(x []float64, _ *rand.Rand) float64 { return x[0] + rand.Float64() }
	expect(t, build(t, f), "take all randomness from batch.Rand")
}
