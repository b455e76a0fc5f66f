package sparseqp

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/ldl"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
)

// instance is a problem with its matrices in dense form too.
type instance struct {
	Shape
	Problem
	b             *mat.SymDense
	j             *mat.Dense
	move, weights []float64
}

type kind struct {
	curvature  float64 // of B's random part; 0 for a linear programme
	shift      float64 // added to B's diagonal, per curvature
	compliance float64
	violation  float64 // the size of c that no move need explain
}

func compress(rows, columns int, dense []float64) (*pattern.Pattern, []float64) {
	p := pattern.OfDense(rows, columns, dense)
	values := make([]float64, len(p.Indices))
	p.Gather(values, dense)
	return p, values
}

// newInstance has repeated and empty rows, and free, bounded and fixed variables.
func newInstance(random *rand.Rand, k kind) *instance {
	n, m := 2+random.IntN(25), 2+random.IntN(25)
	in := &instance{b: mat.NewSymDense(n, nil), j: mat.NewDense(m, n, nil), move: make([]float64, n), weights: make([]float64, m)}
	in.Equalities, in.Constraints = random.IntN(min(m, n)), m
	in.Units, in.Energy, in.Damping, in.FirstRaise = slices.Repeat([]float64{1}, n+m), 1, 1e-4, 1e-4
	lower, feasible := make([]float64, n*n), make([]float64, n)
	for j := range n {
		for l := range j + 1 {
			if l == j || random.IntN(n) < 2 {
				lower[j*n+l] = k.curvature * (2*random.Float64() - 1)
			}
		}
		lower[j*n+j] += k.curvature * k.shift
		for l := range j + 1 {
			in.b.SetSym(j, l, lower[j*n+l])
		}
		bounds := [][2]float64{{-1, 1}, {0, 2}, {-1, 0}, {-3, 3}, {0, 0}, {0, math.Inf(1)}, {math.Inf(-1), math.Inf(1)}}[random.IntN(7)]
		in.Lower, in.Upper, in.Gradient = append(in.Lower, bounds[0]), append(in.Upper, bounds[1]), append(in.Gradient, random.NormFloat64())
		feasible[j] = max(bounds[0], min(random.NormFloat64(), bounds[1]))
	}
	for i := range m {
		for range random.IntN(5) {
			in.j.Set(i, random.IntN(n), random.NormFloat64())
		}
		if random.IntN(8) == 0 {
			in.j.SetRow(i, in.j.RawRowView(random.IntN(i+1)))
		}
		value := k.violation*random.NormFloat64() - floats.Dot(in.j.RawRowView(i), feasible)
		if i >= in.Equalities {
			value -= max(0, random.NormFloat64())
		}
		in.Values, in.Multipliers = append(in.Values, value), append(in.Multipliers, max(0, random.NormFloat64()))
		in.Compliances = append(in.Compliances, k.compliance)
	}
	in.Shape.Hessian, in.Problem.Hessian = compress(n, n, lower)
	in.Shape.Jacobian, in.Problem.Jacobian = compress(m, n, in.j.RawMatrix().Data)
	return in
}

func (in *instance) solver(t *testing.T) *Solver {
	t.Helper()
	s, err := New(in.Shape, ldl.Limits{Bytes: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// miss returns the largest breach of the conditions for a minimum, over the size of their terms.
func (in *instance) miss() (worst float64) {
	d, w := mat.NewVecDense(len(in.move), in.move), mat.NewVecDense(len(in.weights), in.weights)
	var curved, pull, change mat.VecDense
	curved.MulVec(in.b, d)
	pull.MulVec(in.j.T(), w)
	change.MulVec(in.j, d)
	reach := 1 + d.Norm(math.Inf(1))
	for j, move := range in.move {
		slope := in.Gradient[j] + curved.AtVec(j) + in.Damping*move + pull.AtVec(j)
		if (move > in.Lower[j] && slope > 0) || (move < in.Upper[j] && slope < 0) {
			worst = max(worst, math.Abs(slope)/(reach+w.Norm(math.Inf(1))))
		}
		if !(in.Lower[j] <= move && move <= in.Upper[j]) {
			return math.Inf(1)
		}
	}
	for i, weight := range in.weights {
		excess := in.Values[i] + change.AtVec(i) - (weight-in.Multipliers[i])*in.Compliances[i]
		inequality := in.Equalities <= i && i < in.Constraints
		if inequality && weight < 0 {
			return math.Inf(1)
		}
		if !inequality || weight > 0 || excess > 0 {
			worst = max(worst, math.Abs(excess)/reach)
		}
	}
	return worst
}

// leastCurvature returns the least eigenvalue of the model on the answer's face.
func (in *instance) leastCurvature() float64 {
	n := len(in.move)
	whole := mat.NewSymDense(n, nil)
	whole.CopySym(in.b)
	for i, w := range in.weights {
		if i < in.Equalities || w > 0 {
			whole.SymRankOne(whole, 1/in.Compliances[i], in.j.RowView(i))
		}
	}
	for j, move := range in.move {
		for l := 0; l < n && (move == in.Lower[j] || move == in.Upper[j]); l++ {
			whole.SetSym(j, l, 0)
		}
	}
	var eigen mat.EigenSym
	eigen.Factorize(whole, false)
	return eigen.Values(nil)[0] + in.Damping
}

func TestAnswersMeetTheConditionsForAMinimum(t *testing.T) {
	for name, k := range map[string]kind{
		"convex":           {curvature: 1, shift: 8, compliance: 1e-2, violation: 1},
		"convex and stiff": {curvature: 1, shift: 8, compliance: 1e-10},
		"linear":           {compliance: 1e-8},
		"inconsistent":     {curvature: 1, shift: 8, compliance: 1e-6, violation: 1},
		"indefinite":       {curvature: 1, compliance: 1e-6},
	} {
		random, tolerance := rand.New(rand.NewPCG(1, 2)), 1e-12
		if k.compliance < 1e-2 { // a degenerate face may not settle, and then the path's end is the answer
			tolerance = 1e-5
		}
		for trial := range 150 {
			in := newInstance(random, k)
			asked := in.Damping
			if err := in.solver(t).Solve(&in.Problem, in.move, in.weights); err != nil {
				t.Fatal(err)
			}
			if miss, least := in.miss(), in.leastCurvature(); !(miss < tolerance && least > 0) {
				t.Errorf("%s %d: the conditions are missed by %g, with a least curvature of %g", name, trial, miss, least)
			}
			if (k.curvature == 0 || k.shift > 0) && in.Damping != asked {
				t.Errorf("%s %d: the damping rose to %g", name, trial, in.Damping)
			}
		}
	}
}

func TestGoodGuessTakesOneFactorisationAndLeavesNoTrace(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for trial := range 50 {
		in := newInstance(random, kind{curvature: 1, shift: 8, compliance: 1e-2, violation: 1})
		used, fresh := in.solver(t), in.solver(t)
		if err := used.Solve(&in.Problem, in.move, in.weights); err != nil {
			t.Fatal(err)
		}
		floats.AddConst(1e-7, in.Gradient)
		before, move, weights := used.Factorisations, slices.Clone(in.move), slices.Clone(in.weights)
		if err := errors.Join(used.Solve(&in.Problem, in.move, in.weights), fresh.Solve(&in.Problem, move, weights)); err != nil {
			t.Fatal(err)
		}
		if fresh.Factorisations != 1 || used.Factorisations != before || in.miss() > 1e-12 {
			t.Errorf("trial %d: %d factorisations afresh and %d again, for a miss of %g", trial, fresh.Factorisations, used.Factorisations-before, in.miss())
		}
		if !slices.Equal(move, in.move) || !slices.Equal(weights, in.weights) {
			t.Errorf("trial %d: the answer depends on an earlier call", trial)
		}
	}
}

func TestExtraRowsHoldSumsAndAddCurvature(t *testing.T) {
	// B = 2I - aaᵀ for a = (1, 0, 0), with Σd = 0 and the inequality d₃ + 1 ≤ 0.
	jacobian, entries := compress(3, 3, []float64{0, 0, 1, 1, 1, 1, 1, 0, 0})
	in := &instance{Shape: Shape{Hessian: pattern.Empty(3, 3), Jacobian: jacobian, Constraints: 1}}
	free := slices.Repeat([]float64{math.Inf(1)}, 3)
	p := Problem{
		Jacobian: entries, Gradient: []float64{-1, 0, 0}, Values: []float64{1, 0, 0}, Multipliers: make([]float64, 3),
		Compliances: []float64{1e-14, 1e-14, -1}, Lower: floats.ScaleTo(make([]float64, 3), -1, free), Upper: free,
		Units: slices.Repeat([]float64{1}, 6), Energy: 1, Damping: 2,
	}
	s, move, weights := in.solver(t), make([]float64, 3), make([]float64, 3)
	if err := s.Solve(&p, move, weights); err != nil {
		t.Fatal(err)
	}
	if want := []float64{1, 0, -1}; !floats.EqualApprox(move, want, 1e-12) || math.Abs(weights[0]-2) > 1e-12 || p.Damping != 2 {
		t.Errorf("d = %v, w = %v, δ = %v; want %v, w₁ = 2 and δ = 2", move, weights, p.Damping, want)
	}
	// With d₃ = 0 instead, d = (1, -1, 0)/3, and the sum's weight is 2/3.
	if s.Balance(weights); math.Abs(weights[1]-2.0/3) > 1e-9 {
		t.Errorf("the balancing weights are %v", weights)
	}
}

func TestFaults(t *testing.T) {
	in := newInstance(rand.New(rand.NewPCG(5, 6)), kind{curvature: 1, compliance: 1})
	late := errors.New("late")
	s, err := New(in.Shape, ldl.Limits{Bytes: 1 << 20, Interrupt: func() error { return late }})
	if err != nil {
		t.Fatal(err)
	}
	if err := s.Solve(&in.Problem, in.move, in.weights); !errors.Is(err, late) {
		t.Errorf("an interrupted solve gave %v", err)
	}
	floats.AddConst(math.NaN(), in.Problem.Hessian)
	if err := in.solver(t).Solve(&in.Problem, in.move, in.weights); !errors.Is(err, ErrOverflow) {
		t.Errorf("a Hessian of NaN gave %v", err)
	}
}
