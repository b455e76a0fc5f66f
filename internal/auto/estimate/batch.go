package estimate

import "github.com/mlalm-go/mlalm/internal/solver/archive"

// BatchParams are the constants that choose the batch size.
type BatchParams struct {
	First        int     // the first size, at least
	FirstDivisor int     // a sum starts at its terms over this, so that its iterations do not grow with it
	Largest      int     // of a stream; beyond it, momentum averages just as well
	Ample        int     // of a sum far larger still: where noise vanishes, more saves few iterations
	AmpleBatches int     // such a sum holds at least so many batches
	WholeShare   float64 // a sum is used whole once a batch, evaluated twice, costs this share of it
	WholePasses  int64   // if a budget leaves room for this many full gradients
	// A budget leaves room for so many batches of the first size, and of the largest.
	FirstBatches, LastBatches int64
	// A batch is at most the samples so far over StreamDivisor, or over SumDivisor
	// for a sum. A sum's is at least those over StreamDivisor, or SampledDivisor if
	// its constraints are sampled: full gradients soon become the better use of more.
	StreamDivisor, SumDivisor, SampledDivisor int64
	// Past peaks of noise and residual fade by e in FadeSamples, but by no more than LeastFade a step.
	FadeSamples, LeastFade float64
	Vanishing              float64 // the fall from its peak at which noise is vanishing by itself
	AnchorPasses           int64   // between full gradients, where the user has fixed the size
}

// DefaultBatch holds the constants in use.
var DefaultBatch = BatchParams{
	First: 16, FirstDivisor: 512, Largest: 1024, Ample: 128, AmpleBatches: 32, WholeShare: 0.25, WholePasses: 30, FirstBatches: 1000, LastBatches: 200,
	StreamDivisor: 32, SumDivisor: 4, SampledDivisor: 8, FadeSamples: 500, LeastFade: 0.7, Vanishing: 3, AnchorPasses: 4,
}

// Batch chooses how much to sample.
type Batch struct {
	BatchParams
	Fixed  func(t int) (int, error) // the user's sizes, or nil
	Terms  int                      // of a finite sum whose constraints can be exact too, or 0
	Budget int64                    // MaxSamples, or 0

	Size  int
	Whole bool // the finite sum is used whole

	pastNoise, pastResidual float64
	anchoredAt              int64 // the sample count at the last full gradient
}

// Signal is what the choice of a batch size rests on.
type Signal struct {
	Samples         int64 // so far
	Noise, Residual float64
	// Dominated is set if noise, not distance, limits the accuracy.
	Dominated bool
	// Objective and Constraints say what is sampled.
	Objective, Constraints bool
}

// Start chooses the first size, unless there is one.
func (b *Batch) Start(samples int64) (err error) {
	switch {
	case b.Size > 0:
	case b.Fixed != nil:
		b.Size, err = b.Fixed(1)
	default:
		b.Size = b.within(max(b.First, b.Terms/b.FirstDivisor), b.FirstBatches)
		b.Whole = b.wantsWhole(samples)
	}
	return err
}

// within limits a size so that the budget has room for so many batches.
func (b *Batch) within(size int, batches int64) int {
	if b.Budget == 0 {
		return size
	}
	return int(max(1, min(int64(size), b.Budget/batches)))
}

// WholeInReach reports whether the budget allows the sum to be used whole.
func (b *Batch) WholeInReach(samples int64) bool {
	return b.Terms > 0 && (b.Budget == 0 || b.Budget-samples >= b.WholePasses*int64(b.Terms))
}

func (b *Batch) wantsWhole(samples int64) bool {
	return b.WholeInReach(samples) && 2*float64(b.Size) >= b.WholeShare*float64(b.Terms)
}

// Grow raises the size once noise limits the accuracy. Past samples bound it,
// so that growth cannot eat up the iterations.
func (b *Batch) Grow(s Signal) {
	var least, most int64 = 0, s.Samples / b.StreamDivisor
	switch {
	case !s.Objective: // each iteration then counts one batch, not two
		most *= 2
	case !b.WholeInReach(0):
	case s.Constraints:
		least, most = s.Samples/b.SampledDivisor, s.Samples/b.SumDivisor
	default:
		least, most = s.Samples/b.StreamDivisor, s.Samples/b.SumDivisor
	}
	size := max(int64(b.Size), least)
	if !b.improvingUnaided(s) && s.Dominated {
		size = max(size, min(2*size, most))
	}
	b.Size = max(b.Size, int(min(size, int64(b.Ceiling()))))
	b.Whole = b.wantsWhole(s.Samples)
}

// Ceiling returns the largest size that Grow chooses.
func (b *Batch) Ceiling() int { return b.within(max(b.Largest, b.Terms), b.LastBatches) }

// improvingUnaided follows the noise and the residual, and reports whether they
// are vanishing without a larger batch. A small sum does not wait for that,
// unless samples are limited: using it whole costs little.
func (b *Batch) improvingUnaided(s Signal) bool {
	fade := max(b.LeastFade, 1-float64(b.Size)/b.FadeSamples)
	b.pastNoise, b.pastResidual = max(s.Noise, b.pastNoise*fade), max(s.Residual, b.pastResidual*fade)
	vanishing := s.Noise < b.pastNoise/b.Vanishing
	if b.Terms == 0 || b.Budget > 0 {
		return vanishing
	}
	quickening := s.Residual < b.pastResidual/2 && s.Noise < b.pastNoise // the first sign of it
	return b.Size >= b.Ample && b.Terms/b.Size >= b.AmpleBatches && (vanishing || quickening)
}

// AnchorDue reports whether a full gradient should now remove the error that
// momentum has gathered, and if so takes it as done.
func (b *Batch) AnchorDue(samples int64, terms int) bool {
	due := terms > 0 && samples-b.anchoredAt > b.AnchorPasses*int64(terms)
	if due {
		b.anchoredAt = samples + int64(terms)
	}
	return due
}

// Archive lists the state to store.
func (b *Batch) Archive(a *archive.Archive) {
	a.Section("batch", 1, func() {
		a.Counts("size", &b.Size)
		a.Bool("whole", &b.Whole)
		a.Several("state", &b.pastNoise, &b.pastResidual)
		archive.Count(a, "state", &b.anchoredAt)
	})
}
