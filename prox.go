package mlalm

import (
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/numerics/prox"
)

// Regularizer is a convex function h, which need not be smooth, for
// [Functions]. Any Regularizer goes with any [Set], your own included.
//
// The ready-made ones are [L1], [WeightedL1], [SquaredL2], [ElasticNet] and
// [GroupLasso]. They copy their arguments and are safe for concurrent use.
// [NewProblem] reports a bad argument, such as a negative weight; used on its
// own, such a part turns x into NaN.
type Regularizer interface {
	// Value returns h(x).
	Value(x []float64) float64
	// Prox replaces x by the minimiser over y of step·h(y) + |y-x|²/2.
	Prox(x []float64, step float64)
}

// L1 returns h(x) = weight·Σ|x_i|, which sets entries to exactly zero.
func L1(weight float64) Regularizer { return prox.L1(weight) }

// WeightedL1 returns h(x) = Σ weights_i·|x_i|. A zero weight leaves a
// variable, such as an intercept, free.
func WeightedL1(weights []float64) Regularizer { return prox.WeightedL1(weights) }

// SquaredL2 returns h(x) = weight·|x|²/2.
func SquaredL2(weight float64) Regularizer { return prox.SquaredL2(weight) }

// ElasticNet returns h(x) = l1·Σ|x_i| + l2·|x|²/2.
func ElasticNet(l1, l2 float64) Regularizer { return prox.ElasticNet(l1, l2) }

// GroupLasso returns h(x) = weight·Σ|x_g|, a sum of Euclidean norms, which
// sets whole groups to zero. Each group lists indices of x. Groups must not
// overlap, and a variable in none is free.
func GroupLasso(weight float64, groups ...[]int) Regularizer { return prox.GroupLasso(weight, groups) }

// Set is a closed convex set X, for [Functions]. Unlike a constraint, it holds
// at every point where the problem's functions are called.
//
// The ready-made ones are [Box], [Ball], [L1Ball], [Simplex], [HalfSpace],
// [Affine] and [Product]. Their projections meet inequalities exactly and
// equations to rounding. They treat their arguments as a [Regularizer] does.
type Set interface {
	// Project replaces x by the nearest point of the set.
	Project(x []float64)
}

// Box returns the set lower <= x <= upper. Bounds may be infinite, or equal
// to fix a variable. A nil slice means no bound on that side, and a slice of
// one entry bounds every variable alike.
func Box(lower, upper []float64) Set { return prox.Box(lower, upper) }

// Ball returns the Euclidean ball |x - center| <= radius. A nil center is the origin.
func Ball(center []float64, radius float64) Set { return prox.Ball(center, radius) }

// L1Ball returns the set Σ|x_i| <= radius.
func L1Ball(radius float64) Set { return prox.L1Ball(radius) }

// Simplex returns the set x >= 0, Σx_i = total.
func Simplex(total float64) Set { return prox.Simplex(total) }

// HalfSpace returns the set normal·x <= offset.
func HalfSpace(normal []float64, offset float64) Set { return prox.HalfSpace(normal, offset) }

// Affine returns the set a·x = b. Rows may be redundant, but must not
// contradict each other. It factorizes a dense copy of a, once.
func Affine(a mat.Matrix, b []float64) Set { return prox.Affine(a, b) }

// Block is a run of consecutive variables in a [Product].
type Block struct {
	Size int // the number of variables
	Set  Set // where they lie; nil leaves them free
}

// Product returns the set of x whose blocks, in order, each lie in their own
// set. The sizes must add up to the length of x.
func Product(blocks ...Block) Set {
	inner := make([]prox.Block, len(blocks))
	for i, block := range blocks {
		inner[i] = prox.Block{Size: block.Size, Set: block.Set}
	}
	return prox.Product(inner)
}
