package mlalm_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
)

func expectCheck(t *testing.T, p mlalm.Problem, x mat.Vector, want string) {
	t.Helper()
	err := mlalm.CheckDerivatives(p, x)
	if (err == nil) != (want == "") || (err != nil && !strings.Contains(err.Error(), want)) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

// waves is offset + size·Σ (sin u_j + u_j u_{j+1}), where u_j = x_j/units_j.
type waves struct {
	offset, size float64
	units        []float64
}

func (f waves) evaluate(grad, x []float64) float64 {
	sum := 0.0
	for j := range x {
		k := (j + 1) % len(x)
		u, v := x[j]/f.units[j], x[k]/f.units[k]
		sum += math.Sin(u) + u*v
		grad[j] += f.size * (math.Cos(u) + v) / f.units[j]
		grad[k] += f.size * u / f.units[k]
	}
	return f.offset + f.size*sum
}

// functions states f as the objective, with entry wrong of its gradient off by the given amount.
func (f waves) functions(wrong int, by float64) mlalm.Functions {
	return mlalm.Functions{
		Variables: len(f.units),
		Gradient:  func(grad, x []float64) { f.evaluate(grad, x); grad[wrong] += by },
		Value:     func(x []float64) float64 { return f.evaluate(make([]float64, len(x)), x) },
	}
}

func unitWaves(n int) waves { return waves{size: 1, units: slices.Repeat([]float64{1}, n)} }

func TestCheckDerivativesAtEveryScale(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	power := func(span float64) float64 { return math.Pow(10, span*(2*rng.Float64()-1)) }
	for range 500 {
		f, x := waves{size: power(12)}, normals(rng, 4, 1)
		f.offset = f.size * power(4)
		for j := range x {
			f.units = append(f.units, power(7))
			x[j] *= f.units[j] * float64(rng.IntN(3))
		}
		expectCheck(t, mustBuild(t, f.functions(0, 0)), column(x...), "")
		wrong := rng.IntN(4)
		if x[wrong] == 0 && f.units[wrong] > 1e4 {
			continue // nothing tells the scale of this variable, and short steps are lost in rounding
		}
		expectCheck(t, mustBuild(t, f.functions(wrong, 0.01*f.size/f.units[wrong])), column(x...), fmt.Sprintf("entry %d of Gradient", wrong))
	}
}

func TestCheckDerivativesWithEveryRegularizerAndSet(t *testing.T) {
	for regularizerName, drawRegularizer := range regularizerCases {
		for setName, drawSet := range setCases {
			t.Run(regularizerName+"/"+setName, func(t *testing.T) {
				rng := rand.New(rand.NewPCG(3, 4))
				for range 6 {
					const n, wrong = 8, 2 // the product leaves this variable free
					h, _ := drawRegularizer(rng, n)
					set, inside := drawSet(rng, n)
					build := func(by float64) mlalm.Problem {
						f := unitWaves(n).functions(wrong, by)
						value := f.Value
						f.Regularizer, f.Set, f.Value = h, set, func(x []float64) float64 {
							if !inside(x) {
								t.Errorf("a probe left the set: %v", x)
							}
							return value(x)
						}
						return mustBuild(t, f)
					}
					x := column(jointProx(build(0), normals(rng, n, 1), 0.5)...) // on kinks and faces
					expectCheck(t, build(0), x, "")
					if setName != "Box" { // which may fix the variable
						expectCheck(t, build(0.05), x, "entry 2 of Gradient")
					}
				}
			})
		}
	}
}

func TestCheckDerivativesOnAwkwardFunctions(t *testing.T) {
	for name, c := range map[string]struct {
		f, slope        func(x float64) float64
		x, lower, upper float64
	}{
		"undefined below its bound": {func(x float64) float64 { return math.Pow(x, 1.5) + x }, func(x float64) float64 { return 1.5*math.Sqrt(x) + 1 }, 0, 0, 1},
		"near a pole":               {math.Log, func(x float64) float64 { return 1 / x }, 1e-15, 0, 1},
		"near the domain's end":     {func(x float64) float64 { return math.Sqrt(1 - x) }, func(x float64) float64 { return -0.5 / math.Sqrt(1-x) }, 0.99999, 0, 2},
		"in a narrow box":           {math.Exp, math.Exp, 1, 1 - 1e-7, 1},
		"fast and far out":          {math.Sin, math.Cos, 1e7, 0, 1e9},
		"overflowing":               {math.Exp, math.Exp, 702, 0, 1e9},
		"in single precision":       {func(x float64) float64 { return float64(float32(x * x)) }, func(x float64) float64 { return 2 * x }, 1.1, 0, 9},
		"after cancellation":        {func(x float64) float64 { return (1e8 + x*x) - 1e8 }, func(x float64) float64 { return 2 * x }, 1.1, 0, 9},
		"at a minimum":              {func(x float64) float64 { return math.Pow(x-1, 4) }, func(float64) float64 { return 0 }, 1, 0, 9},
		"beside a kink":             {func(x float64) float64 { return max(0, x-1) }, func(float64) float64 { return 0 }, 1 - 1e-7, 0, 9},
	} {
		t.Run(name, func(t *testing.T) {
			build := func(factor float64) mlalm.Problem {
				return mustBuild(t, mlalm.Functions{
					Variables: 1, Set: mlalm.Box([]float64{c.lower}, []float64{c.upper}),
					Gradient: func(grad, x []float64) { grad[0] = factor*c.slope(x[0]) + factor - 1 },
					Value: func(x []float64) float64 {
						if x[0] < c.lower || x[0] > c.upper {
							t.Errorf("a probe at %v left the box", x[0])
						}
						return c.f(x[0])
					},
				})
			}
			expectCheck(t, build(1), column(c.x), "")
			expectCheck(t, build(1.2), column(c.x), "entry 0 of Gradient")
		})
	}
}

// faulty spoils one method of a problem that offers every derivative.
type faulty struct {
	everything
	fault string
}

type everything interface {
	mlalm.Problem
	mlalm.Valuer
	mlalm.FiniteSum
	mlalm.JacobianMultiplier
	mlalm.ConstraintSampler
}

func (p faulty) spoil(fault string, entries []float64, i int) {
	if p.fault == fault {
		entries[i] += 0.5
	}
}

func (p faulty) Gradient(dst, x *mat.VecDense, batch mlalm.Batch) error {
	switch p.fault {
	case "own randomness":
		batch.Rand = rand.New(rand.NewPCG(rand.Uint64(), 0))
	case "sum":
		defer dst.ScaleVec(float64(batch.Size), dst)
	case "NaN":
		defer dst.SetVec(1, math.NaN())
	case "error":
		return errors.New("disk full")
	case "panic":
		panic("out of cheese")
	}
	return p.everything.Gradient(dst, x, batch)
}

func (p faulty) FullGradient(dst, x *mat.VecDense) (float64, error) {
	defer p.spoil("full", dst.RawVector().Data, 1)
	return p.everything.FullGradient(dst, x)
}

func (p faulty) Jacobian(dst *mat.Dense, x *mat.VecDense) error {
	defer p.spoil("Jacobian", dst.RawRowView(1), 0)
	return p.everything.Jacobian(dst, x)
}

func (p faulty) Linearize(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error {
	defer p.spoil("linearized value", values.RawVector().Data, 1)
	defer p.spoil("linearized slope", jacobian.RawRowView(0), 1)
	return errors.Join(p.Constraints(values, x), p.everything.Jacobian(jacobian, x))
}

func (p faulty) JacobianProduct(dst, x, w *mat.VecDense) error {
	defer p.spoil("product", dst.RawVector().Data, 0)
	if p.fault == "squared weights" {
		w = column(w.AtVec(0)*w.AtVec(0), w.AtVec(1)*w.AtVec(1))
	}
	return p.everything.JacobianProduct(dst, x, w)
}

func (p faulty) SampleJacobianProduct(dst, x, w *mat.VecDense, batch mlalm.Batch) error {
	defer p.spoil("sampled product", dst.RawVector().Data, 1)
	return p.everything.SampleJacobianProduct(dst, x, w, batch)
}

func TestCheckDerivativesNamesEachFault(t *testing.T) {
	_, vector := productAndSquare()
	sound := mustBuild(t, mlalm.Functions{
		Variables: 2, Terms: 4, TermGradient: alternatingGradient, TermValue: alternatingValue,
		Constraints: &vector, Regularizer: mlalm.L1(1),
	}).(everything)
	for fault, want := range map[string]string{
		"none":             "",
		"own randomness":   "take all randomness from batch.Rand",
		"sum":              "both must be means",
		"NaN":              "mlalm: entry 1 of Gradient is NaN",
		"error":            "mlalm: Gradient: disk full",
		"panic":            "out of cheese",
		"full":             "entry 1 of FullGradient is 2, but finite differences of its value give 1.5",
		"Jacobian":         "", // the solver never calls it on a JacobianMultiplier
		"linearized value": "Linearize: value 1 is 9.5, but Constraints gives 9",
		"linearized slope": "entry 1 of row 0 of Linearize is 2.5, but finite differences of Constraints give 2",
		"product":          "entry 0 of JacobianProduct for constraint ",
		"squared weights":  "of JacobianProduct with weights on all constraints",
		"sampled product":  "entry 1 of SampleJacobianProduct",
	} {
		expectCheck(t, faulty{sound, fault}, column(2, 3), want)
	}
	onlyDense := struct{ mlalm.Problem }{faulty{sound, "Jacobian"}}
	expectCheck(t, onlyDense, column(2, 3), "entry 0 of row 1 of Jacobian is 0.5, but finite differences of Constraints give 0")
	expectCheck(t, nil, column(2, 3), "is nil")
	expectCheck(t, sound, nil, "is nil")
	expectCheck(t, sound, column(2), "x has 1 entries for 2 variables")
	expectCheck(t, sound, column(2, math.Inf(1)), "entry 1 of x is +Inf")
}

func TestCheckDerivativesSaysWhenItCannotCheck(t *testing.T) {
	f := mlalm.Functions{Variables: 1, Gradient: noGradient}
	if err := mlalm.CheckDerivatives(mustBuild(t, f), column(1)); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("without values: got %v", err)
	}
	f.Equalities = []mlalm.Constraint{func(_, x []float64) float64 { return x[0] - 1 }}
	expectCheck(t, mustBuild(t, f), column(1), "entry 0 of row 0 of Jacobian is 0, but finite differences of Constraints give 1")
}

func TestCheckDerivativesFindsOneEntryAmongMany(t *testing.T) {
	skipIfShort(t)
	const n = 3000
	x := column(normals(rand.New(rand.NewPCG(1, 2)), n, 1)...)
	for by, want := range map[float64]string{0: "", 0.1: "entry 1777 of JacobianProduct"} {
		expectCheck(t, mustBuild(t, mlalm.Functions{
			Variables: n, Gradient: noGradient, Value: func([]float64) float64 { return 0 },
			Set: mlalm.Box([]float64{-1}, []float64{1}),
			Constraints: &mlalm.VectorConstraints{
				Inequalities: n,
				Values:       func(dst, x []float64) { floats.MulTo(dst, x, x) },
				Product:      func(dst, x, w []float64) { floats.Scale(2, floats.MulTo(dst, x, w)); dst[1777] += by },
			},
		}), x, want)
	}
}
