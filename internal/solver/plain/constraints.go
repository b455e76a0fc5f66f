package plain

import (
	"errors"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// The rows are the listed equalities, the vector's equalities, the listed
// inequalities and the vector's inequalities.

// listedRow returns the row of listed constraint i.
func (p *Problem) listedRow(i int) int {
	if i < p.f.ListedEqualities {
		return i
	}
	return i + p.f.Vector.Equalities
}

// vectorRow returns the row of the vector's entry i.
func (p *Problem) vectorRow(i int) int {
	if i < p.f.Vector.Equalities {
		return i + p.f.ListedEqualities
	}
	return i + len(p.f.Listed)
}

// withVectorRows calls use with the vector's entries of all, and keeps what it writes if asked to.
func (p *Problem) withVectorRows(all []float64, keep bool, use func(part []float64)) {
	if p.vectorRows == p.m {
		use(all)
		return
	}
	part := p.borrow(p.vectorRows)
	for i := range *part {
		(*part)[i] = all[p.vectorRow(i)]
	}
	use(*part)
	for i := 0; keep && i < p.vectorRows; i++ {
		all[p.vectorRow(i)] = (*part)[i]
	}
	p.scratch.Put(part)
}

// addListed sets the listed rows of values, and adds their gradients times w to
// grad. Either may be nil.
func (p *Problem) addListed(grad, values, x, w []float64) {
	if len(p.f.Listed) == 0 {
		return
	}
	slopes, used := p.borrow(p.n), false
	for i, c := range p.f.Listed {
		row := p.listedRow(i)
		pulls := grad != nil && w[row] != 0
		if values == nil && !pulls {
			continue
		}
		if used {
			clear(*slopes)
		}
		used = true
		if value := c(*slopes, x); values != nil {
			values[row] = value
		}
		if pulls {
			kernel.Axpy(grad, w[row], *slopes)
		}
	}
	p.scratch.Put(slopes)
}

// onlySampled reports whether some constraints have no exact form.
func (p *Problem) onlySampled() bool { return p.vectorRows > 0 && p.f.Vector.Values == nil }

// Constraints sets dst to c(x).
func (p *Problem) Constraints(dst, x *mat.VecDense) error {
	var a arguments
	values, at := a.vector(dst, p.m), a.vector(x, p.n)
	switch {
	case p.onlySampled():
		return errors.ErrUnsupported
	case a.err != nil:
		return a.err
	case p.vectorRows > 0:
		p.withVectorRows(values, true, func(values []float64) { p.f.Vector.Values(values, at) })
	}
	p.addListed(nil, values, at, nil)
	return nil
}

// Jacobian sets dst to J(x).
func (p *Problem) Jacobian(dst *mat.Dense, x *mat.VecDense) error {
	var a arguments
	at := a.vector(x, p.n)
	a.matrix(dst, p.m, p.n)
	switch {
	case p.onlySampled():
		return errors.ErrUnsupported
	case a.err != nil:
		return a.err
	case p.vectorRows > 0:
		p.vectorJacobian(dst, at)
	}
	for i, c := range p.f.Listed {
		c(dst.RawRowView(p.listedRow(i)), at)
	}
	return nil
}

func (p *Problem) vectorJacobian(dst *mat.Dense, x []float64) {
	var space *[]float64
	switch v := &p.f.Vector; {
	case p.jacobian != nil:
		space = p.borrow(len(p.jacobian.Rows))
		v.JacobianValues(*space, x)
		for k, entry := range *space {
			dst.RawRowView(p.vectorRow(p.jacobian.Rows[k]))[p.jacobian.Columns[k]] += entry
		}
	case v.Product != nil:
		space = p.borrow(p.vectorRows)
		for i, unit := 0, *space; i < len(unit); i++ {
			unit[i] = 1
			v.Product(dst.RawRowView(p.vectorRow(i)), x, unit)
			unit[i] = 0
		}
	default:
		space = p.borrow(p.vectorRows * p.n)
		p.differenceExact(*space, x, v.Values)
		for i := range p.vectorRows {
			dst.SetRow(p.vectorRow(i), (*space)[i*p.n:][:p.n])
		}
	}
	p.scratch.Put(space)
}

// mostDifferencedEntries is the size up to which a Jacobian by differences is
// stored. It takes no more values than one product does.
const mostDifferencedEntries = 1 << 24

// JacobianProduct sets dst to J(x)ᵀw.
func (p *Problem) JacobianProduct(dst, x, w *mat.VecDense) error {
	var a arguments
	grad, at, weights := a.vector(dst, p.n), a.vector(x, p.n), a.vector(w, p.m)
	switch {
	case p.onlySampled() || (p.Lacks().Jacobian && p.m <= mostDifferencedEntries/p.n):
		return errors.ErrUnsupported
	case a.err != nil:
		return a.err
	case p.vectorRows > 0:
		p.withVectorRows(weights, false, func(w []float64) { p.vectorProduct(grad, at, w) })
	}
	p.addListed(grad, nil, at, weights)
	return nil
}

func (p *Problem) vectorProduct(dst, x, w []float64) {
	switch v := &p.f.Vector; {
	case v.Product != nil:
		v.Product(dst, x, w)
	case p.jacobian != nil:
		entries := p.borrow(len(p.jacobian.Rows))
		v.JacobianValues(*entries, x)
		p.jacobian.AddProduct(dst, *entries, w)
		p.scratch.Put(entries)
	default:
		values := p.borrow(len(w))
		p.differenceExact(dst, x, func(dst, x []float64) {
			clear(*values)
			v.Values(*values, x)
			dst[0] = kernel.Dot(w, *values)
		})
		p.scratch.Put(values)
	}
}

// Linearize sets values to c(x) and jacobian to J(x), if all constraints are listed.
func (p *Problem) Linearize(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error {
	if p.vectorRows > 0 {
		return errors.ErrUnsupported
	}
	var a arguments
	if a.matrix(jacobian, p.m, p.n); a.err != nil {
		return a.err
	}
	return p.LinearizeExact(values, jacobian, x)
}

// ExactConstraints marks the listed rows, or declines if there are none.
func (p *Problem) ExactConstraints() (exact []bool) {
	if len(p.f.Listed) == 0 {
		return nil
	}
	exact = make([]bool, p.m)
	for i := range p.f.Listed {
		exact[p.listedRow(i)] = true
	}
	return exact
}

// LinearizeExact sets the listed rows of values and, unless it is nil, of jacobian.
func (p *Problem) LinearizeExact(values *mat.VecDense, jacobian *mat.Dense, x *mat.VecDense) error {
	var a arguments
	dst, at := a.vector(values, p.m), a.vector(x, p.n)
	if jacobian != nil {
		a.matrix(jacobian, p.m, p.n)
	}
	switch {
	case a.err != nil:
	case jacobian == nil:
		p.addListed(nil, dst, at, nil)
	default:
		for i, c := range p.f.Listed {
			row := p.listedRow(i)
			dst[row] = c(jacobian.RawRowView(row), at)
		}
	}
	return a.err
}

// JacobianPattern returns the vector's pattern and then a full row for each
// listed constraint, or declines.
func (p *Problem) JacobianPattern() (rows, columns []int) {
	if p.jacobian == nil {
		return nil, nil
	}
	pattern := patternOf(p.jacobian.Rows, p.jacobian.Columns)
	rows, columns = pattern.Rows, pattern.Columns
	for k, i := range rows {
		rows[k] = p.vectorRow(i)
	}
	for i := range p.f.Listed {
		for j := range p.n {
			rows, columns = append(rows, p.listedRow(i)), append(columns, j)
		}
	}
	return rows, columns
}

// JacobianValues sets dst to the entries of [Problem.JacobianPattern].
func (p *Problem) JacobianValues(dst []float64, x *mat.VecDense) error {
	if p.jacobian == nil {
		return errors.ErrUnsupported
	}
	var a arguments
	at, sparse := a.vector(x, p.n), len(p.jacobian.Rows)
	if a.entries(dst, sparse+len(p.f.Listed)*p.n); a.err != nil {
		return a.err
	}
	p.f.Vector.JacobianValues(dst[:sparse:sparse], at)
	for i, c := range p.f.Listed {
		c(dst[sparse+i*p.n:][:p.n:p.n], at)
	}
	return nil
}
