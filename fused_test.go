package mlalm_test

import (
	"bytes"
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm"
)

// perceptron fits 1 + |u_0| - |u_1| on uniform inputs with one layer of ReLUs, while its mean output is at most outputLimit.
// The limit holds the whole fit down by 0.2, so the least squared error is 0.04.
type perceptron struct{ passes, backward int64 }

const (
	inputs, hidden = 3, 24
	weightCount    = hidden*(inputs+2) + 1
	outputLimit    = 0.8
)

func (p *perceptron) lagrangian(grad, values, x []float64, weight float64, w []float64, rng *rand.Rand) float64 {
	u := [inputs + 1]float64{2*rng.Float64() - 1, 2*rng.Float64() - 1, 2*rng.Float64() - 1, 1}
	var active [hidden]float64
	output := x[weightCount-1]
	for k := range active {
		unit := x[k*(inputs+2):]
		active[k] = max(0, floats.Dot(unit[:inputs+1], u[:]))
		output += unit[inputs+1] * active[k]
	}
	miss := output - (1 + math.Abs(u[0]) - math.Abs(u[1]))
	if p.passes++; len(values) > 0 {
		values[0] = output - outputLimit
	}
	if grad != nil {
		p.backward++
		slope := 2*weight*miss + floats.Sum(w)
		for k, a := range active {
			if at := k * (inputs + 2); a > 0 {
				floats.ScaleTo(grad[at:at+inputs+1], slope*x[at+inputs+1], u[:])
				grad[at+inputs+1] = slope * a
			}
		}
		grad[weightCount-1] = slope
	}
	return miss * miss
}

func (p *perceptron) functions() mlalm.Functions {
	return mlalm.Functions{Variables: weightCount, SampleLagrangian: p.lagrangian, Constraints: &mlalm.VectorConstraints{Inequalities: 1}}
}

func firstWeights() []float64 { return normals(rand.New(rand.NewPCG(1, 2)), weightCount, 0.3) }

func TestNetworkTrainsWithinItsBudget(t *testing.T) {
	const budget, tested = 200_000, 20_000
	p := new(perceptron)
	result := outcome(t, p.functions(), mlalm.Options{MaxSamples: budget}, firstWeights()...)
	if e := result.Evaluations; result.Status > mlalm.SampleLimit || p.passes > 1.05*budget || e.Samples > p.passes || float64(e.Samples) < 0.95*float64(p.passes) || e.ConstraintSamples == 0 {
		t.Errorf("%d passes, of which %d went back:\n%v", p.passes, p.backward, result)
	}
	var loss, excess float64
	rng, values := rand.New(rand.NewPCG(3, 4)), []float64{0}
	for range tested {
		loss += p.lagrangian(nil, values, result.X.RawVector().Data, 1, nil, rng) / tested
		excess += values[0] / tested
	}
	if !(loss < 0.05 && excess < 0.015) {
		t.Errorf("the loss is %.4f, and the limit is exceeded by %.4f", loss, excess)
	}
}

// rowOf returns the stream that draws row i of a data set.
func rowOf(i int) *rand.Rand { return rand.New(rand.NewPCG(uint64(i), 0x9e3779b97f4a7c15*uint64(i+1))) }

// Batches leave the limit off by about 0.005, which the full data can mend.
func TestNetworkEndsOnTheLimitOfItsData(t *testing.T) {
	const rows = 10_000
	p := new(perceptron)
	drawn := func(grad, values, x []float64, weight float64, w []float64, rng *rand.Rand) float64 {
		return p.lagrangian(grad, values, x, weight, w, rowOf(rng.IntN(rows)))
	}
	mean := func(grad, values, x, w []float64) {
		own, value := make([]float64, len(x)), []float64{0}
		for i := range rows {
			clear(own)
			p.lagrangian(own, value, x, 0, w, rowOf(i))
			floats.AddScaled(grad, 1.0/rows, own)
			values[0] += value[0] / rows
		}
	}
	f := p.functions()
	f.SampleLagrangian, f.Terms = drawn, rows
	f.TermGradient = func(grad, x []float64, i int) { p.lagrangian(grad, nil, x, 1, nil, rowOf(i)) }
	f.Constraints.Values = func(dst, x []float64) { mean(make([]float64, len(x)), dst, x, nil) }
	f.Constraints.Product = func(dst, x, w []float64) { mean(dst, []float64{0}, x, w) }
	result := outcome(t, f, mlalm.Options{MaxSamples: 20 * rows, SampleConstraints: true}, firstWeights()...)
	near(t, "c", result.Constraints, 1e-4, 0)
}

func TestLaterStagesDoNotUndoANetwork(t *testing.T) {
	skipIfShort(t)
	if result := outcome(t, new(perceptron).functions(), mlalm.Options{MaxIterations: 9000}, firstWeights()...); !(result.Objective < 0.045) {
		t.Error(result)
	}
}

func TestNetworkOverDataStopsByItself(t *testing.T) {
	skipIfShort(t)
	p := new(perceptron)
	f := mlalm.Functions{Variables: weightCount, Terms: 2000}
	f.TermGradient = func(grad, x []float64, i int) { p.lagrangian(grad, nil, x, 1, nil, rowOf(i)) }
	f.TermValue = func(x []float64, i int) float64 { return p.lagrangian(nil, nil, x, 1, nil, rowOf(i)) }
	f.SampleLagrangian = func(grad, _, x []float64, weight float64, _ []float64, rng *rand.Rand) float64 {
		return p.lagrangian(grad, nil, x, weight, nil, rowOf(rng.IntN(f.Terms)))
	}
	if result := outcome(t, f, mlalm.Options{}, firstWeights()...); result.Status != mlalm.Stalled || !(result.Objective < 1e-3) {
		t.Error(result)
	}
}

func TestNetworkTakesOnePassAnIteration(t *testing.T) {
	p := new(perceptron)
	var before, single int64
	result := outcome(t, p.functions(), mlalm.Options{MaxSamples: 30_000, Observer: func(progress mlalm.Progress) bool {
		if p.backward-before == int64(progress.BatchSize) {
			single++
		}
		before = p.backward
		return false
	}}, firstWeights()...)
	if float64(single) < 0.95*float64(result.Iterations) || result.Iterations < 100 {
		t.Errorf("%d of %d iterations took one pass", single, result.Iterations)
	}
}

func TestRoughRunsResumeAtEveryIteration(t *testing.T) {
	budgeted := sampledFunctions(2, stocking)
	budgeted.Inequalities, budgeted.Set = []mlalm.Constraint{plane(-6, 1, 1)}, mlalm.Box([]float64{0}, []float64{10})
	for name, c := range map[string]struct {
		f    mlalm.Functions
		opts mlalm.Options
		x0   []float64
	}{
		"network": {new(perceptron).functions(), mlalm.Options{MaxSamples: 250}, firstWeights()},
		"jumps":   {budgeted, mlalm.Options{MaxIterations: 550, BatchSize: 1}, []float64{1, 1}},
	} {
		t.Run(name, func(t *testing.T) {
			solver := solverFor(t, mustBuild(t, c.f), c.opts)
			unbroken, broken := stepped(t, solver, column(c.x0...), 0), stepped(t, solver, column(c.x0...), 0)
			for going := true; going; {
				broken = resumed(t, solver, saved(t, broken))
				if going = broken.Step(context.Background()); going != unbroken.Step(context.Background()) || !bytes.Equal(saved(t, broken), saved(t, unbroken)) {
					t.Fatalf("the states differ:\n%v\n%v", finish(broken), finish(unbroken))
				}
			}
			sameBits(t, finish(resumed(t, solver, saved(t, broken))), finish(unbroken))
		})
	}
}
