package scoreboard

import (
	"errors"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Sparse is a [Problem] that is also a [mlalm.SparseJacobian] and, if asked, a
// [mlalm.SparseHessian]. Neither pattern repeats an entry.
type Sparse struct {
	*Problem
	jacobian, hessian pattern
	weights           *mat.VecDense // scratch
}

// pattern holds the places of a derivative's entries, and what a change of units multiplies each by.
type pattern struct {
	rows, columns []int
	scales        []float64
}

func newPattern(rows, columns []int, rowScales, columnScales []float64) pattern {
	scales := make([]float64, len(rows))
	for k, i := range rows {
		scales[k] = rowScales[i] * columnScales[columns[k]]
	}
	return pattern{rows, columns, scales}
}

// Sparse compiles the sparse derivatives.
func (p *Problem) Sparse(hessian bool) *Sparse {
	s := &Sparse{Problem: p}
	rows, columns := p.constraints.JacobianPattern()
	s.jacobian = newPattern(rows, columns, p.rowScales, p.units)
	if hessian {
		rows, columns = p.replay.HessianPattern()
		s.hessian = newPattern(rows, columns, p.units, p.units)
	}
	if m := len(p.rowScales); m > 0 {
		s.weights = mat.NewVecDense(m, nil)
	}
	return s
}

// JacobianPattern implements [mlalm.SparseJacobian].
func (s *Sparse) JacobianPattern() (rows, columns []int) { return s.jacobian.rows, s.jacobian.columns }

// JacobianValues implements [mlalm.SparseJacobian].
func (s *Sparse) JacobianValues(dst []float64, x *mat.VecDense) error {
	orNaN(dst, s.replay.JacobianValues(dst, s.restore(x)))
	floats.Mul(dst, s.jacobian.scales)
	return s.Fault
}

// HessianPattern implements [mlalm.SparseHessian].
func (s *Sparse) HessianPattern() (rows, columns []int) { return s.hessian.rows, s.hessian.columns }

// HessianValues implements [mlalm.SparseHessian]. It has no noise.
func (s *Sparse) HessianValues(dst []float64, x *mat.VecDense, weight float64, w *mat.VecDense) error {
	if s.hessian.rows == nil {
		return errors.ErrUnsupported
	}
	for i, scale := range s.rowScales {
		s.weights.SetVec(i, scale*w.AtVec(i))
	}
	orNaN(dst, s.replay.HessianValues(dst, s.restore(x), weight*s.objectiveScale, s.weights))
	floats.Mul(dst, s.hessian.scales)
	return s.Fault
}
