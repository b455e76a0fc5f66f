// Package derivative compares claimed derivatives with finite differences
// that stay inside a convex set.
//
// No one step suits every scale, so each direction is tried with a ladder of
// shrinking steps, each with its own error bar. A claim is wrong only if the
// step most in its favour still contradicts it.
package derivative

import (
	"math"

	"gonum.org/v1/gonum/mat"
)

const (
	epsilon   = 0x1p-52
	tolerance = 1e-5  // the relative error that is let pass
	firstStep = 1e-2  // relative to max(1, |x_j|)
	lastStep  = 1e-11 // relative to the first step, or to |x_j| if that is less
	shrink    = 4     // the ratio of one step to the next
	maxSteps  = 50
	fanOut    = 512 // more variables than this are probed in groups
)

// Claim says that Jacobian is the derivative of Values at X.
type Claim struct {
	X        []float64 // a point of the set
	Jacobian *mat.Dense
	Values   func(dst, x []float64) error // dst arrives zeroed
	Project  func(x []float64)
	// Prox, if set, is that of a convex term h which Values includes and
	// Jacobian does not.
	Prox func(x []float64, step float64)
}

// Mismatch is an entry of the Jacobian that finite differences contradict.
type Mismatch struct {
	Row, Column        int
	Claimed, Estimated float64
	// Oblique means that the set made other variables move too, so the fault
	// may lie with one of those.
	Oblique bool

	severity float64
}

// checker holds the vectors of one Check.
type checker struct {
	Claim
	base, values             []float64 // at X and at the probe
	roundoff                 []float64 // the rounding error to expect in each value
	direction, probe, shrunk []float64
	support                  []int // where direction is not zero
	ladders                  []ladder
}

// Check returns the worst mismatch, or nil. The error is that of Values, if it
// fails at X or at every step in some direction.
func (claim Claim) Check() (*Mismatch, error) {
	m, n := claim.Jacobian.Dims()
	c := &checker{
		Claim: claim, base: make([]float64, m), values: make([]float64, m), roundoff: make([]float64, m),
		direction: make([]float64, n), probe: make([]float64, n), shrunk: make([]float64, n), ladders: make([]ladder, m),
	}
	if err := c.Values(c.base, c.X); err != nil {
		return nil, err
	}
	for i, value := range c.base {
		size := math.Abs(value)
		for j, slope := range c.Jacobian.RawRowView(i) {
			size += math.Abs(slope * c.X[j])
		}
		c.roundoff[i] = 4 * epsilon * size
	}
	return c.search(0, n)
}

// search looks at the variables from start up to end, in groups if they are
// many, and then inside each group that fails.
func (c *checker) search(start, end int) (worst *Mismatch, err error) {
	width := (end - start + fanOut - 1) / fanOut
	for first := start; first < end; first += width {
		last := min(first+width, end)
		found, err := c.compare(first, last)
		if found != nil && last-first > 1 {
			if found, err = c.search(first, last); found != nil {
				return found, nil
			}
		}
		if err != nil {
			return nil, err
		}
		if found != nil && (worst == nil || found.severity > worst.severity) {
			worst = found
		}
	}
	return worst, nil
}

// compare moves the variables from first up to last together, and blames the
// first of them for the worst row that disagrees.
func (c *checker) compare(first, last int) (worst *Mismatch, err error) {
	c.aim(first, last)
	if len(c.support) == 0 {
		return nil, nil // the set fixes these variables
	}
	if err := c.descend(); err != nil {
		return nil, err
	}
	length := 0.0
	for _, j := range c.support {
		length = math.Hypot(length, c.direction[j])
	}
	for i := range c.ladders {
		l := &c.ladders[i]
		if severity := math.Abs(l.miss) / length; l.contradicts() && (worst == nil || severity > worst.severity) {
			claimed := c.Jacobian.At(i, first)
			estimated := claimed + l.miss/c.direction[first]
			if math.Abs(estimated*c.direction[first]) <= l.bar {
				estimated = 0 // its digits would be noise
			}
			worst = &Mismatch{i, first, claimed, estimated, len(c.support) > 1, severity}
		}
	}
	return worst, nil
}

// aim sets direction to a chord of the set from X, along which the variables
// from first up to last move, each to the side with more room.
func (c *checker) aim(first, last int) {
	reach := func(j int) float64 {
		// Uneven lengths keep the errors in a group from cancelling.
		_, jitter := math.Modf(float64(j) * math.Phi)
		return math.Copysign(firstStep*(1-jitter/2)*max(1, math.Abs(c.X[j])), c.X[j])
	}
	outward, inward := c.probe, c.shrunk
	copy(outward, c.X)
	copy(inward, c.X)
	for j := first; j < last; j++ {
		outward[j] += reach(j)
		inward[j] -= reach(j)
	}
	c.Project(outward)
	c.Project(inward)
	copy(c.direction, c.X)
	for j := first; j < last; j++ {
		if math.Abs(inward[j]-c.X[j]) > 1.5*math.Abs(outward[j]-c.X[j]) {
			c.direction[j] -= reach(j)
		} else {
			c.direction[j] += reach(j)
		}
	}
	c.Project(c.direction)
	c.support = c.support[:0]
	for j, x := range c.X {
		if c.direction[j] -= x; c.direction[j] != 0 {
			c.support = append(c.support, j)
		}
	}
}

// descend takes ever shorter steps along direction, until every row is settled.
func (c *checker) descend() (failure error) {
	shortest := lastStep
	for _, j := range c.support {
		if c.X[j] != 0 {
			shortest = min(shortest, lastStep*math.Abs(c.X[j]/c.direction[j]))
		}
	}
	for i := range c.ladders {
		size, row := 0.0, c.Jacobian.RawRowView(i)
		for _, j := range c.support {
			size += math.Abs(row[j] * c.direction[j])
		}
		c.ladders[i] = newLadder(tolerance * size)
	}
	evaluated := false
	for k, t := 0, 1.0; k < maxSteps && t >= shortest; k, t = k+1, t/shrink {
		rise, doubt := c.regularizerRise(t)
		c.place(t)
		clear(c.values)
		if failure = c.Values(c.values, c.probe); failure != nil {
			rise = math.NaN() // a long step may leave the function's domain
		} else {
			evaluated = true
		}
		settled := true
		for i := range c.ladders {
			miss, row := c.values[i]-c.base[i]-rise, c.Jacobian.RawRowView(i)
			for _, j := range c.support {
				miss -= row[j] * (c.probe[j] - c.X[j])
			}
			settled = c.ladders[i].add(miss/t, c.roundoff[i]/t, doubt/t) && settled
		}
		if settled {
			break
		}
	}
	if evaluated {
		return nil
	}
	return failure
}

// place sets probe to X + t·direction, which only rounding can take out of the set.
func (c *checker) place(t float64) {
	copy(c.probe, c.X)
	for _, j := range c.support {
		c.probe[j] += t * c.direction[j]
	}
	c.Project(c.probe)
}

// regularizerRise estimates h(X + t·direction) - h(X) by the midpoint rule, and
// the error in that. Only the prox is known, but (y - prox(y))/step is a
// subgradient near y, so the step is cut until the prox barely moves y.
func (c *checker) regularizerRise(t float64) (rise, doubt float64) {
	if c.Prox == nil {
		return 0, 0
	}
	c.place(t / 2)
	allowed := 0.0
	for _, j := range c.support {
		allowed = max(allowed, 1e-3*t*math.Abs(c.direction[j]))
	}
	step := 1e20
	for range 60 {
		moved := 0.0
		if rise, moved, doubt = c.subgradient(t, step); moved == 0 {
			return 0, doubt
		} else if !(moved > 2*allowed) {
			break
		}
		step *= min(allowed/moved, 0.1)
	}
	finer, _, doubt := c.subgradient(t, step/8)
	return finer, doubt + math.Abs(finer-rise)
}

// subgradient returns the product of t·direction with the subgradient that one
// prox at probe gives, how far that prox moved, and the product's rounding error.
func (c *checker) subgradient(t, step float64) (product, moved, roundoff float64) {
	copy(c.shrunk, c.probe)
	c.Prox(c.shrunk, step)
	for j, y := range c.probe {
		moved = max(moved, math.Abs(y-c.shrunk[j]))
		product += (y - c.shrunk[j]) / step * t * c.direction[j]
		roundoff += epsilon * math.Abs(y/step*t*c.direction[j])
	}
	return product, moved, roundoff
}
