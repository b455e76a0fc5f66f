package rates

import (
	"math"
	"slices"
)

// Demand asks that at most Allowed of some rows of one class, over all ranks, be
// given another.
type Demand struct {
	Class, Allowed int
	Scores         []float32 // for each of this rank's rows, one for each class
}

// clearance is how far a score must lead to be safe from rounding.
const clearance = 1e-4

// Offsets returns the least numbers, from 0, that meet the demands when added to
// the classes' scores, or false if it finds none. sum adds over the ranks.
//
// Raising one class only harms the others, so raising each in turn by the least
// that it needs never passes the answer. Adding one number to all changes
// nothing, so if every class has had to rise there is no answer.
func Offsets(demands []Demand, classes int, sum func([]float64)) ([]float64, bool) {
	const sweeps = 200 // ends a race among some of the classes
	offsets, short := make([]float64, classes), []float64{}
	for range sweeps {
		raised := false
		for _, d := range demands {
			short = d.shortfalls(short[:0], offsets)
			if rise, needed := exceededBy(short, d.Allowed, sum); needed {
				offsets[d.Class] += rise + clearance
				raised = true
			}
		}
		if !raised || slices.Min(offsets) > 0 {
			return offsets, !raised
		}
	}
	return offsets, false
}

// shortfalls appends by how much the class's score misses a clear lead, in each row where it does.
func (d Demand) shortfalls(short, offsets []float64) []float64 {
	for scores := range slices.Chunk(d.Scores, len(offsets)) {
		rival := math.Inf(-1)
		for k, score := range scores {
			if k != d.Class {
				rival = max(rival, float64(score)+offsets[k])
			}
		}
		if by := rival + clearance - float64(scores[d.Class]) - offsets[d.Class]; by > 0 {
			short = append(short, by)
		}
	}
	return short
}

// exceededBy returns the least number that at most allowed of all ranks' positive
// values exceed, and whether it is above 0. It bisects on the bits, whose order
// is that of the numbers, so that ranks exchange only counts.
func exceededBy(values []float64, allowed int, sum func([]float64)) (float64, bool) {
	count := []float64{0}
	tooMany := func(bits uint64) bool {
		count[0] = 0
		for _, v := range values {
			if math.Float64bits(v) > bits {
				count[0]++
			}
		}
		sum(count)
		return count[0] > float64(allowed)
	}
	if !tooMany(0) {
		return 0, false
	}
	const precision = 1 << 28 // in the last place: that of a float32
	low, high := uint64(0), math.Float64bits(math.MaxFloat64)
	for high-low > precision {
		if middle := low + (high-low)/2; tooMany(middle) {
			low = middle
		} else {
			high = middle
		}
	}
	return math.Float64frombits(high), true
}
