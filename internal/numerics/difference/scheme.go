// Package difference estimates gradients from values alone, without leaving a
// convex set of which only the projection is known.
//
// Each variable gets a chord of the set, along which slopes are measured
// (chords.go). An exact function shows its own error, which sizes the step
// (exact.go). Samples are replayed on common random numbers (sampled.go), at
// widths that a survey of them has found (survey.go), and those that are alike
// are probed only once (thin.go).
package difference

import (
	"math"
	"sync/atomic"
)

// Scheme is what the differences of one run share. Only Probes may change while
// differences are being taken.
type Scheme struct {
	// Units holds the length by which each variable moves at present, or is empty.
	Units []float64
	// Widths holds the step of each variable on samples, or 0 before its first survey.
	Widths []float64
	// Surveyed counts the variables surveyed so far, which take turns.
	Surveyed int64
	// Rough is set once a survey has seen a sample with a kink or a jump, and Jumps
	// once a width has been sized to jumps.
	Rough, Jumps bool
	// Probes counts the calls of value functions.
	Probes atomic.Int64
}

// A variable's value says nothing of its scale if it is below smallestSize, or
// below leastSize times the lesser of 1 and the largest variable.
const leastSize, smallestSize = 1e-3, 1e-12

// sizes sets dst to a first guess at each variable's scale.
func (s *Scheme) sizes(dst, x []float64) {
	largest := 0.0
	for j, v := range x {
		dst[j] = max(math.Abs(v), s.unit(j))
		largest = max(largest, dst[j])
	}
	if largest == 0 || largest > 1 {
		largest = 1
	}
	for j := range dst {
		dst[j] = max(dst[j], leastSize*largest, smallestSize)
	}
}

func (s *Scheme) unit(j int) float64 {
	if len(s.Units) == 0 || !finite(s.Units[j]) {
		return 0
	}
	return s.Units[j]
}

func finite(v float64) bool { return v-v == 0 }
