package kernel

// These kernels each do several steps of an iteration in one pass over memory.

// Units holds the unit u of each variable, and 1/u. Both are nil for all 1.
type Units struct{ Scale, Inverse []float64 }

func (u Units) first(n int) (scale, inverse []float64) {
	if u.Scale == nil {
		return nil, nil
	}
	return u.Scale[:n], u.Inverse[:n]
}

// Secant sets s = xNew - xOld and y = gNew - gOld, and returns |s/u|², s·y and |yu|².
func Secant(s, y, xNew, xOld, gNew, gOld []float64, units Units) (ss, sy, yy float64) {
	n := len(s)
	y, xNew, xOld, gNew, gOld = y[:n], xNew[:n], xOld[:n], gNew[:n], gOld[:n]
	scale, inverse := units.first(n)
	if vectorize(n) {
		return secantSIMD(s, y, xNew, xOld, gNew, gOld, scale, inverse)
	}
	for i := range s {
		dx, dg := xNew[i]-xOld[i], gNew[i]-gOld[i]
		s[i], y[i] = dx, dg
		sy += dx * dg
		if scale != nil {
			dx, dg = dx*inverse[i], dg*scale[i]
		}
		ss += dx * dx
		yy += dg * dg
	}
	return ss, sy, yy
}

// ExtendSecant adds weight·(gNew - gOld) to y, and returns s·y and |yu|².
func ExtendSecant(y, s, gNew, gOld []float64, units Units, weight float64) (sy, yy float64) {
	n := len(y)
	s, gNew, gOld = s[:n], gNew[:n], gOld[:n]
	scale, _ := units.first(n)
	if vectorize(n) {
		return extendSecantSIMD(y, s, gNew, gOld, scale, weight)
	}
	for i, dg := range y {
		dg += weight * (gNew[i] - gOld[i])
		y[i] = dg
		sy += s[i] * dg
		if scale != nil {
			dg *= scale[i]
		}
		yy += dg * dg
	}
	return sy, yy
}

// MomentumStep does the vector work of one iteration in one pass:
//
//	v = g + keep·(v - gOld),  d = v + pull,  next = point = x - step·d.
//
// It zeroes g and gOld, and returns |d|². pull may be nil; next must not be x.
func MomentumStep(next, point, v, x, g, gOld, pull []float64, keep, step float64) float64 {
	n := len(next)
	point, v, x, g, gOld = point[:n], v[:n], x[:n], g[:n], gOld[:n]
	if pull != nil {
		pull = pull[:n]
	}
	if vectorize(n) {
		return momentumStepSIMD(next, point, v, x, g, gOld, pull, keep, step)
	}
	var sum float64
	for i := range next {
		d := g[i] + keep*(v[i]-gOld[i])
		v[i], g[i], gOld[i] = d, 0, 0
		if pull != nil {
			d += pull[i]
		}
		moved := x[i] - step*d
		next[i], point[i] = moved, moved
		sum += d * d
	}
	return sum
}

// Recurse sets v to fresh + keep·(v - stale), and stale to the innovation
// stale - v of the old v. It returns the squared norms of the innovation and of the new v.
func Recurse(v, fresh, stale []float64, keep float64) (innovation, squares float64) {
	fresh, stale = fresh[:len(v)], stale[:len(v)]
	if vectorize(len(v)) {
		return recurseSIMD(v, fresh, stale, keep)
	}
	for i, old := range v {
		surprise := stale[i] - old
		updated := fresh[i] - keep*surprise
		stale[i], v[i] = surprise, updated
		innovation += surprise * surprise
		squares += updated * updated
	}
	return innovation, squares
}

// Descend sets target to x - step·u²·force, clipped to the bounds unless they are
// nil, and move to d = target - x. It returns |d/u|², d·force and |d/u²|².
func Descend(target, move, x, force, lower, upper []float64, units Units, step float64) (squares, slope, push float64) {
	n := len(target)
	move, x, force = move[:n], x[:n], force[:n]
	if lower != nil {
		lower, upper = lower[:n], upper[:n]
	}
	scale, inverse := units.first(n)
	if vectorize(n) {
		return descendSIMD(target, move, x, force, lower, upper, scale, inverse, step)
	}
	for i, f := range force {
		unit, perUnit := 1.0, 1.0
		if scale != nil {
			unit, perUnit = scale[i], inverse[i]
		}
		to := x[i] - step*(f*unit*unit)
		if lower != nil {
			to = min(max(to, lower[i]), upper[i])
		}
		d := to - x[i]
		target[i], move[i] = to, d
		slope += d * f
		d *= perUnit
		squares += d * d
		d *= perUnit
		push += d * d
	}
	return squares, slope, push
}
