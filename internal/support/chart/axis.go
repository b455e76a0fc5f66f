package chart

import (
	"math"
	"strconv"

	"gonum.org/v1/plot"
)

// axis maps values to the coordinates that are plotted. A logarithmic axis
// plots exponents on a linear scale, as gonum's own panics at zero.
type axis struct {
	log       bool
	low, high float64 // the range of the coordinates
	zero      float64 // the coordinate of values <= 0 on a logarithmic axis; NaN leaves a gap
}

// largest keeps the width of a linear axis, and its ticks, finite.
const largest = 1e150

// newAxis spans the values. With floor set, a logarithmic axis makes room for zeros.
func newAxis(values []float64, log, floor bool) *axis {
	a := &axis{log: log, low: math.Inf(1), high: math.Inf(-1), zero: math.NaN()}
	hasZero := false
	for _, value := range values {
		hasZero = hasZero || value <= 0
		if at := a.coordinate(value); !math.IsNaN(at) {
			a.low, a.high = min(a.low, at), max(a.high, at)
		}
	}
	if a.low > a.high {
		a.low, a.high = 0, 1
	}
	if size := max(math.Abs(a.low), math.Abs(a.high)); a.high-a.low <= 1e-9*size+1/largest {
		a.low, a.high = a.low-0.5-size/100, a.high+0.5+size/100
	}
	if log && floor && hasZero {
		a.zero = a.low - 0.12*(a.high-a.low)
	}
	return a
}

// coordinate returns NaN for a value that cannot be drawn.
func (a *axis) coordinate(value float64) float64 {
	switch {
	case math.IsNaN(value) || math.IsInf(value, 0):
		return math.NaN()
	case !a.log:
		return max(-largest, min(value, largest))
	case value <= 0:
		return a.zero
	}
	return math.Log10(value)
}

// apply sets up one of gonum's axes, with a share of its range spare at each end.
func (a *axis) apply(target *plot.Axis, label string, spare float64) {
	low := a.low
	if !math.IsNaN(a.zero) {
		low = a.zero
	}
	pad := spare * (a.high - low)
	target.Min, target.Max = low-pad, a.high+pad
	target.Padding = 0
	target.Label.Text = label
	target.Label.TextStyle.Font = typeface(11)
	target.Tick.Label.Font = typeface(9)
	target.Tick.Marker = plot.ConstantTicks(a.ticks(pad))
}

func (a *axis) ticks(pad float64) []plot.Tick {
	low, high := a.low-pad, a.high+pad
	if !math.IsNaN(a.zero) {
		low = a.low - pad/4 // clear of the floor's own tick
	}
	var ticks []plot.Tick
	add := func(at, value float64) {
		if at >= low && at <= high && !math.IsInf(value, 0) {
			ticks = append(ticks, plot.Tick{Value: at, Label: format(value)})
		}
	}
	switch decades := high - low; {
	case !a.log:
		for _, value := range roundValues(low, high) {
			add(value, value)
		}
	case decades < 0.8:
		for _, value := range roundValues(math.Pow(10, low), math.Pow(10, high)) {
			add(math.Log10(value), value)
		}
	case decades < 2.5:
		for exponent := math.Floor(low); exponent <= high; exponent++ {
			for _, digit := range []float64{1, 2, 5} {
				add(exponent+math.Log10(digit), digit*math.Pow(10, exponent))
			}
		}
	default:
		stride := math.Ceil(decades / 8)
		for exponent := stride * math.Ceil(low/stride); exponent <= high; exponent += stride {
			add(exponent, math.Pow(10, exponent))
		}
	}
	if !math.IsNaN(a.zero) {
		ticks = append(ticks, plot.Tick{Value: a.zero, Label: "0"})
	}
	return ticks
}

// roundValues returns up to seven multiples of 1, 2 or 5 times a power of ten.
func roundValues(low, high float64) []float64 {
	const most = 7
	unit := math.Pow(10, math.Floor(math.Log10((high-low)/most)))
	step := 10 * unit
	for _, digit := range []float64{5, 2} {
		if (high-low)/(digit*unit) < most {
			step = digit * unit
		}
	}
	var values []float64
	for i := range most {
		if value := (math.Ceil(low/step) + float64(i)) * step; value <= high {
			values = append(values, value)
		}
	}
	return values
}

func format(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 12, 64), 64)
	return strconv.FormatFloat(rounded, 'g', -1, 64)
}
