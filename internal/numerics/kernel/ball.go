package kernel

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// ShrinkToBall projects x onto the Euclidean ball of the given radius at the
// origin. A point that it moves ends a few roundings short of the surface, so
// that its norm is within the radius however the squares are summed, and a
// second call leaves it alone.
func ShrinkToBall(x []float64, radius float64) {
	// Rounding errors in a sum of n squares grow as √n.
	margin := (4 + math.Sqrt(float64(len(x)))) * 0x1p-52
	for range 8 { // twice, unless x or the radius is near an end of the range
		norm := math.Sqrt(Dot(x, x))
		if norm < 0x1p-500 || norm > 0x1p500 { // the squares may have left the range
			norm = floats.Norm(x, 2)
		}
		if !(norm > radius*(1-margin)) {
			return
		}
		factor := radius / norm * (1 - 2*margin)
		if factor < 0x1p-600 { // too far for one step
			factor = 0x1p-500
		}
		ScaleTo(x, factor, x)
	}
}
