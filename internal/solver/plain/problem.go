// Package plain makes a problem's methods from plain functions on slices: it
// takes means over batches, joins listed constraints to a vector of them, and
// stands differences in for the derivatives that are missing.
package plain

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/difference"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/prox"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Functions has the fields of the public type of that name, once they are validated.
type Functions struct {
	Variables, Terms int
	Concurrent       bool

	Gradient         func(grad, x []float64)
	Value            func(x []float64) float64
	SampleGradient   func(grad, x []float64, rng *rand.Rand)
	SampleValue      func(x []float64, rng *rand.Rand) float64
	TermGradient     func(grad, x []float64, i int)
	TermValue        func(x []float64, i int) float64
	SampleLagrangian func(grad, values, x []float64, weight float64, w []float64, rng *rand.Rand) float64
	HessianPattern   func() (rows, columns []int)
	HessianValues    func(dst, x []float64, weight float64, w []float64)

	Listed           []func(grad, x []float64) float64 // the equalities, then the inequalities
	ListedEqualities int
	Vector           Vector

	prox.Parts
}

// Vector has the fields of the public VectorConstraints.
type Vector struct {
	Equalities, Inequalities int

	Values          func(dst, x []float64)
	Product         func(dst, x, w []float64)
	JacobianPattern func() (rows, columns []int)
	JacobianValues  func(dst, x []float64)
	SampleValues    func(dst, x []float64, rng *rand.Rand)
	SampleProduct   func(dst, x, w []float64, rng *rand.Rand)
}

// Problem has the methods of a problem. It declines each optional one for which
// its Functions hold nothing. Concurrent calls share no scratch.
type Problem struct {
	f                 Functions
	n, m, vectorRows  int
	joint             prox.Joint
	jacobian, hessian *oracle.Pattern    // the first is that of the vector alone
	scheme            *difference.Scheme // nil outside a run
	scratch           *sync.Pool         // of *[]float64
	workspaces        *sync.Pool         // of *difference.Workspace
}

// New returns the problem, or says what is wrong with f's parts or patterns.
func New(f Functions) (p *Problem, err error) {
	defer oracle.Recover(&err)
	p = &Problem{f: f, n: f.Variables, vectorRows: f.Vector.Equalities + f.Vector.Inequalities}
	p.m = len(f.Listed) + p.vectorRows
	if p.joint, err = prox.Join(f.Regularizer, f.Set, p.n); err != nil {
		return nil, err
	}
	if f.Vector.JacobianPattern != nil {
		p.jacobian = patternOf(f.Vector.JacobianPattern())
	}
	if f.HessianPattern != nil {
		p.hessian = patternOf(f.HessianPattern())
	}
	var project func([]float64)
	if f.Set != nil {
		project = f.Set.Project
	}
	p.scratch = &sync.Pool{New: func() any { return new([]float64) }}
	p.workspaces = &sync.Pool{New: func() any { return difference.NewWorkspace(f.Variables, project) }}
	return p, errors.Join(p.jacobian.CheckJacobian(p.vectorRows, p.n), p.hessian.CheckHessian(p.n))
}

// patternOf copies a pattern. One that is given but empty stands for a zero matrix.
func patternOf(rows, columns []int) *oracle.Pattern {
	return &oracle.Pattern{Rows: append([]int{}, rows...), Columns: append([]int{}, columns...)}
}

// borrow returns n zeros, for p.scratch.Put.
func (p *Problem) borrow(n int) *[]float64 {
	v := p.scratch.Get().(*[]float64)
	*v = slices.Grow((*v)[:0], n)[:n]
	clear(*v)
	return v
}

// mean sets dst, which is zero, to the mean of count vectors, each of which
// fill writes over zeros.
func (p *Problem) mean(dst []float64, count int, fill func(term []float64, i int)) {
	fill(dst, 0)
	if count <= 1 {
		return
	}
	term := p.borrow(len(dst))
	for i := 1; i < count; i++ {
		if i > 1 {
			clear(*term)
		}
		fill(*term, i)
		kernel.Axpy(dst, 1, *term)
	}
	kernel.ScaleTo(dst, 1/float64(count), dst)
	p.scratch.Put(term)
}

// arguments unpacks those of one call, and notes any that does not fit.
type arguments struct{ err error }

var errMisfit = errors.New("mlalm: the problem needs vectors of the lengths that Dims gives, with unit stride")

// vector returns the entries of v, without copying. An empty vector may be nil.
func (a *arguments) vector(v *mat.VecDense, length int) []float64 {
	if v != nil && v.Len() == length && (v.RawVector().Inc == 1 || length < 2) {
		return v.RawVector().Data[:length:length]
	}
	if length > 0 {
		a.err = errMisfit
	}
	return nil
}

func (a *arguments) matrix(m *mat.Dense, rows, columns int) {
	if a.err == nil && (m == nil || m.RawMatrix().Rows != rows || m.RawMatrix().Cols != columns) {
		a.err = fmt.Errorf("mlalm: the problem's Jacobian must be %d by %d", rows, columns)
	}
}

func (a *arguments) entries(dst []float64, length int) {
	if a.err == nil && len(dst) != length {
		a.err = fmt.Errorf("mlalm: the pattern has %d entries, not %d", length, len(dst))
	}
}

// InPlace lets change work on the entries of x, which may have any stride.
func InPlace(x *mat.VecDense, change func(x []float64)) {
	if x.RawVector().Inc == 1 {
		change(x.RawVector().Data[:x.Len():x.Len()])
		return
	}
	packed := mat.VecDenseCopyOf(x)
	change(packed.RawVector().Data)
	x.CopyVec(packed)
}

// Dims returns the length of x and the number of constraints of each kind.
func (p *Problem) Dims() (variables, equalities, inequalities int) {
	equalities = p.f.ListedEqualities + p.f.Vector.Equalities
	return p.n, equalities, p.m - equalities
}

// Prox applies the regularizer's prox.
func (p *Problem) Prox(x *mat.VecDense, step float64) {
	if p.f.Regularizer != nil {
		InPlace(x, func(x []float64) { p.f.Regularizer.Prox(x, step) })
	}
}

// Project applies the set's projection.
func (p *Problem) Project(x *mat.VecDense) {
	if p.f.Set != nil {
		InPlace(x, p.f.Set.Project)
	}
}

// JointProx applies the prox of the regularizer over the set.
func (p *Problem) JointProx(x *mat.VecDense, step float64) {
	InPlace(x, func(x []float64) { p.joint(x, step) })
}

// Parts returns the regularizer and the set.
func (p *Problem) Parts() prox.Parts { return p.f.Parts }
