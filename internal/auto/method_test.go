package auto

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/auto/monitor"
	"github.com/mlalm-go/mlalm/internal/auto/parttest"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// towardTwo has samples with the gradient slope(x_j - ξ_j), for ξ normal about 2.
func towardTwo(variables int, deviation float64, slope func(offset float64) float64) oracle.Callbacks {
	calls := pairs(variables, 0)
	calls.Gradient = func(dst, x *mat.VecDense, batch oracle.Batch) error {
		for k := range variables * batch.Size {
			j, centre := k%variables, 2.0
			if deviation > 0 {
				centre += deviation * batch.Rand.NormFloat64()
			}
			dst.SetVec(j, dst.AtVec(j)+slope(x.AtVec(j)-centre)/float64(batch.Size))
		}
		return nil
	}
	return calls
}

func identity(offset float64) float64 { return offset }
func sign(offset float64) float64     { return math.Copysign(1, offset) }

func fused(calls oracle.Callbacks) oracle.Callbacks {
	calls.SampleLagrangian = func(grad, _, x *mat.VecDense, weight float64, _ *mat.VecDense, batch oracle.Batch) error {
		if grad == nil {
			return nil
		}
		err := calls.Gradient(grad, x, batch)
		grad.ScaleVec(weight, grad)
		return err
	}
	return calls
}

func methodAt(calls oracle.Callbacks, config Config, x []float64) *Method {
	config.MaxIterations, config.Workers, config.Late = 100_000, 1, func() bool { return false }
	return New(oracle.New(calls, 0, nil), slices.Clone(x), make([]float64, calls.Equalities+calls.Inequalities), config)
}

func iterate(t *testing.T, m *Method, first, last int) {
	t.Helper()
	for i := first; i <= last; i++ {
		parttest.Must(t, m.Iterate(i))
	}
}

func TestChoiceOfLoop(t *testing.T) {
	const many = 200
	rng, random, pair := rand.New(rand.NewPCG(1, 2)), make([]float64, many), []float64{1, 3}
	for j := range random {
		random[j] = rng.NormFloat64()
	}
	for name, c := range map[string]struct {
		calls  oracle.Callbacks
		budget int64
		x      []float64
		rough  bool
	}{
		"exact":                 {towardTwo(2, 0, identity), 0, pair, false},
		"smooth noise":          {towardTwo(2, 1, math.Tanh), 1e6, pair, false},
		"jumps":                 {towardTwo(2, 1, sign), 0, pair, true},
		"fused":                 {fused(towardTwo(2, 1, identity)), 0, pair, false},
		"fused, with a budget":  {fused(towardTwo(2, 1, identity)), 1e6, pair, true},
		"fused, a random start": {fused(towardTwo(many, 1, identity)), 0, random, true},
		"fused but exact":       {fused(towardTwo(2, 0, identity)), 1e6, pair, false},
	} {
		m := methodAt(c.calls, Config{MaxSamples: c.budget}, c.x)
		parttest.Must(t, m.Begin(0))
		if iterate(t, m, 1, 20); m.Standing().Rough != c.rough {
			t.Errorf("%s: rough is %v", name, !c.rough)
		}
	}
}

// A budget keeps the batch small, which says nothing of whether a larger one would show the curvature.
func TestSmallBudgetIsNoReasonToHandOver(t *testing.T) {
	m := methodAt(towardTwo(2, 10, math.Tanh), Config{MaxSamples: 400}, []float64{1, 3})
	parttest.Must(t, m.Begin(0))
	if iterate(t, m, 1, 15); m.Standing().Rough {
		t.Error("the staged loop has taken over")
	}
}

// No sample jumps near the start, so only the iterations can find out.
func TestHandoverWhenJumpsShowLate(t *testing.T) {
	calls := towardTwo(2, 0.2, func(offset float64) float64 { return offset + sign(offset) })
	m := methodAt(calls, Config{}, []float64{-3, 8})
	if parttest.Must(t, m.Begin(0)); m.Standing().Rough {
		t.Fatal("the start has shown jumps")
	}
	iterate(t, m, 1, 2000)
	x, _, err := m.Answer()
	if err != nil || !m.Standing().Rough || floats.Distance(x, []float64{2, 2}, 2) > 0.03 {
		t.Errorf("rough is %v at %v, with %v", m.Standing().Rough, x, err)
	}
}

// The gradient is NaN a little beyond the answer, and no set says so.
func TestStagedLoopRetreatsFromNaN(t *testing.T) {
	calls := towardTwo(1, 1, sign)
	gradient, outside := calls.Gradient, 0
	calls.Gradient = func(dst, x *mat.VecDense, batch oracle.Batch) error {
		if x.AtVec(0) > 2.02 {
			outside++
			dst.SetVec(0, math.NaN())
		}
		return gradient(dst, x, batch)
	}
	m := methodAt(calls, Config{}, []float64{1})
	parttest.Must(t, m.Begin(0))
	iterate(t, m, 1, 2000)
	if x, _, err := m.Answer(); err != nil || !m.Standing().Rough || outside == 0 || math.Abs(x[0]-2) > 0.05 {
		t.Errorf("rough is %v at %v after %d NaNs, with %v", m.Standing().Rough, x, outside, err)
	}
}

// A verdict of Infeasible may stand only if no point was ever feasible.
func TestHandoverFromAPlateauToTheLastFeasiblePoint(t *testing.T) {
	for _, haven := range [][]float64{nil, {0.5}} {
		m := methodAt(pairs(1, 1), Config{}, []float64{5})
		parttest.Must(t, m.Begin(0))
		c := m.loop.(*curved)
		c.gauge.Assess()
		c.haven, c.advice, c.watch.Restoring = haven, monitor.Infeasible, true
		if rough := isRough(c.roughness(1)); rough != (haven != nil) {
			t.Fatalf("with the feasible point %v, rough is %v", haven, rough)
		} else if rough {
			parttest.Must(t, m.handOver(1, c, errRough))
			if x, _, _ := m.Point(); !slices.Equal(x, haven) {
				t.Errorf("the staged loop starts at %v", x)
			}
		}
	}
}

func TestEitherLoopIsStoredWhole(t *testing.T) {
	for _, slope := range []func(float64) float64{math.Tanh, sign} {
		calls := towardTwo(2, 1, slope)
		m := methodAt(calls, Config{}, []float64{1, 3})
		parttest.Must(t, m.Begin(0))
		iterate(t, m, 1, 250)
		x, _, _ := m.Point()
		restored := methodAt(calls, Config{}, x)
		restored.oracle.Ledger = m.oracle.Ledger
		parttest.Copy(t, func(a *archive.Archive) { restored.Archive(a) }, func(a *archive.Archive) { m.Archive(a) })
		iterate(t, m, 251, 450)
		iterate(t, restored, 251, 450)
		want, _, _ := m.Point()
		if got, _, _ := restored.Point(); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}
