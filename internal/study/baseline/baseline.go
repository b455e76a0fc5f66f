// Package baseline holds the methods that the paper compares MLALM with, on
// the public [mlalm.Problem] interface. docs/paper.md says which details are
// our reading of their sources.
package baseline

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/numerics/prox"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Method is one of [SPD], [ICPPC], [LCSPG], [LCSVRG] and [SSQP].
type Method interface {
	// iterate reports iterates to r, from r.X, until r returns an error.
	iterate(r *run) error
}

// Options are those that all methods share.
type Options struct {
	// MaxSamples is the budget of sample gradients, which no run exceeds. A
	// full gradient counts as its terms.
	MaxSamples int64
	Seed       uint64
	// Observer, if set, sees each iterate, and must neither keep nor change it.
	Observer func(x *mat.VecDense, samples int64)
}

// Result is the last iterate and the run's cost.
type Result struct {
	X           *mat.VecDense
	Evaluations mlalm.Evaluations
}

// ErrOutsideClass is matched by the error for a problem that a method does not cover.
var ErrOutsideClass = errors.New("baseline: the problem is outside the method's class")

var errBudget = errors.New("the budget is spent")

// Solve runs a method until its budget is spent. If an iterate is not finite,
// the error is [mlalm.ErrDiverged] and the result holds the one before.
func Solve(method Method, p mlalm.Problem, x0 mat.Vector, options Options) (*Result, error) {
	r := &run{problem: p, options: options, source: rand.NewPCG(0, 0)}
	r.n, r.equalities, r.inequalities = p.Dims()
	if x0.Len() != r.n {
		return nil, fmt.Errorf("baseline: the start has %d entries for %d variables", x0.Len(), r.n)
	}
	r.random, r.X = rand.New(r.source), mat.VecDenseCopyOf(x0)
	p.Project(r.X)
	if m := r.equalities + r.inequalities; m > 0 {
		r.values, r.jacobian = mat.NewVecDense(m, nil), mat.NewDense(m, r.n, nil)
	}
	r.prepareProx()
	if err := method.iterate(r); !errors.Is(err, errBudget) {
		return &r.Result, err
	}
	return &r.Result, nil
}

// run is a method's only access to the problem. It counts, samples and keeps the budget.
type run struct {
	Result
	problem                     mlalm.Problem
	options                     Options
	n, equalities, inequalities int
	source                      *rand.PCG
	random                      *rand.Rand
	batches                     uint64
	// values and jacobian are c and J at the last point given to linearize.
	values   *mat.VecDense
	jacobian *mat.Dense
	// prox replaces x by the minimiser over y in X of step·h(y) + |y-x|²/2.
	prox func(x *mat.VecDense, step float64)
}

func (r *run) prepareProx() {
	if joint, ok := r.problem.(mlalm.JointProxer); ok {
		r.prox = joint.JointProx
		return
	}
	splitter := prox.NewSplitter(r.n,
		func(x []float64, step float64) { r.problem.Prox(mat.NewVecDense(r.n, x), step) },
		func(x []float64) { r.problem.Project(mat.NewVecDense(r.n, x)) })
	point := r.vector()
	r.prox = func(x *mat.VecDense, step float64) {
		point.CopyVec(x)
		splitter.Apply(data(x), data(point), step)
	}
}

func (r *run) vector() *mat.VecDense { return mat.NewVecDense(r.n, nil) }

// gradient sets dst to the mean gradient of a new batch.
func (r *run) gradient(dst, x *mat.VecDense, size int) error {
	r.batches++
	return r.repeatGradient(dst, x, size)
}

// repeatGradient evaluates the last batch at another point.
func (r *run) repeatGradient(dst, x *mat.VecDense, size int) error {
	if err := r.spend(size); err != nil {
		return err
	}
	r.Evaluations.Gradients++
	r.source.Seed(r.options.Seed, r.batches*0x9e3779b97f4a7c15) // spreads neighbouring IDs over all bits
	dst.Zero()
	return r.problem.Gradient(dst, x, mlalm.Batch{ID: r.batches, Size: size, Rand: r.random})
}

func (r *run) fullGradient(dst, x *mat.VecDense, sum mlalm.FiniteSum) error {
	if err := r.spend(sum.Terms()); err != nil {
		return err
	}
	r.Evaluations.FullGradients++
	dst.Zero()
	_, err := sum.FullGradient(dst, x)
	return err
}

func (r *run) spend(samples int) error {
	if r.Evaluations.Samples+int64(samples) > r.options.MaxSamples {
		return errBudget
	}
	r.Evaluations.Samples += int64(samples)
	return nil
}

func (r *run) linearize(x *mat.VecDense) error {
	if !finite(x) {
		return mlalm.ErrDiverged
	}
	r.Evaluations.Constraints++
	r.Evaluations.Jacobians++
	r.values.Zero()
	r.jacobian.Zero()
	if fused, ok := r.problem.(mlalm.Linearizer); ok {
		if err := fused.Linearize(r.values, r.jacobian, x); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	if err := r.problem.Constraints(r.values, x); err != nil {
		return err
	}
	return r.problem.Jacobian(r.jacobian, x)
}

// addRows adds Jᵀw to dst.
func (r *run) addRows(dst *mat.VecDense, w []float64) {
	for i, weight := range w {
		if weight != 0 {
			floats.AddScaled(data(dst), weight, r.jacobian.RawRowView(i))
		}
	}
}

// report makes x the run's answer so far.
func (r *run) report(x *mat.VecDense) error {
	if !finite(x) {
		return mlalm.ErrDiverged
	}
	r.X.CopyVec(x)
	if r.options.Observer != nil {
		r.options.Observer(r.X, r.Evaluations.Samples)
	}
	return nil
}

func (r *run) requireInequalities(method string) error {
	if r.equalities > 0 || r.inequalities == 0 {
		return fmt.Errorf("%w: %s needs inequalities and takes no equalities", ErrOutsideClass, method)
	}
	return nil
}

// requirePositive checks the settings that have no default.
func requirePositive(names string, values ...float64) error {
	for _, value := range values {
		if !(value > 0 && value <= math.MaxFloat64) {
			return fmt.Errorf("baseline: %s must be positive and finite; got %v", names, values)
		}
	}
	return nil
}

func finite(x *mat.VecDense) bool { return mat.Dot(x, x) <= math.MaxFloat64 }

func data(v *mat.VecDense) []float64 { return v.RawVector().Data }
