package mlalm_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
)

func mustBuild(t testing.TB, f mlalm.Functions) mlalm.Problem {
	t.Helper()
	p, err := mlalm.NewProblem(f)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func seededBatch(size int) mlalm.Batch {
	return mlalm.Batch{ID: 1, Size: size, Rand: rand.New(rand.NewPCG(5, 6))}
}

func column(values ...float64) *mat.VecDense { return mat.NewVecDense(len(values), values) }

func expectEntries(t *testing.T, name string, err error, got []float64, want ...float64) {
	t.Helper()
	if err != nil || !floats.EqualApprox(got, want, 1e-13) {
		t.Errorf("%s: got %v and error %v, want %v", name, got, err, want)
	}
}

// Term i is (i+1)·x_{i mod 2}. Its gradient writes one entry, so a stale buffer shows.
func alternatingGradient(grad, _ []float64, i int) { grad[i%2] = float64(i + 1) }
func alternatingValue(x []float64, i int) float64  { return float64(i+1) * x[i%2] }

func TestBuiltObjectivesAreBatchMeans(t *testing.T) {
	want, draws := make([]float64, 2), seededBatch(7)
	for range draws.Size {
		i := draws.Rand.IntN(4)
		want[i%2] += float64(i+1) / 7
	}
	for name, f := range map[string]mlalm.Functions{
		"exact": {
			Gradient: func(grad, _ []float64) { copy(grad, want) },
			Value:    func(x []float64) float64 { return floats.Dot(want, x) },
		},
		"sampled": {
			SampleGradient: func(grad, x []float64, rng *rand.Rand) { alternatingGradient(grad, x, rng.IntN(4)) },
			SampleValue:    func(x []float64, rng *rand.Rand) float64 { return alternatingValue(x, rng.IntN(4)) },
		},
		"sum": {Terms: 4, TermGradient: alternatingGradient, TermValue: alternatingValue},
	} {
		f.Variables, f.Regularizer, f.Concurrent = 2, mlalm.L1(10), true
		p, x, grad := mustBuild(t, f), column(2, -3), column(0, 0)
		batch := func() mlalm.Batch {
			if name == "exact" {
				return mlalm.Batch{Size: 7} // touching Rand would panic
			}
			return seededBatch(7)
		}
		expectEntries(t, name+" gradient", p.Gradient(grad, x, batch()), grad.RawVector().Data, want...)
		value, err := p.(mlalm.Valuer).Objective(x, batch())
		expectEntries(t, name+" value", err, []float64{value}, 2*want[0]-3*want[1]+50)
		if got := p.(mlalm.Concurrent).ConcurrentGradient(); got != (name != "exact") {
			t.Errorf("%s: ConcurrentGradient is %v", name, got)
		}
		if b := batch(); allocates(func() { _ = p.Gradient(grad, x, b); _, _ = p.(mlalm.Valuer).Objective(x, b) }) {
			t.Errorf("%s allocates", name)
		}
	}
}

func TestBuiltFiniteSum(t *testing.T) {
	f := mlalm.Functions{Variables: 2, Terms: 4, TermGradient: alternatingGradient, TermValue: alternatingValue, Regularizer: mlalm.L1(10)}
	sum, grad := mustBuild(t, f).(mlalm.FiniteSum), column(0, 0)
	value, err := sum.FullGradient(grad, column(2, -3))
	expectEntries(t, "full pass", err, []float64{float64(sum.Terms()), value, grad.AtVec(0), grad.AtVec(1)}, 4, 47.5, 1, 1.5)

	f.TermValue = nil
	if value, err := mustBuild(t, f).(mlalm.FiniteSum).FullGradient(column(0, 0), column(2, -3)); err != nil || !math.IsNaN(value) {
		t.Errorf("without TermValue: got %v and error %v, want NaN", value, err)
	}
}

// productAndSquare is c(x) = (x0·x1, x1²) in every form. Its samples are c times 0 or 2.
func productAndSquare() (list []mlalm.Constraint, vector mlalm.VectorConstraints) {
	list = []mlalm.Constraint{
		func(grad, x []float64) float64 { grad[0], grad[1] = x[1], x[0]; return x[0] * x[1] },
		func(grad, x []float64) float64 { grad[1] += 2 * x[1]; return x[1] * x[1] },
	}
	values := func(dst, x []float64) { dst[0], dst[1] = x[0]*x[1], x[1]*x[1] }
	product := func(dst, x, w []float64) { dst[0], dst[1] = w[0]*x[1], w[0]*x[0]+2*w[1]*x[1] }
	return list, mlalm.VectorConstraints{
		Equalities: 1, Inequalities: 1, Values: values, Product: product,
		SampleValues: func(dst, x []float64, rng *rand.Rand) { values(dst, x); floats.Scale(float64(2*rng.IntN(2)), dst) },
		SampleProduct: func(dst, x, w []float64, rng *rand.Rand) {
			product(dst, x, w)
			floats.Scale(float64(2*rng.IntN(2)), dst)
		},
	}
}

func diagonal() (rows, columns []int) { return []int{0, 1}, []int{0, 1} }

func noGradient(_, _ []float64) {}

func TestBuiltConstraintFormsAgree(t *testing.T) {
	list, vector := productAndSquare()
	x, w := column(2, 3), column(10, 100)
	for name, f := range map[string]mlalm.Functions{
		"list":   {Equalities: list[:1], Inequalities: list[1:]},
		"vector": {Constraints: &vector},
	} {
		f.Variables, f.Gradient = 2, noGradient
		p := mustBuild(t, f)
		if n, equalities, inequalities := p.Dims(); n != 2 || equalities != 1 || inequalities != 1 {
			t.Errorf("%s: Dims are %d, %d, %d", name, n, equalities, inequalities)
		}
		values, jacobian, product := column(0, 0), mat.NewDense(2, 2, nil), column(0, 0)
		multiplier := p.(mlalm.JacobianMultiplier)
		expectEntries(t, name+" values", p.Constraints(values, x), values.RawVector().Data, 6, 9)
		expectEntries(t, name+" Jacobian", p.Jacobian(jacobian, x), jacobian.RawMatrix().Data, 3, 2, 0, 6)
		expectEntries(t, name+" product", multiplier.JacobianProduct(product, x, w), product.RawVector().Data, 30, 620)
		if allocates(func() {
			_, _, _ = p.Constraints(values, x), p.Jacobian(jacobian, x), multiplier.JacobianProduct(product, x, w)
		}) {
			t.Errorf("%s allocates", name)
		}

		values.Zero()
		jacobian.Zero()
		err := p.(mlalm.Linearizer).Linearize(values, jacobian, x)
		if name == "list" {
			expectEntries(t, "Linearize", err, append(values.RawVector().Data, jacobian.RawMatrix().Data...), 6, 9, 3, 2, 0, 6)
		} else if !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("the vector form must decline Linearize, but gave %v", err)
		}
	}
}

func TestBuiltSampledConstraints(t *testing.T) {
	_, vector := productAndSquare()
	vector.Values, vector.Product = nil, nil
	p := mustBuild(t, mlalm.Functions{Variables: 2, Gradient: noGradient, Constraints: &vector})
	factor, draws := 0.0, seededBatch(9)
	for range draws.Size {
		factor += float64(2*draws.Rand.IntN(2)) / 9
	}
	sampler, x, values, product := p.(mlalm.ConstraintSampler), column(2, 3), column(0, 0), column(0, 0)
	expectEntries(t, "values", sampler.SampleConstraints(values, x, seededBatch(9)), values.RawVector().Data, 6*factor, 9*factor)
	expectEntries(t, "product", sampler.SampleJacobianProduct(product, x, column(10, 100), seededBatch(9)), product.RawVector().Data, 30*factor, 620*factor)
	if err := p.Constraints(values, x); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("Constraints must decline, but gave %v", err)
	}
}

func TestBuiltProblemDeclinesWhatItLacks(t *testing.T) {
	p := mustBuild(t, mlalm.Functions{Variables: 1, SampleGradient: func(_, _ []float64, _ *rand.Rand) {}})
	_, err := p.(mlalm.Valuer).Objective(column(0), seededBatch(1))
	_, samples := p.(mlalm.ConstraintSampler)
	terms, concurrent := p.(mlalm.FiniteSum).Terms(), p.(mlalm.Concurrent).ConcurrentGradient()
	if !errors.Is(err, errors.ErrUnsupported) || samples || terms != 0 || concurrent {
		t.Errorf("Objective's error %v, ConstraintSampler %v, Terms %d, ConcurrentGradient %v", err, samples, terms, concurrent)
	}
}

func TestNewProblemNamesTheMistake(t *testing.T) {
	type functions = mlalm.Functions
	list, vector := productAndSquare()
	withVector := func(c mlalm.VectorConstraints) functions {
		return functions{Variables: 2, Gradient: noGradient, Constraints: &c}
	}
	for want, f := range map[string]functions{
		"Variables is 0":                             {Gradient: noGradient},
		"must be set, not 0":                         {Variables: 2},
		"must be set, not 2":                         {Variables: 2, Gradient: noGradient, Terms: 1, TermGradient: alternatingGradient},
		"Terms is 0":                                 {Variables: 2, TermGradient: alternatingGradient},
		"Terms is set":                               {Variables: 2, Gradient: noGradient, Terms: 3},
		"TermValue is set, but Term":                 {Variables: 2, Gradient: noGradient, TermValue: alternatingValue},
		"Equalities[0] is nil":                       {Variables: 2, Gradient: noGradient, Equalities: make([]mlalm.Constraint, 1)},
		"Inequalities[2] is nil":                     {Variables: 2, Gradient: noGradient, Inequalities: append(list, nil)},
		"one of HessianPattern":                      {Variables: 2, Gradient: noGradient, HessianPattern: diagonal},
		"one of JacobianPattern":                     withVector(mlalm.VectorConstraints{Equalities: 2, Values: vector.Values, JacobianPattern: diagonal}),
		"row 1, column 1, out of range for a 1 by 2": withVector(mlalm.VectorConstraints{Equalities: 1, Values: vector.Values, JacobianPattern: diagonal, JacobianValues: noGradient}),
		"counts -1 Equalities":                       withVector(mlalm.VectorConstraints{Equalities: -1, Inequalities: 2}),
		"but no Values":                              withVector(mlalm.VectorConstraints{Equalities: 2, Product: vector.Product}),
		"but no SampleValues":                        withVector(mlalm.VectorConstraints{Equalities: 2, SampleProduct: vector.SampleProduct}),
		"needs Values":                               withVector(mlalm.VectorConstraints{Equalities: 2}),
	} {
		if p, err := mlalm.NewProblem(f); p != nil || err == nil || !strings.HasPrefix(err.Error(), "mlalm: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want %q", err, want)
		}
	}
}

func TestConcurrentFullGradient(t *testing.T) {
	for _, terms := range []int{1, 33, 1000} {
		p := mustBuild(t, mlalm.Functions{Variables: 2, Terms: terms, Concurrent: true, TermGradient: func(grad, x []float64, i int) {
			grad[0], grad[1] = float64(i), x[1]
		}})
		got := column(0, 0)
		succeed(t, errorOf(p.(mlalm.FiniteSum).FullGradient(got, column(3, 4))))
		near(t, "the full gradient", got, 1e-12, float64(terms-1)/2, 4)
	}
}
