package mlalm

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/prox"
	"github.com/mlalm-go/mlalm/internal/solver/plain"
)

// Functions states a problem for [NewProblem]. It needs Variables and an objective
// in one of four forms; all else is optional.
//
// Beside its gradient, a value function serves reports and [CheckDerivatives].
// Without it, the gradient comes from differences of values inside Set: about
// three calls for each variable if the function is exact, and one for each
// variable and sample if not. Evaluations.Probes counts them. An exact function
// should then be continuous, while samples may jump.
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

	// SampleLagrangian runs one simulation for the objective and for Constraints,
	// which then need only count its rows. It sets values to a sample of those
	// rows and, unless grad is nil, grad to ∇(weight·F + w·C). It returns F, or NaN
	// if that is not known. It may stand alone, or beside another form.
	SampleLagrangian func(grad, values, x []float64, weight float64, w []float64, rng *rand.Rand) float64

	// Concurrent lets all cores share a batch. It declares SampleGradient or
	// TermGradient safe to call from several goroutines at once, or, with
	// SampleLagrangian or with values alone, every function and the Set.
	Concurrent bool

	// Equalities must be zero, and Inequalities at most zero. They have no noise,
	// and are held exactly even beside sampled Constraints.
	Equalities, Inequalities []Constraint
	// Constraints holds those that are very many, sampled, or without gradients.
	//
	// Multipliers come in this order: Equalities, the equalities of Constraints,
	// Inequalities, the inequalities of Constraints.
	Constraints *VectorConstraints

	// HessianPattern and HessianValues are those of a [SparseHessian], where w is
	// in the order of the multipliers.
	HessianPattern func() (rows, columns []int)
	HessianValues  func(dst, x []float64, weight float64, w []float64)

	// Regularizer is added to the objective.
	Regularizer Regularizer
	// Set confines x.
	Set Set
}

// Constraint returns c(x), and sets grad, which is never nil, to its gradient.
type Constraint func(grad, x []float64) float64

// VectorConstraints gives many constraints at once, and never a dense Jacobian.
// It needs Values, SampleValues or Functions.SampleLagrangian. Derivatives that it
// leaves out come from differences, as for an objective.
type VectorConstraints struct {
	// Equalities and Inequalities count the rows of c, in this order.
	Equalities, Inequalities int

	// Values sets dst to c(x), and Product sets dst to Σ w_i ∇c_i(x).
	Values  func(dst, x []float64)
	Product func(dst, x, w []float64)

	// JacobianPattern and JacobianValues are those of a [SparseJacobian], over the
	// rows of c. They can take the place of Product.
	JacobianPattern func() (rows, columns []int)
	JacobianValues  func(dst, x []float64)

	// SampleValues and SampleProduct are Values and Product for one sample C(x;ξ)
	// of c(x) = E[C(x;ξ)]. Both draw ξ from rng in the same way. They make the
	// problem a [ConstraintSampler]: Options.SampleConstraints turns them on,
	// and without Values they are always on.
	SampleValues  func(dst, x []float64, rng *rand.Rand)
	SampleProduct func(dst, x, w []float64, rng *rand.Rand)
}

// NewProblem returns the problem that f states, or an error that names what is
// missing or does not fit, in f or in the arguments of its Regularizer and Set.
// Separate solves may share the problem if f's functions are safe for that.
func NewProblem(f Functions) (Problem, error) {
	if err := cmp.Or(f.validateObjective(), f.validateConstraints()); err != nil {
		return nil, err
	}
	stated := plain.Functions{
		Variables: f.Variables, Terms: f.Terms, Concurrent: f.Concurrent,
		Gradient: f.Gradient, SampleGradient: f.SampleGradient, TermGradient: f.TermGradient,
		Value: f.Value, SampleValue: f.SampleValue, TermValue: f.TermValue, SampleLagrangian: f.SampleLagrangian,
		HessianPattern: f.HessianPattern, HessianValues: f.HessianValues,
		ListedEqualities: len(f.Equalities), Parts: prox.Parts{Regularizer: f.Regularizer, Set: f.Set},
	}
	for _, c := range slices.Concat(f.Equalities, f.Inequalities) {
		stated.Listed = append(stated.Listed, c)
	}
	if f.Constraints != nil {
		stated.Vector = plain.Vector(*f.Constraints)
	}
	p, err := plain.New(stated)
	if err != nil {
		return nil, fmt.Errorf("mlalm: %w", err)
	}
	return problemOf(p), nil
}

func (f *Functions) validateObjective() error {
	forms, gradients, stray := 0, 0, ""
	for _, form := range []struct {
		prefix          string
		gradient, value bool
	}{
		{"", f.Gradient != nil, f.Value != nil},
		{"Sample", f.SampleGradient != nil, f.SampleValue != nil},
		{"Term", f.TermGradient != nil, f.TermValue != nil},
	} {
		if form.gradient {
			forms, gradients = forms+1, gradients+1
		} else if form.value {
			forms, stray = forms+1, form.prefix
		}
	}
	terms := f.TermGradient != nil || f.TermValue != nil
	switch {
	case f.Variables < 1:
		return fmt.Errorf("mlalm: Functions.Variables is %d; it must be at least 1", f.Variables)
	case gradients == 1 && forms > 1, f.SampleLagrangian != nil && stray == "Term":
		return fmt.Errorf("mlalm: Functions.%sValue is set, but %[1]sGradient is not, and another function gives the gradient", stray)
	case forms > 1 || (forms == 0 && f.SampleLagrangian == nil):
		return fmt.Errorf("mlalm: exactly one form of objective (Gradient or Value, SampleGradient or SampleValue, TermGradient or TermValue) must be set, not %d", forms)
	case terms && f.Terms < 1:
		return fmt.Errorf("mlalm: Functions.Terms is %d; TermGradient and TermValue need at least 1", f.Terms)
	case !terms && f.Terms != 0:
		return errors.New("mlalm: Functions.Terms is set, but neither TermGradient nor TermValue is")
	case (f.HessianPattern == nil) != (f.HessianValues == nil):
		return errors.New("mlalm: Functions has only one of HessianPattern and HessianValues; set both")
	}
	return nil
}

func (f *Functions) validateConstraints() error {
	isMissing := func(c Constraint) bool { return c == nil }
	if i := slices.IndexFunc(f.Equalities, isMissing); i >= 0 {
		return fmt.Errorf("mlalm: Functions.Equalities[%d] is nil", i)
	}
	if i := slices.IndexFunc(f.Inequalities, isMissing); i >= 0 {
		return fmt.Errorf("mlalm: Functions.Inequalities[%d] is nil", i)
	}
	switch c := f.Constraints; {
	case c == nil:
	case c.Equalities < 0 || c.Inequalities < 0 || c.Equalities+c.Inequalities < 1:
		return fmt.Errorf("mlalm: VectorConstraints counts %d Equalities and %d Inequalities; neither may be negative, and one must be positive", c.Equalities, c.Inequalities)
	case (c.JacobianPattern == nil) != (c.JacobianValues == nil):
		return errors.New("mlalm: VectorConstraints has only one of JacobianPattern and JacobianValues; set both")
	case c.Values == nil && (c.Product != nil || c.JacobianValues != nil):
		return errors.New("mlalm: VectorConstraints has Product or JacobianValues, but no Values")
	case c.SampleValues == nil && c.SampleProduct != nil:
		return errors.New("mlalm: VectorConstraints has SampleProduct, but no SampleValues")
	case c.Values == nil && c.SampleValues == nil && f.SampleLagrangian == nil:
		return errors.New("mlalm: VectorConstraints needs Values or SampleValues, or Functions.SampleLagrangian")
	}
	return nil
}
