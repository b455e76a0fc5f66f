package bench

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
)

// bowl is |x|²/2, whose gradient only copies x, subject to x_i >= 1 for the
// first few i. Its callbacks cost next to nothing.
type bowl struct {
	testproblem.Box
	variables, constraints int
	// The automatic mode would be done at once, so one of these keeps it at work.
	noise     float64   // in the gradient's last entry
	curvature []float64 // of each variable, in place of 1
}

func (p *bowl) Dims() (variables, equalities, inequalities int) {
	return p.variables, 0, p.constraints
}

func (p *bowl) Gradient(dst, x *mat.VecDense, batch mlalm.Batch) error {
	gradient := dst.RawVector().Data
	if p.curvature != nil {
		floats.MulTo(gradient, p.curvature, x.RawVector().Data)
		return nil
	}
	copy(gradient, x.RawVector().Data)
	if p.noise != 0 {
		gradient[p.variables-1] += p.noise * (batch.Rand.Float64() - 0.5)
	}
	return nil
}

func (p *bowl) Constraints(dst, x *mat.VecDense) error {
	values := dst.RawVector().Data
	for i, v := range x.RawVector().Data[:len(values)] {
		values[i] = 1 - v
	}
	return nil
}

func (p *bowl) Jacobian(dst *mat.Dense, _ *mat.VecDense) error {
	for i := range p.constraints {
		dst.Set(i, i, -1)
	}
	return nil
}

func (p *bowl) JacobianProduct(dst, _, w *mat.VecDense) error {
	product := dst.RawVector().Data
	for i, weight := range w.RawVector().Data {
		product[i] = -weight
	}
	return nil
}

var bowlParameters = mlalm.Parameters{StepSize: 1e-3, Forgetting: 0.5, Penalty: 2, DualStepSize: 1}

// bareLoop is Algorithm 1 written for a bowl alone. It returns the last iterate.
func bareLoop(x []float64, constraints, iterations int) []float64 {
	p, previous, v, multipliers := bowlParameters, slices.Clone(x), slices.Clone(x), make([]float64, constraints)
	g, gOld := make([]float64, len(x)), make([]float64, len(x))
	for range iterations {
		copy(g, x)
		copy(gOld, previous)
		for i := range x {
			v[i] = g[i] + (1-p.Forgetting)*(v[i]-gOld[i])
			previous[i] = x[i]
			x[i] -= p.StepSize * v[i]
		}
		for i, multiplier := range multipliers {
			x[i] += p.StepSize * max(multiplier+p.Penalty*(1-previous[i]), 0)
			multipliers[i] += p.DualStepSize * max(-multiplier/p.Penalty, 1-x[i])
		}
	}
	return x
}

// mode is a way to run a bowl for as long as we like.
type mode struct {
	name    string
	prepare func(p *bowl) mlalm.Options
}

var modes = []mode{
	{"scheduled", func(*bowl) mlalm.Options {
		return mlalm.Options{Schedule: func(int) mlalm.Parameters { return bowlParameters }}
	}},
	{"automatic-noisy", func(p *bowl) mlalm.Options {
		p.noise = 1
		return mlalm.Options{BatchSize: 1, Tolerance: 1e-300}
	}},
	{"automatic-exact", func(p *bowl) mlalm.Options {
		p.curvature = floats.LogSpan(make([]float64, p.variables), 1e-8, 1)
		return mlalm.Options{Tolerance: 1e-300}
	}},
}

func ramp(n int) []float64 { return floats.Span(make([]float64, n), -1, 2) }

// steps takes up to limit iterations, and returns the seconds that each took.
func steps(b *testing.B, run *mlalm.Run, limit int) float64 {
	watch, ctx, taken := stopwatch{}, b.Context(), 0
	watch.time("steps", func() {
		for running := true; running && taken < limit; taken++ {
			running = run.Step(ctx)
		}
	})
	return watch["steps"] / float64(taken)
}

// BenchmarkIteration times an iteration, callbacks included, in calls of
// floats.AddScaled and in iterations of a bare loop.
func BenchmarkIteration(b *testing.B) {
	const iterations = 1000
	for _, m := range modes {
		for _, size := range [][2]int{{10, 0}, {10, 1}, {10_000, 0}, {10_000, 1}} {
			b.Run(fmt.Sprintf("%s/n=%d,m=%d", m.name, size[0], size[1]), func(b *testing.B) {
				p := &bowl{variables: size[0], constraints: size[1]}
				opts, watch, ours, bytes := m.prepare(p), newStopwatch(b), math.Inf(1), 0.0
				for b.Loop() {
					run := start(b, p, opts, mat.NewVecDense(p.variables, ramp(p.variables)))
					bytes = allocated(func() { ours = min(ours, steps(b, run, iterations)) })
					result, err := run.Result()
					must(b, err)

					x, y := ramp(p.variables), ramp(p.variables)
					watch.time("bare", func() { bareLoop(x, p.constraints, iterations) })
					if opts.Schedule != nil {
						checkNear(b, "the distance to the bare loop's answer", floats.Distance(x, result.X.RawVector().Data, 2), 0, 1e-9)
					}
					watch.time("AddScaled", func() {
						for range iterations {
							floats.AddScaled(x, 1e-3, y)
						}
					})
				}
				b.ReportMetric(1e9*ours, "ns/iteration")
				b.ReportMetric(math.Floor(bytes/iterations), "B/iteration")
				b.ReportMetric(ours*iterations/watch["AddScaled"], "ours/AddScaled")
				b.ReportMetric(ours*iterations/watch["bare"], "ours/bare")
			})
		}
	}
}

// BenchmarkScaling gives time and memory for each variable and constraint, which
// stay level if the cost is linear, but for the steps from one cache to the next.
func BenchmarkScaling(b *testing.B) {
	const iterations = 20
	for _, m := range modes {
		for _, size := range [][2]int{{1e4, 1}, {1e5, 1}, {1e6, 1}, {1e7, 1}, {1e6, 1e3}, {1e6, 1e4}, {1e6, 1e5}, {1e6, 1e6}} {
			b.Run(fmt.Sprintf("%s/n=%d,m=%d", m.name, size[0], size[1]), func(b *testing.B) {
				p := &bowl{variables: size[0], constraints: size[1]}
				opts, x0, ours, bytes := m.prepare(p), mat.NewVecDense(p.variables, ramp(p.variables)), math.Inf(1), 0.0
				for b.Loop() {
					var run *mlalm.Run
					bytes = allocated(func() {
						run = start(b, p, opts, x0)
						ours = min(ours, steps(b, run, iterations), steps(b, run, iterations)) // the first ones touch new memory
					})
					result, err := run.Result()
					if must(b, err); result.Status != mlalm.Running {
						b.Fatalf("the run ended early: %v", result)
					}
				}
				entries := float64(p.variables + p.constraints)
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(1e9*ours/entries, "ns/iteration/(n+m)")
				b.ReportMetric(bytes/8/entries, "floats/(n+m)")
			})
		}
	}
}
