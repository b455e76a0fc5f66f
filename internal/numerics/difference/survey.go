package difference

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
)

// A survey follows samples away from x along each variable, on a ladder of ever
// longer steps, and notes where each first bends and where it first jumps.
// Samples that never jump are best differenced well short of their bends. Where
// they do, a short step would rarely see it, so the step takes in some of the jumps.
const (
	firstRung = 1e-6 // of a variable's size
	rungRatio = 4
	// A ladder ends at the larger of 1 and half the variable's size, or this many
	// times further for a sample that has not moved yet.
	quietReach = 1e6

	bentShare = 0.01 // of a rise, off the line through the rung before
	// A bend this many times those before may be a jump. It is one if it outlasts
	// this many halvings of its interval.
	suddenness, halvings = 100, 20
	// A first bend this many times those before is more than a smooth inflection gives.
	sharpness = 2000

	quantile   = 0.2 // of the bends or the jumps, which sets the width
	bendMargin = 128 // by which a step stays short of the bends
	// A width takes in at least this many jumps, if there are so many. Fewer than
	// leastJumps, or than strayShare of the samples, may be kinks mistaken for them.
	someJumps, leastJumps, strayShare = 4, 2, 1e-3
	// Jumps whose distances are in a ratio nearer to 1 than this lie at one place,
	// so they are a cliff in the mean and add nothing to its slope at x.
	cliffRatio = 0.9

	// The least that a survey takes on, and about what one sample of one variable costs.
	leastSamples, leastVariables, walkCost = 16, 64, 32
)

// SampleVector fills a zeroed dst with one sample of several functions at x.
type SampleVector = func(dst, x []float64, rng *rand.Rand)

// Survey sets s.Widths for the samples of f near x. It calls f about budget times,
// or as often as the least survey takes. Variables that have never had their
// turn get the median width of those that have it now.
func (w *Workspace) Survey(x []float64, s *Scheme, outputs int, budget int64, rng *rand.Rand, f SampleVector) {
	n := len(x)
	variables := int(min(int64(n), max(leastVariables, budget/(leastSamples*walkCost))))
	w.samples.draw(int(max(leastSamples, budget/int64(variables*walkCost))), rng)
	w.x, w.probes = x, 0
	s.sizes(w.reach, x)
	if s.Widths == nil {
		s.Widths = make([]float64, n)
	}
	l := &ladder{Workspace: w, f: f, base: make([]float64, outputs), values: make([]float64, outputs), tracks: make([]track, outputs)}
	widths := make([]float64, variables)
	for k := range widths {
		j := variableAt(s.Surveyed, n)
		widths[k] = l.width(j)
		s.Widths[j] = widths[k]
		s.Surveyed++
	}
	s.Rough, s.Jumps = s.Rough || l.rough || l.jumps, s.Jumps || l.jumps
	slices.Sort(widths)
	for k := s.Surveyed; k < int64(n); k++ {
		s.Widths[variableAt(k, n)] = widths[variables/2]
	}
	s.Probes.Add(w.probes)
}

// variableAt returns whose turn it is. A prime stride spreads the turns over all n.
func variableAt(turn int64, n int) int { return int(turn % int64(n) * (1<<31 - 1) % int64(n)) }

// ladder holds the rungs of one variable on one side.
type ladder struct {
	*Workspace
	f            SampleVector
	variable     int
	first, top   float64     // the first step, with its sign, and the length at which walks end
	rungs, spare [][]float64 // points of the set
	base, values []float64
	tracks       []track
	rough        bool // some sample's first bend was sharp
	jumps        bool // some width was sized to jumps
}

// track is one output of one sample at the last rung.
type track struct {
	rise     float64
	excess   float64 // the most by which a rung so far was off the line
	straight bool    // it has been seen to rise in a line
}

// width returns the step for variable j.
func (l *ladder) width(j int) float64 {
	var bends, jumps []float64
	samples := len(l.samples.seeds)
	scarcer := samples // the jumps on the side that has fewer, where a tail lies
	l.variable, l.top = j, max(l.reach[j]/2, 1)
	for _, side := range []float64{1, -1} {
		l.first, l.spare, l.rungs = side*firstRung*l.reach[j], append(l.spare, l.rungs...), l.rungs[:0]
		if l.length(0) == 0 {
			continue
		}
		before := len(jumps)
		for i := range samples {
			bend, jump := l.walk(i)
			if bend > 0 {
				bends = append(bends, bend)
			}
			if jump > 0 {
				jumps = append(jumps, jump)
			}
		}
		scarcer = min(scarcer, len(jumps)-before)
	}
	slices.Sort(jumps)
	if float64(len(jumps)) >= max(leastJumps, strayShare*float64(samples)) {
		width := jumps[min(max(someJumps, int(quantile*float64(scarcer))), len(jumps))-1]
		if jumps[0] < cliffRatio*width {
			l.jumps = true
			return width
		}
	}
	if slices.Sort(bends); len(bends) == 0 {
		return l.top / bendMargin
	}
	return min(bends[int(quantile*float64(len(bends)))], l.top) / bendMargin
}

// length returns how far the variable has moved at a rung, which it builds if it is the next.
func (l *ladder) length(rung int) float64 {
	if rung == len(l.rungs) {
		var point []float64
		if last := len(l.spare) - 1; last >= 0 {
			point, l.spare = l.spare[last], l.spare[:last]
		} else {
			point = make([]float64, len(l.x))
		}
		l.shift(point, l.variable, l.first*math.Pow(rungRatio, float64(rung)))
		l.rungs = append(l.rungs, point)
	}
	return math.Abs(l.rungs[rung][l.variable] - l.x[l.variable])
}

func (l *ladder) sample(dst, x []float64, i int) {
	clear(dst)
	l.f(dst, x, l.samples.replay(i))
	l.probes++
}

// walk returns the distances at which sample i first bends and first jumps, or 0.
// Noise looks like a bend over short steps, so a bend before a straight stretch does not count.
func (l *ladder) walk(i int) (bend, jump float64) {
	l.sample(l.base, l.x, i)
	clear(l.tracks)
	moved, last, early := false, 0.0, 0.0
	for rung := 0; last < l.top || (!moved && last < quietReach*l.top); rung++ {
		length := l.length(rung)
		if !(length > last*(1+slack)) {
			break // the set ends here
		}
		l.sample(l.values, l.rungs[rung], i)
		for k, value := range l.values {
			t, rise := &l.tracks[k], value-l.base[k]
			if !finite(rise) { // the function's domain ends here
				return cmp.Or(bend, length), jump
			}
			moved = moved || rise != 0
			if rung == 0 || (rise == 0 && t.rise == 0) {
				t.rise = rise
				continue
			}
			line := t.rise * length / last
			noise := rounding(value, l.base[k]) + 16*epsilon*math.Abs(rise*l.x[l.variable])/length
			excess := max(math.Abs(rise-line), noise)
			before := max(t.excess, noise)
			l.rough = l.rough || (bend == 0 && excess > max(sharpness*before, bentShare*math.Abs(rise)))
			switch {
			case excess <= bentShare*math.Abs(rise):
				t.straight, early = true, 0
			case excess > noise && t.straight:
				bend = cmp.Or(bend, length)
			case excess > noise:
				early = cmp.Or(early, length)
			}
			if jump == 0 && excess > suddenness*before {
				jump = l.findJump(i, k, rung, l.base[k]+t.rise, value, excess)
			}
			t.rise, t.excess = rise, max(excess, before)
		}
		if last = length; bend > 0 && jump > 0 {
			break
		}
	}
	return cmp.Or(bend, early), jump
}

// rounding returns a generous bound on the rounding in the difference of two values.
func rounding(a, b float64) float64 {
	size := max(math.Abs(a), math.Abs(b))
	if a == float64(float32(a)) && b == float64(float32(b)) {
		return 0x1p-20 * size
	}
	return 0x1p-40 * size
}

// findJump returns the distance at which output k of sample i jumps by about size
// just before a rung, or 0. A jump keeps its second difference as its interval is
// halved, where a kink loses half.
func (l *ladder) findJump(i, k, rung int, low, high, size float64) float64 {
	near, far, values := l.rungs[rung-1], l.rungs[rung], make([]float64, len(l.values))
	at := func(share float64) float64 {
		for j, v := range near {
			l.probe[j] = v + share*(far[j]-v)
		}
		l.confine()
		l.sample(values, l.probe, i)
		return values[k]
	}
	start, span, middle := 0.0, 1.0, at(0.5)
	for range halvings {
		span /= 2
		lower, upper := at(start+span/2), at(start+3*span/2)
		below, above := math.Abs(low-2*lower+middle), math.Abs(middle-2*upper+high)
		switch {
		case !(max(below, above) > size/4):
			return 0
		case below > above:
			middle, high = lower, middle
		default:
			start, low, middle = start+span, middle, upper
		}
	}
	return l.length(rung-1) + (start+span)*(l.length(rung)-l.length(rung-1))
}
