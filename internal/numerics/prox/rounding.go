package prox

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

const epsilon = 0x1p-52

// margin is the relative rounding error to expect in a sum of n terms. A
// projection aims this far inside a curved or slanted boundary, so that its
// result is in the set in whatever order the caller adds the terms up.
func margin(n int) float64 { return (2 + math.Sqrt(float64(n))) * epsilon }

// wellScaled reports whether a sum of squares is clear of overflow and underflow.
func wellScaled(square float64) bool { return square > 1e-280 && square < 1e280 }

// norm returns |x|, also where its square is out of range.
func norm(x []float64) float64 {
	if square := kernel.Dot(x, x); wellScaled(square) {
		return math.Sqrt(square)
	}
	return floats.Norm(x, 2)
}

// distance returns |x-y|, also where its square is out of range.
func distance(x, y []float64) float64 {
	if square := kernel.SquaredDistance(x, y); wellScaled(square) {
		return math.Sqrt(square)
	}
	return floats.Distance(x, y, 2)
}
