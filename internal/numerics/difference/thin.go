package difference

import (
	"math"
	"math/rand/v2"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// Where samples have kinks, as in a hinge or a tail risk, most may lie on one piece
// and have one gradient. Then one in mostAlike stands for the rest. With fewer
// than leastThinned variables, telling them apart costs about what it saves.
const mostAlike, leastThinned = 32, 4

// Thins reports whether batches are searched for samples that are alike. Those that
// may jump are not, as a single probe would miss most of their jumps.
func (s *Scheme) Thins() bool { return s.Rough && !s.Jumps && len(s.Widths) >= leastThinned }

// thin probes each sample once along a random direction. If most rise alike, it
// drops all but a few of those, provided that no more than most samples are left.
// The few are as random as the rest, so their weights keep the estimate unbiased.
func (w *Workspace) thin(most int, rng *rand.Rand, f Sample) {
	s, n := &w.samples, float64(len(w.x))
	copy(w.probe, w.x)
	for j, move := range w.straight {
		w.probe[j] += rng.Float64() / n * move
	}
	for k := range w.oblique {
		kernel.Axpy(w.probe, rng.Float64()/n, w.obliqueChord(k))
	}
	w.confine()
	count, noise := len(s.seeds), 0.0
	s.rises = kernel.Resize(s.rises, count)
	for i, base := range s.base {
		s.rises[i], noise = f(w.probe, s.replay(i))-base, max(noise, 16*epsilon*math.Abs(base))
	}
	w.probes += int64(count)

	common, alike := majority(s.rises, noise)
	stand := (alike + mostAlike - 1) / mostAlike
	left := count - alike + stand
	if 2*alike <= count || left > most {
		return
	}
	kept, standing := 0, 0
	for i, rise := range s.rises {
		weight := float64(left) / float64(count)
		if math.Abs(rise-common) <= noise {
			if standing++; standing > stand {
				continue
			}
			weight *= float64(alike) / float64(stand)
		}
		s.seeds[kept], s.base[kept], s.weights[kept] = s.seeds[i], s.base[i], weight
		kept++
	}
	s.seeds = s.seeds[:left]
}

// majority returns the value that most share to within noise, if there is one, and
// how many are near the value returned. It is Boyer and Moore's vote.
func majority(values []float64, noise float64) (common float64, count int) {
	lead := 0
	for _, value := range values {
		switch {
		case lead == 0:
			common, lead = value, 1
		case math.Abs(value-common) <= noise:
			lead++
		default:
			lead--
		}
	}
	for _, value := range values {
		if math.Abs(value-common) <= noise {
			count++
		}
	}
	return common, count
}
