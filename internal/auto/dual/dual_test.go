package dual

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/metric"
	"github.com/mlalm-go/mlalm/internal/auto/parttest"
	"github.com/mlalm-go/mlalm/internal/auto/search"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/numerics/ldl"
)

type row = func(grad, x []float64) float64

// scene has f = slope·Σx at 0, where an equality and one inequality are violated and another is slack.
func scene(t *testing.T, slope, rowScale float64) (Scene, *step.Setting) {
	state := parttest.Problem{
		Start: make([]float64, 3), Gradient: func(dst, _ []float64) { floats.AddConst(slope, dst) }, Equalities: 1,
		Rows: []row{parttest.Plane(-rowScale, rowScale, 0, 0), parttest.Plane(0.5, 0, -1, 0), parttest.Plane(-50, 0, 0, 1)},
	}.State(t)
	s := Scene{Duals: New(1, []float64{0, 0, 2}), State: state, Plan: step.NewPlan(3, 3, true)}
	return s, &step.Setting{State: state, Term: &s.Term, Bounds: step.NewBounds(state.Domain), HWeight: 1}
}

func solveDense(t *testing.T, s Scene, setting *step.Setting, curvature float64) {
	b := metric.NewBFGS(s.State.Units, 3)
	b.Reset(curvature)
	parttest.Must(t, step.NewDense(setting, b).Solve(s.Plan, s.State.Here.Values, 0))
}

func update(t *testing.T, rule Rule) bool {
	moved, err := rule.Update(&Reading{})
	parttest.Must(t, err)
	return moved
}

func TestUpdateIsEquationSixWithItsClip(t *testing.T) {
	const frozen = 1e12 // x has nothing to gain in this curvature
	for _, inside := range []bool{true, false} {
		s, setting := scene(t, 1, 1)
		rule := NewOutside(s, Outside)
		if inside {
			rule = NewInside(s, Inside)
		}
		if rule.Calibrate(1, true); inside {
			solveDense(t, s, setting, frozen)
		} else {
			s.Weights(s.Plan.Weights, s.State.Here.Values)
			s.Plan.StepSize = 1 / frozen
		}
		want := []float64{-s.Penalties[0], 0.5 * s.Penalties[1], 0}
		if !update(t, rule) || !floats.EqualApprox(s.Multipliers, want, 1e-6) || s.Multipliers[2] != 0 {
			t.Errorf("λ = %v, want %v", s.Multipliers, want)
		}
	}
}

func TestMultipliersWaitForX(t *testing.T) {
	s, setting := scene(t, 1, 1)
	rule := NewInside(s, Inside)
	rule.Calibrate(1, true)
	if solveDense(t, s, setting, 1); update(t, rule) || !slices.Equal(s.Multipliers, []float64{0, 0, 2}) {
		t.Errorf("λ moved to %v while the step had most to gain", s.Multipliers)
	}
}

func TestPenaltyFollowsARowsUnitAndRisesWhileItLags(t *testing.T) {
	s, setting := scene(t, 1, 1e3)
	rule := NewInside(s, Inside)
	rule.Calibrate(1, true)
	first := slices.Clone(s.Penalties)
	if math.Abs(first[0]*1e6/first[1]-1) > 1e-12 {
		t.Errorf("β = %v for a first row that is 1000 times as steep", first)
	}
	for range 2 {
		solveDense(t, s, setting, 1e12)
		update(t, rule)
	}
	if want := []float64{Inside.Raise * first[0], Inside.Raise * first[1], first[2]}; !slices.Equal(s.Penalties, want) {
		t.Errorf("β = %v, want %v", s.Penalties, want)
	}
}

func stiffRule(t *testing.T, slope float64) *Stiff {
	s, setting := scene(t, slope, 1)
	rule, b := NewStiff(s, DefaultStiff), metric.NewLimited(s.State, metric.DefaultDamping)
	solver, err := step.Analyse(s.State, parttest.MakeSparse(t, s.State).Pattern, b.Pattern, metric.LimitedTerms, ldl.Limits{Bytes: 1 << 20})
	parttest.Must(t, err)
	setting.Term = &rule.Inner
	rule.Solver = step.NewSparse(setting, b, solver, s.Plan)
	b.Reset(1)
	rule.Calibrate(1, true)
	parttest.Must(t, rule.Solve(s.Plan, s.State.Here.Values, 0))
	return rule
}

func TestStiffStepAlsoSolvesTheSoftProblem(t *testing.T) {
	rule := stiffRule(t, 2)
	move, weights := []float64{1, 0.5, -2}, []float64{-3, 2.5, 0}
	if !floats.EqualApprox(rule.Plan.Move, move, 1e-8) || !floats.EqualApprox(rule.Multipliers, weights, 1e-8) || slices.Max(rule.Penalties) > 1e3 {
		t.Fatalf("d = %v, λ = %v and β = %v", rule.Plan.Move, rule.Multipliers, rule.Penalties)
	}
	soft, setting := scene(t, 2, 1)
	soft.Term = rule.Term
	if solveDense(t, soft, setting, 1); !floats.EqualApprox(soft.Plan.Move, move, 1e-8) {
		t.Errorf("for the search's λ and β, d = %v", soft.Plan.Move)
	}

	rule.State.Trial = estimate.Point{Linearization: rule.State.Here.Linearization}
	rule.Adapt(&search.Outcome{Moved: true, Fraction: 0.2}, &Reading{})
	if floats.Scale(0.2, weights); !floats.EqualApprox(rule.Plan.Weights, weights, 1e-8) {
		t.Errorf("after a fifth of the step, the weights are %v", rule.Plan.Weights)
	}
}

func TestViolationAloneMakesNoMultipliers(t *testing.T) {
	rule := stiffRule(t, 0)
	if !floats.EqualApprox(rule.Plan.Move, []float64{1, 0.5, 0}, 1e-8) || floats.Norm(rule.Multipliers, 1) != 0 {
		t.Errorf("d = %v and λ = %v", rule.Plan.Move, rule.Multipliers)
	}
}

// outsideRule has a step of that energy, at which each row relaxes by a tenth in an iteration.
func outsideRule(t *testing.T, energy float64) (Scene, Rule) {
	s, _ := scene(t, 1, 1)
	s.Multipliers[2] = 0
	rule := NewOutside(s, Outside)
	rule.Calibrate(1, true)
	s.Weights(s.Plan.Weights, s.State.Here.Values)
	s.Plan.StepSize, s.Plan.Energy = 0.1/s.Penalties[0], energy
	return s, rule
}

func TestUnderNoiseMultipliersWaitForFourTimeConstants(t *testing.T) {
	_, rule := outsideRule(t, 1)
	var reading Reading
	reading.Estimate.Stationarity, reading.Noise.Stationarity = 1, 1
	waited := 0
	for moved := false; !moved && waited < 99; waited++ {
		rule.Adapt(&search.Outcome{}, &reading)
		moved, _ = rule.Update(&reading)
	}
	if waited < 39 || waited > 41 {
		t.Errorf("λ moved after %d iterations", waited)
	}
}

func TestPenaltySoftensWhileXCannotCatchUp(t *testing.T) {
	s, rule := outsideRule(t, 1e6)
	first := s.Penalties[0]
	for range 1000 {
		rule.Adapt(&search.Outcome{}, &Reading{})
	}
	if share := s.Penalties[0] / first; share > 0.1 || share < 0.05 {
		t.Errorf("β has come to %v of itself", share)
	}
}

func TestFlatViolatedRowGetsAModestPenalty(t *testing.T) {
	s, _ := scene(t, 1, 1)
	s.State.Norms[0] = 1e-9
	if NewInside(s, Inside).Calibrate(1, true); s.Penalties[0] > 100*s.Penalties[1] {
		t.Errorf("β = %v", s.Penalties)
	}
}

// blurred gives each row a slight error.
type blurred struct{ estimate.Constraints }

func (blurred) RowError(int) estimate.Error {
	return estimate.Error{Variance: 1e-4, Noise: 1, Scaled: 1}
}

func TestPruningRemovesWhatCancelsAndKeepsAnInequalitysSign(t *testing.T) {
	state := parttest.Problem{
		Start: []float64{0}, Gradient: func(_, _ []float64) {}, Equalities: 1, Rows: []row{parttest.Plane(0, 1), parttest.Plane(0, -1)},
	}.State(t)
	state.Constraints = blurred{state.Constraints}
	s := Scene{Duals: New(1, []float64{5, 1}), State: state, Plan: step.NewPlan(1, 2, true)}
	if NewNoisy(s, Inside).(*noisy).prune(); math.Abs(s.Multipliers[0]-4) > 0.01 || s.Multipliers[1] != 0 {
		t.Errorf("λ = %v, want 4 and 0", s.Multipliers)
	}
}
