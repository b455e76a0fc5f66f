package classify

import (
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
}

type watchedRow struct {
	rates.Row
	margin     float64 // by which the step aims inside the limit
	pinned     bool    // it aims no further inside, either
	multiplier float64
}

func newProjector(p *problem, maxima []float64) *projector {
	return &projector{problem: p, maxima: maxima, byRow: make([]watchedRow, len(p.Rows))}
}

func (p *projector) slack(row rates.Row, values []float64) float64 {
	return p.maxima[row.Limit] - row.Value(values)
}

// widen watches row i, and aims it further inside: at first by one row of data.
func (p *projector) widen(i int) {
	const growth = 1.5
	w, row := &p.byRow[i], p.Rows[i]
	if !slices.Contains(p.watched, w) {
		w.Row, p.watched = row, append(p.watched, w)
	}
	w.margin = min(max(growth*w.margin, 1/p.fit.sizes[row.Plus]), p.maxima[row.Limit]/2)
}

// pin holds at its limit each rate whose slack costs a few errors. It reports
// whether there is any, or a pinned one is exceeded.
func (p *projector) pin(at candidate, multipliers []float64) (worthAStep bool) {
	const few = 2
	for i, multiplier := range multipliers {
		w, slack := &p.byRow[i], p.slack(p.Rows[i], at.rates)
		costly := multiplier*slack*p.fit.total > few && !p.limits[p.Rows[i].Limit].Measure.isLoss()
		if costly && !w.pinned {
			p.widen(i)
			w.pinned = true
		}
		worthAStep = worthAStep || costly || w.pinned && slack < 0
	}
	return worthAStep
}

func (p *projector) step(from candidate) []float64 {
	const longest = 1 // step, which moves scores by about as much as the rates stay linear over
	for i, row := range p.Rows {
		if p.slack(row, from.rates) < 0 {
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

// solve returns the weight of each rate's gradient in the step, by Hildreth's
// method: it sets one row's multiplier at a time, and updates the expected rates.
func (p *projector) solve(expected []float64, products [][]float64) (weights []float64) {
	const (
		damping = 0.01 // keeps limits that conflict from asking for a huge step
		sweeps  = 200
	)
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
			change := ((w.margin-p.slack(w.Row, expected))/curvature - damping*w.multiplier) / (1 + damping)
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
	p.net.Load(x)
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
			p.run(p.tally, pass{rows: p.fit.in(p.Rates[r].Over), gradient: whole, pull: p.pull, standIn: sharpChance})
			gradients[r] = slices.Clone(p.shape.LastLayer(whole))
			p.team.sum(gradients[r])
		}
	}
	return gradients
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
