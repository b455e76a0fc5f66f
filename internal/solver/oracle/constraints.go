package oracle

import (
	"errors"
	"fmt"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// ErrNoFullData is the error for exact constraints of a problem that can only sample them.
var ErrNoFullData = errors.New("callback Constraints is unsupported")

// largestJacobian bounds one dense Jacobian, in bytes. A run keeps up to three.
const largestJacobian = 2e9

// CheckJacobianSize refuses a dense Jacobian that would exhaust memory.
func CheckJacobianSize(variables, constraints int) error {
	if bytes := 8 * float64(variables) * float64(constraints); bytes > largestJacobian {
		return fmt.Errorf("a dense Jacobian of %d constraints by %d variables needs %.3g GB, above the limit of %g GB: implement JacobianMultiplier or SparseJacobian",
			constraints, variables, bytes/1e9, largestJacobian/1e9)
	}
	return nil
}

// Linearization holds the constraints at one point, and their Jacobian once
// something has needed it.
type Linearization struct {
	Values []float64
	Rows   []float64 // row-major; valid after [Oracle.Rows]
	known  bool      // Rows belongs to Values
}

// Archive lists the state to store.
func (l *Linearization) Archive(a *archive.Archive, variables int) {
	a.Floats("constraints.values", l.Values)
	a.Bool("constraints.hasRows", &l.known)
	if l.known {
		a.Optional("constraints.rows", &l.Rows, len(l.Values)*variables)
		a.Require(l.Rows != nil, "constraints.rows")
	}
}

// HasProduct reports whether Jᵀw needs no dense Jacobian, as far as is known.
func (o *Oracle) HasProduct() bool {
	return o.calls.JacobianProduct != nil || o.calls.JacobianPattern != nil
}

// HasLinearize reports whether values and rows come in one call, as far as is known.
func (o *Oracle) HasLinearize() bool { return o.calls.Linearize != nil }

// CanSample reports whether the problem offers sampled constraints.
func (o *Oracle) CanSample() bool {
	return (o.calls.SampleConstraints != nil || o.HasFused()) && o.M > 0 && !o.allExact
}

// ExactRow reports whether constraint i is known to have no noise, however it is evaluated.
func (o *Oracle) ExactRow(i int) bool {
	return !o.CanSample() || (o.calls.ExactRows != nil && o.calls.ExactRows[i])
}

// EvaluateExactRows sets values and the row-major Jacobian rows, which may be
// nil, for the constraints that [Oracle.ExactRow] names. The others get zeros.
func (o *Oracle) EvaluateExactRows(values, rows, x []float64) error {
	if !o.CanSample() {
		l := Linearization{Values: values, Rows: rows}
		if rows == nil {
			l.Rows = o.space.exact.Rows
		}
		err := o.Evaluate(&l, x, rows != nil)
		if rows == nil {
			o.space.exact.Rows = l.Rows
		} else if err == nil {
			err = o.Rows(&l, x)
		}
		return err
	}
	clear(values)
	clear(rows)
	if o.calls.ExactRows == nil {
		return nil
	}
	var jacobian *mat.Dense
	if rows != nil {
		jacobian = o.matrixView(rows)
	}
	err := o.calls.LinearizeExact(o.dst.of(values), jacobian, o.x.of(x))
	if o.dst.collect(values); rows != nil {
		o.collectMatrix(rows)
	}
	o.Constraints++
	if err := o.finish("LinearizeExact", o.absorb(err, values, rows), values, rowShares); err != nil || rows == nil {
		return err
	}
	o.Jacobians++
	return o.finish("LinearizeExact", nil, rows, rowShares)
}

// Evaluate sets l.Values to c(x). If rows will be needed, and share work with
// the values, it takes them too.
func (o *Oracle) Evaluate(l *Linearization, x []float64, needRows bool) error {
	l.known = false
	if o.M == 0 {
		return nil
	}
	if o.HasLinearize() && (needRows || !o.HasProduct()) {
		if err := o.linearize(l, x); !declined(err) {
			return err
		}
		o.calls.Linearize = nil
	}
	clear(l.Values)
	err := o.calls.Constraints(o.dst.of(l.Values), o.x.of(x))
	if declined(err) && o.CanSample() {
		o.noFullData = true
		return ErrNoFullData
	}
	o.dst.collect(l.Values)
	o.Constraints++
	return o.finish("Constraints", err, l.Values, rowShares)
}

func (o *Oracle) linearize(l *Linearization, x []float64) error {
	if err := o.allocateRows(l); err != nil {
		return err
	}
	clear(l.Values)
	clear(l.Rows)
	err := o.calls.Linearize(o.dst.of(l.Values), o.matrixView(l.Rows), o.x.of(x))
	if declined(err) {
		return err
	}
	o.dst.collect(l.Values)
	o.collectMatrix(l.Rows)
	o.Constraints++
	o.Jacobians++
	if err := o.finish("Linearize", o.absorb(err, l.Values, l.Rows), l.Values, rowShares); err != nil {
		return err
	}
	l.known = true
	return o.finish("Linearize", nil, l.Rows, rowShares)
}

// Rows makes l.Rows the Jacobian at x, the point of the last Evaluate of l.
func (o *Oracle) Rows(l *Linearization, x []float64) error {
	if l.known || o.M == 0 {
		return nil
	}
	if err := o.allocateRows(l); err != nil {
		return err
	}
	if o.calls.JacobianPattern != nil {
		err := o.sparseRows(l.Rows, x)
		l.known = err == nil
		return err
	}
	if o.unit == nil {
		o.unit = make([]float64, o.M)
	}
	for i := 0; i < o.M && o.HasProduct(); i++ {
		clear(o.unit)
		o.unit[i] = 1
		if err := o.product(l.Rows[i*o.N:(i+1)*o.N], x, o.unit); err != nil {
			return err
		}
	}
	if !o.HasProduct() {
		clear(l.Rows)
		o.Jacobians++
		err := o.calls.Jacobian(o.matrixView(l.Rows), o.x.of(x))
		o.collectMatrix(l.Rows)
		if err := o.finish("Jacobian", err, l.Rows, rowShares); err != nil {
			return err
		}
	}
	l.known = true
	return nil
}

// Pull sets dst to J(x)ᵀw, where x is the point of the last Evaluate of l.
func (o *Oracle) Pull(dst []float64, l *Linearization, x, w []float64) error {
	if !l.known && o.M > 0 && o.calls.JacobianProduct != nil {
		if err := o.product(dst, x, w); err != nil || o.calls.JacobianProduct != nil {
			return err
		}
	}
	if !l.known && o.calls.JacobianPattern != nil {
		return o.sparsePull(dst, x, w)
	}
	if err := o.Rows(l, x); err != nil {
		return err
	}
	clear(dst)
	if o.M > 0 {
		kernel.AddMatTVec(dst, l.Rows, w)
	}
	return nil
}

// product calls JacobianProduct, and forgets it if it declines.
func (o *Oracle) product(dst, x, w []float64) error {
	clear(dst)
	err := o.calls.JacobianProduct(o.dst.of(dst), o.x.of(x), o.w.of(o.localWeights(w)))
	if declined(err) {
		o.calls.JacobianProduct = nil
		return nil
	}
	o.dst.collect(dst)
	o.Jacobians++
	return o.finish("JacobianProduct", err, dst, plainSum)
}

// SampleValues sets dst to the constraints' mean over a batch.
func (o *Oracle) SampleValues(dst, x []float64, draw Draw) error {
	if o.calls.SampleConstraints == nil {
		return o.onlyFused(nil, dst, x, nil, draw)
	}
	clear(dst)
	o.Constraints++
	o.ConstraintSamples += int64(draw.Size)
	err := o.calls.SampleConstraints(o.dst.of(dst), o.x.of(x), o.stream.batch(draw))
	o.dst.collect(dst)
	return o.finish("SampleConstraints", err, dst, rowShares)
}

// SamplePull sets dst to the mean of Jᵀw over a batch.
func (o *Oracle) SamplePull(dst, x, w []float64, draw Draw) error {
	if o.calls.SampleProduct == nil {
		return o.onlyFused(dst, nil, x, w, draw)
	}
	clear(dst)
	o.survey(x, draw)
	o.Jacobians++
	o.ConstraintSamples += int64(draw.Size)
	err := o.calls.SampleProduct(o.dst.of(dst), o.x.of(x), o.w.of(o.localWeights(w)), o.stream.batch(draw))
	o.dst.collect(dst)
	return o.finish("SampleJacobianProduct", err, dst, plainSum)
}

// onlyFused samples the constraints of a problem that is no ConstraintSampler.
// If its fused pass declines, the exact constraints serve as a sample.
func (o *Oracle) onlyFused(pull, values, x, w []float64, draw Draw) error {
	if served, err := o.fused(pull, values, x, 0, w, draw); served {
		return err
	}
	return o.exactTerms(pull, values, x, w)
}

func (o *Oracle) allocateRows(l *Linearization) error {
	if l.Rows == nil {
		if err := CheckJacobianSize(o.N, o.M); err != nil {
			return err
		}
		l.Rows = make([]float64, o.M*o.N)
	}
	return nil
}

func (o *Oracle) matrixView(rows []float64) *mat.Dense {
	o.matrix.SetRawMatrix(blas64.General{Rows: o.M, Cols: o.N, Stride: o.N, Data: rows})
	return &o.matrix
}

// collectMatrix fetches the result of a callback that gave the matrix other storage.
func (o *Oracle) collectMatrix(rows []float64) {
	raw := o.matrix.RawMatrix()
	if raw.Rows != o.M || raw.Cols != o.N {
		panic(fmt.Sprintf("a callback resized the %d by %d Jacobian to %d by %d", o.M, o.N, raw.Rows, raw.Cols))
	}
	if &raw.Data[0] != &rows[0] {
		for i := range o.M {
			copy(rows[i*o.N:], o.matrix.RawRowView(i))
		}
	}
}
