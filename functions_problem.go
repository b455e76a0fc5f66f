package mlalm

import (
	"errors"
	"math"
	"runtime"
	"slices"
	"sync"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/parallel"
	"github.com/mlalm-go/mlalm/internal/numerics/prox"
)

// functionProblem is the Problem that NewProblem builds. It declines each
// optional interface for which its Functions hold nothing.
type functionProblem struct {
	f       Functions
	list    []Constraint      // the equalities, then the inequalities
	vector  VectorConstraints // with a list, only the counts are set
	joint   prox.Joint
	scratch sync.Pool // of *[]float64, so that concurrent calls share nothing
}

func newFunctionProblem(f Functions, joint prox.Joint) *functionProblem {
	p := &functionProblem{f: f, list: slices.Concat(f.Equalities, f.Inequalities), joint: joint}
	p.vector = VectorConstraints{Equalities: len(f.Equalities), Inequalities: len(f.Inequalities)}
	if f.Constraints != nil {
		p.vector = *f.Constraints
	}
	p.scratch.New = func() any { return new([]float64) }
	return p
}

// borrow returns a vector of length n with any contents, for p.scratch.Put.
func (p *functionProblem) borrow(n int) *[]float64 {
	v := p.scratch.Get().(*[]float64)
	*v = slices.Grow((*v)[:0], n)[:n]
	return v
}

// mean sets dst, which is zero, to the mean of count vectors, each of which
// fill writes over zeros.
func (p *functionProblem) mean(dst []float64, count int, fill func(term []float64, i int)) {
	fill(dst, 0)
	if count <= 1 {
		return
	}
	term := p.borrow(len(dst))
	for i := 1; i < count; i++ {
		clear(*term)
		fill(*term, i)
		kernel.Axpy(dst, 1, *term)
	}
	kernel.ScaleTo(dst, 1/float64(count), dst)
	p.scratch.Put(term)
}

// meanValue returns h(x) plus the mean of count values.
func (p *functionProblem) meanValue(x []float64, count int, value func(i int) float64) float64 {
	sum := 0.0
	for i := range count {
		sum += value(i)
	}
	if p.f.Regularizer == nil {
		return sum / float64(count)
	}
	return sum/float64(count) + p.f.Regularizer.Value(x)
}

// entries returns the elements of a vector with unit stride, without copying.
func entries(v *mat.VecDense) []float64 { return v.RawVector().Data[:v.Len():v.Len()] }

func (p *functionProblem) Dims() (variables, equalities, inequalities int) {
	return p.f.Variables, p.vector.Equalities, p.vector.Inequalities
}

func (p *functionProblem) Gradient(dst, x *mat.VecDense, batch Batch) error {
	f, at := &p.f, entries(x)
	switch {
	case f.Gradient != nil:
		f.Gradient(entries(dst), at)
	case f.SampleGradient != nil:
		p.mean(entries(dst), batch.Size, func(grad []float64, _ int) { f.SampleGradient(grad, at, batch.Rand) })
	default:
		p.mean(entries(dst), batch.Size, func(grad []float64, _ int) { f.TermGradient(grad, at, batch.Rand.IntN(f.Terms)) })
	}
	return nil
}

func (p *functionProblem) Objective(x *mat.VecDense, batch Batch) (float64, error) {
	f, at := &p.f, entries(x)
	switch {
	case f.Value != nil:
		return p.meanValue(at, 1, func(int) float64 { return f.Value(at) }), nil
	case f.SampleValue != nil:
		return p.meanValue(at, batch.Size, func(int) float64 { return f.SampleValue(at, batch.Rand) }), nil
	case f.TermValue != nil:
		return p.meanValue(at, batch.Size, func(int) float64 { return f.TermValue(at, batch.Rand.IntN(f.Terms)) }), nil
	}
	return math.NaN(), errors.ErrUnsupported
}

func (p *functionProblem) Terms() int { return p.f.Terms }

func (p *functionProblem) FullGradient(dst, x *mat.VecDense) (float64, error) {
	f, at := &p.f, entries(x)
	if f.Terms == 0 {
		return math.NaN(), errors.ErrUnsupported
	}
	if f.Concurrent {
		p.meanOfTermsInParallel(entries(dst), at)
	} else {
		p.mean(entries(dst), f.Terms, func(grad []float64, i int) { f.TermGradient(grad, at, i) })
	}
	if f.TermValue == nil {
		return math.NaN(), nil
	}
	return p.meanValue(at, f.Terms, func(i int) float64 { return f.TermValue(at, i) }), nil
}

// meanOfTermsInParallel adds the full gradient to dst. Its shards are fixed, so
// the bits do not depend on the number of cores.
func (p *functionProblem) meanOfTermsInParallel(dst, x []float64) {
	const mostShards = 32
	n, terms := len(dst), p.f.Terms
	size := (terms-1)/mostShards + 1
	shards := (terms-1)/size + 1
	count := func(shard int) int { return min(size, terms-shard*size) }
	means := p.borrow(shards * n)
	clear(*means)
	parallel.NewLoop(func(_, shard int) {
		p.mean((*means)[shard*n:][:n:n], count(shard), func(grad []float64, i int) { p.f.TermGradient(grad, x, shard*size+i) })
	}).Run(runtime.GOMAXPROCS(0), shards)
	for shard := range shards {
		kernel.Axpy(dst, float64(count(shard))/float64(terms), (*means)[shard*n:])
	}
	p.scratch.Put(means)
}

// ConcurrentGradient is false for a deterministic objective, which has no batch to share.
func (p *functionProblem) ConcurrentGradient() bool { return p.f.Concurrent && p.f.Gradient == nil }

// onlySampled reports whether the constraints have no exact form.
func (p *functionProblem) onlySampled() bool {
	return p.vector.Values == nil && p.vector.SampleValues != nil
}

func (p *functionProblem) Constraints(dst, x *mat.VecDense) error {
	switch {
	case p.onlySampled():
		return errors.ErrUnsupported
	case p.vector.Values != nil:
		p.vector.Values(entries(dst), entries(x))
		return nil
	}
	grad := p.borrow(x.Len())
	for i, c := range p.list {
		clear(*grad)
		dst.SetVec(i, c(*grad, entries(x)))
	}
	p.scratch.Put(grad)
	return nil
}

func (p *functionProblem) Jacobian(dst *mat.Dense, x *mat.VecDense) error {
	switch {
	case p.onlySampled():
		return errors.ErrUnsupported
	case p.vector.Product != nil:
		unit := p.borrow(p.vector.Equalities + p.vector.Inequalities)
		clear(*unit)
		for i := range *unit {
			(*unit)[i] = 1
			p.vector.Product(dst.RawRowView(i), entries(x), *unit)
			(*unit)[i] = 0
		}
		p.scratch.Put(unit)
	}
	for i, c := range p.list {
		c(dst.RawRowView(i), entries(x))
	}
	return nil
}

func (p *functionProblem) JacobianProduct(dst, x, w *mat.VecDense) error {
	switch {
	case p.onlySampled():
		return errors.ErrUnsupported
	case p.vector.Product != nil:
		p.vector.Product(entries(dst), entries(x), entries(w))
		return nil
	}
	grad := p.borrow(x.Len())
	for i, c := range p.list {
		if weight := w.AtVec(i); weight != 0 {
			clear(*grad)
			c(*grad, entries(x))
			kernel.Axpy(entries(dst), weight, *grad)
		}
	}
	p.scratch.Put(grad)
	return nil
}

func (p *functionProblem) Linearize(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error {
	if p.f.Constraints != nil {
		return errors.ErrUnsupported
	}
	for i, c := range p.list {
		values.SetVec(i, c(jacobian.RawRowView(i), entries(x)))
	}
	return nil
}

func (p *functionProblem) Prox(x *mat.VecDense, step float64) {
	if p.f.Regularizer != nil {
		p.f.Regularizer.Prox(entries(x), step)
	}
}

func (p *functionProblem) Project(x *mat.VecDense) {
	if p.f.Set != nil {
		p.f.Set.Project(entries(x))
	}
}

func (p *functionProblem) JointProx(x *mat.VecDense, step float64) { p.joint(entries(x), step) }

func (p *functionProblem) parts() *prox.Parts {
	return &prox.Parts{Regularizer: p.f.Regularizer, Set: p.f.Set}
}

// sampledFunctionProblem is a functionProblem that is also a ConstraintSampler.
type sampledFunctionProblem struct{ *functionProblem }

func (p sampledFunctionProblem) SampleConstraints(dst, x *mat.VecDense, batch Batch) error {
	p.mean(entries(dst), batch.Size, func(values []float64, _ int) {
		p.vector.SampleValues(values, entries(x), batch.Rand)
	})
	return nil
}

func (p sampledFunctionProblem) SampleJacobianProduct(dst, x, w *mat.VecDense, batch Batch) error {
	p.mean(entries(dst), batch.Size, func(product []float64, _ int) {
		p.vector.SampleProduct(product, entries(x), entries(w), batch.Rand)
	})
	return nil
}
