package plain

import (
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Samples reports whether the problem has sampled constraints.
func (p *Problem) Samples() bool {
	return p.f.Vector.SampleValues != nil || (p.f.SampleLagrangian != nil && p.vectorRows > 0)
}

// Fuses reports whether the problem has a fused pass: the user's, or the
// differences of an objective and constraints that can share their probes.
func (p *Problem) Fuses() bool {
	lacks := p.Lacks()
	return p.f.SampleLagrangian != nil || (lacks.SampleGradient && lacks.SampleProduct && p.onlySampled())
}

// SampleConstraints sets dst to the constraints' mean over the batch.
func (p *Problem) SampleConstraints(dst, x *mat.VecDense, batch oracle.Batch) error {
	var a arguments
	values, at := a.vector(dst, p.m), a.vector(x, p.n)
	if a.err != nil {
		return a.err
	}
	p.withVectorRows(values, true, func(values []float64) {
		if p.f.Vector.SampleValues == nil {
			p.simulate(nil, values, at, 0, nil, batch)
		} else {
			p.sampleValues(values, at, batch)
		}
	})
	p.addListed(nil, values, at, nil)
	return nil
}

func (p *Problem) sampleValues(dst, x []float64, batch oracle.Batch) {
	p.mean(dst, batch.Size, func(values []float64, _ int) { p.f.Vector.SampleValues(values, x, batch.Rand) })
}

// SampleJacobianProduct sets dst to the mean of Jᵀw over the batch.
func (p *Problem) SampleJacobianProduct(dst, x, w *mat.VecDense, batch oracle.Batch) error {
	var a arguments
	grad, at, weights := a.vector(dst, p.n), a.vector(x, p.n), a.vector(w, p.m)
	if a.err != nil {
		return a.err
	}
	p.withVectorRows(weights, false, func(w []float64) {
		switch {
		case p.f.Vector.SampleProduct != nil:
			p.mean(grad, batch.Size, func(product []float64, _ int) { p.f.Vector.SampleProduct(product, at, w, batch.Rand) })
		case p.f.SampleLagrangian != nil:
			p.simulate(grad, nil, at, 0, w, batch)
		default:
			p.differenceSamples(grad, at, 0, w, batch)
		}
	})
	p.addListed(grad, nil, at, weights)
	return nil
}

// SampleLagrangian is the fused pass of a problem that [Problem.Fuses].
func (p *Problem) SampleLagrangian(dst, dstValues, x *mat.VecDense, weight float64, w *mat.VecDense, batch oracle.Batch) error {
	var a arguments
	var grad, weights []float64
	values, at := a.vector(dstValues, p.m), a.vector(x, p.n)
	if dst != nil {
		grad, weights = a.vector(dst, p.n), a.vector(w, p.m)
	}
	if a.err != nil {
		return a.err
	}
	pass := func(w []float64) {
		p.withVectorRows(values, true, func(values []float64) {
			if p.f.SampleLagrangian != nil {
				p.simulate(grad, values, at, weight, w, batch)
			} else if p.sampleValues(values, at, batch); grad != nil {
				p.differenceSamples(grad, at, weight, w, batch)
			}
		})
	}
	if grad == nil {
		pass(nil)
	} else {
		p.withVectorRows(weights, false, pass)
	}
	p.addListed(grad, values, at, weights)
	return nil
}

// simulate runs the user's fused function over a batch, and returns the
// objective's mean. The outputs are zero or nil, and a nil w is zero. Both
// values and w are for the vector's rows alone.
func (p *Problem) simulate(grad, values, x []float64, weight float64, w []float64, batch oracle.Batch) (objective float64) {
	n, m := len(grad), p.vectorRows
	space := p.borrow(n + 2*m)
	termGrad, termValues := (*space)[:n:n], (*space)[n:n+m:n+m]
	if grad == nil {
		termGrad = nil
	}
	if w == nil {
		w = (*space)[n+m:]
	}
	share := 1 / float64(batch.Size)
	for range batch.Size {
		objective += share * p.f.SampleLagrangian(termGrad, termValues, x, weight, w, batch.Rand)
		kernel.Axpy(grad, share, termGrad)
		kernel.Axpy(values, share, termValues)
		clear((*space)[:n+m])
	}
	p.scratch.Put(space)
	return objective
}
