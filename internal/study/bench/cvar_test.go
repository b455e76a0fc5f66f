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
	"syscall"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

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
// A whole Solve is told nothing. With 300 assets, a round takes minutes.
func BenchmarkCVaR(b *testing.B) {
	if exec.Command(*python, "-c", "import scipy.optimize").Run() != nil {
		b.Skipf("needs SciPy in %s: install python3-scipy, or set -python", *python)
	}
	for _, assets := range []int{30, 300} {
		b.Run(fmt.Sprint("assets=", assets), func(b *testing.B) {
			m := newMarket(assets)
			onCores(1, cvarRace{b, m, m.leastCVaR()}.run)
		})
	}
}

type cvarRace struct {
	b       *testing.B
	market  market
	optimum float64
}

// contender returns its weights and the seconds that it took.
type contender func(work int) (weights []float64, seconds float64)

func (r cvarRace) run() {
	b, watch := r.b, stopwatch{}
	// The two forms have the same answer, so the quicker one finds the count.
	iterations, scenarios := r.leastWork(r.ours, 1, mostIterations), r.leastWork(r.highs("dual"), fewestScenarios, mostScenarios)
	entrants := []struct {
		name  string
		solve contender
		work  int
	}{
		{"to-1%", r.ours, iterations},
		{"solve", r.ours, math.MaxInt},
		{"HiGHS", r.highs("primal"), scenarios},
		{"dual", r.highs("dual"), scenarios},
	}
	for b.Loop() {
		for _, e := range entrants {
			weights, seconds := e.solve(e.work)
			checkNear(b, "the gap of "+e.name, r.gap(weights), cvarGoal/2, cvarGoal/2)
			if watch[e.name] == 0 || seconds < watch[e.name] {
				watch[e.name] = seconds
			}
			b.ReportMetric(watch[e.name], e.name+"-s")
		}
	}
	b.ReportMetric(0, "ns/op") // after b.Loop, which clears it
	b.ReportMetric(float64(iterations), "iterations")
	b.ReportMetric(float64(scenarios), "scenarios")
	b.ReportMetric(watch["HiGHS"]/watch["to-1%"], "HiGHS/to-1%")
	b.ReportMetric(watch["HiGHS"]/watch["solve"], "HiGHS/solve")
	b.ReportMetric(watch["dual"]/watch["to-1%"], "dual/to-1%")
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
	run := start(r.b, p, mlalm.Options{}, x0)
	for iterations > 0 && run.Step(r.b.Context()) {
		iterations--
	}
	result, err := run.Result()
	must(r.b, err)
	return mat.Col(nil, 0, result.X)[:len(r.market)], processorSeconds(r.b) - began
}

// highs solves that form of the programme over the first scenarios of one fixed stream.
func (r cvarRace) highs(form string) contender {
	return func(scenarios int) (weights []float64, seconds float64) {
		var table bytes.Buffer
		losses, rng := make([]float64, len(r.market)), rand.New(rand.NewPCG(2, 2))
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
