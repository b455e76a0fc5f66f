package search

import (
	"math"
	"slices"
	"testing"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/auto/parttest"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// once plans one dense step in this curvature, with λ = 1 and β = 1000, and searches along it.
func once(t *testing.T, p parttest.Problem, params Params, curvature float64) (*Search, *Outcome) {
	state, m := p.State(t), len(p.Rows)
	term := &penalty.Term{Equalities: m, Multipliers: slices.Repeat([]float64{1}, m), Penalties: slices.Repeat([]float64{1000}, m)}
	setting := &step.Setting{State: state, Term: term, Bounds: step.NewBounds(state.Domain), HWeight: 1}
	b, plan := metric.NewBFGS(state.Units, len(p.Start)), step.NewPlan(len(p.Start), m, true)
	b.Reset(curvature)
	solver := step.NewDense(setting, b)
	parttest.Must(t, solver.Solve(plan, state.Here.Values, 0))
	s := New(setting, solver, plan, params)
	s.Reset(1 / params.First)
	outcome, err := s.Run(state.Fresh(), false, 0)
	parttest.Must(t, err)
	return s, outcome
}

// line is a problem in one variable, from 1.
func line(slope func(x float64) float64) parttest.Problem {
	return parttest.Problem{Start: []float64{1}, Gradient: func(dst, x []float64) { dst[0] = slope(x[0]) }}
}

func TestCorrectionSavesAStepAlongACurve(t *testing.T) {
	// Minimise -2x₁ on the unit circle. Newton's step from near the answer leaves the circle.
	p := parttest.Problem{
		Start: []float64{math.Cos(0.3), math.Sin(0.3)}, Gradient: func(dst, _ []float64) { dst[0] = -2 }, Equalities: 1,
		Rows: []func(grad, x []float64) float64{func(grad, x []float64) float64 {
			grad[0], grad[1] = 2*x[0], 2*x[1]
			return x[0]*x[0] + x[1]*x[1] - 1
		}},
	}
	s, outcome := once(t, p, Default, 2)
	if outcome.Fraction != 1 || math.Hypot(s.Trial.X[0]-1, s.Trial.X[1]) > 0.02 {
		t.Errorf("%+v, at %v", outcome, s.Trial.X)
	}
	s.Fraction = 0.5 // a straight step would leave the circle by 0.011
	if parttest.Must(t, s.place()); math.Hypot(s.Trial.X[0]-math.Cos(0.15), s.Trial.X[1]-math.Sin(0.15)) > 0.004 {
		t.Errorf("half of the corrected step leads to %v", s.Trial.X)
	}
	plain := Default
	plain.Corrects = false
	if _, outcome := once(t, p, plain, 2); outcome.Fraction == 1 {
		t.Errorf("without a correction: %+v", outcome)
	}
}

func TestStepThatRaisesTheMeritIsCutToItsMinimum(t *testing.T) {
	s, outcome := once(t, line(func(x float64) float64 { return 4 * (x - 0.8) }), Default, 1)
	if !outcome.Moved || math.Abs(s.Trial.X[0]-0.8) > 1e-12 || math.Abs(outcome.Gain-0.5) > 1e-12 {
		t.Errorf("%+v, at %v", outcome, s.Trial.X)
	}
}

func TestStepStaysWithinTheRadius(t *testing.T) {
	damped := Default
	damped.Damped = true
	for params, want := range map[Params]float64{Default: 0, damped: 1 - Default.Widest} {
		if s, _ := once(t, line(func(float64) float64 { return 1 }), params, 1e-3); math.Abs(s.Trial.X[0]-want) > 1e-12 {
			t.Errorf("it went to %v, want %v", s.Trial.X[0], want)
		}
	}
}

func TestStepDoesNotLeapOntoAPlateau(t *testing.T) {
	// The slope is that of a narrow well at 0.6, which the step would cross.
	well := func(x float64) float64 { return (x - 0.6) * math.Exp(-20*(x-0.6)*(x-0.6)) }
	if s, outcome := once(t, line(well), Default, well(1)); outcome.Fraction == 1 || s.Trial.X[0] < 0.5 {
		t.Errorf("%+v, at %v", outcome, s.Trial.X)
	}
}

func TestStepStaysWhereAllIsFinite(t *testing.T) {
	if s, outcome := once(t, line(func(x float64) float64 { return math.Sqrt(x - 0.9) }), Default, 1); !outcome.Moved || s.Trial.X[0] < 0.9 {
		t.Errorf("%+v, at %v", outcome, s.Trial.X)
	}
	_, outcome := once(t, line(func(x float64) float64 { return 1 + math.Sqrt(x-1) }), Default, 1)
	if outcome.Moved || outcome.Blocked == nil {
		t.Errorf("at the edge of the domain: %+v", outcome)
	}
}

func TestOneRoughBatchMayRiseALittle(t *testing.T) {
	for slope, whole := range map[float64]bool{3: true, 30: false} {
		s, _ := once(t, line(func(x float64) float64 { return 0.005 + slope*(x-1) }), Default, 1)
		s.Reset(1)
		outcome, err := s.Run(s.Fresh(), true, 0)
		if parttest.Must(t, err); (outcome.Fraction == 1) != whole {
			t.Errorf("with a curvature of %v: %+v", slope, outcome)
		}
	}
}

// secondOpinion is an objective whose second batch shows this curvature.
type secondOpinion struct {
	estimate.Objective
	state     *estimate.State
	curvature float64
}

func (o secondOpinion) Second() (float64, error) {
	return o.curvature * o.state.Move.Objective.SS, nil
}

func TestTwoBatchesMustAgreeToCutAStep(t *testing.T) {
	for curvature, whole := range map[float64]bool{1: true, 4: false} {
		s, _ := once(t, line(func(x float64) float64 { return 4 * (x - 0.8) }), Default, 1)
		s.Objective = secondOpinion{s.Objective, s.State, curvature}
		s.Reset(1 / s.First)
		outcome, err := s.Run(s.Fresh(), false, 0)
		if parttest.Must(t, err); (outcome.Fraction == 1) != whole {
			t.Errorf("with a second curvature of %v: %+v", curvature, outcome)
		}
	}
}
