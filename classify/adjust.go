package classify

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/models/rates"
)

// Training on batches leaves each limit kept to within their noise. What is here
// closes that gap on all the rows, by moving the last layer alone.

// candidate is a point, measured on the training rows.
type candidate struct {
	x      []float64
	rates  []float64
	excess float64 // the most by which a limit is exceeded
}

func (p *problem) measure(x, maxima []float64) candidate {
	_, values := p.count(x, &p.fit)
	excesses := p.Values(values, values)
	floats.Sub(excesses, maxima)
	return candidate{x, values, slices.Max(excesses)}
}

// adjust returns a point near x that keeps the limits at the given maxima, or
// the nearest to that which it meets, and false.
func (p *problem) adjust(x, maxima []float64) (adjusted []float64, kept bool) {
	const rounds = 20
	now := p.measure(x, maxima)
	best := now
	settled := func(c candidate) bool {
		if c.excess < best.excess {
			best = c
		}
		return !(best.excess > 0)
	}
	steps := newProjector(p, maxima)
	for round := 0; !settled(now) && round < rounds; round++ {
		if shifted := p.shift(now.x, p.demands(now.x, &p.fit, maxima, share)); shifted != nil && settled(p.measure(shifted, maxima)) {
			break
		}
		now = p.measure(steps.step(now), maxima)
	}

	// Every gap closes as one class takes all the rows. That can rescue groups so
	// small that their rates jump.
	const firstLean, lastLean = 0.25, 1000
	start, offsets := best.x, make([]float64, p.Classes)
	for lean := firstLean; p.HasGap() && best.excess > 0 && lean < lastLean; lean *= math.Sqrt2 {
		offsets[p.commonest()] = lean
		settled(p.measure(p.offset(start, offsets), maxima))
	}
	return best.x, best.excess <= 0
}

func share(events, rows float64) float64 { return events / rows }

// demands returns what the limits on errors ask of a subset's scores at x, where
// rate turns a number of errors into what is limited.
func (p *problem) demands(x []float64, s *subset, maxima []float64, rate func(errors, rows float64) float64) (demands []rates.Demand) {
	p.net.Load(x)
	for i, limit := range p.limits {
		if limit.Measure != ClassError {
			continue
		}
		rows, size := s.in(p.OfClass(limit.Of)), s.sizes[p.Limits[i].From]
		all := make([]float32, len(rows)*p.Classes)
		p.net.Pass(rows, func(_, position int, scores, _ []float32) {
			copy(all[(position+1)*p.Classes-len(scores):], scores)
		}, nil, 0)
		allowed := rates.Allowed(int(size), maxima[i], func(errors float64) float64 { return rate(errors, size) })
		demands = append(demands, rates.Demand{Class: limit.Of, Allowed: allowed, Scores: all})
	}
	return demands
}

// shift returns x with the least change of biases that meets the demands, or nil
// if there is none to make.
func (p *problem) shift(x []float64, demands []rates.Demand) []float64 {
	offsets, found := rates.Offsets(demands, p.Classes, p.team.sum)
	if !found || slices.Max(offsets) == 0 {
		return nil
	}
	return p.offset(x, offsets)
}

// offset returns a copy of x that adds to each class's score.
func (p *problem) offset(x, offsets []float64) []float64 {
	x = slices.Clone(x)
	if biases := p.shape.LastLayer(x); p.shape.Scores() == 1 {
		biases[0] += offsets[1] - offsets[0]
	} else {
		floats.Add(biases[:len(offsets)], offsets)
	}
	return x
}

// projector takes the shortest step that would keep the limits, were the true
// rates to move as their stand-ins' gradients say.
type projector struct {
	*problem
	maxima  []float64
	margins []float64 // by which each row is aimed inside its limit; 0 until it is first exceeded
}

func newProjector(p *problem, maxima []float64) *projector {
	return &projector{p, maxima, make([]float64, len(p.Rows))}
}

func (p *projector) step(from candidate) []float64 {
	const (
		marginGrowth = 1.5  // each time that a step falls short
		damping      = 0.01 // keeps limits that conflict from asking for a huge step
		sweeps       = 200
		longest      = 1.0 // of a step
	)
	var watched []int
	for i, row := range p.Rows {
		if limit := p.maxima[row.Limit]; row.Value(from.rates) > limit {
			oneRow := 1 / p.fit.sizes[row.Plus]
			p.margins[i] = min(max(marginGrowth*p.margins[i], oneRow), max(limit/2, math.SmallestNonzeroFloat64))
		}
		if p.margins[i] > 0 {
			watched = append(watched, i)
		}
	}
	gradients := p.gradients(from.x, watched)
	products := make([][]float64, len(gradients))
	for a, first := range gradients {
		if first == nil {
			continue
		}
		products[a] = make([]float64, len(gradients))
		for b, second := range gradients {
			if second != nil {
				products[a][b] = floats.Dot(first, second)
			}
		}
	}

	// Hildreth's method: raise or lower one row's multiplier at a time.
	expected, multipliers, weights := slices.Clone(from.rates), make([]float64, len(watched)), make([]float64, len(p.Rates))
	for range sweeps {
		for w, i := range watched {
			row := p.Rows[i]
			curvature := row.Value(products[row.Plus])
			if row.Minus != rates.None {
				curvature -= row.Value(products[row.Minus])
			}
			if !(curvature > 0) {
				continue
			}
			miss := row.Value(expected) + p.margins[i] - p.maxima[row.Limit]
			change := max((miss/curvature-damping*multipliers[w])/(1+damping), -multipliers[w])
			multipliers[w] += change
			row.Spread(weights, change)
			if floats.AddScaled(expected, -change, products[row.Plus]); row.Minus != rates.None {
				floats.AddScaled(expected, change, products[row.Minus])
			}
		}
	}
	x := slices.Clone(from.x)
	move := make([]float64, len(p.shape.LastLayer(x)))
	for r, gradient := range gradients {
		if gradient != nil {
			floats.AddScaled(move, -weights[r], gradient)
		}
	}
	floats.AddScaled(p.shape.LastLayer(x), min(1, longest/floats.Norm(move, 2)), move)
	return x
}

// gradients returns that of each rate in the listed rows, in the last layer, and nil for the others.
func (p *projector) gradients(x []float64, rows []int) [][]float64 {
	gradients, whole := make([][]float64, len(p.Rates)), make([]float64, len(x))
	p.net.Load(x)
	for _, i := range rows {
		for _, r := range []int{p.Rows[i].Plus, p.Rows[i].Minus} {
			if r == rates.None || gradients[r] != nil {
				continue
			}
			clear(whole)
			clear(p.pull)
			clear(p.weights)
			p.weights[r] = 1
			p.Spread(p.pull, p.weights, p.fit.sizes)
			p.run(p.tally, pass{rows: p.fit.in(p.Rates[r].Over), gradient: whole, pull: p.pull})
			gradients[r] = slices.Clone(p.shape.LastLayer(whole))
			p.team.sum(gradients[r])
		}
	}
	return gradients
}
