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
	// A path whose multipliers start far too small only crawls. After patience steps
	// in a row that are no longer than crawl, it starts again with larger ones.
	patience, crawl, boostFactor, mostBoost = 3, 0.2, 1e3, 1e12
	// shortPrediction is a length of the predictor below which its second-order term misleads.
	shortPrediction = 0.1
)

// followPath is Mehrotra's predictor-corrector method, from a start that need not be
// feasible. Its cost hardly depends on how many bounds must change. Near the end it
// tries the face that it is heading for, where the answer is exact.
func (s *Solver) followPath() error {
	s.measureForce()
	s.boost = 1
	s.startPath(s.distance())
	infeasibility, goal, slow := 1.0, firstGap, 0 // the first as a share of the start's
	for range mostPathRounds {
		length, gap, err := s.advance(infeasibility < gapFall)
		if err != nil {
			return err
		}
		infeasibility *= 1 - length
		if slow++; length > crawl || infeasibility < lastGap {
			slow = 0
		} else if slow >= patience && s.boost < mostBoost {
			s.boost *= boostFactor
			s.startPath(mostSpread)
			infeasibility, slow = 1, 0
		}
		if infeasibility > goal {
			continue
		}
		if gap /= s.stake(); gap > goal {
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

// advance takes one step along the path, and returns its length and the gap after it.
func (s *Solver) advance(nearlyFeasible bool) (length, gap float64, err error) {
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
		return 0, 0, err
	}
	step := s.pathStep(0, 0, 0)
	length, before, second := min(1, step.reach), step.gap(0), 1.0
	fall, mean := min(1, step.gap(length)/before), before/float64(len(s.pairs))
	if length < shortPrediction {
		second = length
	}
	step = s.pathStep(fall*fall*fall*mean, second, roughAccuracy)
	length = min(1, max(boundaryShare, 1-fall-leastSpread)*step.reach)
	if nearlyFeasible && step.gap(length) > (1-length*leastFall)*before {
		// The corrector can jump from bound to bound for ever, where a plain step towards the path cannot.
		step = s.pathStep(mean/2, 0, roughAccuracy)
		length = min(1, boundaryShare*step.reach)
		for step.gap(length) > (1-length*leastFall)*before && length > shortPrediction {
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
	return length, step.gap(length), nil
}

// A forecast describes a step along the path.
type forecast struct {
	reach                       float64 // how far the pairs can follow it and stay positive
	constant, linear, quadratic float64 // the sum of their products, in its length
}

func (f forecast) gap(length float64) float64 {
	return max(0, f.constant+length*(f.linear+length*f.quadratic))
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

// distance returns how far from the bounds a path from y should start: the farther, the worse y is.
func (s *Solver) distance() float64 {
	p := s.problem
	var worst float64
	for k, y := range s.y {
		unit := p.Units[k]
		target := max(s.lower[k], min(y-s.force[k]*unit*unit/p.Energy, s.upper[k]))
		worst = max(worst, math.Abs(target-y)/unit)
	}
	return max(leastSpread, min(math.Sqrt(worst), mostSpread))
}

// scales returns unknown k's unit and that of its force, for multipliers that are boost times the typical ones.
func (s *Solver) scales(k int) (unit, force float64) {
	if unit = s.problem.Units[k]; k >= s.n {
		return s.boost * unit, s.problem.Energy / unit
	}
	return unit, s.boost * s.problem.Energy / unit
}

// startPath puts each pair on the central path, near its values at y.
func (s *Solver) startPath(spread float64) {
	s.pairs = s.pairs[:0]
	for k, y := range s.y {
		for _, b := range [...]pair{{unknown: k, sign: 1, bound: s.lower[k]}, {unknown: k, sign: -1, bound: s.upper[k]}} {
			if math.IsInf(b.bound, 0) || s.lower[k] == s.upper[k] {
				continue
			}
			// In units, slack - reaction = lead and slack·reaction = spread².
			unit, force := s.scales(k)
			lead := b.sign*(y-b.bound)/unit - max(0, b.sign*s.force[k])/force
			slack := math.Abs(lead)/2 + math.Sqrt(lead*lead/4+spread*spread)
			if lead < 0 {
				slack = spread * spread / slack
			}
			b.slack, b.reaction = slack*unit, spread*spread*force/slack
			s.pairs = append(s.pairs, b)
		}
	}
}

// pathStep sets the Newton step towards products of target, allowing for
// that share of the last step's second-order term.
func (s *Solver) pathStep(target, second, tolerance float64) forecast {
	copy(s.direction, s.force)
	for i := range s.pairs {
		b := &s.pairs[i]
		aim := target - second*b.slackStep*b.reactionStep
		b.slackStep = b.sign*(s.y[b.unknown]-b.bound) - b.slack
		b.reactionStep = (aim - b.reaction*b.slackStep) / b.slack
		s.direction[b.unknown] -= b.sign * b.reactionStep
	}
	s.newton(tolerance)
	f := forecast{reach: 2}
	for i := range s.pairs {
		b := &s.pairs[i]
		move := b.sign * s.direction[b.unknown]
		b.slackStep += move
		b.reactionStep -= b.reaction + b.reaction*move/b.slack
		f.constant += b.slack * b.reaction
		f.linear += b.slack*b.reactionStep + b.reaction*b.slackStep
		f.quadratic += b.slackStep * b.reactionStep
		if b.slack+f.reach*b.slackStep < 0 {
			f.reach = -b.slack / b.slackStep
		}
		if b.reaction+f.reach*b.reactionStep < 0 {
			f.reach = -b.reaction / b.reactionStep
		}
	}
	return f
}

// snap holds each unknown whose slack is vanishing faster than its reaction.
func (s *Solver) snap() {
	kernel.Clip(s.y, s.lower, s.upper)
	for k := range s.held {
		s.held[k] = s.lower[k] == s.upper[k]
	}
	for i := range s.pairs {
		b := &s.pairs[i]
		if unit, force := s.scales(b.unknown); b.slack/unit < b.reaction/force {
			s.y[b.unknown], s.held[b.unknown] = b.bound, true
		}
	}
}
