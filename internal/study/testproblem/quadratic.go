// Package testproblem holds problems with known answers, and a check of the
// optimality conditions that shares no code with the solver.
package testproblem

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// QuadraticConfig describes an instance of [Quadratic].
type QuadraticConfig struct {
	Variables    int // n; the default is 50
	Equalities   int // with any, the instance is that of the paper's appendix C
	Inequalities int // M
	Terms        int // N; the default is 1,000
	Rows         int // p, the rows of each H_i; the default is 5
	Seed         uint64
	// Gaussian draws Q_j from the standard normal law, not from U[-0.5, 0.5].
	Gaussian bool
	// ObjectiveScale and ConstraintScale multiply what the solver sees. The default is 1.
	ObjectiveScale, ConstraintScale float64
	// Noise is the deviation of a normal error in each entry of c_i. With it,
	// sample gradients do not vanish at the solution, which is then unknown.
	Noise float64
}

// Quadratic is the paper's problem (62):
//
//	minimise the mean of log(1 + |H_i x - c_i|²/2) over [-10, 10]ⁿ,
//	subject to x'Q_j x/2 + a_j'x - b_j = 0 (the first rows) or <= 0 (the rest).
//
// It is an [mlalm.Problem], Valuer, FiniteSum and Linearizer. No call changes
// it, so goroutines may share one.
type Quadratic struct {
	Box
	config  QuadraticConfig
	planted []float64
	h, c    []float64  // H_i and c_i, one row after another
	q, a, b []float64  // (Q_j + Q_j')/2, a_j and b_j, likewise
	packed  *symmetric // q again, as the constraints read it
}

// NewQuadratic draws an instance. Configurations that differ only in their
// scales or noise share all other data.
func NewQuadratic(config QuadraticConfig) *Quadratic {
	config.Variables = cmp.Or(config.Variables, 50)
	config.Terms = cmp.Or(config.Terms, 1000)
	config.Rows = cmp.Or(config.Rows, 5)
	config.ObjectiveScale = cmp.Or(config.ObjectiveScale, 1)
	config.ConstraintScale = cmp.Or(config.ConstraintScale, 1)

	n, m := config.Variables, config.Equalities+config.Inequalities
	random := rand.New(rand.NewPCG(config.Seed, 62))
	uniform := func(low, high float64) func() float64 {
		return func() float64 { return low + (high-low)*random.Float64() }
	}
	entry := uniform(-0.5, 0.5)
	if config.Gaussian {
		entry = random.NormFloat64
	}
	p := &Quadratic{Box: Cube(n, -10, 10), config: config, planted: draw(n, random.Float64)}
	p.q, p.a, p.b = draw(m*n*n, entry), draw(m*n, uniform(0.1, 1.1)), make([]float64, m)
	for j := range m {
		q := p.q[j*n*n:]
		for r := range n {
			for s := range r {
				mean := (q[r*n+s] + q[s*n+r]) / 2
				q[r*n+s], q[s*n+r] = mean, mean
			}
			if config.Equalities == 0 { // section 6.1 adds a diagonal; appendix C does not
				q[r*n+r] += uniform(-1, 1)()
			}
		}
	}
	p.packed = newSymmetric(m, n, func(j, r, s int) float64 { return p.q[(j*n+r)*n+s] })
	atPlanted := make([]float64, m)
	p.constraints(atPlanted, nil, p.planted, 1)
	p.b = atPlanted
	p.h, p.c = draw(config.Terms*config.Rows*n, random.NormFloat64), make([]float64, config.Terms*config.Rows)
	for r := range p.c {
		p.c[r] = floats.Dot(p.h[r*n:(r+1)*n], p.planted) + config.Noise*random.NormFloat64()
	}
	return p
}

func draw(n int, next func() float64) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = next()
	}
	return values
}

// Dims implements [mlalm.Problem].
func (p *Quadratic) Dims() (variables, equalities, inequalities int) {
	return p.config.Variables, p.config.Equalities, p.config.Inequalities
}

// Gradient implements [mlalm.Problem]. It draws terms with replacement.
func (p *Quadratic) Gradient(dst, x *mat.VecDense, batch mlalm.Batch) error {
	weight := p.config.ObjectiveScale / float64(batch.Size)
	for range batch.Size {
		p.term(batch.Rand.IntN(p.config.Terms), data(x), data(dst), weight)
	}
	return nil
}

// Objective implements [mlalm.Valuer].
func (p *Quadratic) Objective(x *mat.VecDense, batch mlalm.Batch) (float64, error) {
	var sum float64
	for range batch.Size {
		sum += math.Log1p(p.term(batch.Rand.IntN(p.config.Terms), data(x), nil, 0))
	}
	return p.config.ObjectiveScale * sum / float64(batch.Size), nil
}

// Terms implements [mlalm.FiniteSum].
func (p *Quadratic) Terms() int { return p.config.Terms }

// FullGradient implements [mlalm.FiniteSum].
func (p *Quadratic) FullGradient(dst, x *mat.VecDense) (float64, error) {
	return p.config.ObjectiveScale * p.mean(data(x), data(dst)), nil
}

// Constraints implements [mlalm.Problem].
func (p *Quadratic) Constraints(dst, x *mat.VecDense) error {
	p.constraints(data(dst), nil, data(x), p.config.ConstraintScale)
	return nil
}

// Jacobian implements [mlalm.Problem].
func (p *Quadratic) Jacobian(dst *mat.Dense, x *mat.VecDense) error {
	p.linearize(nil, dst, x)
	return nil
}

// Linearize implements [mlalm.Linearizer].
func (p *Quadratic) Linearize(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error {
	p.linearize(data(values), jacobian, x)
	return nil
}

// Solution returns the planted point. Every constraint is zero there, and so
// is the objective unless the configuration has Noise.
func (p *Quadratic) Solution() *mat.VecDense {
	return mat.VecDenseCopyOf(mat.NewVecDense(len(p.planted), p.planted))
}

// Value returns the exact objective, without ObjectiveScale.
func (p *Quadratic) Value(x *mat.VecDense) float64 { return p.mean(data(x), nil) }

// Violation returns the largest violation of a constraint, without ConstraintScale.
func (p *Quadratic) Violation(x *mat.VecDense) float64 {
	var largest float64
	values := make([]float64, len(p.b))
	p.constraints(values, nil, data(x), 1)
	for j, value := range values {
		largest = max(largest, violation(value, j < p.config.Equalities))
	}
	return largest
}

// Hessian returns a copy of the Hessian of constraint j, as the solver sees it.
func (p *Quadratic) Hessian(j int) *mat.SymDense {
	n := p.config.Variables
	var hessian mat.SymDense
	hessian.ScaleSym(p.config.ConstraintScale, mat.NewSymDense(n, p.q[j*n*n:(j+1)*n*n]))
	return &hessian
}

// mean returns the unscaled objective, and adds the scaled gradient to a
// gradient that is not nil.
func (p *Quadratic) mean(x, gradient []float64) float64 {
	var sum float64
	terms := float64(p.config.Terms)
	for i := range p.config.Terms {
		sum += math.Log1p(p.term(i, x, gradient, p.config.ObjectiveScale/terms))
	}
	return sum / terms
}

// term returns |H_i x - c_i|²/2, and adds weight times the gradient of term i
// to a gradient that is not nil.
func (p *Quadratic) term(i int, x, gradient []float64, weight float64) float64 {
	rows := p.config.Rows
	h := p.h[i*rows*len(x):]
	var stack [16]float64
	residuals := slices.Grow(stack[:0], rows)[:rows]
	kernel.MatVec(residuals, h, x)
	var half float64
	for r, c := range p.c[i*rows:][:rows] {
		residuals[r] -= c
		half += residuals[r] * residuals[r] / 2
	}
	if gradient != nil {
		kernel.ScaleTo(residuals, weight/(1+half), residuals)
		kernel.AddMatTVec(gradient, h, residuals)
	}
	return half
}

// constraints sets those of values and the row-major jacobian that are not nil,
// times scale.
func (p *Quadratic) constraints(values, jacobian, x []float64, scale float64) {
	p.packed.mulVec(jacobian, values, x)
	for j, form := range values {
		values[j] = scale * (form/2 + kernel.Dot(x, p.a[j*len(x):]) - p.b[j])
	}
	kernel.Axpy(jacobian, 1, p.a)
	if scale != 1 {
		kernel.ScaleTo(jacobian, scale, jacobian)
	}
}

// linearize is constraints for a Jacobian whose rows may lie apart.
func (p *Quadratic) linearize(values []float64, jacobian *mat.Dense, x *mat.VecDense) {
	m, n := jacobian.Dims()
	if raw := jacobian.RawMatrix(); raw.Stride == n {
		p.constraints(values, raw.Data[:m*n], data(x), p.config.ConstraintScale)
		return
	}
	adjacent := mat.NewDense(m, n, nil)
	p.linearize(values, adjacent, x)
	jacobian.Copy(adjacent)
}
