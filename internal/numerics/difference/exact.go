package difference

import (
	"math"
	"math/bits"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// A slope of an exact function comes from the cubic through four even points on
// a chord. Their third difference shows its error, whether from a step too long
// or from noise, and the step moves by stepRatio until that error is small.
const (
	firstStep = 1e-4 // of a variable's size
	stepRatio = 32
	mostSteps = 14 // each way

	// A step serves if its error is this small beside the rise, or else beside
	// the second difference, which places a minimum well within the step.
	riseShare, bendShare = 1e-8, 1e-3
	// An error this many times the values' last bit is no mere rounding.
	roughness = 100
	// A shorter step is believed if it straightens the points by this factor,
	// as noise would not. After mostDoubts that do not, none is tried.
	straightening, mostDoubts = 8, 2
	// Two steps agree within this many errors of the shorter. Then the one with
	// the smaller error stands, and otherwise the shorter.
	agreement = 32
	// An output that does not move has no slope, once the step is longer than
	// quietStep, and than quietBits of the output's last bit.
	quietStep, quietBits = 1e-5, 1e6

	exactAccuracy = 1e-12 // of the fit to oblique chords
)

type exactSpace struct {
	values    [4][]float64 // at x, and at each third of the step
	estimates []estimate
}

// estimate is what the steps so far say of one output along one chord.
type estimate struct {
	slope, step float64 // the best, as a rise over the whole chord, and its step as a share of the chord
	noise       float64 // the largest error at that step or a shorter one
	crooked     float64 // the second and third differences of the last step
	bit         float64 // the lowest of any rise
	doubts      int
	settled     bool
	shorter     bool // a shorter step may help
}

// Exact sets the row-major jacobian to that of f at x, where f fills a zeroed
// dst with one value for each row. It takes three values for each variable, and
// more where the first step does not serve.
func (w *Workspace) Exact(jacobian, x []float64, s *Scheme, f func(dst, x []float64)) {
	n, e := len(x), &w.exact
	outputs := len(jacobian) / n
	for i := range e.values {
		e.values[i] = kernel.Resize(e.values[i], outputs)
	}
	e.estimates = slices.Grow(e.estimates[:0], outputs)[:outputs]
	s.sizes(w.reach, x)
	kernel.ScaleTo(w.reach, firstStep, w.reach)
	w.aim(x)
	clear(e.values[0])
	f(e.values[0], x)
	w.probes = 1
	for j := range x {
		if w.moves(j) {
			w.search(j, f)
		}
		for i := range e.estimates {
			jacobian[i*n+j] = e.estimates[i].slope
		}
	}
	for row := range slices.Chunk(jacobian, n) {
		w.resolve(row, exactAccuracy)
	}
	s.Probes.Add(w.probes)
}

// search estimates each output's slope along the chord of variable j.
func (w *Workspace) search(j int, f func(dst, x []float64)) {
	for i := range w.exact.estimates {
		w.exact.estimates[i] = estimate{slope: math.NaN(), crooked: math.Inf(1), bit: math.Inf(1), shorter: true}
	}
	for k, t := 0, 1.0; k <= mostSteps && w.try(j, t, f); k++ {
		t /= stepRatio
	}
	open := slices.ContainsFunc(w.exact.estimates, func(e estimate) bool { return !e.settled })
	for k, t := 0, float64(stepRatio); open && k < mostSteps && w.try(j, t, f); k++ {
		t *= stepRatio
	}
}

// try takes the step t, and reports whether any output would go further that way.
func (w *Workspace) try(j int, t float64, f func(dst, x []float64)) (further bool) {
	v, estimates := &w.exact.values, w.exact.estimates
	w.evaluate(v[3], j, t, f)
	moved := false
	for i := range estimates {
		moved = moved || (v[3][i] != v[0][i] && !estimates[i].settled)
	}
	if moved {
		w.evaluate(v[1], j, t/3, f)
		w.evaluate(v[2], j, 2*t/3, f)
	}
	length := t * math.Abs(w.reach[j])
	for i := range estimates {
		e, base := &estimates[i], v[0][i]
		switch {
		case e.settled || (t <= 1 && !e.shorter):
			continue
		case v[3][i] == base:
			e.takeQuiet(t, length > max(quietStep, quietBits*epsilon*math.Abs(base)))
		default:
			e.take(t, v[1][i]-base, v[2][i]-base, v[3][i]-base)
		}
		further = further || (!e.settled && (t > 1 || e.shorter))
	}
	return further
}

// evaluate sets dst to f at the step t, or to NaN if that is outside the set.
func (w *Workspace) evaluate(dst []float64, j int, t float64, f func(dst, x []float64)) {
	clear(dst)
	if w.place(j, t) {
		f(dst, w.probe)
		w.probes++
		return
	}
	for i := range dst {
		dst[i] = math.NaN()
	}
}

// takeQuiet takes a step t over which the output did not move.
func (e *estimate) takeQuiet(t float64, longEnough bool) {
	if t > 1 && e.slope != 0 {
		e.settled = true
		return
	}
	e.slope, e.step, e.noise, e.shorter = 0, t, 0, false
	e.settled = longEnough || t < 1
}

// take takes the rises at each third of the step t.
func (e *estimate) take(t, first, second, third float64) {
	slope := (18*first - 9*second + 2*third) / (2 * t)
	if !finite(slope) { // the step may have left the function's domain
		e.settled = t > 1
		return
	}
	bend, twist := math.Abs(second-2*first), math.Abs(third-3*second+3*first)
	e.bit = min(e.bit, lastBit(first), lastBit(second), lastBit(third))
	rounding := max(e.bit, epsilon*math.Abs(third))
	doubt := twist + rounding
	apart, sharper := math.Abs(slope-e.slope), doubt/t < e.noise/e.step
	var believed bool
	if t > 1 {
		believed = (sharper || e.noise == 0) && apart*e.step <= agreement*(e.noise+rounding)
		e.settled = !believed
	} else {
		if believed = (bend+twist)*straightening <= e.crooked; !believed {
			e.doubts++
		}
		believed = believed && (sharper || !(apart*t <= agreement*doubt))
		e.crooked, e.shorter = bend+twist, twist > roughness*rounding && e.doubts < mostDoubts
	}
	if believed {
		e.slope, e.step, e.noise = slope, t, 0
		e.settled = doubt <= riseShare*math.Abs(third)+bendShare*bend
	}
	e.noise = max(e.noise, doubt)
}

// lastBit returns the value of v's lowest bit that is set, or +Inf for zero. In a
// difference it shows the rounding of its terms, also after cancellation or in float32.
func lastBit(v float64) float64 {
	if v == 0 {
		return math.Inf(1)
	}
	word := math.Float64bits(v)
	const fractionBits = 52
	mantissa := word&(1<<fractionBits-1) | 1<<fractionBits
	return math.Abs(v) / float64(mantissa>>bits.TrailingZeros64(mantissa))
}
