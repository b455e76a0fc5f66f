// Package prox holds proximal operators, projections, and the splitting that
// joins one of each into step (5) of the method.
package prox

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

const (
	maxRounds = 5000 // each is one prox and one projection
	window    = 12   // rounds between changes of the weight, at first
	// Callbacks may be less exact than rounding. Below this multiple of the
	// rounding level, a residual that has stopped falling is taken for their noise.
	noiseLevel = 1e4
	patience   = 30 // rounds without halving that count as having stopped
)

// Splitter finds the prox of h over a set X from the prox of h and the
// projection onto X. It is not safe for concurrent use.
//
// It runs Davis and Yin's splitting on the state w, with a weight γ in (0, 1]:
//
//	y = project(w),  u = prox of γ·step·h at 2y - w + γ(point - y),  w += u - y.
//
// At γ = 1, where it starts, this is Dykstra's splitting. Whatever γ is,
// (w - y)/γ is normal to X at y, and u = y proves that y is the answer. A
// smaller γ moves that normal faster, which crosses Dykstra's plateaus.
type Splitter struct {
	// Unfinished counts the calls that ran out of rounds, and so gave a point of X that may not be the answer.
	Unfinished int

	n       int
	prox    func(x []float64, step float64)
	project func(x []float64)

	state, residual    []float64 // w and u - y
	lastPoint, lastRay []float64 // y and (w - y)/γ when γ last changed
	mixer              anderson
}

// NewSplitter returns a Splitter for vectors of length n. Both callbacks work in place.
func NewSplitter(n int, prox func(x []float64, step float64), project func(x []float64)) *Splitter {
	return &Splitter{n: n, prox: prox, project: project}
}

// Apply sets x, which must hold a copy of point, to the minimiser over y in X
// of step·h(y) + |y-point|²/2. It returns false only if x still equals point.
// The answer comes straight from the projection, unless a NaN arose: then x
// holds one. It does not depend on earlier calls.
func (s *Splitter) Apply(x, point []float64, step float64) (moved bool) {
	s.prox(x, step)
	if kernel.Equal(x, point) {
		s.project(x)
		if kernel.Equal(x, point) {
			return false
		}
		// The nearest point of X is the answer if it minimises h as well.
		copy(s.scratch(&s.residual), x)
		s.prox(s.residual, step)
		if kernel.Equal(x, s.residual) {
			return true
		}
		copy(s.scratch(&s.state), point)
	} else {
		if math.IsNaN(kernel.Dot(x, x)) {
			return true
		}
		copy(s.scratch(&s.state), x)
		s.project(x)
		if kernel.Equal(x, s.state) {
			return true
		}
	}
	s.iterate(x, point, step)
	return true
}

// scratch allocates *v on its first use, since most problems never need it.
func (s *Splitter) scratch(v *[]float64) []float64 {
	if *v == nil {
		*v = make([]float64, s.n)
	}
	return *v
}

// iterate runs the splitting from s.state, whose projection is in y.
func (s *Splitter) iterate(y, point []float64, step float64) {
	w, r := s.state, s.scratch(&s.residual)
	pointNorm := norm(point)
	weight, nextChange, changes := 1.0, window, 0
	best, bestRound := math.Inf(1), 0
	s.mixer.reset()
	for round := 0; ; round++ {
		size := norm(w) + norm(y) + weight*pointNorm
		if math.IsNaN(size) {
			y[0] = size
			return
		}
		for i, v := range y {
			r[i] = (v - w[i]) + (1-weight)*v + weight*point[i]
		}
		s.prox(r, weight*step)
		kernel.Axpy(r, -1, y)
		gap := norm(r)
		if math.IsNaN(gap) {
			y[0] = gap
			return
		}
		level := gap / (2 * epsilon * size)
		if level < best/2 {
			best, bestRound = level, round
		}
		if !(level > 1) || (level < noiseLevel && round > bestRound+patience) {
			return
		}
		if round == maxRounds {
			s.Unfinished++
			return
		}
		if round == 0 {
			s.mark(y, weight)
		}
		if round >= nextChange && s.mixer.accepts(gap) {
			kernel.Axpy(w, 1, r)
			copy(y, w)
			s.project(y)
			weight = s.reweigh(y, weight)
			changes++
			nextChange = round + window + changes
			s.mixer.reset()
			continue
		}
		s.mixer.advance(w, r, gap)
		copy(y, w)
		s.project(y)
	}
}

// mark records y and its normal, and returns how far each has moved since the last mark.
func (s *Splitter) mark(y []float64, weight float64) (primal, dual float64) {
	lastPoint, lastRay := s.scratch(&s.lastPoint), s.scratch(&s.lastRay)
	for i, v := range y {
		ray := (s.state[i] - v) / weight
		primal += (v - lastPoint[i]) * (v - lastPoint[i])
		dual += (ray - lastRay[i]) * (ray - lastRay[i])
		lastPoint[i], lastRay[i] = v, ray
	}
	return math.Sqrt(primal), math.Sqrt(dual)
}

// reweigh moves γ toward the value at which y and its normal travel equally
// far, and rescales the state so that both stay where they are.
func (s *Splitter) reweigh(y []float64, weight float64) float64 {
	primal, dual := s.mark(y, weight)
	factor := math.Sqrt(primal / (weight * dual))
	if math.IsNaN(factor) {
		return weight
	}
	weight = min(1, weight*min(max(factor, 0.1), 10))
	kernel.AxpyTo(s.state, y, weight, s.lastRay)
	return weight
}
