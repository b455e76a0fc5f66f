package estimate

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// The filter's constants.
const (
	meanShare      = 0.5  // no estimate's variance is below this share of a plain mean's, whatever P claims
	fastestRate    = 0.3  // at which σ² follows the innovations, as a rule
	vanishingRate  = 0.8  // and where noise falls faster than that could follow
	vanishingAlpha = 0.2  // which only an α above this can show
	leastObserved  = 16.0 // an innovation counts as noise for at least 1/this of itself
	fallPerDrift   = 4    // σ can fall by this many times the noise in a difference
	disagreement   = 16   // squared standard errors beyond which P is taken to be wrong
	probeRate      = 0.2  // of a noiseProbe's running means
)

// filter chooses the forgetting α of one recursive-momentum estimate
//
//	v ← fresh + (1 - α)(v - stale)
//
// as a Kalman gain: the α that minimises the estimate's error variance.
type filter struct {
	variance   float64 // P, the expected squared error of the estimate
	noise      float64 // σ², the same of one sample
	forgetting float64 // the last α
	age        float64 // batches so far
	anchored   bool    // an exact value has entered the estimate
}

// start records a first estimate, the mean of several batches whose squared
// deviations from it add up to scatter.
func (f *filter) start(scatter float64, batches, size int) {
	perBatch := scatter / float64(batches-1)
	*f = filter{variance: perBatch / float64(batches), noise: perBatch * float64(size), forgetting: 1 / float64(batches), age: float64(batches)}
}

// advance chooses α for a batch of the given size, and returns 1 - α. drift is
// the variance of fresh - stale.
func (f *filter) advance(drift float64, size int) (keep float64) {
	f.forgetting = 0
	if risk := f.variance + drift/2; risk > 0 {
		f.forgetting = min(1, risk/(f.variance+f.noise/float64(size)))
	}
	if !f.anchored {
		f.forgetting = max(f.forgetting, meanShare/(f.age+1))
	}
	return 1 - f.forgetting
}

// observe completes the update with the innovation |stale - v|², whose mean is
// P + σ²/size. It informs only later gains: it would bias its own.
func (f *filter) observe(innovation, drift float64, size int) {
	alpha, keep, samples := f.forgetting, 1-f.forgetting, float64(size)
	before, rate := f.noise, max(min(2*alpha, fastestRate), alpha*alpha)
	if alpha > vanishingAlpha && innovation < f.variance/2 {
		rate = max(rate, vanishingRate)
	}
	observed := max(innovation-f.variance, innovation/leastObserved) * samples
	if observed < f.noise { // a lull between rare events is no fall
		rate = min(rate, max(1/(f.age+1), fallPerDrift*math.Sqrt(drift*samples/(observed+math.SmallestNonzeroFloat64))))
	}
	f.noise += rate * (observed - f.noise)
	f.variance = min(keep*keep*f.variance+alpha*alpha*before/samples+keep*drift, max(before, f.noise)/samples)
	if f.age++; !f.anchored {
		f.variance = max(f.variance, meanShare*f.noise/samples/f.age)
	}
}

// update applies the recursion to value, leaves the innovation in stale, and returns |v|².
func (f *filter) update(value, fresh, stale []float64, drift float64, size int) float64 {
	innovation, squares := kernel.Recurse(value, fresh, stale, f.advance(drift, size))
	f.observe(innovation, drift, size)
	return squares
}

// blend is update for one number, of which fresh is a batch's value and predicted the estimate.
func (f *filter) blend(fresh, predicted, drift float64, size int) float64 {
	innovation := fresh - predicted
	value := fresh - f.advance(drift, size)*innovation
	f.observe(innovation*innovation, drift, size)
	return value
}

// absorb merges an independent measurement into value. It has the given
// error variance and number of samples, or 0 samples if it is exact.
func (f *filter) absorb(value, measured []float64, variance, samples float64, size int) {
	if samples == 0 {
		copy(value, measured)
		f.variance, f.anchored = 0, true
		return
	}
	// A short sample that has missed the rare events looks far better than it is.
	variance = max(variance, f.noise/samples, math.SmallestNonzeroFloat64)
	if gap := kernel.SquaredDistance(value, measured); gap > disagreement*(f.variance+variance) {
		f.variance = gap
	}
	share := f.variance / (f.variance + variance)
	kernel.ScaleTo(value, 1-share, value)
	kernel.Axpy(value, share, measured)
	f.variance *= 1 - share
	f.age += samples / float64(size)
}

// follow moves scaled, which is σ² in the variables' units, towards a batch's squared innovation in them.
func (f *filter) follow(scaled *float64, innovation float64, size int) {
	const slowestRate = 0.01 // units change, so this must not settle for good
	*scaled += min(2*f.forgetting+slowestRate, fastestRate) * (innovation*float64(size) - *scaled)
}

func (f *filter) archive(a *archive.Archive, name string) {
	a.Several(name, &f.variance, &f.noise, &f.forgetting, &f.age)
	a.Bool(name, &f.anchored)
}

// average sets mean to that of several calls of draw, and scatter to the sum of
// the squared deviations from it, entry by entry if it has several.
func average(mean, scatter, scratch []float64, batches int, draw func(dst []float64) error) error {
	clear(scatter)
	if err := draw(mean); err != nil {
		return err
	}
	for seen := 2.0; seen <= float64(batches); seen++ {
		if err := draw(scratch); err != nil {
			return err
		}
		kernel.Axpy(scratch, -1, mean)
		kernel.Axpy(mean, 1/seen, scratch)
		width := len(mean) / len(scatter)
		for i := range scatter {
			scatter[i] += kernel.Dot(scratch[i*width:][:width], scratch[i*width:]) * (1 - 1/seen)
		}
	}
	return nil
}

// begin starts value as the mean of several calls of draw.
func (f *filter) begin(value, scratch []float64, batches, size int, draw func(dst []float64) error) error {
	var scatter [1]float64
	err := average(value, scatter[:], scratch, batches, draw)
	f.start(scatter[0], batches, size)
	return err
}

// noiseProbe holds running means, over occasional second batches, of the noise
// in a same-batch difference y and of all of y, each as |y|²/|s|².
type noiseProbe struct{ noise, total float64 }

// share returns the share of noise in a same-batch difference's square.
func (p *noiseProbe) share() float64 {
	if p.noise == 0 {
		return 0
	}
	return min(1, p.noise/p.total)
}

// record adds a probe over a step whose squared length is squares, unless rounding explains it.
func (p *noiseProbe) record(noise, total, rounding, squares float64) {
	if total < math.Inf(1) && total > rounding {
		p.noise += probeRate * (max(noise-rounding, 0)/squares - p.noise)
		p.total += probeRate * (total/squares - p.total)
	}
}

// rescale follows a change of batch size that multiplies variances by ratio.
// It returns the share of the total that has gone.
func (p *noiseProbe) rescale(ratio float64) (removed float64) {
	removed = p.share() * (1 - ratio)
	p.total *= 1 - removed
	p.noise *= ratio
	return removed
}
