package step

import (
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
)

// keptDistance is the share of its distance from a shunned bound that a step keeps, at least.
const keptDistance = 0.1

// Bounds are those that a step keeps to. They are the set's, unless the gradient
// has proved infinite on one, as for entropy: that is then only approached.
type Bounds struct {
	Lower, Upper []float64

	domain  *domain.Domain
	shunned []int // 2j for the lower bound of variable j, and 2j+1 for the upper
}

// NewBounds returns the bounds of d.
func NewBounds(d *domain.Domain) *Bounds { return &Bounds{Lower: d.Lower, Upper: d.Upper, domain: d} }

// Shun keeps later steps off each bound that trial has reached from x, and where
// gradient is not finite. It reports whether there was any.
func (b *Bounds) Shun(x, trial, gradient []float64) bool {
	before := len(b.shunned)
	for j, to := range trial {
		switch {
		case to == x[j] || math.Abs(gradient[j]) < math.Inf(1):
		case to == b.domain.Lower[j] && b.Lower[j] == to:
			b.shunned = append(b.shunned, 2*j)
		case to == b.domain.Upper[j] && b.Upper[j] == to:
			b.shunned = append(b.shunned, 2*j+1)
		}
	}
	slices.Sort(b.shunned)
	b.shunned = slices.Compact(b.shunned)
	b.Follow(x)
	return len(b.shunned) > before
}

// Follow moves the shunned bounds up to the present point x.
func (b *Bounds) Follow(x []float64) {
	if len(b.shunned) > 0 && &b.Lower[0] == &b.domain.Lower[0] {
		b.Lower, b.Upper = slices.Clone(b.Lower), slices.Clone(b.Upper)
	}
	for _, code := range b.shunned {
		j, bound := b.bound(code)
		near := bound + keptDistance*(x[j]-bound)
		if near == bound || math.Abs(near-bound) < nearest {
			near = x[j]
		}
		[2][]float64{b.Lower, b.Upper}[code%2][j] = near
	}
}

// nearest is the least distance from a shunned bound: its inverse must have a square.
const nearest = 1e-100

func (b *Bounds) bound(code int) (j int, bound float64) {
	return code / 2, [2][]float64{b.domain.Lower, b.domain.Upper}[code%2][code/2]
}

// Approaches calls visit for each variable with a shunned bound, with its
// distance from that after a move over that before.
func (b *Bounds) Approaches(before, after []float64, visit func(j int, ratio float64)) {
	for _, code := range b.shunned {
		if j, bound := b.bound(code); after[j] != before[j] && after[j] != bound && before[j] != bound {
			visit(j, (after[j]-bound)/(before[j]-bound))
		}
	}
}

// Archive lists the state to store. x is the present point.
func (b *Bounds) Archive(a *archive.Archive, x []float64) {
	a.Section("bounds", 1, func() {
		count := len(b.shunned)
		if a.Counts("count", &count); !a.Require(count <= 2*len(x), "count") {
			return
		}
		b.shunned = slices.Grow(b.shunned, count)[:count]
		for k := range b.shunned {
			if a.Counts("shunned", &b.shunned[k]); !a.Require(b.shunned[k] < 2*len(x), "shunned") {
				return
			}
		}
		b.Follow(x)
	})
}
