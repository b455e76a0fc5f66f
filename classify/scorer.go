package classify

import (
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/models/network"
	"github.com/mlalm-go/mlalm/internal/models/rates"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// scorer turns a network's scores into a tally, and differentiates it.
type scorer struct {
	net     *network.Net[float32]
	grid    rates.Grid
	cellOf  []int32
	head    network.Head[float32] // made once, as a method value allocates
	scratch [][]float64           // for each worker: two numbers for each class

	now      pass
	outcomes []rowOutcome
}

// pass is a request to run some rows through the network.
type pass struct {
	rows     []int
	shares   []float64 // what a row of each cell counts for; nil for 1
	lossless bool      // leaves each finite loss 0, to spare its logarithm

	// Unless gradient is nil, it gains that of pull·tally + ridge·|w|²/2.
	gradient []float64
	pull     rates.Tally
	standIn  standIn
	ridge    float64
}

func (p *pass) share(cell int) float64 {
	if p.shares == nil {
		return 1
	}
	return p.shares[cell]
}

type rowOutcome struct {
	cell, given int32 // of its label, and of its prediction
	loss        float64
}

func (s *scorer) start(net *network.Net[float32], grid rates.Grid, cells []int32) {
	s.net, s.grid, s.cellOf, s.head = net, grid, cells, s.score
	for range net.Workers() {
		s.scratch = append(s.scratch, kernel.Resize(nil, 2*grid.Classes)) // on cache lines of their own
	}
}

// run sets tally from a pass at the loaded weights, and reports whether every
// score was finite.
func (s *scorer) run(tally rates.Tally, p pass) (finite bool) {
	s.now, s.outcomes = p, slices.Grow(s.outcomes[:0], len(p.rows))[:len(p.rows)]
	for position, row := range p.rows { // in a loop of its own, whose cache misses overlap
		s.outcomes[position].cell = s.cellOf[row]
	}
	s.net.Pass(p.rows, s.head, p.gradient, p.ridge)
	s.now = pass{}
	clear(tally)
	wrong, loss, predicted := tally.Of(rates.Wrong), tally.Of(rates.Loss), tally.Of(rates.Predicted)
	finite = true
	for _, outcome := range s.outcomes {
		share := p.share(int(outcome.cell))
		predicted[outcome.given] += share
		loss[outcome.cell] += share * outcome.loss
		if outcome.given != outcome.cell {
			wrong[outcome.cell] += share
		}
		finite = finite && !math.IsNaN(outcome.loss)
	}
	return finite
}

// score is the network's head.
func (s *scorer) score(worker, position int, scores, slopes []float32) {
	outcome, chances := &s.outcomes[position], s.scratch[worker][:s.grid.Classes]
	cell, class := int(outcome.cell), int(outcome.cell%int32(len(chances)))
	predicted := softmax(chances, scores)
	outcome.given, outcome.loss = int32(cell-class+predicted), 0*chances[predicted]
	if !s.now.lossless {
		outcome.loss = scoreOf(scores, predicted) - scoreOf(scores, class) - math.Log(chances[predicted])
	}
	if slopes == nil {
		return
	}
	const negligible = 1e-20 // whose products could be subnormal, and slow
	pull, share := s.now.pull, s.now.share(cell)
	costs := s.scratch[worker][len(chances):]
	copy(costs, pull.Of(rates.Predicted)[cell-class:])
	costs[class] -= pull.Of(rates.Wrong)[cell]
	s.now.standIn(costs, chances, class, pull.Of(rates.Loss)[cell])
	for j, slope := range costs[len(costs)-len(slopes):] {
		if math.Abs(slope) < negligible {
			slope = 0
		}
		slopes[j] = float32(share * slope)
	}
}

// A standIn takes the place of counts, which have no slope. Given what it costs
// to predict each class, and the weight of the label's loss, it replaces the
// costs by the slopes in the scores.
type standIn func(costs, chances []float64, label int, weight float64)

// weightedLoss is Σ g_k·(-log p_k), where the gain g_k is by how much class k is
// cheaper than the dearest, and an error costs the loss's weight. It is convex in
// the scores, and in the mean over like rows it is least where the cheapest class
// leads. So training seeks the fewest errors within the limits, and a multiplier
// is a price in errors. Without costs, it is the label's loss.
func weightedLoss(costs, chances []float64, label int, weight float64) {
	costs[label] -= weight
	dearest, total := costs[0], 0.0
	for _, cost := range costs {
		if total -= cost; cost > dearest {
			dearest = cost
		}
	}
	total += dearest * float64(len(costs))
	for k, p := range chances {
		costs[k] = total*p - (dearest - costs[k])
	}
}

// sharpChance is Σ cost_k·q_k, with q_k in proportion to a power of p_k, and the
// label's loss. Only rows near a boundary have a slope, so its gradient tells how
// true rates move.
func sharpChance(power float64) standIn {
	const vanishing = 1e-4 // a q that is not worth working out
	far := math.Pow(vanishing, 1/power)
	return func(costs, chances []float64, label int, weight float64) {
		top := slices.Max(chances)
		sharp := func(p float64) float64 {
			if p < far*top {
				return 0
			}
			return math.Pow(p/top, power)
		}
		var total, mean float64
		for k, p := range chances {
			q := sharp(p)
			total, mean = total+q, mean+costs[k]*q
		}
		for k, p := range chances {
			costs[k] = power*sharp(p)/total*(costs[k]-mean/total) + weight*p
		}
		costs[label] -= weight
	}
}

// scoreOf returns the score of a class. Two classes have one score between them:
// the second's, as the first's is 0.
func scoreOf(scores []float32, class int) float64 {
	if len(scores) == 1 {
		return float64(class) * float64(scores[0])
	}
	return float64(scores[class])
}

// softmax sets each class's chance, or NaN unless all scores are finite. It
// returns the first class of highest score.
func softmax(chances []float64, scores []float32) (best int) {
	if len(scores) == 1 {
		score := float64(scores[0])
		if score > 0 {
			best = 1
		}
		odds := math.Exp(-math.Abs(score))
		chances[best] = 1 / (1 + odds + 0*score)
		chances[1-best] = odds * chances[best]
		return best
	}
	top, total := slices.Max(scores), 0.0
	for k := len(chances) - 1; k >= 0; k-- {
		score := float64(scores[k])
		if chances[k], total = score-float64(top), total+0*score; chances[k] == 0 {
			best = k
		}
	}
	kernel.Decay(chances)
	for _, chance := range chances {
		total += chance
	}
	inverse := 1 / total
	for k := range chances {
		chances[k] *= inverse
	}
	return best
}
