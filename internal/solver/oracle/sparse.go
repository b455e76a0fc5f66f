package oracle

import (
	"fmt"
	"slices"
)

// Pattern places the entries of a sparse matrix: entry k lies at Rows[k],
// Columns[k]. They come in any order, and repeated ones add.
type Pattern struct{ Rows, Columns []int }

// NewPattern copies what a problem returned. It gives nil if the problem declined.
func NewPattern(rows, columns []int) *Pattern {
	if rows == nil && columns == nil {
		return nil
	}
	return &Pattern{slices.Clone(rows), slices.Clone(columns)}
}

// CheckJacobian names the first entry that lies outside a Jacobian. A nil pattern passes.
func (p *Pattern) CheckJacobian(constraints, variables int) error {
	return p.check("JacobianPattern", constraints, variables)
}

// CheckHessian names the first entry that lies outside a Hessian's lower triangle.
func (p *Pattern) CheckHessian(variables int) error {
	if err := p.check("HessianPattern", variables, variables); err != nil || p == nil {
		return err
	}
	for k, i := range p.Rows {
		if j := p.Columns[k]; j > i {
			return fmt.Errorf("entry %d of HessianPattern is at row %d, column %d, above the diagonal; give the lower triangle alone", k, i, j)
		}
	}
	return nil
}

func (p *Pattern) check(name string, height, width int) error {
	if p == nil {
		return nil
	}
	if len(p.Rows) != len(p.Columns) {
		return fmt.Errorf("%s gives %d rows but %d columns; each entry needs one of each", name, len(p.Rows), len(p.Columns))
	}
	for k, i := range p.Rows {
		if j := p.Columns[k]; i < 0 || i >= height || j < 0 || j >= width {
			return fmt.Errorf("entry %d of %s is at row %d, column %d, out of range for a %d by %d matrix (indices start from 0)", k, name, i, j, height, width)
		}
	}
	return nil
}

// AddProduct adds Aᵀw to dst, where A has these entries.
func (p *Pattern) AddProduct(dst, entries, w []float64) {
	for k, entry := range entries {
		if weight := w[p.Rows[k]]; weight != 0 {
			dst[p.Columns[k]] += weight * entry
		}
	}
}

// fingerprint is the same for equal patterns.
func (p *Pattern) fingerprint() (sum uint64) {
	if p == nil {
		return 0
	}
	for k, i := range p.Rows {
		sum = Mix(Mix(sum+uint64(i)) + uint64(p.Columns[k]))
	}
	return Mix(sum)
}

// JacobianPattern returns the pattern of the problem's sparse Jacobian, or nil.
// Its indices are in range. It is shared, and must not be changed.
func (o *Oracle) JacobianPattern() *Pattern { return o.calls.JacobianPattern }

// HessianPattern is [Oracle.JacobianPattern] for the lower triangle of the Lagrangian's Hessian.
func (o *Oracle) HessianPattern() *Pattern { return o.calls.HessianPattern }

// JacobianValues sets dst to the entries of [Oracle.JacobianPattern] at x.
func (o *Oracle) JacobianValues(dst, x []float64) error {
	if len(dst) == 0 {
		return nil
	}
	clear(dst)
	o.Jacobians++
	err := o.absorb(o.calls.JacobianValues(dst, o.x.of(x)), dst)
	if err == nil && o.ranks != nil {
		for k, i := range o.calls.JacobianPattern.Rows {
			weigh(dst[k:k+1], o.ranks.shares[1+i])
		}
	}
	return o.finish("JacobianValues", err, dst, plainSum)
}

// HessianValues sets dst to the entries of [Oracle.HessianPattern] in ∇²(weight·f + w·c) at x.
func (o *Oracle) HessianValues(dst, x []float64, weight float64, w []float64) error {
	if len(dst) == 0 {
		return nil
	}
	clear(dst)
	var err error
	if !o.idle() {
		err = o.calls.HessianValues(dst, o.x.of(x), o.localWeight(weight), o.w.orNil(o.localWeights(w)))
	}
	return o.finish("HessianValues", err, dst, plainSum)
}

// sparseEntries returns the Jacobian's entries at x, in the oracle's scratch.
func (o *Oracle) sparseEntries(x []float64) ([]float64, error) {
	if o.entries == nil {
		o.entries = make([]float64, len(o.calls.JacobianPattern.Rows))
	}
	return o.entries, o.JacobianValues(o.entries, x)
}

// sparseRows sets the dense rows from the sparse Jacobian.
func (o *Oracle) sparseRows(rows, x []float64) error {
	entries, err := o.sparseEntries(x)
	clear(rows)
	p := o.calls.JacobianPattern
	for k, entry := range entries {
		rows[p.Rows[k]*o.N+p.Columns[k]] += entry
	}
	return err
}

// sparsePull sets dst to Jᵀw from the sparse Jacobian.
func (o *Oracle) sparsePull(dst, x, w []float64) error {
	entries, err := o.sparseEntries(x)
	clear(dst)
	o.calls.JacobianPattern.AddProduct(dst, entries, w)
	return err
}
