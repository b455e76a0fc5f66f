package ldl

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// mostRefinements bounds a refinement that keeps gaining, but slowly.
const mostRefinements = 10

// Solve replaces a right-hand side by the solution.
func (f *Factor) Solve(b []float64) {
	for k, i := range f.order {
		f.x[k] = b[i]
	}
	f.substitute(f.x)
	for k, i := range f.order {
		b[i] = f.x[k]
	}
}

// SolveRefined is [Factor.Solve] with iterative refinement, until the backward
// error is below tolerance or stops halving. It returns that error, which is
// |x|ᵀ|b - Ax| / |x|ᵀ(|A||x| + |b|), and so does not depend on the unknowns' units.
func (f *Factor) SolveRefined(b []float64, tolerance float64) (backward float64) {
	for k, i := range f.order {
		f.b[k] = b[i]
	}
	copy(f.x, f.b)
	f.substitute(f.x)
	backward = f.measure()
	for round, previous := 0, math.Inf(1); round < mostRefinements && backward > tolerance && backward < previous/2; round++ {
		f.substitute(f.residual)
		kernel.Axpy(f.x, 1, f.residual)
		previous, backward = backward, f.measure()
	}
	for k, i := range f.order {
		b[i] = f.x[k]
	}
	return backward
}

// measure sets the residual, and returns the backward error.
func (f *Factor) measure() float64 {
	x, residual := f.x, f.residual
	copy(residual, f.b)
	var miss, size float64
	for k, own := range x {
		if f.inverses[k] == 0 {
			continue
		}
		sum := f.diagonal[k] * own
		terms := math.Abs(sum) + math.Abs(f.b[k])
		rows, entries := f.matrix.Entries(k, f.entries)
		for e, i := range rows {
			term := entries[e] * x[i]
			sum, terms = sum+term, terms+2*math.Abs(term)
			residual[i] -= entries[e] * own
		}
		residual[k] -= sum
		miss, size = miss+math.Abs(residual[k]*own), size+terms*math.Abs(own)
	}
	if size == 0 {
		return 0
	}
	return miss / size
}

// substitute solves LDLᵀx = b in place, in the factor's order.
func (f *Factor) substitute(x []float64) {
	for index := range f.blocks {
		b := &f.blocks[index]
		rows := f.rows[b.rows:b.end]
		if b.width > 1 {
			f.forwardBlock(x, b)
			continue
		}
		own, values := x[b.first], f.values[b.values:][:len(rows)]
		for e, i := range rows {
			x[i] -= values[e] * own
		}
	}
	kernel.MulTo(x, x, f.inverses)
	for index := len(f.blocks) - 1; index >= 0; index-- {
		b := &f.blocks[index]
		rows := f.rows[b.rows:b.end]
		if b.width > 1 {
			f.backwardBlock(x, b)
			continue
		}
		own, values := x[b.first], f.values[b.values:][:len(rows)]
		for e := len(rows) - 1; e >= 0; e-- { // the nearest row was solved last
			own -= values[e] * x[rows[e]]
		}
		x[b.first] = own
	}
}

// split returns a block's part of x, its values, and the rows and values below its own triangle.
func (f *Factor) split(x []float64, b *block) (own, values []float64, rows []int32, below []float64) {
	width := int(b.width)
	values = f.values[b.values:]
	return x[b.first:][:width], values, f.rows[b.rows+b.width-1 : b.end], values[(width-1)*width:]
}

func (f *Factor) forwardBlock(x []float64, b *block) {
	own, values, rows, below := f.split(x, b)
	for c := 1; c < len(own); c++ {
		own[c] -= kernel.Dot(own[:c], values[(c-1)*len(own):])
	}
	product := f.product[:len(rows)]
	kernel.MatVec(product, below, own)
	for e, i := range rows {
		x[i] -= product[e]
	}
}

func (f *Factor) backwardBlock(x []float64, b *block) {
	own, values, rows, below := f.split(x, b)
	negated := f.product[:len(rows)]
	for e, i := range rows {
		negated[e] = -x[i]
	}
	kernel.AddMatTVec(own, below, negated)
	for c := len(own) - 1; c > 0; c-- {
		kernel.Axpy(own[:c], -own[c], values[(c-1)*len(own):])
	}
}
