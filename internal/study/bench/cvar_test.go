//go:build peers

package bench

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/mlalm-go/mlalm"
)

const (
	cvarGoal                       = 0.01
	mostIterations                 = 100_000
	fewestScenarios, mostScenarios = 250, 64_000
)

// BenchmarkCVaR times the way to within 1% of the least true CVaR, in processor
// seconds on one core. The peer is SciPy's HiGHS on the linear programme of a
// sample average, as usually stated and as its dual, which has far fewer rows.
//
// Each side is told how much work is enough: HiGHS gets the fewest scenarios
// that reach the goal, ready drawn, and a default run is ended at the first
// iteration whose Result does. Both counts are tried in steps of a fifth or so.
// A whole Solve is told nothing. Luck moves both counts several-fold, so each round
// has a seed of its own, and the times are medians. With 300 assets, a round takes minutes.
func BenchmarkCVaR(b *testing.B) {
	if exec.Command(*python, "-c", "import scipy.optimize").Run() != nil {
		b.Skipf("needs SciPy in %s: install python3-scipy, or set -python", *python)
	}
	for _, assets := range []int{30, 300} {
		b.Run(fmt.Sprint("assets=", assets), func(b *testing.B) {
			m := newMarket(assets)
			onCores(1, cvarRace{b: b, market: m, optimum: m.leastCVaR()}.run)
		})
	}
}

type cvarRace struct {
	b       *testing.B
	market  market
	optimum float64
	seed    uint64
}

// contender returns its weights and the seconds that it took.
type contender func(work int) (weights []float64, seconds float64)

func (r cvarRace) run() {
	b, figures := r.b, map[string][]float64{}
	for seed := uint64(0); b.Loop(); seed++ {
		cvarRace{b, r.market, r.optimum, seed}.round(figures)
	}
	median := func(name string) float64 {
		return stat.Quantile(0.5, stat.Empirical, slices.Sorted(slices.Values(figures[name])), nil)
	}
	for name := range figures {
		b.ReportMetric(median(name), name)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median("HiGHS-s")/median("to-1%-s"), "HiGHS/to-1%")
	b.ReportMetric(median("HiGHS-s")/median("solve-s"), "HiGHS/solve")
	b.ReportMetric(median("dual-s")/median("to-1%-s"), "dual/to-1%")
}

// round adds one seed's counts and times to the figures.
func (r cvarRace) round(figures map[string][]float64) {
	// The two forms have the same answer, so the quicker one finds the count.
	iterations, scenarios := r.leastWork(r.ours, 1, mostIterations), r.leastWork(r.highs("dual"), fewestScenarios, mostScenarios)
	figures["iterations"] = append(figures["iterations"], float64(iterations))
	figures["scenarios"] = append(figures["scenarios"], float64(scenarios))
	for _, e := range []struct {
		name  string
		solve contender
		work  int
	}{
		{"to-1%-s", r.ours, iterations},
		{"solve-s", r.ours, math.MaxInt},
		{"HiGHS-s", r.highs("primal"), scenarios},
		{"dual-s", r.highs("dual"), scenarios},
	} {
		weights, seconds := e.solve(e.work)
		checkNear(r.b, "the gap behind "+e.name, r.gap(weights), cvarGoal/2, cvarGoal/2)
		figures[e.name] = append(figures[e.name], seconds)
	}
}

// gap checks that the weights are a portfolio, and returns their relative excess of true CVaR.
func (r cvarRace) gap(weights []float64) float64 {
	const rounding = 1e-6
	checkNear(r.b, "the sum of the weights", floats.Sum(weights), 1, rounding)
	checkNear(r.b, "the largest short position", min(floats.Min(weights), 0), 0, rounding)
	value, _ := r.market.cvar(weights)
	return value/r.optimum - 1
}

func (r cvarRace) leastWork(solve contender, least, most int) int {
	for work := least; work <= most; work += 1 + work/5 {
		if weights, _ := solve(work); r.gap(weights) <= cvarGoal {
			return work
		}
	}
	r.b.Fatalf("not within %v of the optimum at any count up to %d", cvarGoal, most)
	return 0
}

// ours takes at most so many steps of a run with the default options.
func (r cvarRace) ours(iterations int) (weights []float64, seconds float64) {
	began := processorSeconds(r.b)
	p, x0 := r.market.problem(r.b)
	run := start(r.b, p, mlalm.Options{Seed: r.seed}, x0)
	for iterations > 0 && run.Step(r.b.Context()) {
		iterations--
	}
	result, err := run.Result()
	must(r.b, err)
	return mat.Col(nil, 0, result.X)[:len(r.market)], processorSeconds(r.b) - began
}

// highs solves that form of the programme over the first scenarios of the seed's stream.
func (r cvarRace) highs(form string) contender {
	return func(scenarios int) (weights []float64, seconds float64) {
		var table bytes.Buffer
		losses, rng := make([]float64, len(r.market)), rand.New(rand.NewPCG(2, 2+r.seed))
		for range scenarios {
			r.market.draw(losses, rng)
			must(r.b, binary.Write(&table, binary.LittleEndian, losses))
		}
		command := exec.Command(*python, "testdata/cvar.py", form, fmt.Sprint(len(r.market)), fmt.Sprint(tail))
		command.Stdin, command.Stderr, command.Env = &table, os.Stderr, append(os.Environ(), "OPENBLAS_NUM_THREADS=1")
		output, err := command.Output()
		must(r.b, err)
		numbers, reader := make([]float64, 1+len(r.market)), bytes.NewReader(output)
		for i := range numbers {
			_, err := fmt.Fscan(reader, &numbers[i])
			must(r.b, err)
		}
		return numbers[1:], numbers[0]
	}
}

func processorSeconds(b *testing.B) float64 {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}
