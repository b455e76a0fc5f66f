package estimate

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/mlalm-go/mlalm/internal/solver/domain"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// entrywise returns the callbacks of two variables in [-9, 9], whose samples have the gradient slope(x_j, ξ_j) for a normal ξ.
func entrywise(slope func(x, noise float64) float64) oracle.Callbacks {
	return oracle.Callbacks{
		Variables: 2, Prox: func(*mat.VecDense, float64) {},
		Project: func(x *mat.VecDense) {
			for j := range 2 {
				x.SetVec(j, max(-9, min(x.AtVec(j), 9)))
			}
		},
		Gradient: func(dst, x *mat.VecDense, batch oracle.Batch) error {
			for k := range 2 * batch.Size {
				dst.SetVec(k%2, dst.AtVec(k%2)+slope(x.AtVec(k%2), batch.Rand.NormFloat64())/float64(batch.Size))
			}
			return nil
		},
	}
}

func stateOf(calls oracle.Callbacks, seed uint64, size int, x ...float64) *State {
	o := oracle.New(calls, seed, nil)
	s := NewState(o, domain.Explore(o, x), &Batch{Size: size}, x)
	s.Objective, s.Constraints = NewMomentum(s), NewRows(s, Dense{Oracle: o})
	return s
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// walk takes steps around a circle of radius 2.
func walk(t *testing.T, s *State, steps int) {
	t.Helper()
	must(t, s.Start())
	for k := 1; k <= steps; k++ {
		s.Trial.X[0], s.Trial.X[1] = 2*math.Cos(float64(k)/20), 2*math.Sin(float64(k)/20)
		must(t, s.TryAll(oracle.Draw{ID: uint64(k), Size: s.Batch.Size}), s.Accept(k, make([]float64, s.Oracle.M)))
	}
}

// Recursion (4) averages over all batches although x moves, and knows its error.
func TestMomentumTracksAMovingGradient(t *testing.T) {
	const runs, steps, size = 60, 100, 4
	for name, c := range map[string]struct {
		slope func(x, noise float64) float64
		most  float64 // of the mean squared error
	}{
		"additive noise":       {func(x, noise float64) float64 { return x + noise }, 2 * 2.0 / (steps * size)},
		"multiplicative noise": {func(x, noise float64) float64 { return x * (1 + noise) }, 0.2 * 4.0 / size},
	} {
		var actual, claimed float64
		for seed := range uint64(runs) {
			s := stateOf(entrywise(c.slope), seed, size, 2, 0)
			walk(t, s, steps)
			actual += math.Pow(floats.Distance(s.Objective.Gradient(), s.Here.X, 2), 2) / runs
			claimed += s.Objective.Error().Variance / runs
		}
		if !(actual < c.most && actual < 2.5*claimed && claimed < 2.5*actual) {
			t.Errorf("%s: the squared error is %.3g and is claimed to be %.3g; want under %.3g", name, actual, claimed, c.most)
		}
	}
}

func TestTrackedConstraintFollowsItsMean(t *testing.T) {
	const runs, steps, size = 60, 100, 4
	calls := entrywise(func(x, _ float64) float64 { return x })
	calls.Inequalities = 1
	calls.SampleConstraints = func(dst, x *mat.VecDense, batch oracle.Batch) error {
		dst.SetVec(0, 3*x.AtVec(0)+batch.Rand.NormFloat64()/math.Sqrt(float64(batch.Size)))
		return nil
	}
	calls.SampleProduct = func(dst, _, w *mat.VecDense, _ oracle.Batch) error { dst.SetVec(0, 3*w.AtVec(0)); return nil }
	var actual, claimed float64
	for seed := range uint64(runs) {
		s := stateOf(calls, seed, size, 2, 0)
		s.Constraints = NewTracked(s)
		walk(t, s, steps)
		miss := s.Here.Values[0] - 3*s.Here.X[0]
		actual += miss * miss / runs
		claimed += s.Constraints.ValueError(0).Variance / runs
	}
	if !(actual < 2.5/(steps*size) && actual < 2.5*claimed && claimed < 2.5*actual) {
		t.Errorf("the squared error is %.3g and is claimed to be %.3g", actual, claimed)
	}
}

func TestJumpsAreToldFromSteepSlopes(t *testing.T) {
	for name, c := range map[string]struct {
		slope func(x, noise float64) float64
		want  error
	}{
		"sign":      {func(x, noise float64) float64 { return math.Copysign(1, x-noise) }, ErrJumps},
		"steep":     {func(x, noise float64) float64 { return math.Tanh(10 * (x - noise)) }, nil},
		"curvature": {func(x, noise float64) float64 { return x * noise }, nil},
	} {
		for seed := range uint64(10) {
			s := stateOf(entrywise(c.slope), seed, 16, 0, 0)
			err := s.Start()
			for probe := 0; probe < 10 && err == nil; probe++ { // a short move may cross no jump
				must(t, s.Scatter(0.1), s.TryAll(s.Fresh()))
				err = s.ProbeNoise(true)
			}
			if !errors.Is(err, c.want) {
				t.Errorf("%s, seed %d: got %v", name, seed, err)
			}
		}
	}
}

func TestExactEstimatorReportsNoise(t *testing.T) {
	drawn, byID := entrywise(func(x, noise float64) float64 { return x + noise }), entrywise(nil)
	byID.Gradient = func(dst, _ *mat.VecDense, batch oracle.Batch) error { dst.SetVec(0, float64(batch.ID%7)); return nil }
	for _, calls := range []oracle.Callbacks{drawn, byID} {
		if err := NewExact(stateOf(calls, 0, 1, 0, 0)).Start(); !errors.Is(err, ErrNoisy) {
			t.Errorf("got %v", err)
		}
	}
}

func TestTrialOutsideTheDomainLeavesTheEstimate(t *testing.T) {
	s := stateOf(entrywise(func(x, _ float64) float64 { return math.Sqrt(x) }), 0, 1, 4, 1)
	must(t, s.Start())
	copy(s.Trial.X, []float64{-1, 1})
	if err := s.TryAll(s.Fresh()); !errors.Is(err, ErrOutside) || !slices.Equal(s.Objective.Gradient(), []float64{2, 1}) {
		t.Errorf("got %v, with the gradient %v", err, s.Objective.Gradient())
	}
	if err := InDomain("v", []float64{1e200}); !errors.Is(err, ErrOverflow) {
		t.Errorf("got %v", err)
	}
}

func TestScatterLeavesACornerInTheVariablesUnits(t *testing.T) {
	s := stateOf(entrywise(nil), 0, 1, 9, -9)
	s.SetUnits([]float64{1, 1e-3})
	for range 20 {
		must(t, s.Scatter(0.5))
		if d := s.Move.Step; math.Abs(math.Hypot(d[0], d[1]/1e-3)-0.5) > 1e-9 || d[0] > -0.1 || d[1] < 1e-4 {
			t.Fatalf("the move is %v", d)
		}
	}
}

func TestBatchGrowsOnlyWhileNoiseDominates(t *testing.T) {
	grown := func(b Batch, dominated bool) (first int, last Batch) {
		b.BatchParams = DefaultBatch
		must(t, b.Start(0))
		first = b.Size
		for samples, k := int64(0), 0; k < 500 && !b.Whole; k++ {
			samples += 2 * int64(b.Size)
			b.Grow(Signal{Samples: samples, Noise: 1, Residual: 1, Dominated: dominated, Objective: true})
		}
		return first, b
	}
	if first, b := grown(Batch{}, false); b.Size != first {
		t.Errorf("far from the noise, the batch grew from %d to %d", first, b.Size)
	}
	if first, b := grown(Batch{}, true); b.Size <= first || b.Size != b.Ceiling() || b.Whole {
		t.Errorf("a stream ended with %+v", b)
	}
	if _, b := grown(Batch{Terms: 5000}, true); !b.Whole {
		t.Errorf("a finite sum ended with %+v", b)
	}
	if _, b := grown(Batch{Terms: 5000, Budget: 5000}, true); b.Whole || b.Size > 5000/50 {
		t.Errorf("a budget of one pass ended with %+v", b)
	}
}

func TestBatchWaitsWhileNoiseVanishes(t *testing.T) {
	for fall, grows := range map[float64]bool{1: true, 0.1: false} {
		b := Batch{BatchParams: DefaultBatch, Size: 16}
		b.Grow(Signal{Samples: 1e6, Noise: 1, Objective: true})
		if b.Grow(Signal{Samples: 1e6, Noise: fall, Dominated: true, Objective: true}); (b.Size > 16) != grows {
			t.Errorf("after the noise has come to %v, the size is %d", fall, b.Size)
		}
		// A sum's batch that has doubled a few times must not go on to the whole sum for that alone.
		b = Batch{BatchParams: DefaultBatch, Size: 2000, Terms: 100_000}
		b.Grow(Signal{Samples: 20_000, Noise: 1, Objective: true})
		if b.Grow(Signal{Samples: 20_000, Noise: fall, Dominated: true, Objective: true}); (b.Size > 2000) != grows {
			t.Errorf("after a sum's noise has come to %v, the size is %d", fall, b.Size)
		}
	}
}
