package derivative

import "math"

// ladder weighs one claimed slope against one-sided differences with shrinking
// steps. It works on misses, a difference quotient less the claim, which tend
// to zero if the claim is right.
type ladder struct {
	allowed            float64 // a miss this small does not count
	last, extrapolated float64 // from the previous step
	miss, bar          float64 // the estimate most in the claim's favour, and its error bar
}

func newLadder(allowed float64) ladder {
	return ladder{allowed: allowed, last: math.NaN(), extrapolated: math.NaN(), bar: math.Inf(1)}
}

// bound is the most by which the claim can be wrong, given a miss and its bar.
func bound(miss, bar float64) float64 { return math.Abs(miss) + 3*bar }

// add takes the miss of the next step, with its error from rounding, which grows
// as steps shrink, and from elsewhere. It reports whether shorter steps can be skipped.
func (l *ladder) add(miss, roundoff, doubt float64) (settled bool) {
	// Richardson's extrapolation cancels the error that is linear in the step.
	extrapolated := (shrink*miss - l.last) / (shrink - 1)
	bar := math.Abs(extrapolated-l.extrapolated) + roundoff + doubt
	l.last, l.extrapolated = miss, extrapolated
	if bound(extrapolated, bar) < bound(l.miss, l.bar) {
		l.miss, l.bar = extrapolated, bar
	}
	return bound(l.miss, l.bar) <= max(l.allowed, bound(0, roundoff))
}

func (l *ladder) contradicts() bool { return math.Abs(l.miss) > l.allowed+10*l.bar }
