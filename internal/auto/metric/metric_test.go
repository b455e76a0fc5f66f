package metric

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/parttest"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/pattern"
)

const n = 4

var (
	hessian = []float64{4, 1, 0, 0, 1, 3, 1, 0, 0, 1, 2, 0, 0, 0, 0, 1}
	scale   = []float64{1, 2, 0.5, 1}
	moves   = [][]float64{{1, 0, 0, 0}, {1, -2, 0.5, 0}, {0, 1, 1, -1}, {0.5, 0, 1, 2}}
)

func quadratic(t *testing.T, sign float64) *estimate.State {
	s := parttest.Problem{Start: make([]float64, n), Gradient: func(dst, x []float64) {
		kernel.MatVec(dst, hessian, x)
		floats.Scale(sign, dst)
	}}.State(t)
	s.SetUnits(slices.Clone(scale))
	return s
}

// newton returns the metric of the convex quadratic, and counts its evaluations.
func newton(s *estimate.State, evaluations *int) *Newton {
	lower := pattern.OfDense(n, n, hessian).Lower()
	return NewNewton(s, lower, DefaultDamping, func(entries, _ []float64) error {
		*evaluations++
		lower.Gather(entries, hessian)
		return nil
	})
}

var metrics = map[string]func(*estimate.State) Metric{
	"long steps":        func(s *estimate.State) Metric { return NewSpectral(s.Units, LongSteps) },
	"alternating steps": func(s *estimate.State) Metric { return NewSpectral(s.Units, AlternatingSteps) },
	"BFGS":              func(s *estimate.State) Metric { return NewBFGS(s.Units, n) },
	"limited":           func(s *estimate.State) Metric { return NewLimited(s, DefaultDamping) },
	"Newton":            func(s *estimate.State) Metric { return newton(s, new(int)) },
}

// teach moves the state, and gives the metrics the lesson as the loop would. It returns sᵀy.
func teach(t *testing.T, s *estimate.State, move []float64, fraction float64, pupils ...Metric) float64 {
	t.Helper()
	floats.AddTo(s.Trial.X, s.Here.X, move)
	parttest.Must(t, s.TryAll(s.Fresh()))
	parttest.Must(t, s.Accept(1, nil))
	for _, m := range pupils {
		own := s.Move
		own.Change = slices.Clone(own.Change)
		parttest.Must(t, m.Learn(&Lesson{Move: &own, Fraction: fraction, Least: LeastCurvature}))
		if sparse, isSparse := m.(Sparse); isSparse {
			_, err := sparse.At(nil)
			parttest.Must(t, err)
		}
	}
	return s.Move.Whole.SY
}

func times(m Metric, s []float64) []float64 {
	product := make([]float64, n)
	m.Times(product, s)
	return product
}

func TestEveryMetric(t *testing.T) {
	for name, build := range metrics {
		t.Run(name, func(t *testing.T) {
			s := quadratic(t, 1)
			m := build(s)
			m.Reset(2)
			if got := times(m, scale); m.Curvature() != 2 || !floats.EqualApprox(got, []float64{2, 1, 4, 2}, 1e-12) {
				t.Errorf("after a reset to 2, B·u = %v and the curvature is %v", got, m.Curvature())
			}
			for k, move := range slices.Concat(moves, moves) {
				twin := build(s)
				parttest.Copy(t, twin.Archive, m.Archive)
				sy := teach(t, s, move, 1, m, twin)
				other, product := moves[(k+1)%len(moves)], times(m, move)
				if !slices.Equal(times(twin, other), times(m, other)) || twin.Curvature() != m.Curvature() {
					t.Errorf("move %d: a restored metric has learnt something else", k)
				}
				if a, b := floats.Dot(other, product), floats.Dot(move, times(m, other)); math.Abs(a-b) > 1e-12*sy {
					t.Errorf("move %d: B is not symmetric: %v and %v", k, a, b)
				}
				// Only the short spectral steps take more, and a damping that has yet to fall.
				ratio := floats.Dot(move, product) / sy
				if ratio < 1-1e-9 || (ratio > 1.01 && name != "alternating steps" && k > 1) || !(m.Curvature() > 0) {
					t.Errorf("move %d: B has %v of the curvature along it", k, ratio)
				}
			}
		})
	}
}

func TestEveryLearntMetricStaysDefiniteOnAConcaveProblem(t *testing.T) {
	for name, build := range metrics {
		if name == "Newton" { // which the step makes convex
			continue
		}
		s := quadratic(t, -1)
		m := build(s)
		m.Reset(1)
		for k, move := range moves {
			before := floats.Dot(move, times(m, move))
			teach(t, s, move, 1, m)
			if after := floats.Dot(move, times(m, move)); !(after > 0 && after < before/2) {
				t.Errorf("%s, move %d: sᵀBs went from %v to %v", name, k, before, after)
			}
		}
	}
}

func TestLimitedIsBFGSFromTheNewestCurvature(t *testing.T) {
	s := quadratic(t, 1)
	limited, full := NewLimited(s, DefaultDamping), NewBFGS(s.Units, n)
	limited.Reset(1)
	for _, move := range moves {
		teach(t, s, move, 1, limited)
	}
	full.Reset(limited.base)
	for _, move := range moves {
		teach(t, s, move, 1, full)
	}
	if got, want := times(limited, scale), times(full, scale); !floats.EqualApprox(got, want, 1e-10) {
		t.Errorf("B·u = %v, want %v", got, want)
	}
}

func TestNewtonIsEvaluatedOnlyAfterASurprise(t *testing.T) {
	for sign, want := range map[float64]int{1: 1, -1: len(moves)} {
		var evaluations int
		s := quadratic(t, sign)
		m := newton(s, &evaluations)
		m.Reset(1)
		for _, move := range moves {
			teach(t, s, move, 1, m)
		}
		if evaluations != want {
			t.Errorf("sign %v: %d evaluations, want %d", sign, evaluations, want)
		}
	}
}

func TestDampingRisesAfterAShortenedStep(t *testing.T) {
	s := quadratic(t, 2) // twice what the metric is told
	m := newton(s, new(int))
	m.Reset(1e-6)
	teach(t, s, moves[0], 1, m)
	low := m.Shift()
	if teach(t, s, moves[0], 0.25, m); m.Shift() < 4 || low > 1e-6 {
		t.Errorf("the shift went from %v to %v", low, m.Shift())
	}
}

// Else x would be lost in the rounding of x - ηv.
func TestStepOnALinearObjectiveStopsGrowing(t *testing.T) {
	s := parttest.Problem{Start: make([]float64, n), Gradient: func(dst, _ []float64) { dst[0] = 1 }}.State(t)
	trend := NewTrend(s, NewSpectral(s.Units, LongSteps), DefaultTrend)
	parttest.Must(t, trend.Reset(1, nil))
	teach(t, s, moves[0], 1)
	for number := range 100 {
		parttest.Must(t, trend.Learn(number, &Lesson{Move: &s.Move, Fraction: 1}))
	}
	if sizes := 1 / trend.Metric.Curvature() / s.Units.Size; sizes < 1e3 || sizes > 1e7 {
		t.Errorf("a step would cross the problem %v times", sizes)
	}
}

// noisyDifferences is an objective whose differences are all noise.
type noisyDifferences struct{ estimate.Objective }

func (noisyDifferences) Sampled() bool  { return true }
func (noisyDifferences) Share() float64 { return 1 }

func TestDampingStaysFiniteWhereNothingBends(t *testing.T) {
	s := quadratic(t, 1)
	s.Objective = noisyDifferences{s.Objective}
	trend := NewTrend(s, nil, DefaultTrend)
	for bend, want := range map[float64]float64{3: 6, 0: 300} {
		if trend.bend, trend.objectiveSwing = bend, 9; math.Abs(trend.Added(nil)-want) > 1e-9 {
			t.Errorf("for ℓ = 3 and μ = %v the damping is %v, want %v", bend, trend.Added(nil), want)
		}
	}
}

func TestRoughnessEndsOnlyWellBelowWhereItBegins(t *testing.T) {
	s := quadratic(t, 1)
	s.Objective = noisyDifferences{s.Objective}
	trend := NewTrend(s, nil, DefaultTrend)
	for i, share := range []float64{0.03, 0.06, 0.03, 0.01} {
		trend.swing, trend.objectiveSwing = 1, share
		if trend.judge(nil); trend.Rough != (i == 1 || i == 2) {
			t.Errorf("at move %d, with a share of %v, rough is %v", i, share, trend.Rough)
		}
	}
}

func TestChangeWithinRoundingTeachesNothing(t *testing.T) {
	s := parttest.Problem{Start: make([]float64, n), Gradient: func(dst, _ []float64) { dst[0] = 1 }}.State(t)
	params := DefaultTrend
	params.Leap = 0
	trend := NewTrend(s, NewSpectral(s.Units, LongSteps), params)
	parttest.Must(t, trend.Reset(1, nil))
	teach(t, s, moves[0], 1)
	for number := range 100 {
		parttest.Must(t, trend.Learn(number, &Lesson{Move: &s.Move, Fraction: 1}))
	}
	if curvature := trend.Metric.Curvature(); curvature < 1e-14 {
		t.Errorf("the curvature has fallen to %v", curvature)
	}
}

func TestStretchedBFGSIsTheSameInTheNewUnits(t *testing.T) {
	s := quadratic(t, 1)
	m, move := NewBFGS(s.Units, n), []float64{1, -2, 0.5, 1}
	m.Reset(1)
	teach(t, s, move, 1, m)
	want := times(m, move)
	m.Stretch(1, 4)
	move[1], want[1] = move[1]*4, want[1]/4
	if got := times(m, move); !floats.EqualApprox(got, want, 1e-12) {
		t.Errorf("B·s = %v, want %v", got, want)
	}
}
