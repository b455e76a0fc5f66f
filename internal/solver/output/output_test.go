package output

import (
	"math"
	"slices"
	"testing"

	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

var residuals = []float64{5, 2, math.NaN(), 3}

// offer shows a keeper iterates from first to last. Iterate t is (t, 0.1), with the multiplier -t.
func offer(k *Keeper, first, last int) *Keeper {
	for t := first; t <= last; t++ {
		k.Offer(t, []float64{float64(t), 0.1}, []float64{-float64(t)}, residuals[t-1])
	}
	return k
}

func keeper(rule Rule, seed uint64) *Keeper {
	return NewKeeper(rule, seed, []float64{100, 100}, []float64{100})
}

func TestBestAndAverageSurviveBeingStored(t *testing.T) {
	for rule, want := range map[Rule]float64{Best: 2, Average: 2.5} {
		k := keeper(rule, 0)
		if err := archive.Restore(archive.Save(offer(keeper(rule, 0), 1, 2).Archive), k.Archive); err != nil {
			t.Fatal(err)
		}
		if offer(k, 3, 4); !slices.Equal(k.X, []float64{want, 0.1}) || k.Multipliers[0] != -want {
			t.Errorf("rule %d kept %v and %v, want iterate %v", rule, k.X, k.Multipliers, want)
		}
	}
}

func TestRandomDrawsUniformly(t *testing.T) {
	const runs, deviation = 4000, 27.4
	var counts [4]float64
	for seed := range uint64(runs) {
		k := offer(keeper(Random, seed), 1, 4)
		if counts[int(k.X[0])-1]++; k.Multipliers[0] != -k.X[0] {
			t.Fatalf("%v does not belong to %v", k.Multipliers, k.X)
		}
	}
	if slices.ContainsFunc(counts[:], func(count float64) bool { return math.Abs(count-runs/4) > 4*deviation }) {
		t.Errorf("the iterates were drawn %v times", counts)
	}
}
