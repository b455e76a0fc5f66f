package sparseqp

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// A pair is a bound's slack and its reaction, whose product the central path takes to zero.
type pair struct {
	unknown                 int
	sign, bound             float64 // sign·(y - bound) ≥ 0
	slack, reaction         float64
	slackStep, reactionStep float64
}

const (
	mostPathRounds = 100
	// boundaryShare is the least share of the way to the nearest bound that a step goes.
	boundaryShare = 0.995
	// The path's face is tried when the gap, over the stake, has fallen to firstGap, and
	// again after each further fall by gapFall. At lastGap the path is itself exact enough.
	firstGap, gapFall, lastGap = 1e-5, 1e-3, 1e-11
	// polishRounds bounds the faces in each such try.
	polishRounds = 3
	// The path starts at least and at most this far from the bounds, in the unknowns' units.
	leastSpread, mostSpread = 1e-6, 1
	// leastFall is the share of the gap that a whole step must remove once it is nearly feasible.
	leastFall = 0.1
	// shortPrediction is a length of the predictor below which its second-order term misleads.
	shortPrediction = 0.1
)

// followPath is Mehrotra's predictor-corrector method, from a start that need not be
// feasible. Its cost hardly depends on how many bounds must change. Near the end it
// tries the face that it is heading for, where the answer is exact.
func (s *Solver) followPath() error {
	s.measureForce()
	s.startPath()
	infeasibility, goal := 1.0, firstGap // the first as a share of the start's
	for range mostPathRounds {
		length, err := s.advance(infeasibility < gapFall)
		if err != nil {
			return err
		}
		infeasibility *= 1 - length
		gap := s.gap(0) / s.stake()
		if gap > goal || infeasibility > goal {
			continue
		}
		if !(goal > lastGap) {
			break
		}
		goal = max(lastGap, min(goal, gap)*gapFall)
		copy(s.interior, s.y)
		s.snap()
		s.measureForce()
		if settled, err := s.settle(polishRounds); settled || err != nil {
			return err
		}
		copy(s.y, s.interior)
		s.measureForce()
	}
	s.snap()
	return nil
}

// advance takes one step along the path, and returns its length.
func (s *Solver) advance(nearlyFeasible bool) (length float64, err error) {
	clear(s.added)
	for i := range s.pairs {
		b := &s.pairs[i]
		s.added[b.unknown] += b.reaction / b.slack
	}
	for j := range s.n {
		if s.lower[j] == s.upper[j] {
			s.added[j] = math.Inf(1)
		}
	}
	if err := s.convexify(); err != nil {
		return 0, err
	}
	s.pathStep(0, 0, 0)
	length, gap, second := min(1, s.reach()), s.gap(0), 1.0
	fall := min(1, s.gap(length)/gap)
	if length < shortPrediction {
		second = length
	}
	s.pathStep(fall*fall*fall*gap/float64(len(s.pairs)), second, roughAccuracy)
	length = min(1, max(boundaryShare, 1-fall-leastSpread)*s.reach())
	if nearlyFeasible && s.gap(length) > (1-length*leastFall)*gap {
		// The corrector can jump from bound to bound for ever, where a plain step towards the path cannot.
		s.pathStep(gap/float64(2*len(s.pairs)), 0, roughAccuracy)
		length = min(1, boundaryShare*s.reach())
		for s.gap(length) > (1-length*leastFall)*gap && length > shortPrediction {
			length /= 2
		}
	}
	kernel.Axpy(s.y, length, s.direction)
	for i := range s.pairs {
		b := &s.pairs[i]
		b.slack += length * b.slackStep
		b.reaction += length * b.reactionStep
	}
	s.measureForce()
	return length, nil
}

// gap returns the sum of the pairs' products after a step of this length.
func (s *Solver) gap(length float64) (sum float64) {
	for i := range s.pairs {
		b := &s.pairs[i]
		sum += (b.slack + length*b.slackStep) * (b.reaction + length*b.reactionStep)
	}
	return sum
}

// stake returns the size of what the step gains, in the objective's units.
func (s *Solver) stake() float64 {
	p, sum := s.problem, 0.0
	for i, w := range s.y[s.n:] {
		sum += math.Abs((w - p.Multipliers[i]) * p.Values[i])
	}
	var slope float64
	for i, w := range p.Multipliers {
		columns, values := s.shape.Jacobian.Entries(i, p.Jacobian)
		for e, j := range columns {
			slope += w * values[e] * s.y[j]
		}
	}
	return sum + math.Abs(slope+kernel.Dot(p.Gradient, s.y)) + slop*p.Energy
}

// startPath puts each pair on the central path, near its values at y, and the
// farther from the bounds the worse y is.
func (s *Solver) startPath() {
	p := s.problem
	var worst float64
	for k, y := range s.y {
		unit := p.Units[k]
		target := max(s.lower[k], min(y-s.force[k]*unit*unit/p.Energy, s.upper[k]))
		worst = max(worst, math.Abs(target-y)/unit)
	}
	spread := max(leastSpread, min(math.Sqrt(worst), mostSpread))
	s.pairs = s.pairs[:0]
	for k, y := range s.y {
		for _, b := range [...]pair{{unknown: k, sign: 1, bound: s.lower[k]}, {unknown: k, sign: -1, bound: s.upper[k]}} {
			if math.IsInf(b.bound, 0) || s.lower[k] == s.upper[k] {
				continue
			}
			// In units, slack - reaction = lead and slack·reaction = spread².
			unit := p.Units[k]
			lead := b.sign*(y-b.bound)/unit - max(0, b.sign*s.force[k])*unit/p.Energy
			slack := math.Abs(lead)/2 + math.Sqrt(lead*lead/4+spread*spread)
			if lead < 0 {
				slack = spread * spread / slack
			}
			b.slack, b.reaction = slack*unit, spread*spread*p.Energy/(slack*unit)
			s.pairs = append(s.pairs, b)
		}
	}
}

// pathStep sets the Newton step towards products of target, allowing for
// that share of the last step's second-order term.
func (s *Solver) pathStep(target, second, tolerance float64) {
	copy(s.direction, s.force)
	for i := range s.pairs {
		b := &s.pairs[i]
		aim := target - second*b.slackStep*b.reactionStep
		b.slackStep = b.sign*(s.y[b.unknown]-b.bound) - b.slack
		b.reactionStep = (aim - b.reaction*b.slackStep) / b.slack
		s.direction[b.unknown] -= b.sign * b.reactionStep
	}
	s.newton(tolerance)
	for i := range s.pairs {
		b := &s.pairs[i]
		move := b.sign * s.direction[b.unknown]
		b.slackStep += move
		b.reactionStep -= b.reaction + b.reaction*move/b.slack
	}
}

// reach returns how far the pairs can follow their steps and stay positive.
func (s *Solver) reach() float64 {
	length := 2.0
	for i := range s.pairs {
		b := &s.pairs[i]
		if b.slack+length*b.slackStep < 0 {
			length = -b.slack / b.slackStep
		}
		if b.reaction+length*b.reactionStep < 0 {
			length = -b.reaction / b.reactionStep
		}
	}
	return length
}

// snap holds each unknown whose slack is vanishing faster than its reaction.
func (s *Solver) snap() {
	p := s.problem
	kernel.Clip(s.y, s.lower, s.upper)
	for k := range s.held {
		s.held[k] = s.lower[k] == s.upper[k]
	}
	for i := range s.pairs {
		b := &s.pairs[i]
		if unit := p.Units[b.unknown]; b.slack/unit < b.reaction*unit/p.Energy {
			s.y[b.unknown], s.held[b.unknown] = b.bound, true
		}
	}
}
