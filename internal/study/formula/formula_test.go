package formula

import (
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/floats/scalar"

	"github.com/mlalm-go/mlalm/ad"
)

func TestFormulasMatchGoAndFiniteDifferences(t *testing.T) {
	cases := []struct {
		formula string
		want    func(a, b, c float64) float64
	}{
		{"3 + 1/2", func(_, _, _ float64) float64 { return 3.5 }},
		{"x2", func(_, b, _ float64) float64 { return b }},
		{"-x1*x1 + +x2 - (x3 - x3)", func(a, b, _ float64) float64 { return -a*a + b }},
		{"x1/x2/x3 - x2/x1 + x3/x3", func(a, b, c float64) float64 { return a/b/c - b/a + 1 }},
		{"pow(x1 - x2, 7) + pow(x3, -2)*pow(x1, 0)", func(a, b, c float64) float64 { return math.Pow(a-b, 7) + 1/(c*c) }},
		{"pow(x1, 0.67)*pow(x2, x3) + pow(-x1, 18)", func(a, b, c float64) float64 { return math.Pow(a, 0.67)*math.Pow(b, c) + math.Pow(a, 18) }},
		{"exp(x1*x2) - log(x2*x1)", func(a, b, _ float64) float64 { return math.Exp(a*b) - math.Log(a*b) }},
		{"sin(x1)*cos(2e0*x2)/sqrt(x3 + 0)", func(a, b, c float64) float64 { return math.Sin(a) * math.Cos(2*b) / math.Sqrt(c) }},
	}
	got := make([]float64, 3)
	for _, c := range cases {
		f, err := Parse(3, c.formula)
		if err != nil {
			t.Fatal(err)
		}
		want := func(x []float64) float64 { return c.want(x[0], x[1], x[2]) }
		for _, x := range [][]float64{{0.7, 1.9, 2.3}, {1.1, 0.4, 0.8}} {
			if value, err := ad.Gradient(got, x, f); err != nil || !scalar.EqualWithinAbsOrRel(value, want(x), 1e-13, 1e-13) {
				t.Errorf("%s at %v is %v with error %v, want %v", c.formula, x, value, err, want(x))
			}
			if gradient := fd.Gradient(nil, want, x, &fd.Settings{Formula: fd.Central}); !floats.EqualApprox(got, gradient, 1e-7) {
				t.Errorf("the gradient of %s at %v is %v, want %v", c.formula, x, got, gradient)
			}
		}
	}
}

func TestBadFormulas(t *testing.T) {
	for formula, want := range map[string]string{
		"x1 +":       "expected operand",
		"sin(x3)":    "x3 is not one of x1 to x2",
		"1 + x0":     "x0 is not one",
		"y * 2":      "y is not one",
		"x1 ^ 2":     "x1 ^ 2 is not supported",
		"tan(x1)":    "tan(x1) is not supported",
		"pow(x1)":    "pow(x1) is not supported",
		`x1 + "one"`: `"one" is not supported`,
	} {
		if _, err := Parse(2, formula); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", formula, err, want)
		}
	}
}
