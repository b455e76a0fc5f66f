package auto

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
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
		f.forgetting = max(f.forgetting, 0.5/(f.age+1)) // whatever P claims, no estimate much beats a plain mean
	}
	return 1 - f.forgetting
}

// observe completes the update with the innovation |stale - v|², whose mean is
// P + σ²/size. It informs only later gains: it would bias its own.
func (f *filter) observe(innovation, drift float64, size int) {
	alpha, keep, samples := f.forgetting, 1-f.forgetting, float64(size)
	before, rate := f.noise, max(min(2*alpha, 0.3), alpha*alpha)
	if alpha > 0.2 && innovation < f.variance/2 {
		rate = max(rate, 0.8) // the noise is vanishing faster than a running mean can follow
	}
	observed := max(innovation-f.variance, innovation/16) * samples
	if observed < f.noise {
		// σ can truly fall only by the noise in the difference. A lull between rare events is no fall.
		rate = min(rate, max(1/(f.age+1), 4*math.Sqrt(drift*samples/(observed+math.SmallestNonzeroFloat64))))
	}
	f.noise += rate * (observed - f.noise)
	f.variance = min(keep*keep*f.variance+alpha*alpha*before/samples+keep*drift, max(before, f.noise)/samples)
	if f.age++; !f.anchored {
		f.variance = max(f.variance, 0.5*f.noise/samples/f.age)
	}
}

// anchor records that the estimate is now exact.
func (f *filter) anchor() { f.variance, f.anchored = 0, true }

// absorb merges an independent measurement into value. It has the given
// error variance and number of samples, or 0 samples if it is exact.
func (f *filter) absorb(value, measured []float64, variance, samples float64, size int) {
	if samples == 0 {
		copy(value, measured)
		f.anchor()
		return
	}
	// A short sample that has missed the rare events looks far better than it is.
	variance = max(variance, f.noise/samples, math.SmallestNonzeroFloat64)
	// If the two disagree beyond their errors, it is P that is wrong.
	if gap := kernel.SquaredDistance(value, measured); gap > 16*(f.variance+variance) {
		f.variance = gap
	}
	share := f.variance / (f.variance + variance)
	kernel.ScaleTo(value, 1-share, value)
	kernel.Axpy(value, share, measured)
	f.variance *= 1 - share
	f.age += samples / float64(size)
}

// tracker is a vector estimate with its filter.
type tracker struct {
	value []float64
	filter
}

// update applies the recursion, leaves the innovation in stale, and returns |v|².
func (t *tracker) update(fresh, stale []float64, drift float64, size int) float64 {
	innovation, squares := kernel.Recurse(t.value, fresh, stale, t.advance(drift, size))
	t.observe(innovation, drift, size)
	return squares
}

// begin sets the estimate to the mean of several calls of draw, which fills its argument.
func (t *tracker) begin(scratch []float64, batches, size int, draw func(dst []float64) error) error {
	var scatter float64
	if err := draw(t.value); err != nil {
		return err
	}
	for seen := 2.0; seen <= float64(batches); seen++ {
		if err := draw(scratch); err != nil {
			return err
		}
		kernel.Axpy(scratch, -1, t.value)
		kernel.Axpy(t.value, 1/seen, scratch)
		scatter += kernel.Dot(scratch, scratch) * (1 - 1/seen)
	}
	t.start(scatter, batches, size)
	return nil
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
		p.noise += 0.2 * (max(noise-rounding, 0)/squares - p.noise)
		p.total += 0.2 * (total/squares - p.total)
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
