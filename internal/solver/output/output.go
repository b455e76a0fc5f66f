// Package output keeps the iterate that a run will return, in the memory of one point.
package output

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Rule says which iterate to keep.
type Rule int

// The rules, in the order of the public constants.
const (
	Last Rule = iota
	Best
	Average
	Random
)

// Keeper applies a rule other than Last.
type Keeper struct {
	X, Multipliers []float64

	rule     Rule
	seed     uint64
	residual float64 // of the best iterate
}

// NewKeeper returns a keeper that holds a copy of the starting point.
func NewKeeper(rule Rule, seed uint64, x, multipliers []float64) *Keeper {
	return &Keeper{
		X: append([]float64{}, x...), Multipliers: append([]float64{}, multipliers...),
		rule: rule, seed: oracle.Mix(^seed), residual: math.Inf(1),
	}
}

// Offer shows the keeper the iterate after iteration t, with its estimated residual.
func (k *Keeper) Offer(t int, x, multipliers []float64, residual float64) {
	share := 0.0
	switch {
	case k.rule == Average:
		share = 1 / float64(t)
	case k.rule == Best && residual < k.residual:
		k.residual, share = residual, 1
	case k.rule == Random && oracle.Mix(k.seed+oracle.Mix(uint64(t)))%uint64(t) == 0:
		share = 1 // with chance 1/t, which leaves each iterate equally likely
	}
	blend(k.X, x, share)
	blend(k.Multipliers, multipliers, share)
}

// blend moves kept a share of the way to offered. Equal entries stay exactly as they are.
func blend(kept, offered []float64, share float64) {
	switch share {
	case 0:
	case 1:
		copy(kept, offered)
	default:
		for i, value := range offered {
			kept[i] += share * (value - kept[i])
		}
	}
}

// Archive lists the state to store.
func (k *Keeper) Archive(a *archive.Archive) {
	a.Floats("output.x", k.X)
	a.Floats("output.multipliers", k.Multipliers)
	a.Float("output.residual", &k.residual)
}
