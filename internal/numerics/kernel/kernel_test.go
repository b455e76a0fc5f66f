package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// onEachSet runs test with each instruction set that this build and processor have.
func onEachSet[T interface{ Run(string, func(T)) bool }](t T, test func(T)) {
	simd, avx512 := detect()
	defer func() { useSIMD, useAVX512 = simd, avx512 }()
	for _, set := range slices.Compact([][2]bool{{false, false}, {simd, false}, {simd, avx512}}) {
		useSIMD, useAVX512 = set[0], set[1]
		t.Run(InstructionSet(), test)
	}
}

// arena hands out random vectors at one alignment, between NaNs that poison
// any stray read and reveal any stray write.
type arena struct {
	*testing.T
	random *rand.Rand
	offset int
	guards [][]float64
}

func (a *arena) vector(n int) []float64 {
	all := Resize(nil, Lanes+a.offset+n+Lanes)
	for i := range all {
		all[i] = math.NaN()
	}
	first := Lanes + a.offset
	v := all[first : first+n : first+n]
	for i := range v {
		v[i] = a.random.NormFloat64()
	}
	a.guards = append(a.guards, all[:first], all[first+n:])
	return v
}

func (a *arena) checkGuards() {
	for _, guard := range a.guards {
		if slices.ContainsFunc(guard, func(v float64) bool { return !math.IsNaN(v) }) {
			a.Fatalf("offset %d: wrote outside a slice", a.offset)
		}
	}
}

func (a *arena) near(what string, got, want float64) {
	if !(math.Abs(got-want) <= 1e-13*max(1, math.Abs(want))) {
		a.Helper()
		a.Fatalf("offset %d: %s is %v, want %v", a.offset, what, got, want)
	}
}

func (a *arena) each(what string, got []float64, want func(i int) float64) {
	a.Helper()
	for i, v := range got {
		a.near(what, v, want(i))
	}
}

// atEveryShape runs test at each length below limit and each alignment, on each instruction set.
func atEveryShape(t *testing.T, limit int, test func(a *arena, n int)) {
	onEachSet(t, func(t *testing.T) {
		random := rand.New(rand.NewPCG(1, 2))
		n := 0
		defer func() {
			if t.Failed() {
				t.Logf("at length %d", n)
			}
		}()
		for ; n < limit; n++ {
			for offset := range Lanes {
				if testing.Short() && offset != n%Lanes {
					continue
				}
				a := &arena{T: t, random: random, offset: offset}
				test(a, n)
				a.checkGuards()
			}
		}
	})
}

func total(n int, term func(i int) float64) (sum float64) {
	for i := range n {
		sum += term(i)
	}
	return sum
}
