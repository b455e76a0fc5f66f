package auto

import (
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// pairs pulls x to 2, under x_j ≤ 1 for each of its first rows.
func pairs(variables, rows int) oracle.Callbacks {
	each := func(dst *mat.VecDense, count int, entry func(j int) float64) error {
		for j := range count {
			dst.SetVec(j, entry(j))
		}
		return nil
	}
	return oracle.Callbacks{
		Variables: variables, Inequalities: rows, Prox: func(*mat.VecDense, float64) {}, Project: func(*mat.VecDense) {},
		Gradient: func(dst, x *mat.VecDense, _ oracle.Batch) error {
			return each(dst, variables, func(j int) float64 { return x.AtVec(j) - 2 })
		},
		Constraints: func(dst, x *mat.VecDense) error {
			return each(dst, rows, func(j int) float64 { return x.AtVec(j) - 1 })
		},
		JacobianProduct: func(dst, _, w *mat.VecDense) error { return each(dst, rows, w.AtVec) },
	}
}

func begun(t *testing.T, calls oracle.Callbacks) *curved {
	t.Helper()
	m := New(oracle.New(calls, 0, nil), make([]float64, calls.Variables), make([]float64, calls.Inequalities), Config{})
	if err := m.Begin(0); err != nil {
		t.Fatal(err)
	}
	return m.loop.(*curved)
}

func TestFormIsChosenAtTheStart(t *testing.T) {
	shrunk := pairs(2000, 2000)
	shrunk.Prox = func(x *mat.VecDense, step float64) { x.ScaleVec(1/(1+step), x) }
	shared := pairs(hugeProblem, 50)
	apart := shared.JacobianProduct
	shared.JacobianProduct = func(dst, x, w *mat.VecDense) error {
		dst.SetVec(hugeProblem-1, mat.Sum(w))
		return apart(dst, x, w)
	}
	for name, c := range map[string]struct {
		calls oracle.Callbacks
		want  form
	}{
		"few variables":                 {pairs(20, 10), dense},
		"few rows":                      {pairs(2000, 3), gaussNewton},
		"many rows":                     {pairs(2000, 2000), sparse},
		"huge, with no shared variable": {pairs(hugeProblem, 2000), linearized},
		"huge, with one":                {shared, sparse},
		"a regularizer":                 {shrunk, linearized},
	} {
		if loop := begun(t, c.calls); loop.form != c.want || loop.Note() != "" {
			t.Errorf("%s: form %d and note %q, want form %d", name, loop.form, loop.Note(), c.want)
		}
	}
}

func TestFactorOverTheLimitFallsBack(t *testing.T) {
	defer func(limit int64) { factorBytes = limit }(factorBytes)
	factorBytes = 1 << 16
	loop := begun(t, pairs(2000, 2000))
	for i := 1; i <= 200 && loop.gauge.Estimate.Largest() > 1e-7; i++ {
		if err := loop.Iterate(i); err != nil {
			t.Fatal(err)
		}
	}
	if loop.form != linearized || !strings.Contains(loop.Note(), "linearized") || math.Abs(loop.Here.X[0]-1) > 1e-6 {
		t.Errorf("form %d and note %q, at x = %v", loop.form, loop.Note(), loop.Here.X[0])
	}
}
