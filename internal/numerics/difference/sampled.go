package difference

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

const (
	// probesPerSample bounds the cost of a sample. With more variables than
	// this, each sees a random part of the batch, and with more than the whole
	// batch can serve, they move in groups along random directions.
	probesPerSample = 64
	// A probe that is refused or not finite is shortened by retreat, up to mostRetreats times.
	retreat, mostRetreats = 16, 6

	sampledAccuracy = 1e-6 // of the fit to oblique chords
)

// Sample returns one sample of a function at x.
type Sample = func(x []float64, rng *rand.Rand) float64

// sampleSpace replays samples. Each has a stream of its own, as the number of
// its draws may depend on x.
type sampleSpace struct {
	source  rand.PCG
	rand    *rand.Rand
	seeds   []uint64
	base    []float64 // each sample's value at x
	weights []float64 // whose mean is 1
	rises   []float64
}

func (s *sampleSpace) draw(count int, rng *rand.Rand) {
	s.seeds = slices.Grow(s.seeds[:0], count)[:count]
	for i := range s.seeds {
		s.seeds[i] = rng.Uint64()
	}
}

func (s *sampleSpace) replay(i int) *rand.Rand { return s.restart(s.seeds[i]) }

func (s *sampleSpace) restart(seed uint64) *rand.Rand {
	s.source.Seed(seed, seed*0x9e3779b97f4a7c15)
	return s.rand
}

// Branch restarts the stream of the sample in progress from seed. It serves the
// second of two functions, whose draws must not depend on how many the first took.
func (w *Workspace) Branch(seed uint64) *rand.Rand { return w.samples.restart(seed) }

// Sampled sets grad to an estimate of the gradient of f's mean at x, from count
// samples drawn by rng. Its mean is the slope over s.Widths, to both sides where
// the set allows, so [Workspace.Survey] must have come first.
func (w *Workspace) Sampled(grad, x []float64, s *Scheme, count int, rng *rand.Rand, f Sample) {
	n, samples := len(x), &w.samples
	for j, v := range x {
		const leastWidth = 1e-9 // of the value, which may have grown since the survey
		w.reach[j] = max(s.Widths[j], leastWidth*math.Abs(v))
	}
	w.aim(x)
	samples.draw(count, rng)
	samples.base, samples.weights = kernel.Resize(samples.base, count), kernel.Resize(samples.weights, count)
	for i := range count {
		samples.base[i], samples.weights[i] = f(x, samples.replay(i)), 1
	}
	w.probes = int64(count)
	share := int(min(int64(count), probesPerSample*int64(count)/int64(n))) // of the batch, for each variable
	if s.Thins() && share > 1 {
		w.thin(share, rng, f)
		count = len(samples.seeds)
		share = min(share, count)
	}
	if share == 0 {
		for group, groups := 0, count*probesPerSample/2; group < groups; group++ {
			w.together(grad, group, groups, group%count, rng, f)
		}
		share = 1
		for _, j := range w.oblique {
			grad[j] = w.alone(j, j%count, share, rng, f)
		}
	} else {
		for j := range x {
			if w.moves(j) {
				grad[j] = w.alone(j, j*share%count, share, rng, f)
			}
		}
	}
	w.resolve(grad, sampledAccuracy)
	s.Probes.Add(w.probes)
}

// alone returns the mean rise along the chord of j, over count samples from first
// on. If it can, it takes half of them to each side, which cancels the curvature.
func (w *Workspace) alone(j, first, count int, rng *rand.Rand, f Sample) float64 {
	if !w.twoSided[j] {
		return w.rise(j, 1, first, count, f) / float64(count)
	}
	side, half := float64(1-2*rng.IntN(2)), count/2
	return (w.rise(j, side, first, count-half, f) + w.rise(j, -side, first+count-half, half, f)) / float64(count)
}

// rise returns the sum of the samples' difference quotients at t times the chord of j.
func (w *Workspace) rise(j int, t float64, first, count int, f Sample) float64 {
	samples := &w.samples
	for k := 0; k <= mostRetreats && count > 0; k, t = k+1, t/retreat {
		if !w.place(j, t) {
			continue
		}
		sum := 0.0
		for i := first; i < first+count; i++ {
			at := i % len(samples.seeds)
			sum += samples.weights[at] * (f(w.probe, samples.replay(at)) - samples.base[at])
		}
		if w.probes += int64(count); finite(sum) {
			return sum / t
		}
	}
	if count == 0 {
		return 0
	}
	return math.NaN()
}

// together sets the rises of every stride-th variable from first on, from two
// values of one sample. A coin puts each variable at one end of its chord for the
// first and at the other for the second, so the others' parts have mean zero.
func (w *Workspace) together(rises []float64, first, stride, sample int, rng *rand.Rand, f Sample) {
	signs := w.down
	for j := first; j < len(rises); j += stride {
		signs[j] = float64(1 - 2*rng.IntN(2))
	}
	end := func(side, t float64) float64 {
		copy(w.probe, w.x)
		for j := first; j < len(rises); j += stride {
			if sign := side * signs[j]; sign > 0 || w.twoSided[j] {
				w.probe[j] += sign * t * w.straight[j]
			}
		}
		if !w.confine() {
			return math.NaN()
		}
		w.probes++
		return f(w.probe, w.samples.replay(sample))
	}
	// This t gives the group's step the length of one variable's.
	rise, t := math.NaN(), math.Sqrt(float64(stride)/float64(len(rises)))
	for k := 0; k <= mostRetreats && !finite(rise); k, t = k+1, t/retreat {
		rise = (end(1, t) - end(-1, t)) / t
	}
	for j := first; j < len(rises); j += stride {
		if rises[j] = signs[j] * rise; w.twoSided[j] {
			rises[j] /= 2
		}
	}
}
