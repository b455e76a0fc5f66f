package prox

import (
	"math"
	"slices"
)

// Sum is a simplex in the variables from Start up to End.
type Sum struct {
	Start, End int
	Total      float64
}

// Weighted is the joint prox of ready-made parts, with a step size for each variable.
type Weighted struct {
	// The set is these bounds, sums and balls. A bound may be infinite.
	Lower, Upper []float64
	Sums         []Sum
	balls        []placedBall

	h *separable // nil for zero
}

type placedBall struct {
	*ball
	start, end int
}

// Weighted returns the parts' weighted prox on vectors of length n, or nil if
// it has no closed form.
func (p *Parts) Weighted(n int) *Weighted {
	h, _ := openRegularizer(p.Regularizer, n)
	set, _ := openSet(p.Set, n)
	terms, isSeparable := h.(*separable)
	if h != nil && !isSeparable {
		return nil
	}
	w := &Weighted{Lower: spread(nil, n, math.Inf(-1)), Upper: spread(nil, n, math.Inf(1)), h: terms}
	if !w.add(set, 0, n) {
		return nil
	}
	return w
}

func (w *Weighted) add(set Set, start, end int) (known bool) {
	switch set := set.(type) {
	case nil:
	case *box:
		for j := range end - start {
			w.Lower[start+j], w.Upper[start+j] = set.lower[min(j, len(set.lower)-1)], set.upper[min(j, len(set.upper)-1)]
		}
	case *simplex:
		clear(w.Lower[start:end])
		w.Sums = append(w.Sums, Sum{start, end, set.total})
	case *ball:
		w.balls = append(w.balls, placedBall{set, start, end})
		return w.h == nil || composes(w.h, set)
	case product:
		for _, block := range set {
			if !w.add(block.Set, start, start+block.Size) {
				return false
			}
			start += block.Size
		}
	default:
		return false
	}
	return true
}

// Regularized reports whether there is a term h.
func (w *Weighted) Regularized() bool { return w.h != nil }

// Curved reports whether the set has a ball in it.
func (w *Weighted) Curved() bool { return len(w.balls) > 0 }

// Apply replaces x by the minimiser over y of weight·h(y) + Σ (y_j - x_j)²/(2 steps_j),
// in the set and within the given bounds, which may be tighter than the set's
// outside its balls. It may change steps.
func (w *Weighted) Apply(x, steps, lower, upper []float64, weight float64) {
	if w.h != nil && weight > 0 {
		for j, v := range x {
			step := weight * steps[j]
			if lower[j] >= 0 {
				v -= step * w.h.weight(j) // a simplex needs to know how far below 0 this goes
			} else {
				v = Soft(v, step*w.h.weight(j))
			}
			contraction := 1 / (1 + step*w.h.l2)
			x[j], steps[j] = v*contraction, steps[j]*contraction
		}
	}
	for _, s := range w.Sums {
		projectOnSum(x[s.Start:s.End], steps[s.Start:s.End], lower[s.Start:s.End], s.Total)
	}
	for _, b := range w.balls {
		b.projectWeighted(x[b.start:b.end], steps[b.start:b.end])
	}
	for j, v := range x {
		x[j] = min(max(v, lower[j]), upper[j])
	}
}

// Normalize removes the rounding error from the sums of x, and keeps its zeros.
func (w *Weighted) Normalize(x []float64) {
	for _, s := range w.Sums {
		normalize(x[s.Start:s.End], s.Total)
	}
}

func normalize(x []float64, total float64) {
	var sum float64
	for _, v := range x {
		sum += v
	}
	for j := 0; sum > 0 && sum != total && j < len(x); j++ {
		x[j] = x[j] / sum * total
	}
}

// projectOnSum sets x_j to max(x_j - level·steps_j, lower_j), with the level at
// which these add up to total. This is Michelot's iteration, with weights.
func projectOnSum(x, steps, lower []float64, total float64) {
	// Where the level is large, its rounding exceeds the answer. A second round removes that.
	for range 2 {
		level := math.Inf(-1)
		for count := len(x) + 1; ; {
			excess, give, above := -total, 0.0, 0
			for j, v := range x {
				if !(v-level*steps[j] <= lower[j]) {
					excess, give, above = excess+v, give+steps[j], above+1
				} else {
					excess += lower[j]
				}
			}
			if above >= count || !(give > 0) {
				break
			}
			level, count = excess/give, above
		}
		var sum float64
		for j, step := range steps {
			x[j] -= level * step
			sum += max(x[j], lower[j])
		}
		if math.Abs(sum-total) <= 100*margin(len(x))*total {
			break
		}
	}
	for j, v := range x {
		x[j] = max(v, lower[j])
	}
	if !slices.ContainsFunc(x, func(v float64) bool { return v != 0 }) {
		x[0] = total // all was lost in rounding
	}
	normalize(x, total)
}

// projectWeighted divides x - center by 1 + μ·steps, with the μ that reaches the
// sphere. 1/|x - center| is concave in μ, so Newton's method rises to it from 0.
func (b *ball) projectWeighted(x, steps []float64) {
	center := func(j int) float64 {
		if b.center == nil {
			return 0
		}
		return b.center[j]
	}
	var mu float64
	for range 100 {
		var squares, slope float64
		for j, v := range x {
			shrink := 1 / (1 + mu*steps[j])
			offset := (v - center(j)) * shrink
			squares, slope = squares+offset*offset, slope+offset*offset*steps[j]*shrink
		}
		excess := math.Sqrt(squares)/b.radius - 1
		if !(excess > margin(len(x)) && slope > 0 && b.radius > 0) {
			break
		}
		mu += excess * squares / slope
	}
	for j := 0; mu > 0 && j < len(x); j++ {
		x[j] = center(j) + (x[j]-center(j))/(1+mu*steps[j])
	}
	b.Project(x)
}
