package mlalm

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/prox"
)

// Functions states a problem for [NewProblem]. It needs Variables and one of
// Gradient, SampleGradient and TermGradient; all else is optional. The matching
// value function serves reports and [CheckDerivatives], and no step needs it.
//
// Each function gets an x inside Set, which it must not change, and a zeroed
// grad or dst to fill. It must keep neither, and draw only from the rng it is
// given. Functions that can fail with an error belong in a [Problem] of your own.
type Functions struct {
	// Variables is the length of x.
	Variables int

	// Gradient and Value give a deterministic objective f(x).
	Gradient func(grad, x []float64)
	Value    func(x []float64) float64

	// SampleGradient and SampleValue give one sample F(x;ξ) of the objective
	// E[F(x;ξ)]. Both draw ξ from rng in the same way.
	SampleGradient func(grad, x []float64, rng *rand.Rand)
	SampleValue    func(x []float64, rng *rand.Rand) float64

	// TermGradient and TermValue give term i of an objective that is the mean
	// of Terms terms, such as the loss on row i of a data set. The problem
	// draws the indices, and is a [FiniteSum].
	Terms        int
	TermGradient func(grad, x []float64, i int)
	TermValue    func(x []float64, i int) float64

	// Concurrent declares SampleGradient or TermGradient safe to call from
	// several goroutines at once, so that all cores can share a batch.
	Concurrent bool

	// Equalities must be zero, and Inequalities at most zero. Multipliers come
	// in this order.
	Equalities, Inequalities []Constraint
	// Constraints takes the place of those lists for constraints that are very
	// many, or sampled.
	Constraints *VectorConstraints

	// Regularizer is added to the objective.
	Regularizer Regularizer
	// Set confines x.
	Set Set
}

// Constraint returns c(x), and sets grad, which is never nil, to its gradient.
type Constraint func(grad, x []float64) float64

// VectorConstraints gives all constraints at once, and their Jacobian only
// through products, so that it is never stored. It needs the exact pair of
// functions, the sampled pair, or both.
type VectorConstraints struct {
	// Equalities and Inequalities count the rows of c, in this order.
	Equalities, Inequalities int

	// Values sets dst to c(x), and Product sets dst to Σ w_i ∇c_i(x).
	Values  func(dst, x []float64)
	Product func(dst, x, w []float64)

	// SampleValues and SampleProduct do the same for one sample C(x;ξ) of
	// c(x) = E[C(x;ξ)]. Both draw ξ from rng in the same way. They make the
	// problem a [ConstraintSampler]: Options.SampleConstraints turns them on,
	// and without the exact pair they are always on.
	SampleValues  func(dst, x []float64, rng *rand.Rand)
	SampleProduct func(dst, x, w []float64, rng *rand.Rand)
}

// NewProblem returns the problem that f states, or an error that names what is
// missing or does not fit, in f or in the arguments of its Regularizer and Set.
// Separate solves may share the problem if f's functions are safe for that.
func NewProblem(f Functions) (Problem, error) {
	if err := f.validate(); err != nil {
		return nil, err
	}
	joint, err := prox.Join(f.Regularizer, f.Set, f.Variables)
	if err != nil {
		return nil, fmt.Errorf("mlalm: %w", err)
	}
	p := newFunctionProblem(f, joint)
	if p.vector.SampleValues != nil {
		return sampledFunctionProblem{p}, nil
	}
	return p, nil
}

func (f *Functions) validate() error {
	objectives := 0
	for _, form := range []struct {
		prefix          string
		gradient, value bool
	}{
		{"", f.Gradient != nil, f.Value != nil},
		{"Sample", f.SampleGradient != nil, f.SampleValue != nil},
		{"Term", f.TermGradient != nil, f.TermValue != nil},
	} {
		if form.gradient {
			objectives++
		} else if form.value {
			return fmt.Errorf("mlalm: Functions.%sValue is set, but %[1]sGradient is not", form.prefix)
		}
	}
	switch {
	case f.Variables < 1:
		return fmt.Errorf("mlalm: Functions.Variables is %d; it must be at least 1", f.Variables)
	case objectives != 1:
		return fmt.Errorf("mlalm: exactly one of Functions.Gradient, SampleGradient and TermGradient must be set, not %d", objectives)
	case f.TermGradient != nil && f.Terms < 1:
		return fmt.Errorf("mlalm: Functions.Terms is %d; TermGradient needs at least 1", f.Terms)
	case f.TermGradient == nil && f.Terms != 0:
		return errors.New("mlalm: Functions.Terms is set, but TermGradient is not")
	case f.Constraints != nil && len(f.Equalities)+len(f.Inequalities) > 0:
		return errors.New("mlalm: Functions.Constraints is set beside Equalities or Inequalities; give all constraints in one form")
	case f.Constraints != nil:
		return f.Constraints.validate()
	}
	isMissing := func(c Constraint) bool { return c == nil }
	if i := slices.IndexFunc(f.Equalities, isMissing); i >= 0 {
		return fmt.Errorf("mlalm: Functions.Equalities[%d] is nil", i)
	}
	if i := slices.IndexFunc(f.Inequalities, isMissing); i >= 0 {
		return fmt.Errorf("mlalm: Functions.Inequalities[%d] is nil", i)
	}
	return nil
}

func (c *VectorConstraints) validate() error {
	switch {
	case c.Equalities < 0 || c.Inequalities < 0 || c.Equalities+c.Inequalities < 1:
		return fmt.Errorf("mlalm: VectorConstraints counts %d Equalities and %d Inequalities; neither may be negative, and one must be positive", c.Equalities, c.Inequalities)
	case (c.Values == nil) != (c.Product == nil):
		return errors.New("mlalm: VectorConstraints has only one of Values and Product; set both")
	case (c.SampleValues == nil) != (c.SampleProduct == nil):
		return errors.New("mlalm: VectorConstraints has only one of SampleValues and SampleProduct; set both")
	case c.Values == nil && c.SampleValues == nil:
		return errors.New("mlalm: VectorConstraints needs Values and Product, or SampleValues and SampleProduct")
	}
	return nil
}
