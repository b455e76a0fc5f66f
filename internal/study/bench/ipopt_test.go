//go:build peers

package bench

import (
	"fmt"
	"math"
	"path/filepath"
	"testing"
	"time"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/mlalm-go/mlalm"
	"github.com/mlalm-go/mlalm/internal/study/scoreboard"
)

const sparseTolerance, sparseLimit = 1e-7, 5 * time.Second

// BenchmarkIpopt times a whole Solve and Ipopt on one core, on the same callbacks,
// over the problems of DIR/large-sparse.json.gz. Ipopt also gets the objective's values.
// The ratio is a geometric mean over the problems that both pass; -v lists them all.
func BenchmarkIpopt(b *testing.B) {
	if *dataFolder == "" {
		b.Skip("needs -data")
	}
	entries, err := scoreboard.Load(filepath.Join(*dataFolder, "large-sparse.json.gz"))
	must(b, err)
	for _, mode := range []string{"gradients", "hessian"} {
		b.Run(mode, func(b *testing.B) {
			counts := newStopwatch(b)
			var ratios []float64
			for _, entry := range entries {
				var watch stopwatch
				var passed map[string]bool
				onCores(1, func() { watch, passed = raceIpopt(b, entry, mode == "hessian") })
				if testing.Verbose() {
					b.Logf("%-9s solve %7.1f ms %-5v  Ipopt %7.1f ms %v", entry.Name, 1e3*watch["solve"], passed["solve"], 1e3*watch["Ipopt"], passed["Ipopt"])
				}
				for name := range passed {
					if passed[name] {
						counts[name]++
					}
				}
				if passed["solve"] && passed["Ipopt"] {
					ratios = append(ratios, watch["Ipopt"]/watch["solve"])
				}
			}
			b.ReportMetric(counts["solve"], "solve-passes")
			b.ReportMetric(counts["Ipopt"], "Ipopt-passes")
			b.ReportMetric(stat.GeometricMean(ratios, nil), "Ipopt/solve")
		})
	}
}

// BenchmarkChain is [BenchmarkIpopt] on one problem that needs no data: to bring each
// x to 1, along x' = x + (x² - 1)/n. Both contenders must pass.
func BenchmarkChain(b *testing.B) {
	const n = 300
	entry := scoreboard.Entry{Start: make([]float64, n), Lower: make([]*float64, n), Upper: make([]*float64, n), Objective: "pow(x1-1, 2)", Optimum: new(float64)}
	for j := 1; j < n; j++ {
		entry.Objective += fmt.Sprintf("+pow(x%d-1, 2)", j+1)
		entry.Equalities = append(entry.Equalities, fmt.Sprintf("x%d-x%d-(x%[2]d*x%[2]d-1)/%d", j+1, j, n))
	}
	newStopwatch(b)
	for mode, hessian := range map[string]bool{"gradients": false, "hessian": true} {
		watch, passed := raceIpopt(b, entry, hessian)
		if !passed["solve"] || !passed["Ipopt"] {
			b.Fatalf("with %s: %v", mode, passed)
		}
		b.ReportMetric(watch["Ipopt"]/watch["solve"], "Ipopt/solve-"+mode)
	}
}

func raceIpopt(b *testing.B, entry scoreboard.Entry, hessian bool) (watch stopwatch, passed map[string]bool) {
	p, err := scoreboard.NewProblem(entry, scoreboard.Variation{})
	must(b, err)
	// Ipopt evaluates slightly outside the bounds, which the scoreboard's problem would refuse.
	entry.Lower, entry.Upper = make([]*float64, len(entry.Start)), make([]*float64, len(entry.Start))
	unbounded, err := scoreboard.NewProblem(entry, scoreboard.Variation{})
	must(b, err)
	ours, theirs := p.Sparse(hessian), unbounded.Sparse(hessian)
	contenders := map[string]func() (*mat.VecDense, error){
		"Ipopt": func() (*mat.VecDense, error) { return ipoptSolve(theirs, p.Box, sparseTolerance, sparseLimit) },
		"solve": func() (*mat.VecDense, error) {
			solver, err := mlalm.NewSolver(ours, mlalm.Options{Tolerance: sparseTolerance, MaxDuration: sparseLimit})
			must(b, err)
			result, err := solver.Solve(b.Context(), p.Start)
			must(b, err)
			return result.X, nil
		},
	}
	watch, passed = stopwatch{}, map[string]bool{}
	for range b.N {
		for name, contender := range contenders {
			var x *mat.VecDense
			watch.time(name, func() { x, err = contender() })
			must(b, err)
			objective, violation := unbounded.Measure(x)
			for j, value := range x.RawVector().Data {
				violation = max(violation, p.Lower[j]-value, value-p.Upper[j])
			}
			passed[name] = objective-*entry.Optimum <= 1e-4*max(1, math.Abs(*entry.Optimum)) && violation <= 1e-6
		}
	}
	return watch, passed
}
