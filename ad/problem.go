package ad

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
)

// problem is the [mlalm.Problem] of a Model. It declines each optional
// interface that the model cannot serve.
type problem struct {
	model                               Model
	variables, equalities, inequalities int
	exact, sampled                      *part
	recorded                            *recording // of exact, if it can be replayed
	domain
}

var (
	_ mlalm.Valuer             = (*problem)(nil)
	_ mlalm.FiniteSum          = (*problem)(nil)
	_ mlalm.JacobianMultiplier = (*problem)(nil)
	_ mlalm.SparseJacobian     = (*problem)(nil)
	_ mlalm.SparseHessian      = (*problem)(nil)
	_ mlalm.JointProxer        = (*problem)(nil)
	_ mlalm.Composite          = (*problem)(nil)
	_ mlalm.Concurrent         = (*problem)(nil)
)

// evaluate answers a request from both parts. It returns f, and leaves out h.
func (p *problem) evaluate(r *request) (objective float64, err error) {
	exact, err := p.evaluateExact(r)
	if err != nil {
		return math.NaN(), err
	}
	sampled, err := p.evaluateSampled(r)
	if err != nil {
		return math.NaN(), err
	}
	return exact + sampled, checkFinite("the gradient", r.grad)
}

func (p *problem) evaluateExact(r *request) (objective float64, err error) {
	if p.recorded != nil {
		return p.recorded.evaluate(r)
	}
	return p.exact.evaluate(r)
}

func (p *problem) evaluateSampled(r *request) (objective float64, err error) {
	if p.model.Concurrent && r.batch.Size == 0 && p.model.Terms >= 2*smallestShard && p.sampled.concerns(r) {
		return p.sampled.evaluateShards(*r)
	}
	return p.sampled.evaluate(r)
}

// answer checks the vectors of a call, and evaluates it.
func (p *problem) answer(grad, values, x *mat.VecDense, weight float64, w *mat.VecDense, batch mlalm.Batch) (objective float64, err error) {
	r := request{weight: weight, batch: batch}
	rows := p.equalities + p.inequalities
	if err := cmp.Or(p.at(&r, x), view(&r.grad, grad, p.variables), view(&r.values, values, rows), view(&r.w, w, rows)); err != nil {
		return math.NaN(), err
	}
	clear(r.grad)
	return p.evaluate(&r)
}

// at sets the request's point.
func (p *problem) at(r *request, x *mat.VecDense) error {
	if x == nil {
		return errors.New("ad: x is nil")
	}
	return view(&r.x, x, p.variables)
}

// view sets entries to those of v, without a copy, or to nil if there are none.
func view(entries *[]float64, v *mat.VecDense, length int) error {
	if v == nil || (v.Len() == 0 && length == 0) {
		return nil
	}
	raw := v.RawVector()
	if raw.N != length || (raw.Inc != 1 && length > 1) {
		return fmt.Errorf("ad: a vector has length %d and stride %d; the problem needs length %d and stride 1", raw.N, raw.Inc, length)
	}
	*entries = raw.Data[:length]
	return nil
}

func (p *problem) Dims() (variables, equalities, inequalities int) {
	return p.variables, p.equalities, p.inequalities
}

func (p *problem) Gradient(dst, x *mat.VecDense, batch mlalm.Batch) error {
	_, err := p.answer(dst, nil, x, 1, nil, batch)
	return err
}

func (p *problem) Objective(x *mat.VecDense, batch mlalm.Batch) (float64, error) {
	return p.regularized(nil, x, batch)
}

func (p *problem) Terms() int { return p.model.Terms }

func (p *problem) FullGradient(dst, x *mat.VecDense) (float64, error) {
	if p.model.Sample != nil {
		return math.NaN(), errors.ErrUnsupported
	}
	return p.regularized(dst, x, mlalm.Batch{})
}

// regularized returns f + h.
func (p *problem) regularized(grad, x *mat.VecDense, batch mlalm.Batch) (float64, error) {
	objective, err := p.answer(grad, nil, x, 1, nil, batch)
	if h := p.model.Regularizer; h != nil && err == nil {
		objective += h.Value(x.RawVector().Data[:p.own])
	}
	return objective, err
}

func (p *problem) ConcurrentGradient() bool { return p.model.Concurrent && p.sampled != nil }

// allRows evaluates the constraints without sampling, if they can be.
func (p *problem) allRows(grad, values, x, w *mat.VecDense) error {
	if p.model.Sample != nil && p.sampled.hasRows() {
		return errors.ErrUnsupported
	}
	_, err := p.answer(grad, values, x, 0, w, mlalm.Batch{})
	return err
}

func (p *problem) Constraints(dst, x *mat.VecDense) error { return p.allRows(nil, dst, x, nil) }

func (p *problem) JacobianProduct(dst, x, w *mat.VecDense) error { return p.allRows(dst, nil, x, w) }

func (p *problem) Jacobian(dst *mat.Dense, x *mat.VecDense) error {
	var r request
	if rows, columns := dst.Dims(); p.recorded != nil && p.sampled == nil && rows == p.equalities+p.inequalities && columns == p.variables &&
		p.at(&r, x) == nil && p.recorded.denseJacobian(dst, r.x) {
		return nil
	}
	return p.eachRow(dst, func(row, unit *mat.VecDense) error { return p.JacobianProduct(row, x, unit) })
}

// eachRow fills a Jacobian from its products with the unit vectors.
func (p *problem) eachRow(dst *mat.Dense, product func(row, unit *mat.VecDense) error) error {
	rows, columns := dst.Dims()
	unit := mat.NewVecDense(rows, nil)
	for i := range rows {
		unit.SetVec(i, 1)
		if err := product(mat.NewVecDense(columns, dst.RawRowView(i)), unit); err != nil {
			return err
		}
		unit.SetVec(i, 0)
	}
	return nil
}

func (p *problem) sparseJacobian() *circuit {
	if p.recorded == nil || p.sampled.hasRows() {
		return nil
	}
	return p.recorded.jacobian()
}

func (p *problem) sparseHessian() *circuit {
	if p.recorded == nil || p.sampled != nil || p.recorded.hessian() == nil {
		return nil
	}
	return p.recorded.hessian().circuit
}

func (p *problem) JacobianPattern() (rows, columns []int) { return p.sparseJacobian().pattern() }

func (p *problem) HessianPattern() (rows, columns []int) { return p.sparseHessian().pattern() }

func (p *problem) JacobianValues(dst []float64, x *mat.VecDense) error {
	var r request
	if err := cmp.Or(p.sparseJacobian().fits(dst), p.at(&r, x)); err != nil {
		return err
	}
	if p.recorded.jacobianValues(dst, r.x); allFinite(dst) {
		return nil
	}
	// The function itself can name the operation.
	r.grad, r.w = make([]float64, p.variables), slices.Repeat([]float64{1}, p.equalities+p.inequalities)
	_, err := p.exact.evaluate(&r)
	return cmp.Or(err, checkFinite("the Jacobian", dst))
}

func (p *problem) HessianValues(dst []float64, x *mat.VecDense, weight float64, w *mat.VecDense) error {
	var r request
	if err := cmp.Or(p.sparseHessian().fits(dst), p.at(&r, x), view(&r.w, w, p.equalities+p.inequalities)); err != nil {
		return err
	}
	p.recorded.hessianValues(dst, r.x, weight, r.w)
	return checkFinite("the Hessian", dst)
}
