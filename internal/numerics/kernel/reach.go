package kernel

import (
	"math"
	"sync"

	"github.com/mlalm-go/mlalm/internal/numerics/parallel"
)

// Reach is one step in a metric that is learnt from the gradient's size. For each variable:
//
//	m += Rate·(g - m),  v += SquareRate·(g² - v),  x -= Step·reach·m/√v.
type Reach struct {
	X, Momentum, Squares, Gradient []float64
	Reach                          []float64 // nil for all 1
	Rate, SquareRate, Step         float64
	Workers                        int // that may share the work; the bits do not depend on them
}

// ReachTiny is added to v, so that a variable whose gradient is always 0 stays where it is.
// An m whose square is below it becomes 0, before it can decay to a slow subnormal.
const ReachTiny = 1e-300

// ReachStep takes the step and returns |m|², unless the gradient or its square
// is not finite: then the result is not finite either, and X, Momentum and Squares hold anything.
func ReachStep(r *Reach) (squares float64) {
	chunks := (len(r.X) + reachChunk - 1) / reachChunk
	if chunks <= 1 {
		return r.apply(0, len(r.X))
	}
	team := reachTeams.Get().(*reachTeam)
	team.step, team.sums = *r, Resize(team.sums, chunks)
	team.loop.RunBrief(min(r.Workers, chunks/chunksPerWorker), chunks)
	for _, sum := range team.sums {
		squares += sum
	}
	team.step = Reach{}
	reachTeams.Put(team)
	return squares
}

// reachTeam shares a step in chunks. Teams are kept, so that a step allocates nothing.
type reachTeam struct {
	step Reach
	sums []float64
	loop *parallel.Loop
}

var reachTeams = sync.Pool{New: func() any {
	t := new(reachTeam)
	t.loop = parallel.NewLoop(func(_, chunk int) {
		t.sums[chunk] = t.step.apply(chunk*reachChunk, min((chunk+1)*reachChunk, len(t.step.X)))
	})
	return t
}}

const (
	reachChunk      = 4096
	chunksPerWorker = 4
)

func (r *Reach) apply(from, to int) (squares float64) {
	x, m, v, g := r.X[from:to], r.Momentum[from:to], r.Squares[from:to], r.Gradient[from:to]
	var reach []float64
	if r.Reach != nil {
		reach = r.Reach[from:to]
	}
	if vectorize(len(x)) {
		return reachSIMD(x, m, v, g, reach, r.Rate, r.SquareRate, r.Step, ReachTiny)
	}
	for j := range x {
		m[j] += r.Rate * (g[j] - m[j])
		v[j] += r.SquareRate * (g[j]*g[j] - v[j])
		squares += m[j]*m[j] + 0*v[j]
		if m[j]*m[j] <= ReachTiny {
			m[j] = 0
		}
		step := r.Step * m[j] / math.Sqrt(v[j]+ReachTiny)
		if reach != nil {
			step *= reach[j]
		}
		x[j] -= step
	}
	return squares
}
