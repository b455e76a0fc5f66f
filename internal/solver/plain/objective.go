package plain

import (
	"errors"
	"math"
	"runtime"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/parallel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Gradient sets dst to the objective's mean gradient over the batch.
func (p *Problem) Gradient(dst, x *mat.VecDense, batch oracle.Batch) error {
	var a arguments
	f, grad, at := &p.f, a.vector(dst, p.n), a.vector(x, p.n)
	switch {
	case a.err != nil:
	case f.Gradient != nil:
		f.Gradient(grad, at)
	case f.SampleGradient != nil:
		p.mean(grad, batch.Size, func(grad []float64, _ int) { f.SampleGradient(grad, at, batch.Rand) })
	case f.TermGradient != nil:
		p.mean(grad, batch.Size, func(grad []float64, _ int) { f.TermGradient(grad, at, batch.Rand.IntN(f.Terms)) })
	case f.SampleLagrangian != nil:
		p.simulate(grad, nil, at, 1, nil, batch)
	case f.Value != nil:
		p.differenceObjective(grad, at, f.Value)
	default:
		p.differenceSamples(grad, at, 1, nil, batch)
	}
	return a.err
}

// Objective returns the regularizer's value plus the objective's mean over the batch.
func (p *Problem) Objective(x *mat.VecDense, batch oracle.Batch) (float64, error) {
	var a arguments
	f, at := &p.f, a.vector(x, p.n)
	var value float64
	switch {
	case a.err != nil:
		return math.NaN(), a.err
	case f.Value != nil:
		value = f.Value(at)
	case f.SampleValue != nil || f.TermValue != nil:
		for range batch.Size {
			value += p.sampleValue(at, batch.Rand)
		}
		value /= float64(batch.Size)
	case f.SampleLagrangian != nil:
		value = p.simulate(nil, nil, at, 1, nil, batch)
	default:
		return math.NaN(), errors.ErrUnsupported
	}
	return p.regularized(value, at), nil
}

func (p *Problem) regularized(value float64, x []float64) float64 {
	if p.f.Regularizer == nil {
		return value
	}
	return value + p.f.Regularizer.Value(x)
}

// Terms returns the number of terms in a finite sum, or 0.
func (p *Problem) Terms() int { return p.f.Terms }

// FullGradient sets dst to a finite sum's gradient, and returns its objective or NaN.
func (p *Problem) FullGradient(dst, x *mat.VecDense) (float64, error) {
	var a arguments
	f, grad, at := &p.f, a.vector(dst, p.n), a.vector(x, p.n)
	switch {
	case a.err != nil:
		return math.NaN(), a.err
	case f.Terms == 0:
		return math.NaN(), errors.ErrUnsupported
	case f.TermGradient == nil:
		p.differenceObjective(grad, at, func(x []float64) float64 {
			p.countProbes(f.Terms - 1)
			return p.meanOfValues(x)
		})
	case f.Concurrent:
		p.meanOfTermsInParallel(grad, at)
	default:
		p.mean(grad, f.Terms, func(grad []float64, i int) { f.TermGradient(grad, at, i) })
	}
	if f.TermValue == nil {
		return math.NaN(), nil
	}
	return p.regularized(p.meanOfValues(at), at), nil
}

func (p *Problem) meanOfValues(x []float64) (sum float64) {
	for i := range p.f.Terms {
		sum += p.f.TermValue(x, i)
	}
	return sum / float64(p.f.Terms)
}

// meanOfTermsInParallel adds the full gradient to dst. Its shards are fixed, so
// the bits do not depend on the number of cores.
func (p *Problem) meanOfTermsInParallel(dst, x []float64) {
	const mostShards = 32
	n, terms := len(dst), p.f.Terms
	size := (terms-1)/mostShards + 1
	shards := (terms-1)/size + 1
	count := func(shard int) int { return min(size, terms-shard*size) }
	means := p.borrow(shards * n)
	parallel.NewLoop(func(_, shard int) {
		p.mean((*means)[shard*n:][:n:n], count(shard), func(grad []float64, i int) { p.f.TermGradient(grad, x, shard*size+i) })
	}).Run(runtime.GOMAXPROCS(0), shards)
	for shard := range shards {
		kernel.Axpy(dst, float64(count(shard))/float64(terms), (*means)[shard*n:])
	}
	p.scratch.Put(means)
}

// ConcurrentGradient is false for a deterministic objective, which has no batch to share.
func (p *Problem) ConcurrentGradient() bool {
	return p.f.Concurrent && p.f.Gradient == nil && (p.f.Value == nil || p.f.SampleLagrangian != nil)
}

// HessianPattern returns a copy of the Hessian's pattern, or declines.
func (p *Problem) HessianPattern() (rows, columns []int) {
	if p.hessian == nil {
		return nil, nil
	}
	pattern := patternOf(p.hessian.Rows, p.hessian.Columns)
	return pattern.Rows, pattern.Columns
}

// HessianValues sets dst to the entries of ∇²(weight·f + w·c).
func (p *Problem) HessianValues(dst []float64, x *mat.VecDense, weight float64, w *mat.VecDense) error {
	if p.hessian == nil {
		return errors.ErrUnsupported
	}
	var a arguments
	at, weights := a.vector(x, p.n), a.vector(w, p.m)
	if a.entries(dst, len(p.hessian.Rows)); a.err == nil {
		p.f.HessianValues(dst, at, weight, weights)
	}
	return a.err
}
