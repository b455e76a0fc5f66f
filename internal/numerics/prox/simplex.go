package prox

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// simplex is {x >= 0, Σx = total}.
type simplex struct{ total float64 }

// Simplex returns {x >= 0, Σx = total}.
func Simplex(total float64) Set {
	return &checkedSet{verdict{name: "Simplex", err: nonNegative("total", total)}, &simplex{total}}
}

func (s *simplex) Project(x []float64) {
	sum, least := 0.0, 0.0
	for _, v := range x {
		sum, least = sum+v, min(least, v)
	}
	if least == 0 && math.Abs(sum-s.total) <= margin(len(x))*s.total && !slices.ContainsFunc(x, s.exceeds) {
		return // moving a point that is there to rounding would only spoil its zeros
	}
	top, level := waterLevel(x, s.total, false)
	sum = 0
	for i, v := range x {
		x[i] = max(v-top-level, 0)
		sum += x[i]
	}
	if sum > 0 && sum != s.total {
		for i, v := range x {
			x[i] = v / sum * s.total
		}
	}
}

func (s *simplex) exceeds(v float64) bool { return v > s.total }

// l1Ball is {Σ|x_i| <= radius}.
type l1Ball struct{ radius float64 }

// L1Ball returns {Σ|x_i| <= radius}.
func L1Ball(radius float64) Set {
	return &checkedSet{verdict{name: "L1Ball", err: nonNegative("radius", radius)}, &l1Ball{radius}}
}

func (b *l1Ball) Project(x []float64) {
	if floats.Norm(x, 1) <= b.radius {
		return
	}
	top, level := waterLevel(x, b.radius, true)
	for i, v := range x {
		x[i] = math.Copysign(max(math.Abs(v)-top-level, 0), v) + 0 // adding 0 turns -0 into 0
	}
	if sum := floats.Norm(x, 1); sum > 0 {
		kernel.ScaleTo(x, b.radius/sum*(1-margin(len(x))), x)
	}
}

// waterLevel solves Σ max(v_i - top - level, 0) = total for level, where v is x
// or its magnitudes and top is the largest v_i. Measuring from top keeps the
// answer's digits when x is far away. This is Michelot's iteration: the level
// rises to the root in a few passes, with no sorting and no memory.
func waterLevel(x []float64, total float64, magnitudes bool) (top, level float64) {
	top = math.Inf(-1)
	for _, v := range x {
		if magnitudes {
			v = math.Abs(v)
		}
		top = max(top, v)
	}
	level = -total
	for count := len(x) + 1; ; {
		sum, above := 0.0, 0
		for _, v := range x {
			if magnitudes {
				v = math.Abs(v)
			}
			if v-top > level {
				sum += v - top
				above++
			}
		}
		if above >= count || above == 0 {
			return top, level
		}
		level, count = (sum-total)/float64(above), above
	}
}
