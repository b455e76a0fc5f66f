package ad_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/ad"
)

// twin is an operation on Values, and the same on plain numbers. Each keeps its
// operands in its domain. The plain one gives NaN near a kink.
type twin struct {
	name  string
	value func(v []ad.Value, c []float64) ad.Value
	plain func(v, c []float64) float64
}

func ofOne(name string, value func(ad.Value) ad.Value, plain func(float64) float64) twin {
	return twin{name,
		func(v []ad.Value, _ []float64) ad.Value { return value(v[0]) },
		func(v, _ []float64) float64 { return plain(v[0]) }}
}

func ofTwo(name string, value func(a, b ad.Value) ad.Value, plain func(a, b float64) float64) twin {
	return twin{name,
		func(v []ad.Value, _ []float64) ad.Value { return value(v[0], v[1]) },
		func(v, _ []float64) float64 { return plain(v[0], v[1]) }}
}

func ofPositive(name string, value func(ad.Value) ad.Value, plain func(float64) float64) twin {
	return ofOne(name,
		func(a ad.Value) ad.Value { return value(ad.Square(a).Plus(0.5)) },
		func(a float64) float64 { return plain(a*a + 0.5) })
}

func awayFromKink(distance, value float64) float64 {
	if distance != 0 && math.Abs(distance) < 0.01 {
		return math.NaN()
	}
	return value
}

const operands = 3

var twins = []twin{
	ofTwo("Add", ad.Value.Add, func(a, b float64) float64 { return a + b }),
	ofTwo("Sub", ad.Value.Sub, func(a, b float64) float64 { return a - b }),
	ofTwo("Mul", ad.Value.Mul, func(a, b float64) float64 { return a * b }),
	ofTwo("Div", func(a, b ad.Value) ad.Value { return a.Div(ad.Cos(b).Plus(2)) }, func(a, b float64) float64 { return a / (math.Cos(b) + 2) }),
	ofTwo("Max", ad.Max, func(a, b float64) float64 { return awayFromKink(a-b, max(a, b)) }),
	ofTwo("Min", ad.Min, func(a, b float64) float64 { return awayFromKink(a-b, min(a, b)) }),
	ofOne("Abs", ad.Abs, func(a float64) float64 { return awayFromKink(a, math.Abs(a)) }),
	ofOne("Neg", ad.Value.Neg, func(a float64) float64 { return -a }),
	ofOne("Square", ad.Square, func(a float64) float64 { return a * a }),
	ofOne("Cube", func(a ad.Value) ad.Value { return ad.Pow(a, 3) }, func(a float64) float64 { return a * a * a }),
	ofOne("Exp", ad.Exp, math.Exp),
	ofOne("Sin", ad.Sin, math.Sin),
	ofOne("Cos", ad.Cos, math.Cos),
	ofOne("Tanh", ad.Tanh, math.Tanh),
	ofOne("Sigmoid", ad.Sigmoid, func(a float64) float64 { return 1 / (1 + math.Exp(-a)) }),
	ofOne("Softplus", ad.Softplus, func(a float64) float64 { return math.Log(1 + math.Exp(a)) }),
	ofPositive("Log", ad.Log, math.Log),
	ofPositive("Sqrt", ad.Sqrt, math.Sqrt),
	ofPositive("Pow", func(a ad.Value) ad.Value { return ad.Pow(a, -1.3) }, func(a float64) float64 { return math.Pow(a, -1.3) }),
	ofPositive("a/a", func(a ad.Value) ad.Value { return a.Div(a) }, func(float64) float64 { return 1 }),
	{"Const", func(_ []ad.Value, c []float64) ad.Value { return ad.Const(c[0]) }, func(_, c []float64) float64 { return c[0] }},
	{"Plus", func(v []ad.Value, c []float64) ad.Value { return v[0].Plus(c[0]) }, func(v, c []float64) float64 { return v[0] + c[0] }},
	{"Times", func(v []ad.Value, c []float64) ad.Value { return v[0].Times(c[0]) }, func(v, c []float64) float64 { return v[0] * c[0] }},
	{"Sum", func(v []ad.Value, _ []float64) ad.Value { return ad.Sum(v) }, func(v, _ []float64) float64 { return floats.Sum(v) }},
	{"Dot", func(v []ad.Value, c []float64) ad.Value { return ad.Dot(c[:operands], v) }, func(v, c []float64) float64 { return floats.Dot(c[:operands], v) }},
	{"Inner", func(v []ad.Value, _ []float64) ad.Value { return ad.Inner(v[:2], v[1:]) }, func(v, _ []float64) float64 { return floats.Dot(v[:2], v[1:]) }},
	{"Norm", func(v []ad.Value, _ []float64) ad.Value { return ad.Norm(v) }, func(v, _ []float64) float64 { return awayFromKink(floats.Norm(v, 2), floats.Norm(v, 2)) }},
	{"LogSumExp", func(v []ad.Value, _ []float64) ad.Value { return ad.LogSumExp(v) }, func(v, _ []float64) float64 { return floats.LogSumExp(v) }},
	{"MulVec",
		func(v []ad.Value, c []float64) ad.Value {
			product := ad.MulVec(mat.NewDense(operands, 2, c).T(), v)
			return product[0].Mul(product[1])
		},
		func(v, c []float64) float64 {
			return (c[0]*v[0] + c[2]*v[1] + c[4]*v[2]) * (c[1]*v[0] + c[3]*v[1] + c[5]*v[2])
		}},
}

// expression is a random list of operations, each on variables or on earlier results.
type expression struct {
	steps   []instruction
	outputs []int // the objective, then the rows
}

type instruction struct {
	twin
	operands  []int // nil for a slice of x itself, from first
	first     int
	constants []float64
}

const variables, rows = 5, 3

func randomExpression(rng *rand.Rand) (e expression) {
	for count := variables; count < variables+3+rng.IntN(60); count++ {
		step := instruction{twin: twins[rng.IntN(len(twins))], first: rng.IntN(variables - operands + 1), constants: randomPoint(rng, 2*operands)}
		for i := 0; i < operands && (i > 0 || rng.IntN(5) > 0); i++ {
			step.operands = append(step.operands, count-1-rng.IntN(min(count, 1+rng.IntN(12))))
		}
		e.steps = append(e.steps, step)
	}
	last := variables + len(e.steps) - 1
	e.outputs = []int{last, last - rng.IntN(3), rng.IntN(last), rng.IntN(last)}
	return e
}

func randomPoint(rng *rand.Rand, n int) []float64 {
	x := make([]float64, n)
	for i := range x {
		x[i] = 3*rng.Float64() - 1.5
	}
	return x
}

func interpret[T any](e expression, x []T, apply func(instruction, []T) T) (outputs, all []T) {
	all = slices.Clone(x)
	for _, step := range e.steps {
		arguments := x[step.first:][:operands]
		if step.operands != nil {
			arguments = []T{all[step.operands[0]], all[step.operands[1]], all[step.operands[2]]}
		}
		all = append(all, apply(step, arguments))
	}
	for _, at := range e.outputs {
		outputs = append(outputs, all[at])
	}
	return outputs, all
}

func (e expression) values(x []ad.Value) []ad.Value {
	outputs, _ := interpret(e, x, func(s instruction, v []ad.Value) ad.Value { return s.value(v, s.constants) })
	return outputs
}

// plain also reports whether finite differences can be trusted at x.
func (e expression) plain(x []float64) (outputs []float64, tame bool) {
	outputs, all := interpret(e, x, func(s instruction, v []float64) float64 { return s.plain(v, s.constants) })
	return outputs, !floats.HasNaN(all) && floats.Norm(all, math.Inf(1)) < 20
}

func (e expression) String() (text string) {
	for i, step := range e.steps {
		text += fmt.Sprintf("v%d = %s%v; ", variables+i, step.name, step.operands)
	}
	return fmt.Sprint(text, "outputs ", e.outputs)
}

// everything is what a problem of package ad may offer.
type everything interface {
	mlalm.Problem
	mlalm.Valuer
	mlalm.FiniteSum
	mlalm.JacobianMultiplier
	mlalm.SparseJacobian
	mlalm.SparseHessian
}

func build(t *testing.T, m ad.Model) (everything, *mat.VecDense) {
	t.Helper()
	problem, start, err := ad.NewProblem(m)
	must(t, err)
	return problem.(everything), start
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func vector(entries ...float64) *mat.VecDense { return mat.NewVecDense(len(entries), entries) }

func zeros(n int) *mat.VecDense { return mat.NewVecDense(n, nil) }

// scatter turns a sparse derivative into a dense one.
func scatter(t *testing.T, dst *mat.Dense, pattern func() (rows, columns []int), fill func([]float64) error) *mat.Dense {
	t.Helper()
	rows, columns := pattern()
	values := make([]float64, len(rows))
	must(t, fill(values))
	for k, value := range values {
		dst.Set(rows[k], columns[k], dst.At(rows[k], columns[k])+value)
	}
	return dst
}

// A problem is recorded at one point and checked at others, where Max, Min and
// Abs take other branches. The same function is also run without a replay.
func TestRandomExpressionsMatchFiniteDifferences(t *testing.T) {
	central, checked, trials := &fd.JacobianSettings{Formula: fd.Central}, 0, 1500
	if testing.Short() {
		trials = 300
	}
	for seed := range trials {
		rng := rand.New(rand.NewPCG(uint64(seed), 1))
		e := randomExpression(rng)
		state := func(p *ad.Pass, x []ad.Value) {
			outputs := e.values(x)
			p.Minimize(outputs[0])
			for _, row := range outputs[1:] {
				p.Equal(row, 0)
			}
		}
		replayed, _ := build(t, ad.Model{Start: randomPoint(rng, variables), Exact: state})
		taped, _ := build(t, ad.Model{Start: randomPoint(rng, variables), Exact: func(p *ad.Pass, x []ad.Value) {
			x[0].Float()
			state(p, x)
		}})
		for range 2 {
			at, weights := randomPoint(rng, variables), randomPoint(rng, 1+rows)
			outputs, tame := e.plain(at)
			if !tame {
				continue
			}
			checked++
			compare := func(what string, got, want mat.Matrix, tolerance float64) {
				if !mat.EqualApprox(got, want, tolerance*max(1, mat.Norm(want, 1))) {
					t.Fatalf("seed %d: %v\n%s is\n%v\nwant\n%v", seed, e, what, mat.Formatted(got), mat.Formatted(want))
				}
			}
			x, w, slopes := vector(at...), vector(weights[1:]...), mat.NewDense(1+rows, variables, nil)
			fd.Jacobian(slopes, func(y, x []float64) { outputs, _ := e.plain(x); copy(y, outputs) }, at, central)
			if floats.HasNaN(slopes.RawMatrix().Data) {
				continue
			}
			jacobian := slopes.Slice(1, 1+rows, 0, variables)
			for _, p := range []everything{replayed, taped} {
				gradient, values, dense := zeros(variables), zeros(rows), mat.NewDense(rows, variables, nil)
				objective, err := p.FullGradient(gradient, x)
				must(t, err)
				must(t, p.Constraints(values, x))
				must(t, p.Jacobian(dense, x))
				compare("the objective", vector(objective), vector(outputs[0]), 1e-11)
				compare("c(x)", values, vector(outputs[1:]...), 1e-11)
				compare("the gradient", gradient, slopes.RowView(0), 1e-6)
				compare("the Jacobian", dense, jacobian, 1e-6)
			}
			compare("the sparse Jacobian", scatter(t, mat.NewDense(rows, variables, nil), replayed.JacobianPattern,
				func(dst []float64) error { return replayed.JacobianValues(dst, x) }), jacobian, 1e-6)

			lower := mat.NewDense(variables, variables, nil)
			fd.Jacobian(lower, func(grad, x []float64) {
				_, err := ad.Gradient(grad, x, func(x []ad.Value) ad.Value { return ad.Dot(weights, e.values(x)) })
				must(t, err)
			}, at, central)
			for i := range variables {
				clear(lower.RawRowView(i)[i+1:])
			}
			compare("the Hessian", scatter(t, mat.NewDense(variables, variables, nil), replayed.HessianPattern,
				func(dst []float64) error { return replayed.HessianValues(dst, x, weights[0], w) }), lower, 1e-6)
		}
	}
	if checked < trials {
		t.Errorf("only %d of %d points were fit to check", checked, 2*trials)
	}
}

func TestExtremesAndKinks(t *testing.T) {
	for _, c := range []struct {
		name        string
		f           func(x []ad.Value) ad.Value
		x, gradient []float64
		value       float64
	}{
		{"Softplus", func(x []ad.Value) ad.Value { return ad.Softplus(x[0]).Add(ad.Softplus(x[1])) }, []float64{1e4, -1e4}, []float64{1, 0}, 1e4},
		{"Sigmoid", func(x []ad.Value) ad.Value { return ad.Sigmoid(x[0]).Add(ad.Sigmoid(x[1])) }, []float64{1e4, -1e4}, []float64{0, 0}, 1},
		{"LogSumExp", ad.LogSumExp, []float64{1e4, 1e4}, []float64{0.5, 0.5}, 1e4 + math.Ln2},
		{"Norm", ad.Norm, []float64{0, 0}, []float64{0, 0}, 0},
		{"Abs", func(x []ad.Value) ad.Value { return ad.Abs(x[0]) }, []float64{0}, []float64{0}, 0},
		{"Max", func(x []ad.Value) ad.Value { return ad.Max(x[0], x[1]) }, []float64{1, 1}, []float64{1, 0}, 1},
		{"Pow", func(x []ad.Value) ad.Value { return ad.Pow(x[0], 0).Add(ad.Pow(x[0], 1)).Add(ad.Pow(x[0], 1.5)) }, []float64{0}, []float64{1}, 1},
		{"an unused infinite slope", func(x []ad.Value) ad.Value { return ad.Max(ad.Sqrt(x[0]), x[1]) }, []float64{0, 1}, []float64{0, 1}, 1},
		{"empty vectors", func(x []ad.Value) ad.Value { return ad.Sum(nil).Add(ad.Norm(x[:0])).Add(ad.Dot(nil, nil)) }, []float64{1}, []float64{0}, 0},
		{"a reused buffer", func(x []ad.Value) (sum ad.Value) {
			for buffer := []float64{1}; buffer[0] < 4; buffer[0]++ {
				sum = sum.Add(ad.Dot(buffer, x))
			}
			return sum
		}, []float64{2}, []float64{6}, 12},
	} {
		taped, replayed := zeros(len(c.x)), mat.NewDense(1, len(c.x), nil)
		value, err := ad.Gradient(taped.RawVector().Data, c.x, c.f)
		must(t, err)
		p, x := build(t, ad.Model{Start: c.x, Exact: func(p *ad.Pass, x []ad.Value) { p.Equal(c.f(x), 0) }})
		scatter(t, replayed, p.JacobianPattern, func(dst []float64) error { return p.JacobianValues(dst, x) })
		if want := vector(c.gradient...); value != c.value || !mat.Equal(taped, want) || !mat.Equal(replayed.T(), want) {
			t.Errorf("%s: got %v with the gradient %v, and %v in a replay; want %v and %v",
				c.name, value, taped.RawVector().Data, replayed.RawRowView(0), c.value, c.gradient)
		}
	}
}
