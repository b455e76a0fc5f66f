package prox

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// depth is the number of past steps that anderson mixes.
const depth = 8

// anderson speeds up the iteration w += r(w) by Anderson's mixing: it steps to
// where a linear model of r, fitted to the last few steps, is least. A mixed
// step that makes |r| grow is taken back.
type anderson struct {
	residual, plain []float64 // r and w + r at the last accepted w
	gap             float64   // |r| there
	started, mixed  bool

	count                   int              // differences recorded since the last reset
	residualDiff, plainDiff [depth][]float64 // rings, allocated as they fill
	gram                    [depth][depth]float64
}

func (a *anderson) reset() { a.started, a.mixed, a.count = false, false, 0 }

// accepts reports whether the current w, where |r| is gap, will be kept.
func (a *anderson) accepts(gap float64) bool { return !a.mixed || gap <= a.gap }

// advance replaces w, whose residual r has the norm gap, by the next iterate.
func (a *anderson) advance(w, r []float64, gap float64) {
	if !a.accepts(gap) {
		copy(w, a.plain)
		a.mixed, a.count = false, 0
		return
	}
	kernel.Axpy(w, 1, r)
	if a.started {
		a.record(w, r)
	}
	a.residual, a.plain = append(a.residual[:0], r...), append(a.plain[:0], w...)
	a.gap, a.started = gap, true

	var weights [depth]float64
	used := weights[:min(a.count, depth)]
	for j := range used {
		used[j] = kernel.Dot(a.residualDiff[j], r)
	}
	a.mixed = len(used) > 0 && a.solve(used)
	if a.mixed {
		for j, weight := range used {
			kernel.Axpy(w, -weight, a.plainDiff[j])
		}
	}
}

// record stores the changes in w + r and in r since the last accepted iterate.
func (a *anderson) record(plain, r []float64) {
	slot := a.count % depth
	a.count++
	if a.residualDiff[slot] == nil {
		a.residualDiff[slot], a.plainDiff[slot] = make([]float64, len(r)), make([]float64, len(r))
	}
	kernel.AxpyTo(a.residualDiff[slot], r, -1, a.residual)
	kernel.AxpyTo(a.plainDiff[slot], plain, -1, a.plain)
	for j := range min(a.count, depth) {
		product := kernel.Dot(a.residualDiff[slot], a.residualDiff[j])
		a.gram[slot][j], a.gram[j][slot] = product, product
	}
}

// solve replaces b by the solution of the damped normal equations, by
// elimination in place, and reports whether they were positive definite.
func (a *anderson) solve(b []float64) bool {
	m := a.gram
	for j := range b {
		m[j][j] += 1e-12*m[j][j] + 1e-10*a.gap*a.gap
	}
	for j := range b {
		if !(m[j][j] > 0) || math.IsInf(m[j][j], 0) {
			return false
		}
		for i := j + 1; i < len(b); i++ {
			factor := m[i][j] / m[j][j]
			for k := j + 1; k < len(b); k++ {
				m[i][k] -= factor * m[j][k]
			}
			b[i] -= factor * b[j]
		}
	}
	for j := len(b) - 1; j >= 0; j-- {
		for k := j + 1; k < len(b); k++ {
			b[j] -= m[j][k] * b[k]
		}
		b[j] /= m[j][j]
	}
	return true
}
