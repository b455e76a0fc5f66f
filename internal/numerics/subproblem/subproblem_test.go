package subproblem

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

func normals(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = rng.NormFloat64()
	}
	return values
}

// randomModel has penalties from 0.1 to 10,000, and often more rows than variables.
func randomModel(rng *rand.Rand, n, m int) *Model {
	term := &penalty.Term{Equalities: rng.IntN(m/2 + 1), Multipliers: make([]float64, m), Penalties: make([]float64, m)}
	for i := range m {
		term.Multipliers[i], term.Penalties[i] = rng.Float64(), math.Pow(10, 5*rng.Float64()-1)
	}
	return &Model{Gradient: normals(rng, n), Values: normals(rng, m), Rows: normals(rng, m*n), Term: term}
}

// value is the subproblem's objective, from its definition.
func value(model *Model, hessian *mat.Dense, d []float64) float64 {
	move := mat.NewVecDense(len(d), d)
	sum := floats.Dot(model.Gradient, d) + mat.Inner(move, hessian, move)/2
	for i, c := range model.Values {
		lambda, beta := model.Term.Multipliers[i], model.Term.Penalties[i]
		w := lambda + beta*(c+floats.Dot(model.Rows[i*len(d):][:len(d)], d))
		if i >= model.Term.Equalities {
			w = max(w, 0)
		}
		sum += (w*w - lambda*lambda) / (2 * beta)
	}
	return sum
}

func boxed(rng *rand.Rand, n, m int, hessian *mat.Dense) *Primal {
	p := NewPrimal(n, m)
	copy(p.Hessian, hessian.RawMatrix().Data)
	for j := range n {
		bounds := []float64{0, rng.Float64(), math.Inf(1)}
		p.Lower[j], p.Upper[j] = -bounds[rng.IntN(3)], bounds[rng.IntN(3)]
	}
	return p
}

// The objective is convex and smooth, so a point that no move of one variable improves is its minimum.
func TestPrimalFindsTheMinimum(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for trial := range 300 {
		n, m := 1+rng.IntN(20), rng.IntN(25)
		root, hessian := mat.NewDense(n, n+1, normals(rng, n*(n+1))), mat.NewDense(n, n, nil)
		hessian.Mul(root, root.T())
		model, p, step := randomModel(rng, n, m), boxed(rng, n, m, hessian), NewStep(n, m)
		p.Solve(&step, model)
		best := value(model, hessian, step.Move)
		leeway := 1e-9 * (1 + value(model, hessian, make([]float64, n)) - best) // the solver stops relative to its gain
		for j, own := range step.Move {
			for _, change := range []float64{-1e-2, -1e-5, 1e-5, 1e-2} {
				step.Move[j] = max(p.Lower[j], min(own+change, p.Upper[j]))
				if other := value(model, hessian, step.Move); other < best-leeway || own < p.Lower[j] || own > p.Upper[j] {
					t.Fatalf("trial %d: moving variable %d from %g lowers %.12g to %.12g", trial, j, own, best, other)
				}
			}
			step.Move[j] = own
		}
	}
}

func TestDualAgreesWithPrimal(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for trial := range 300 {
		n, m := 8+rng.IntN(20), 1+rng.IntN(5)
		model, hessian := randomModel(rng, n, m), mat.NewDense(n, n, nil)
		for j := range n {
			hessian.Set(j, j, 2)
		}
		p, want, got := boxed(rng, n, m, hessian), NewStep(n, m), NewStep(n, m)
		p.Solve(&want, model)
		NewDual(n, m, func(_, move, force []float64) float64 {
			for j, push := range force {
				move[j] = max(p.Lower[j], min(-push/2, p.Upper[j]))
			}
			return 2 * floats.Dot(move, move)
		}).Solve(&got, nil, model, 1e-7)
		if distance := floats.Distance(got.Move, want.Move, 2); distance > 1e-2*floats.Norm(want.Move, 2) {
			t.Errorf("trial %d: the steps are %g apart, for a length of %g", trial, distance, floats.Norm(want.Move, 2))
		}
	}
}
