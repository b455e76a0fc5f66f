package testproblem

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/mlalm-go/mlalm"
	"gonum.org/v1/gonum/mat"
)

func TestClassics(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	for _, p := range Classics() {
		t.Run(p.Name, func(t *testing.T) {
			n := len(p.Start)
			x, gradient := mat.NewVecDense(n, draw(n, random.NormFloat64)), mat.NewVecDense(n, nil)
			must(t, p.Gradient(gradient, x, mlalm.Batch{Size: 1}))
			checkDerivatives(t, p, p.Value, gradient, x)

			solution, multipliers := mat.NewVecDense(n, p.Solution), mat.NewVecDense(len(p.Multipliers), p.Multipliers)
			r, err := p.KKT(solution, multipliers)
			must(t, err)
			if value := p.Value(solution); r.Max() > 5e-8 || math.Abs(value-p.Optimum) > 1e-8 {
				t.Errorf("the solution has value %v, want %v, and residuals %+v", value, p.Optimum, r)
			}
		})
	}
}

func TestKKTAwayFromASolution(t *testing.T) {
	p := Classic{
		Start: vector{1, 1}, F: linear(0, 1, 0),
		Equalities: []Smooth{linear(-4, 1)}, Inequalities: []Smooth{linear(3, 0, 1), linear(-6, 0, 1)},
	}
	// The constraints are -3, 4 and -5, and the Lagrangian's gradient is (4, 3).
	r, err := p.KKT(p.X0(), mat.NewVecDense(3, vector{3, 1, 2}))
	must(t, err)
	if math.Abs(r.Stationarity-5) > 1e-14 || math.Abs(r.Violation-5) > 1e-14 || r.Complementarity != 14 {
		t.Errorf("got %+v, want 5, 5 and 14", r)
	}
}
