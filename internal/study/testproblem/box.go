package testproblem

import (
	"slices"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"gonum.org/v1/gonum/mat"
)

// Box is a set of bounds, which may be infinite. Embedded in a problem, it
// gives Project, and Prox for h = 0. The zero value is the whole space.
type Box struct{ Lower, Upper []float64 }

// Cube returns the box [lower, upper]ⁿ.
func Cube(n int, lower, upper float64) Box {
	return Box{slices.Repeat([]float64{lower}, n), slices.Repeat([]float64{upper}, n)}
}

// Prox implements [mlalm.Problem].
func (Box) Prox(*mat.VecDense, float64) {}

// Project implements [mlalm.Problem].
func (b Box) Project(x *mat.VecDense) {
	kernel.Clip(data(x)[:len(b.Lower)], b.Lower, b.Upper)
}

// Plain hides every optional interface of p.
func Plain(p mlalm.Problem) mlalm.Problem { return struct{ mlalm.Problem }{p} }

// data returns the entries of a vector of unit stride.
func data(v *mat.VecDense) []float64 { return v.RawVector().Data[:v.Len()] }
