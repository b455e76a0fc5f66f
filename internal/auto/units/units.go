// Package units holds the length that counts as 1 for each variable. Every
// length, slope and curvature in the automatic mode is measured in them.
package units

import (
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// Epsilon is the relative rounding error of a float64.
const Epsilon = 0x1p-52

// mostCounted is the number of variables beyond which a problem is taken to be no wider.
const mostCounted = 100

// Units are the variables' units, and the size of the present point in them.
type Units struct {
	kernel.Units
	Extent float64 // |x|
	Size   float64 // the length over which the problem is taken to vary: Extent, with a floor

	variables int
}

// New returns units that are all 1.
func New(variables int) *Units { return &Units{variables: variables} }

// Set adopts scale, which is nil for all 1, and measures x in it.
func (u *Units) Set(scale, x []float64) {
	if u.Scale = scale; len(u.Inverse) != len(scale) {
		u.Inverse = slices.Clone(scale)
	}
	for j, unit := range scale {
		u.Inverse[j] = 1 / unit
	}
	u.Locate(x)
}

// Locate measures the present point.
func (u *Units) Locate(x []float64) {
	u.Extent = math.Sqrt(u.SquaredLength(x))
	u.Size = max(u.Extent, u.Floor())
}

// Floor returns the least Size.
func (u *Units) Floor() float64 { return math.Sqrt(float64(min(u.variables, mostCounted))) }

// Of returns the unit of variable j.
func (u *Units) Of(j int) float64 {
	if u.Scale == nil {
		return 1
	}
	return u.Scale[j]
}

// Copy returns all the units in a new slice.
func (u *Units) Copy() []float64 {
	if u.Scale == nil {
		return slices.Repeat([]float64{1}, u.variables)
	}
	return slices.Clone(u.Scale)
}

// SquaredLength returns |d|² for a move.
func (u *Units) SquaredLength(move []float64) float64 { return kernel.ScaledSquares(move, u.Inverse) }

// SquaredStrength returns |g|² for a gradient: the norm dual to SquaredLength.
func (u *Units) SquaredStrength(gradient []float64) float64 {
	return kernel.ScaledSquares(gradient, u.Scale)
}

// Strength returns |g|.
func (u *Units) Strength(gradient []float64) float64 { return math.Sqrt(u.SquaredStrength(gradient)) }

// MeanSquare returns the mean of the units' squares.
func (u *Units) MeanSquare() float64 {
	if u.Scale == nil {
		return 1
	}
	return kernel.Dot(u.Scale, u.Scale) / float64(u.variables)
}

// Archive lists the state to store. x is the present point.
func (u *Units) Archive(a *archive.Archive, x []float64) {
	a.Section("units", 1, func() {
		a.Optional("scale", &u.Scale, u.variables)
		u.Set(u.Scale, x)
	})
}
