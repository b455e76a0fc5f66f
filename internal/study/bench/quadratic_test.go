package bench

import (
	"fmt"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/study/testproblem"
)

const targetObjective, targetViolation = 1e-8, 1e-4

// solvers are the peers on problem (62). Each stops at the targets.
var solvers = map[string]func(*testproblem.Quadratic) (*mat.VecDense, error){}

func onTarget(p *testproblem.Quadratic, x *mat.VecDense) bool {
	// Near the solution f is about 2.5 times the squared distance, so this spares most full sums.
	near := kernel.SquaredDistance(x.RawVector().Data, p.Solution().RawVector().Data) < 2*targetObjective
	return near && p.Violation(x) <= targetViolation && p.Value(x) <= targetObjective
}

// BenchmarkQuadratic times problem (62) at n = M = 50 on one core, with no option
// set, summed over three instances. The peers stop when told that they are on
// target, and "target" gives our run the same help; "solve" is a whole Solve,
// which goes on to certify a tolerance of 1e-6.
func BenchmarkQuadratic(b *testing.B) {
	const instances = 3
	for _, terms := range []int{1000, 100_000} {
		b.Run(fmt.Sprint("N=", terms), func(b *testing.B) {
			totals := newStopwatch(b)
			for seed := range uint64(instances) {
				p := testproblem.NewQuadratic(testproblem.QuadraticConfig{Inequalities: 50, Terms: terms, Seed: seed + 1})
				onCores(1, func() {
					for name, seconds := range raceOnQuadratic(b, p) {
						totals[name] += seconds
					}
				})
			}
			b.ReportMetric(1e3*totals["target"]/instances, "target-ms")
			b.ReportMetric(1e3*totals["solve"]/instances, "solve-ms")
			for name := range solvers {
				b.ReportMetric(totals[name]/totals["target"], name+"/target")
				b.ReportMetric(totals[name]/totals["solve"], name+"/solve")
			}
		})
	}
}

func raceOnQuadratic(b *testing.B, p *testproblem.Quadratic) stopwatch {
	watch, steps := stopwatch{}, 0
	solve(b, p, mlalm.Options{Observer: func(progress mlalm.Progress) bool {
		if onTarget(p, progress.X) {
			steps = progress.Iteration
		}
		return steps > 0
	}})
	if steps == 0 {
		b.Fatal("no iterate met the targets")
	}
	for range b.N {
		watch.time("target", func() {
			run := start(b, p, mlalm.Options{}, origin(p))
			for range steps {
				run.Step(b.Context())
			}
		})
		answers := map[string]*mat.VecDense{}
		watch.time("solve", func() { answers["solve"] = solve(b, p, mlalm.Options{}).X })
		for name, solver := range solvers {
			var err error
			watch.time(name, func() { answers[name], err = solver(p) })
			must(b, err)
		}
		for name, x := range answers {
			if !onTarget(p, x) {
				b.Fatalf("%s ended with f = %g and a violation of %g", name, p.Value(x), p.Violation(x))
			}
		}
	}
	return watch
}
