package prox

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// box is {lower <= x <= upper}. Bounds of length 1 hold for every variable.
type box struct{ lower, upper []float64 }

// Box returns {lower <= x <= upper}. A bound may be empty, for none, or have
// one entry for all variables.
func Box(lower, upper []float64) Set {
	n := max(len(lower), len(upper), 1)
	b := &box{spread(lower, n, math.Inf(-1)), spread(upper, n, math.Inf(1))}
	v := verdict{name: "Box", err: b.validate()}
	if n > 1 {
		v.length = n
	}
	return &checkedSet{v, b}
}

// spread copies bound, repeating a lone or missing entry n times.
func spread(bound []float64, n int, missing float64) []float64 {
	switch len(bound) {
	case 0:
		return slices.Repeat([]float64{missing}, n)
	case 1:
		return slices.Repeat(bound, n)
	}
	return slices.Clone(bound)
}

func (b *box) validate() error {
	if len(b.lower) != len(b.upper) {
		return fmt.Errorf("there are %d lower bounds and %d upper bounds", len(b.lower), len(b.upper))
	}
	for i, lower := range b.lower {
		if upper := b.upper[i]; !(lower <= upper) || math.IsInf(lower, 1) || math.IsInf(upper, -1) {
			return fmt.Errorf("the bounds of variable %d, [%v, %v], hold no number", i, lower, upper)
		}
	}
	return nil
}

func (b *box) Project(x []float64) {
	if len(b.lower) > 1 {
		kernel.Clip(x, b.lower, b.upper)
		return
	}
	lower, upper := b.lower[0], b.upper[0]
	for i, v := range x {
		x[i] = min(max(v, lower), upper)
	}
}

// ball is {|x - center| <= radius}. A nil center is the origin.
type ball struct {
	center []float64
	radius float64
}

// Ball returns {|x - center| <= radius}. An empty center is the origin.
func Ball(center []float64, radius float64) Set {
	b := &ball{radius: radius}
	if norm(center) != 0 {
		b.center = slices.Clone(center)
	}
	err := cmp.Or(finite("center", center...), nonNegative("radius", radius))
	return &checkedSet{verdict{name: "Ball", err: err, length: len(center)}, b}
}

func (b *ball) Project(x []float64) {
	if b.center == nil {
		if norm(x) > b.radius {
			kernel.ShrinkToBall(x, b.radius)
		}
		return
	}
	// Adding the center back rounds again, perhaps outward: then aim further in.
	limit := b.radius
	for inset := margin(len(x)); inset < 4; inset *= 2 {
		size := distance(x, b.center)
		if !(size > limit) {
			return
		}
		keep := b.radius / size * max(0, 1-inset)
		for i, c := range b.center {
			x[i] = c + keep*(x[i]-c)
		}
		limit = b.radius * (1 - margin(len(x))/2)
	}
}

// halfSpace is {normal·x <= offset}.
type halfSpace struct {
	normal       []float64
	offset, size float64 // size is |normal|
	plane        affine  // the boundary
}

// HalfSpace returns {normal·x <= offset}.
func HalfSpace(normal []float64, offset float64) Set {
	size, unit := norm(normal), make([]float64, len(normal))
	kernel.ScaleTo(unit, 1/size, normal)
	s := &halfSpace{slices.Clone(normal), offset, size, affine{[][]float64{unit}, []float64{offset / size}}}
	err := cmp.Or(finite("normal", normal...), finite("offset", offset))
	if size == 0 {
		err = errors.New("the normal is zero")
	}
	return &checkedSet{verdict{name: "HalfSpace", err: err, length: len(normal)}, s}
}

func (s *halfSpace) Project(x []float64) {
	if !(kernel.Dot(s.normal, x) > s.offset) {
		return
	}
	s.plane.Project(x)
	for push := 1.0; push < 1/epsilon; push *= 2 {
		magnitude := 0.0
		for i, a := range s.normal {
			magnitude += math.Abs(a * x[i])
		}
		excess := kernel.Dot(s.normal, x) - s.offset + margin(len(x))*magnitude
		if !(excess > 0) {
			return
		}
		kernel.Axpy(x, -push*excess/s.size, s.plane.normals[0])
	}
}

// Block is Size consecutive variables, which lie in Set unless that is nil.
type Block struct {
	Size int
	Set  Set
}

// product is the Cartesian product of its blocks' sets.
type product []Block

// Product returns the set of vectors whose consecutive blocks lie in their sets.
func Product(blocks []Block) Set {
	v, p := verdict{name: "Product"}, make(product, len(blocks))
	if len(blocks) == 0 {
		v.err = errors.New("there are no blocks")
	}
	for i, block := range blocks {
		set, err := openSet(block.Set, block.Size)
		if block.Size < 1 || block.Size > math.MaxInt-v.length {
			err = fmt.Errorf("its size, %d, is out of range", block.Size)
		}
		if err != nil {
			v.err = fmt.Errorf("block %d: %w", i, err)
			break
		}
		p[i] = Block{block.Size, set}
		v.length += block.Size
	}
	return &checkedSet{v, p}
}

func (p product) Project(x []float64) {
	for _, block := range p {
		if block.Set != nil {
			block.Set.Project(x[:block.Size:block.Size])
		}
		x = x[block.Size:]
	}
}
