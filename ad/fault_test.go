package ad_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/ad"
)

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want %q", err, want)
	}
}

func TestNotFiniteNamesItsOperation(t *testing.T) {
	for want, f := range map[string]func(x []ad.Value) ad.Value{
		"Log(-2) is NaN":        func(x []ad.Value) ad.Value { return ad.Sum([]ad.Value{x[1], ad.Exp(ad.Log(x[0]))}) },
		"Div(-2, 0) is -Inf":    func(x []ad.Value) ad.Value { return x[0].Div(x[1]).Times(3) },
		"Pow(-2, 0.5) is NaN":   func(x []ad.Value) ad.Value { return ad.Max(x[1], ad.Pow(x[0], 0.5)) },
		"Exp(2000) is +Inf":     func(x []ad.Value) ad.Value { return ad.Exp(x[0].Times(-1000)).Mul(x[1]) },
		"Add(-2, NaN) is NaN":   func(x []ad.Value) ad.Value { return x[0].Add(ad.Const(math.NaN())) },
		"result of Dot is NaN":  func(x []ad.Value) ad.Value { return ad.Sin(ad.Dot([]float64{math.NaN(), 1}, x)) },
		"slope of Sqrt(0) is +": func(x []ad.Value) ad.Value { return ad.Sqrt(x[1]).Add(x[0]) },
		"Sqrt(-2) is NaN": func(x []ad.Value) ad.Value {
			ad.Log(x[0]) // not used, so not the cause
			return ad.Sqrt(x[0])
		},
	} {
		x := []float64{-2, 0}
		_, alone := ad.Gradient(make([]float64, 2), x, f)
		p, start := build(t, ad.Model{Start: x, Exact: func(p *ad.Pass, x []ad.Value) { p.Minimize(f(x)); p.Equal(f(x), 0) }})
		_, solved := ad.Solve(t.Context(), ad.Model{Start: x, Set: mlalm.Box(x, x), Sample: func(p *ad.Pass, x []ad.Value, _ *rand.Rand) { p.Minimize(f(x)) }}, mlalm.Options{})
		for _, err := range []error{alone, p.Gradient(zeros(2), start, mlalm.Batch{Size: 1}), p.JacobianProduct(zeros(2), start, vector(1)), solved} {
			if wantError(t, err, want); !errors.Is(err, mlalm.ErrNotFinite) {
				t.Errorf("%v does not match ErrNotFinite", err)
			}
		}
	}
}

func TestOnlyWhatIsAskedForMustBeFinite(t *testing.T) {
	p, x := build(t, ad.Model{Start: []float64{-1}, Exact: func(p *ad.Pass, x []ad.Value) {
		p.Minimize(ad.Square(x[0]))
		p.AtMost(ad.Sqrt(x[0]), 1)
	}})
	gradient := zeros(1)
	if err := p.Gradient(gradient, x, mlalm.Batch{Size: 1}); err != nil || gradient.AtVec(0) != -2 {
		t.Errorf("got the gradient %v and error %v, want -2", gradient.AtVec(0), err)
	}
	wantError(t, p.Constraints(zeros(1), x), "constraint 0 is not finite: Sqrt(-1)")
	wantError(t, p.JacobianValues(make([]float64, 1), vector(0)), "slope of Sqrt(0)")
	wantError(t, p.HessianValues(make([]float64, 1), vector(0), 1, vector(1)), "the Hessian is not finite")
}

func TestNaNAtATrialPointShortensTheStep(t *testing.T) {
	outside := 0
	result, err := ad.Solve(t.Context(), ad.Model{Start: []float64{50}, Exact: func(p *ad.Pass, x []ad.Value) {
		if x[0].Float() < 0 {
			outside++
		}
		p.Minimize(x[0].Sub(ad.Log(x[0]).Times(0.01)))
	}}, mlalm.Options{})
	must(t, err)
	if outside == 0 || result.Status != mlalm.Converged || math.Abs(result.X.AtVec(0)-0.01) > 1e-6 {
		t.Errorf("after %d points outside the domain, got %v", outside, result)
	}
}

func TestValuesOfTwoEvaluationsDoNotMix(t *testing.T) {
	for want, mix := range map[string]func(old ad.Value, x []ad.Value) ad.Value{
		"Add":       func(old ad.Value, x []ad.Value) ad.Value { return x[0].Add(old) },
		"Mul":       func(old ad.Value, x []ad.Value) ad.Value { return old.Mul(x[0]) },
		"Max":       func(old ad.Value, x []ad.Value) ad.Value { return ad.Max(old, x[0]) },
		"Sum":       func(old ad.Value, x []ad.Value) ad.Value { return ad.Sum([]ad.Value{x[0], old}) },
		"Inner":     func(old ad.Value, x []ad.Value) ad.Value { return ad.Inner([]ad.Value{old}, x) },
		"Norm":      func(old ad.Value, x []ad.Value) ad.Value { return ad.Norm([]ad.Value{old, x[0]}) },
		"LogSumExp": func(old ad.Value, x []ad.Value) ad.Value { return ad.LogSumExp([]ad.Value{old, x[0]}) },
	} {
		want += " was given a Value of another evaluation"
		one := []float64{1}
		var kept ad.Value
		_, err := ad.Gradient(nil, one, func(x []ad.Value) ad.Value { kept = x[0]; return kept })
		must(t, err)
		_, err = ad.Gradient(nil, one, func(x []ad.Value) ad.Value { return mix(kept, x) })
		wantError(t, err, want)

		_, err = ad.Gradient(nil, one, func(outer []ad.Value) ad.Value { // of one that is still going on
			_, err := ad.Gradient(nil, one, func(x []ad.Value) ad.Value { return mix(outer[0], x) })
			wantError(t, err, want)
			return outer[0]
		})
		must(t, err)

		kept = ad.Value{} // of the last sample, at the same x
		_, _, err = ad.NewProblem(ad.Model{Start: one, Sample: func(p *ad.Pass, x []ad.Value, _ *rand.Rand) {
			p.Minimize(mix(kept, x))
			kept = ad.Exp(x[0])
		}})
		wantError(t, err, want)
	}
}

func TestBadModels(t *testing.T) {
	start := []float64{1, 2}
	exact := func(f func(p *ad.Pass, x []ad.Value)) ad.Model { return ad.Model{Start: start, Exact: f} }
	sample := func(f func(p *ad.Pass, x []ad.Value)) ad.Model {
		return ad.Model{Start: start, Sample: func(p *ad.Pass, x []ad.Value, _ *rand.Rand) { f(p, x) }}
	}
	nothing, term := func(*ad.Pass, []ad.Value) {}, func(*ad.Pass, []ad.Value, int) {}
	var kept ad.Value
	for _, c := range []struct {
		want  string
		model ad.Model
	}{
		{"Start is empty", ad.Model{Exact: nothing}},
		{"Start[1] is NaN", ad.Model{Start: []float64{0, math.NaN()}, Exact: nothing}},
		{"needs one of", ad.Model{Start: start}},
		{"both set", ad.Model{Start: start, Sample: sample(nothing).Sample, Terms: 1, Term: term}},
		{"Terms is 0", ad.Model{Start: start, Term: term}},
		{"but Term is not", ad.Model{Start: start, Exact: nothing, Terms: 3}},
		{"Ball", ad.Model{Start: start, Exact: nothing, Set: mlalm.Ball(nil, -1)}},
		{"index out of range", exact(func(p *ad.Pass, x []ad.Value) { p.Minimize(x[len(start)]) })},
		{"panicked: no", exact(func(*ad.Pass, []ad.Value) { panic("no") })},
		{"Dot was given 1 numbers and 2 Values", exact(func(_ *ad.Pass, x []ad.Value) { ad.Dot(start[:1], x) })},
		{"Inner was given 1 and 2", exact(func(_ *ad.Pass, x []ad.Value) { ad.Inner(x[:1], x) })},
		{"MulVec was given 3 columns", exact(func(_ *ad.Pass, x []ad.Value) { ad.MulVec(mat.NewDense(2, 3, nil), x) })},
		{"changed x[1]", exact(func(_ *ad.Pass, x []ad.Value) { x[1] = ad.Exp(x[1]) })},
		{"changed x[0]", sample(func(_ *ad.Pass, x []ad.Value) { x[0] = ad.Exp(x[0]) })},
		{"Minimize was given a Value of another", sample(func(p *ad.Pass, x []ad.Value) { p.Minimize(kept); kept = x[0].Neg() })},
		{"CVaR needs scenarios", exact(func(p *ad.Pass, x []ad.Value) { p.CVaR(x[0], 0.1) })},
		{"Chance needs random", exact(func(p *ad.Pass, x []ad.Value) { p.Chance(x[0], 0, 0.1) })},
		{"Score needs random", exact(func(p *ad.Pass, x []ad.Value) { p.Score(x[0]) })},
		{"tail of CVaR is 5", sample(func(p *ad.Pass, x []ad.Value) { p.CVaR(x[0], 5) })},
		{"risk of Chance is 0", sample(func(p *ad.Pass, x []ad.Value) { p.Chance(x[0], 0, 0) })},
		{"only be minimised", sample(func(p *ad.Pass, x []ad.Value) { p.Minimize(p.CVaR(x[0], 0.1).Neg()) })},
		{"only be minimised", sample(func(p *ad.Pass, x []ad.Value) { p.AtLeast(p.CVaR(x[0], 0.1), 0) })},
		{"only be minimised", sample(func(p *ad.Pass, x []ad.Value) { p.Equal(p.CVaR(x[0], 0.1), 0) })},
		{"only be minimised", sample(func(p *ad.Pass, x []ad.Value) { p.Minimize(ad.Square(p.CVaR(x[0], 0.1))) })},
		{"same kinds of constraint", ad.Model{Start: start, Sample: func(p *ad.Pass, x []ad.Value, rng *rand.Rand) {
			if rng.IntN(2) == 0 {
				p.AtMost(x[0], 1)
			}
		}}},
	} {
		_, err := ad.Solve(t.Context(), c.model, mlalm.Options{})
		wantError(t, err, c.want)
	}
}

func TestBadVectors(t *testing.T) {
	p, x := build(t, ad.Model{Start: []float64{1, 2}, Exact: func(p *ad.Pass, x []ad.Value) { p.Equal(ad.Norm(x), 1) }})
	wantError(t, p.Constraints(zeros(2), x), "needs length 1")
	wantError(t, p.Constraints(zeros(1), nil), "x is nil")
	wantError(t, p.Constraints(zeros(1), mat.NewDense(2, 2, nil).ColView(0).(*mat.VecDense)), "stride 2")
	wantError(t, p.JacobianValues(nil, x), "the pattern has 2")
	_, err := ad.Gradient(make([]float64, 1), []float64{1, 2}, ad.Sum)
	wantError(t, err, "room for 1 entries")
}
