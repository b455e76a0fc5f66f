package classify

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/models/rates"
)

// projector takes the shortest step in the last layer that would keep the limits,
// were the rates linear.
type projector struct {
	*problem
	maxima  []float64
	watched []*watchedRow // those that have been exceeded or pinned
	byRow   []watchedRow
	standIn standIn
	damping float64 // keeps rows that conflict, or hardly respond, from asking for a huge step
	refused bool    // the last step
}

type watchedRow struct {
	rates.Row
	margin     float64 // by which the step aims inside the limit
	seen       bool    // it is among the watched
	pinned     bool    // it aims no further inside, either
	multiplier float64
}

const firstDamping = 1e-3

func newProjector(p *problem, maxima []float64) *projector {
	return &projector{problem: p, maxima: maxima, damping: firstDamping, byRow: make([]watchedRow, len(p.Rows))}
}

func (p *projector) slack(row rates.Row, values []float64) float64 {
	return p.maxima[row.Limit] - row.Value(values)
}

func (p *projector) watch(i int) *watchedRow {
	w := &p.byRow[i]
	if !w.seen {
		w.Row, w.seen, p.watched = p.Rows[i], true, append(p.watched, w)
	}
	return w
}

// widen aims row i further inside: at first by one row of data.
func (p *projector) widen(i int) {
	const growth = 1.5
	w, row := p.watch(i), p.Rows[i]
	w.margin = min(max(growth*w.margin, 1/p.fit.sizes[row.Plus]), p.maxima[row.Limit]/2)
}

// pin holds at its limit each rate whose slack costs a few errors. It reports
// whether there is any, or a pinned one is exceeded.
func (p *projector) pin(at candidate, multipliers []float64) (worthAStep bool) {
	for i, multiplier := range multipliers {
		w, slack := &p.byRow[i], p.slack(p.Rows[i], at.rates)
		costly := multiplier*slack*p.fit.total > fewErrors && !p.limits[p.Rows[i].Limit].Measure.isLoss()
		if costly && !w.pinned {
			p.widen(i)
			w.pinned = true
		}
		worthAStep = worthAStep || costly || w.pinned && slack < 0
	}
	return worthAStep
}

func (p *projector) step(from candidate) []float64 {
	const longest = 1 // step, beyond which no rate stays linear
	for i, row := range p.Rows {
		if !p.refused && p.slack(row, from.rates) < 0 {
			p.widen(i)
		}
	}
	gradients, x := p.gradients(from.x), slices.Clone(from.x)
	move := make([]float64, len(p.shape.LastLayer(x)))
	for r, weight := range p.solve(slices.Clone(from.rates), products(gradients)) {
		if weight != 0 {
			floats.AddScaled(move, -weight, gradients[r])
		}
	}
	floats.AddScaled(p.shape.LastLayer(x), min(1, longest/floats.Norm(move, 2)), move)
	return x
}

// ruinous reports whether a move loses far more accuracy than an excess is worth.
func ruinous(from, to candidate) bool {
	const highCost, noise = 3, 0.005
	return to.errors-from.errors > highCost*from.excess+noise
}

// judge returns the point to step from next. A step that exceeds the limits by
// more, or is ruinous, is refused. The next is then damped more, and minds the
// rows that this one broke.
func (p *projector) judge(from, to candidate) candidate {
	const stiffer, looser = 5, 3
	var before, after float64
	for i, row := range p.Rows {
		was, is := min(p.slack(row, from.rates), 0), min(p.slack(row, to.rates), 0)
		if before, after = before+was*was, after+is*is; is < 0 {
			p.watch(i)
		}
	}
	if p.refused = after > before && p.damping < 1 || ruinous(from, to); p.refused {
		p.damping *= stiffer
		return from
	}
	if p.damping /= looser; after > before { // even a short step fails, so leave this spot
		p.damping = firstDamping
	}
	return to
}

// solve returns the weight of each rate's gradient in the step, by Hildreth's
// method: it sets one row's multiplier at a time, and updates the expected rates.
func (p *projector) solve(expected []float64, products [][]float64) (weights []float64) {
	const sweeps = 200
	weights = make([]float64, len(p.Rates))
	for _, w := range p.watched {
		w.multiplier = 0
	}
	for range sweeps {
		for _, w := range p.watched {
			curvature := w.Value(products[w.Plus])
			if w.Minus != rates.None {
				curvature -= w.Value(products[w.Minus])
			}
			if !(curvature > 0) {
				continue
			}
			softness := p.damping * products[w.Plus][w.Plus]
			change := (w.margin - p.slack(w.Row, expected) - softness*w.multiplier) / (curvature + softness)
			if !w.pinned {
				change = max(change, -w.multiplier)
			}
			w.multiplier += change
			w.Spread(weights, change)
			if floats.AddScaled(expected, -change, products[w.Plus]); w.Minus != rates.None {
				floats.AddScaled(expected, change, products[w.Minus])
			}
		}
	}
	return weights
}

// gradients returns that of each watched rate in the last layer, and nil for the others.
func (p *projector) gradients(x []float64) [][]float64 {
	gradients, whole := make([][]float64, len(p.Rates)), make([]float64, len(x))
	if p.net.Load(x); p.standIn == nil {
		p.standIn = sharpChance(p.sharpness())
	}
	for _, w := range p.watched {
		for _, r := range []int{w.Plus, w.Minus} {
			if r == rates.None || gradients[r] != nil {
				continue
			}
			clear(whole)
			clear(p.pull)
			clear(p.weights)
			p.weights[r] = 1
			p.Spread(p.pull, p.weights, p.fit.sizes)
			p.run(p.tally, pass{rows: p.fit.in(p.Rates[r].Over), gradient: whole, pull: p.pull, standIn: p.standIn})
			gradients[r] = slices.Clone(p.shape.LastLayer(whole))
			p.team.sum(gradients[r])
		}
	}
	return gradients
}

// sharpness returns the power at which a tenth of the mean lead of the best score
// counts as near a boundary, at the loaded weights.
func (p *projector) sharpness() float64 {
	const nearness, most = 10, 1e4
	leads := make([]float64, len(p.fit.rows))
	p.net.Pass(p.fit.rows, func(_, position int, scores, _ []float32) {
		first, second := math.Inf(-1), math.Inf(-1)
		for k := range p.Classes {
			first, second = max(first, scoreOf(scores, k)), max(second, min(first, scoreOf(scores, k)))
		}
		leads[position] = first - second
	}, nil, 0)
	total := []float64{floats.Sum(leads)}
	p.team.sum(total)
	return min(nearness*p.fit.total/total[0], most)
}

// products returns the inner products of the vectors that are not nil.
func products(vectors [][]float64) [][]float64 {
	all := make([][]float64, len(vectors))
	for a, first := range vectors {
		if first == nil {
			continue
		}
		all[a] = make([]float64, len(vectors))
		for b, second := range vectors {
			if second != nil {
				all[a][b] = floats.Dot(first, second)
			}
		}
	}
	return all
}
