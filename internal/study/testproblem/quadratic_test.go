package testproblem

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/mlalm-go/mlalm"
	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

var small = QuadraticConfig{Variables: 7, Equalities: 2, Inequalities: 3, Terms: 20, ObjectiveScale: 3, ConstraintScale: 0.5}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// checkDerivatives compares a gradient, and the Jacobian of p, with central differences.
func checkDerivatives(t *testing.T, p mlalm.Problem, value func(*mat.VecDense) float64, gradient, x *mat.VecDense) {
	t.Helper()
	n, equalities, inequalities := p.Dims()
	want := fd.Gradient(nil, func(x []float64) float64 { return value(mat.NewVecDense(n, x)) }, data(x), &fd.Settings{Formula: fd.Central})
	if !floats.EqualApprox(data(gradient), want, 1e-6) {
		t.Errorf("the gradient is %v, want %v", data(gradient), want)
	}
	m := equalities + inequalities
	if m == 0 {
		return
	}
	jacobian, differences := mat.NewDense(m, n, nil), mat.NewDense(m, n, nil)
	must(t, p.Jacobian(jacobian, x))
	fd.Jacobian(differences, func(y, x []float64) {
		must(t, p.Constraints(mat.NewVecDense(m, y), mat.NewVecDense(n, x)))
	}, data(x), &fd.JacobianSettings{Formula: fd.Central})
	if !mat.EqualApprox(jacobian, differences, 1e-6) {
		t.Errorf("the Jacobian is\n%v\nwant\n%v", mat.Formatted(jacobian), mat.Formatted(differences))
	}
}

func TestQuadraticDerivatives(t *testing.T) {
	p := NewQuadratic(small)
	x := mat.NewVecDense(7, draw(7, rand.New(rand.NewPCG(1, 2)).NormFloat64))

	full := mat.NewVecDense(7, nil)
	value, err := p.FullGradient(full, x)
	must(t, err)
	if value != 3*p.Value(x) {
		t.Errorf("FullGradient returns %v, want %v", value, 3*p.Value(x))
	}
	checkDerivatives(t, p, func(x *mat.VecDense) float64 { return 3 * p.Value(x) }, full, x)

	batch := func() mlalm.Batch { return mlalm.Batch{Size: 4, Rand: rand.New(rand.NewPCG(3, 4))} }
	sampled := mat.NewVecDense(7, nil)
	must(t, p.Gradient(sampled, x, batch()))
	checkDerivatives(t, p, func(x *mat.VecDense) float64 {
		value, err := p.Objective(x, batch())
		must(t, err)
		return value
	}, sampled, x)

	values, fusedValues := mat.NewVecDense(5, nil), mat.NewVecDense(5, nil)
	jacobian, fusedJacobian := mat.NewDense(5, 7, nil), mat.NewDense(5, 7, nil)
	must(t, p.Constraints(values, x))
	must(t, p.Jacobian(jacobian, x))
	must(t, p.Linearize(fusedValues, fusedJacobian, x))
	if !mat.EqualApprox(values, fusedValues, 1e-13) || !mat.EqualApprox(jacobian, fusedJacobian, 1e-13) {
		t.Error("Linearize differs from Constraints and Jacobian")
	}

	reused := batch()
	if allocations := testing.AllocsPerRun(30, func() {
		must(t, p.Gradient(sampled, x, reused))
		must(t, p.Linearize(values, jacobian, x))
	}); allocations > 0 {
		t.Errorf("an iteration's calls allocate %v times", allocations)
	}
}

func TestPlantedSolution(t *testing.T) {
	for _, noise := range []float64{0, 0.5} {
		p := NewQuadratic(QuadraticConfig{Variables: 9, Inequalities: 4, Gaussian: true, Noise: noise})
		r, err := p.KKT(p.Solution(), mat.NewVecDense(4, nil))
		must(t, err)
		solved := r.Max() < 1e-12 && p.Value(p.Solution()) < 1e-24
		if solved != (noise == 0) || p.Violation(p.Solution()) > 1e-12 {
			t.Errorf("with noise %v, the planted point has residuals %+v", noise, r)
		}
	}
}

func TestKKT(t *testing.T) {
	p := NewQuadratic(QuadraticConfig{Variables: 3, Terms: 1})
	box := Box{Lower: []float64{0, 0, 0}, Upper: []float64{1, 1, 1}}
	x := mat.NewVecDense(3, []float64{0, 1, 0.5})
	for _, c := range []struct {
		gradient []float64
		want     float64
	}{{[]float64{7, -7, 2}, 2}, {[]float64{-3, 4, 0}, 5}} {
		r, err := KKT(p, box, mat.NewVecDense(3, c.gradient), x, nil)
		must(t, err)
		if math.Abs(r.Max()-c.want) > 1e-14 {
			t.Errorf("gradient %v has residuals %+v, want %v", c.gradient, r, c.want)
		}
	}
	if _, err := KKT(p, Cube(3, 0, 0.9), x, x, nil); err == nil {
		t.Error("a point outside the box was accepted")
	}
	if _, err := NewQuadratic(small).KKT(mat.NewVecDense(7, nil), mat.NewVecDense(5, []float64{0, 0, -1, 0, 0})); err == nil {
		t.Error("a negative multiplier was accepted")
	}
}

func TestPlainHidesOptionalInterfaces(t *testing.T) {
	if _, ok := Plain(NewQuadratic(small)).(mlalm.FiniteSum); ok {
		t.Error("the wrapper is a FiniteSum")
	}
}
