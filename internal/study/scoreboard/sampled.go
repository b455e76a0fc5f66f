package scoreboard

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm"
	"gonum.org/v1/gonum/mat"
)

// sampled is a [Problem] whose constraints can only be sampled. In the original
// units, a sample is c_i(x) + ξ_0 + Σ ξ_j x_j/max(1, |start_j|), with normal ξ.
// One draw stands for a batch's mean.
type sampled struct {
	*Problem
	deviation float64
	jacobian  *mat.Dense
}

func (p sampled) Constraints(_, _ *mat.VecDense) error { return errors.ErrUnsupported }

// draw passes the batch's error in each row's offset (j = -1) and in its slopes.
func (p sampled) draw(batch mlalm.Batch, visit func(i, j int, size float64)) {
	for i, scale := range p.rowScales {
		deviation := scale * p.deviation / math.Sqrt(float64(batch.Size))
		visit(i, -1, deviation*batch.Rand.NormFloat64())
		for j, unit := range p.units {
			visit(i, j, deviation*batch.Rand.NormFloat64()*unit/max(1, math.Abs(p.entry.Start[j])))
		}
	}
}

// SampleConstraints implements [mlalm.ConstraintSampler].
func (p sampled) SampleConstraints(dst, x *mat.VecDense, batch mlalm.Batch) error {
	err := p.Problem.Constraints(dst, x)
	p.draw(batch, func(i, j int, size float64) {
		if j >= 0 {
			size *= x.AtVec(j)
		}
		dst.SetVec(i, dst.AtVec(i)+size)
	})
	return err
}

// SampleJacobianProduct implements [mlalm.ConstraintSampler].
func (p sampled) SampleJacobianProduct(dst, x, w *mat.VecDense, batch mlalm.Batch) error {
	err := p.Jacobian(p.jacobian, x)
	p.draw(batch, func(i, j int, size float64) {
		if j >= 0 {
			dst.SetVec(j, dst.AtVec(j)+w.AtVec(i)*(p.jacobian.At(i, j)+size))
		}
	})
	return err
}
