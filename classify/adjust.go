package classify

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/models/rates"
)

// Training on batches leaves each limit kept to within their noise. What is here
// closes that gap on all the rows, by moving the last layer alone.

// fewErrors are not worth another pass over the rows.
const fewErrors = 2

// candidate is a point, measured on the training rows.
type candidate struct {
	x      []float64
	rates  []float64
	excess float64 // the most by which a limit is exceeded, or 0
	errors float64 // their share of the rows
}

func (p *problem) measure(x, maxima []float64) candidate {
	tally, values := p.count(x, &p.fit)
	excesses := p.Values(values, values)
	floats.Sub(excesses, maxima)
	return candidate{x, values, max(slices.Max(excesses), 0), floats.Dot(p.lossPull, tally.Of(rates.Wrong))}
}

// search keeps the best candidate: the nearest to the limits, and then the most accurate.
type search struct {
	*problem
	maxima []float64
	best   candidate
	idle   int // candidates since the best
}

func (s *search) try(x []float64) candidate {
	c := s.measure(x, s.maxima)
	if s.idle++; s.best.x == nil || c.excess < s.best.excess || c.excess == s.best.excess && c.errors < s.best.errors {
		s.best, s.idle = c, 0
	}
	return c
}

// short reports whether the limits are still to be met.
func (s *search) short() bool { return s.best.excess > 0 }

// adjust returns a point near x that keeps the limits at the given maxima, or
// the nearest to that which it meets, and false. Given the rows' multipliers, it
// also takes up slack that costs accuracy.
func (p *problem) adjust(x, maxima, multipliers []float64) (adjusted []float64, kept bool) {
	const tighteningRounds, rounds, patience = 4, 50, 20
	s, steps := search{problem: p, maxima: maxima}, newProjector(p, maxima)
	origin := s.try(x)
	now := origin
	for round := 0; round < tighteningRounds && steps.pin(now, multipliers); round++ {
		now = s.try(steps.step(now))
	}
	if !ruinous(origin, s.best) {
		origin = s.best
	}
	now, steps = origin, newProjector(p, maxima)
	wanting := func() bool { return s.short() || now.excess > 0 && ruinous(now, s.best) }
	for round := 0; wanting() && round < rounds && s.idle < patience; round++ {
		if !steps.refused {
			if shifted, found := p.shift(now.x, p.demands(now.x, &p.fit, maxima, share)); found && !slices.Equal(shifted, now.x) {
				s.try(shifted)
			}
		}
		if wanting() {
			now = steps.judge(now, s.try(steps.step(now)))
		}
	}

	// Every gap closes as one class takes all the rows. That can rescue groups so
	// small that their rates jump.
	const firstLean, lastLean = 0.25, 1000
	start, offsets := s.best.x, make([]float64, p.Classes)
	for lean := firstLean; p.HasGap() && s.short() && lean < lastLean; lean *= math.Sqrt2 {
		offsets[p.commonest()] = lean
		s.try(p.offset(start, offsets))
	}
	s.withdraw(origin)
	return s.best.x, !s.short()
}

// withdraw bisects back toward the origin, while the move has cost accuracy.
func (s *search) withdraw(origin candidate) {
	const halvings = 6
	move, low, high := floats.SubTo(make([]float64, len(origin.x)), s.best.x, origin.x), 0.0, 1.0
	for i := 0; i < halvings && !s.short() && (s.best.errors-origin.errors)*s.fit.total > fewErrors; i++ {
		if middle := (low + high) / 2; s.try(floats.AddScaledTo(make([]float64, len(move)), origin.x, middle, move)).excess > 0 {
			low = middle
		} else {
			high = middle
		}
	}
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

// shift returns x with the least change of biases that meets the demands, if it finds one.
func (p *problem) shift(x []float64, demands []rates.Demand) (shifted []float64, found bool) {
	offsets, found := rates.Offsets(demands, p.Classes, p.team.sum)
	return p.offset(x, offsets), found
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
