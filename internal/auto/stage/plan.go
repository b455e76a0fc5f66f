// Package stage holds the parts of the loop for rough problems, whose samples
// jump or are too noisy to show any curvature. Its metric is learnt from distances
// moved. It works in stages, each of which starts from the mean of the last.
package stage

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// PlanParams are the constants of a [Plan].
type PlanParams struct {
	Length, Batch int // of the first stage
	// Each stage costs Growth times the last, shared between its length, up to
	// Longest, and its batch, up to Largest.
	Growth           float64
	Longest, Largest int
	// The step falls to Floor of itself over a stage, whose last Tail is averaged.
	Floor, Tail float64
	// A stage takes all that is left of a budget if that is under Stretch times its own cost.
	Stretch float64
	// An opening stage, from a random start, has OpeningBatch, and OpeningSamples for
	// each variable or OpeningPasses over a finite sum. Without a budget it has at most OpeningLength iterations.
	OpeningBatch, OpeningSamples, OpeningPasses, OpeningLength int
	// Its step falls to 0, so that only its last OpeningTail is averaged, at one iterate in OpeningStride.
	OpeningTail   float64
	OpeningStride int
}

// DefaultPlan holds the constants in use.
var DefaultPlan = PlanParams{
	Length: 200, Batch: 16, Growth: 2, Longest: 3200, Largest: 1024, Floor: 0.2, Tail: 0.7, Stretch: 2.5,
	OpeningBatch: 128, OpeningSamples: 1000, OpeningPasses: 50, OpeningLength: 2000, OpeningTail: 0.15, OpeningStride: 8,
}

// Plan says how long a stage is, and how its steps fall.
type Plan struct {
	PlanParams
	Number      int // of stages that have ended
	Total, Done int // the stage's iterations, and how many are over
	Size        int // of its batches
	// Opening is set for a long first stage.
	Opening bool

	length, size float64 // before a budget changes them
}

// Budget is what is left to spend. Samples is 0 for no limit.
type Budget struct {
	Samples    int64
	Iterations int
	Pass       int // the samples in a finite sum, or 0
}

// First plans the first stage. size is the batch size if that is not free, or 0.
// opening is the number of variables if they start at random, or 0.
func (p *Plan) First(size, opening int, left Budget) {
	p.length, p.size, p.Opening = float64(p.Length), float64(p.Batch), opening > 0
	if p.Opening {
		p.size = float64(p.OpeningBatch)
	}
	if size > 0 {
		p.size = float64(size)
	} else if left.Samples > 0 {
		p.size = max(1, min(p.size, float64(left.Samples)/float64(p.Length*p.Batch/2)))
	}
	if p.Opening {
		if p.length = max(float64(opening)*float64(p.OpeningSamples), float64(left.Pass)*float64(p.OpeningPasses)) / p.size; left.Samples == 0 {
			p.length = min(p.length, float64(p.OpeningLength))
		}
	}
	p.fit(left)
}

// Next plans the next stage, which costs more than the last if grow is set. largest bounds a free batch size, and is 0 if that is not free.
func (p *Plan) Next(grow bool, largest int, left Budget) {
	p.Number, p.Opening = p.Number+1, false
	if p.Number == 1 {
		p.length = min(p.length, float64(max(p.Total, p.Length)))
	}
	if grow {
		size := min(p.size*math.Sqrt(p.Growth), float64(largest))
		if p.length*math.Sqrt(p.Growth) > float64(p.Longest) {
			size = min(p.size*p.Growth, float64(largest))
		}
		size = max(size, p.size)
		p.length, p.size = p.length*p.Growth*p.size/size, size
	}
	p.fit(left)
}

func (p *Plan) fit(left Budget) {
	p.Size, p.Done = int(math.Round(p.size)), 0
	most := float64(left.Iterations)
	if left.Samples > 0 {
		most = min(most, math.Ceil(float64(left.Samples)/float64(p.Size)))
	}
	if p.Total = int(min(p.length, math.MaxInt32)); most < p.Stretch*p.length && most >= 1 {
		p.Total = int(most)
	}
}

// Shorten takes samples that were spent otherwise off the stage, if a budget leaves no room for them.
func (p *Plan) Shorten(left Budget) {
	if left.Samples > 0 {
		p.Total = max(p.Done+1, int(min(int64(p.Total), int64(p.Done)+(left.Samples-1)/int64(p.Size)+1)))
	}
}

// Fall returns φ: the share of its first step that the next iteration takes.
func (p *Plan) Fall() float64 {
	floor := p.Floor
	if p.Opening {
		floor = 0
	}
	return 1 - (1-floor)*float64(p.Done)/float64(p.Total)
}

// Pace returns the T that sizes the steps. A stage that a budget cuts short takes no longer steps for that.
func (p *Plan) Pace() int {
	if p.Opening {
		return p.Total
	}
	return max(p.Total, int(min(p.length, math.MaxInt32)))
}

// Weight returns how many samples the last iterate stands for in the stage's mean.
func (p *Plan) Weight() float64 {
	tail, stride := p.Tail, 1
	if p.Opening {
		tail, stride = p.OpeningTail, p.OpeningStride
	}
	if p.Done <= int((1-tail)*float64(p.Total)) || (p.Total-p.Done)%stride != 0 {
		return 0
	}
	return float64(stride * p.Size)
}

// Samples returns about how many samples the stage's answer will rest on.
func (p *Plan) Samples() float64 { return p.Tail * float64(p.Total) * float64(p.Size) }

// Archive lists the state to store.
func (p *Plan) Archive(a *archive.Archive) {
	a.Section("stages", 1, func() {
		a.Counts("counts", &p.Number, &p.Total, &p.Done, &p.Size)
		a.Bool("opening", &p.Opening)
		a.Several("figures", &p.length, &p.size)
		a.Require(p.Total > 0 && p.Size > 0 && p.Done < p.Total && p.length >= 1 && p.size >= 1, "counts")
	})
}
