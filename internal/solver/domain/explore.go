package domain

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Probes lie at these multiples of 1 + |x_j| from x. Only a set that has looked
// like a box so far sees the farthest.
var (
	proxReaches = []float64{1e-9, 1e-3, 1, 1e3}
	boxReaches  = []float64{1, 1e3, 1e9, 1e25}
	tieReaches  = []float64{1e-3, 1, 1e3, 1e9}
)

const (
	// probeEntries is about how many entries the repeats of one kind of probe may have in all.
	probeEntries = 10_000
	mostRepeats  = 8
	// tieEntries bounds the entries in the probes that look for one block after another.
	tieEntries = 4_000_000
)

// Explore returns the domain of o's problem, of which x is a point.
func Explore(o *oracle.Oracle, x []float64) *Domain {
	if d := declared(o); d != nil {
		return d
	}
	e := &explorer{
		Domain: unbounded(o), x: x, random: o.Private(), probe: make([]float64, o.N),
		repeats: min(mostRepeats, 1+probeEntries/o.N),
	}
	e.scratch(&e.image)
	if e.Regularized = e.proxMoves(); !e.Regularized && e.findBounds() {
		e.Polyhedral, e.Whole = true, e.boundless()
	} else {
		e.findTies()
	}
	return e.Domain
}

type explorer struct {
	*Domain
	x, probe []float64
	random   *rand.Rand
	repeats  int
}

// scatter sets dst to a random point within reach of x, or to a corner of that box.
func (e *explorer) scatter(dst []float64, reach float64, corner bool) {
	for j, centre := range e.x {
		offset := 2*e.random.Float64() - 1
		if corner {
			offset = math.Copysign(1, offset)
		}
		dst[j] = centre + reach*offset*(1+math.Abs(centre))
	}
}

func (e *explorer) proxMoves() bool {
	return slices.ContainsFunc(proxReaches, func(reach float64) bool {
		e.scatter(e.probe, reach, false)
		copy(e.image, e.probe)
		e.oracle.Prox(e.image, 1)
		return !kernel.Equal(e.image, e.probe)
	})
}

// findBounds projects ever farther corners around x, and gives up at the first
// point that a box cannot explain.
func (e *explorer) findBounds() (box bool) {
	lower, upper := make([]float64, len(e.x)), make([]float64, len(e.x))
	var width func(j int) float64
	for _, reach := range boxReaches {
		width = func(j int) float64 { return reach * (1 + math.Abs(e.x[j])) }
		for j, centre := range e.x {
			lower[j], upper[j] = centre-width(j), centre+width(j)
		}
		e.oracle.Project(lower)
		e.oracle.Project(upper)
		for try := range e.repeats {
			e.scatter(e.probe, reach, try%2 == 0)
			copy(e.image, e.probe)
			e.oracle.Project(e.image)
			if kernel.Clip(e.probe, lower, upper); !kernel.Equal(e.image, e.probe) {
				return false
			}
		}
	}
	for j, centre := range e.x {
		if lower[j] != centre-width(j) {
			e.Lower[j] = lower[j]
		}
		if upper[j] != centre+width(j) {
			e.Upper[j] = upper[j]
		}
	}
	return true
}

// mapped returns the joint prox of point in dst.
func (e *explorer) mapped(dst, point []float64) []float64 {
	copy(dst, point)
	e.Step(dst, 1, 1)
	return dst
}

// findTies finds the blocks of variables that Prox and Project couple. If the
// blocks do not stand a test, all variables are one.
func (e *explorer) findTies() {
	n := len(e.x)
	e.ties = make([]int, n)
	for j := range e.ties {
		e.ties[j] = j
	}
	if e.independent() {
		e.ties = nil
		return
	}
	for _, reach := range tieReaches[1:] {
		if e.joinByInfluence(reach); e.independent() {
			return
		}
	}
	clear(e.ties)
}

// joinByInfluence moves one variable after another far, and ties to it those whose images follow.
func (e *explorer) joinByInfluence(reach float64) {
	n := len(e.x)
	e.scatter(e.probe, reach, false)
	base, joined := e.mapped(make([]float64, n), e.probe), make([]bool, n)
	for j, budget := 0, tieEntries; j < n; j++ {
		if joined[j] {
			continue
		}
		if budget -= n; budget < 0 {
			e.join(j, j-1)
			continue
		}
		own := e.probe[j]
		e.probe[j] += 10 * reach * (1 + math.Abs(e.x[j]))
		for k, image := range e.mapped(e.image, e.probe) {
			if image != base[k] {
				e.join(j, k)
				joined[k] = true
			}
		}
		e.probe[j] = own
	}
	for j, first := range e.ties {
		e.ties[j] = e.ties[first]
	}
}

func (e *explorer) join(j, k int) {
	root := func(j int) int {
		for e.ties[j] != j {
			e.ties[j], j = e.ties[e.ties[j]], e.ties[j]
		}
		return j
	}
	j, k = root(j), root(max(k, 0))
	e.ties[max(j, k)] = min(j, k)
}

// independent reports whether, when each block takes its entries from one of
// two points, its image is that point's too.
func (e *explorer) independent() bool {
	const agreement = 1e-9 // a splitting does not repeat its rounding
	n := len(e.x)
	points, images := [2][]float64{make([]float64, n), make([]float64, n)}, [2][]float64{make([]float64, n), make([]float64, n)}
	source := make([]int, n)
	for _, reach := range tieReaches {
		for k, point := range points {
			e.scatter(point, reach, false)
			e.mapped(images[k], point)
		}
		for try := range e.repeats + 1 {
			for j, first := range e.ties {
				switch {
				case first != j:
					source[j] = source[first]
				case try == 0:
					source[j] = j % 2
				default:
					source[j] = e.random.IntN(2)
				}
				e.probe[j] = points[source[j]][j]
			}
			for j, image := range e.mapped(e.image, e.probe) {
				if want := images[source[j]][j]; !(math.Abs(image-want) <= agreement*(math.Abs(want)+math.Abs(e.x[j]))) {
					return false
				}
			}
		}
	}
	return true
}
