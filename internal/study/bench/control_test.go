package bench

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/ad"
)

// vanDerPol brings a Van der Pol oscillator to rest over ten seconds of Euler steps, with
// |u| ≤ 1 and a velocity of at least floor. Its variables are u and the next state of each step.
func vanDerPol(b *testing.B, steps int, floor float64) mlalm.Problem {
	dt, inf := 10/float64(steps), math.Inf(1)
	p, _, err := ad.NewProblem(ad.Model{
		Start: make([]float64, 3*steps),
		Set:   mlalm.Box(slices.Repeat([]float64{-1, -inf, floor}, steps), slices.Repeat([]float64{1, inf, inf}, steps)),
		Exact: func(p *ad.Pass, x []ad.Value) {
			position, velocity := ad.Const(1), ad.Const(0)
			for step := range slices.Chunk(x, 3) {
				force := velocity.Sub(velocity.Mul(position).Mul(position)).Sub(position).Add(step[0])
				p.Equal(step[1].Sub(position).Sub(velocity.Times(dt)), 0)
				p.Equal(step[2].Sub(velocity).Sub(force.Times(dt)), 0)
				p.Minimize(step[0].Mul(step[0]).Add(step[1].Mul(step[1])).Add(step[2].Mul(step[2])).Times(dt))
				position, velocity = step[1], step[2]
			}
		},
	})
	must(b, err)
	return p
}

// withoutHessian hides a problem's second derivatives.
type withoutHessian struct {
	mlalm.Problem
	mlalm.SparseJacobian
}

// held returns the bytes on the heap that are still in use.
func held() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkControl solves a control problem on one core with 10,002 and 100,002 variables,
// and gives the growth of the time for each iteration, and of the memory that a run holds.
func BenchmarkControl(b *testing.B) {
	for _, c := range []struct {
		given string
		floor float64 // a bound on a state takes more factorisations on a finer grid
	}{{"hessian", math.Inf(-1)}, {"gradients", math.Inf(-1)}, {"hessian", -0.25}, {"gradients", -0.25}} {
		b.Run(fmt.Sprintf("%s,floor=%v", c.given, c.floor), func(b *testing.B) {
			var seconds, iterations, bytes, objectives [2]float64
			for k, steps := range []int{3334, 33334} {
				whole, watch := vanDerPol(b, steps, c.floor), newStopwatch(b)
				p := whole
				if c.given == "gradients" {
					p = withoutHessian{whole, whole.(mlalm.SparseJacobian)}
				}
				var result *mlalm.Result
				solve(b, p, mlalm.Options{MaxIterations: 1}) // compiles the derivatives
				for range b.N {
					var run *mlalm.Run
					before := held()
					onCores(1, func() { watch.time("solve", func() { run, result = solveControl(b, p) }) })
					bytes[k] = held() - before
					runtime.KeepAlive(run)
				}
				objective, err := whole.(mlalm.Valuer).Objective(result.X, mlalm.Batch{})
				must(b, err)
				seconds[k], iterations[k], objectives[k] = watch["solve"], float64(result.Iterations), objective
			}
			checkNear(b, "the objective on the finer grid", objectives[1], objectives[0], 0.01*objectives[0])
			b.ReportMetric(1e3*seconds[0], "small-ms")
			b.ReportMetric(1e3*seconds[1], "large-ms")
			b.ReportMetric(iterations[0], "small-iterations")
			b.ReportMetric(iterations[1], "large-iterations")
			b.ReportMetric(bytes[1]/1e6, "large-MB")
			b.ReportMetric(seconds[1]/iterations[1]/(seconds[0]/iterations[0]), "time-growth")
			b.ReportMetric(bytes[1]/bytes[0], "memory-growth")
		})
	}
}

func solveControl(b *testing.B, p mlalm.Problem) (*mlalm.Run, *mlalm.Result) {
	run := start(b, p, mlalm.Options{Tolerance: 1e-7}, origin(p))
	for run.Step(b.Context()) {
	}
	result, err := run.Result()
	if must(b, err); result.Status != mlalm.Converged {
		b.Fatal(result)
	}
	return run, result
}
