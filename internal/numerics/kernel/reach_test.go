package kernel

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func (a *arena) reach(n int) *Reach {
	r := &Reach{X: a.vector(n), Momentum: a.vector(n), Squares: a.vector(n), Gradient: a.vector(n), Rate: 0.1, SquareRate: 0.3, Step: 0.7}
	if MulTo(r.Squares, r.Squares, r.Squares); n%2 == 1 {
		r.Reach = a.vector(n)
	}
	return r
}

func checkReachStep(a *arena, r *Reach) (squares float64) {
	x, m, v, g := slices.Clone(r.X), slices.Clone(r.Momentum), slices.Clone(r.Squares), r.Gradient
	squares = ReachStep(r)
	a.each("m", r.Momentum, func(j int) float64 { return 0.9*m[j] + 0.1*g[j] })
	a.each("v", r.Squares, func(j int) float64 { return 0.7*v[j] + 0.3*g[j]*g[j] })
	a.each("x", r.X, func(j int) float64 {
		step := 0.7 * r.Momentum[j] / math.Sqrt(r.Squares[j])
		if r.Reach != nil {
			step *= r.Reach[j]
		}
		return x[j] - step
	})
	a.near("|m|²", squares, total(len(x), func(j int) float64 { return r.Momentum[j] * r.Momentum[j] }))
	return squares
}

func TestReachStep(t *testing.T) {
	atEveryShape(t, 40, func(a *arena, n int) { checkReachStep(a, a.reach(n)) })
}

func TestReachStepInChunks(t *testing.T) {
	var sums []float64
	for _, workers := range []int{1, 3} {
		a := &arena{T: t, random: rand.New(rand.NewPCG(1, 2))}
		r := a.reach(3*chunksPerWorker*reachChunk + 5)
		r.Workers = workers
		sums = append(sums, checkReachStep(a, r))
		if r.Workers = 1; !testing.Short() && testing.AllocsPerRun(10, func() { ReachStep(r) }) > 0 { // under -race, a Pool drops some
			t.Error("a step allocates")
		}
	}
	if sums[0] != sums[1] {
		t.Errorf("one worker gives %v, and three %v", sums[0], sums[1])
	}
}

func TestReachStepAtTheEnds(t *testing.T) {
	onEachSet(t, func(t *testing.T) {
		a := &arena{T: t, random: rand.New(rand.NewPCG(1, 2))}
		r := a.reach(20)
		r.X[3], r.Gradient[3], r.Momentum[3], r.Squares[3] = 0, 0, 1e-200, 0
		if ReachStep(r); r.X[3] != 0 || r.Momentum[3] != 0 {
			t.Errorf("with no gradient, x is %v and m is %v", r.X[3], r.Momentum[3])
		}
		for _, bad := range []float64{math.NaN(), math.Inf(-1), 5e154} {
			r := a.reach(20)
			if r.Gradient[18] = bad; ReachStep(r) <= math.MaxFloat64 {
				t.Errorf("a gradient of %v gives a finite result", bad)
			}
		}
	})
}

func BenchmarkReachStep(b *testing.B) {
	a := &arena{random: rand.New(rand.NewPCG(1, 2))}
	r := a.reach(100_000)
	onEachSet(b, func(b *testing.B) {
		for b.Loop() {
			ReachStep(r)
		}
	})
}
