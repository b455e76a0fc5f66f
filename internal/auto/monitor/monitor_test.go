package monitor

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/mlalm-go/mlalm/internal/auto/dual"
	"github.com/mlalm-go/mlalm/internal/auto/parttest"
	"github.com/mlalm-go/mlalm/internal/auto/search"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

type row = func(grad, x []float64) float64

// bowl is scale·|x - (2, 2)|²/2 at x, under inequalities.
func bowl(scale float64, x []float64, rows ...row) parttest.Problem {
	return parttest.Problem{Start: x, Rows: rows, Gradient: func(dst, x []float64) { dst[0], dst[1] = scale*(x[0]-2), scale*(x[1]-2) }}
}

// gaugeOf assesses p's start for these weights, with a plan of no move.
func gaugeOf(t *testing.T, p parttest.Problem, weights ...float64) *Gauge {
	s, m := p.State(t), len(p.Rows)
	term := &penalty.Term{Multipliers: make([]float64, m), Penalties: slices.Repeat([]float64{1}, m)}
	g := &Gauge{
		Reading: dual.Reading{Tolerance: 1e-6}, Relative: true, Plan: step.NewPlan(2, m, true),
		Setting: &step.Setting{State: s, Term: term, Bounds: step.NewBounds(s.Domain), HWeight: 1},
	}
	g.Plan.StepSize = 1
	copy(g.Plan.Weights, weights)
	g.Assess()
	return g
}

func TestGaugeReadsTheResiduals(t *testing.T) {
	// The force is (-2.5, -1) + 6.5·(1, 0), and the bound takes up its second entry.
	p := bowl(1, []float64{-0.5, 1}, parttest.Plane(2, 1, 0))
	p.Bound = 1
	if g := gaugeOf(t, p, 6.5); g.Estimate != (certify.Residuals{Stationarity: 4, Violation: 1.5, Complementarity: 9.75}) || g.Noise != (certify.Residuals{}) {
		t.Errorf("got %+v with the noise %+v", g.Estimate, g.Noise)
	}
}

func TestViolationIsJudgedAtTheRowsOwnScale(t *testing.T) {
	for name, c := range map[string]struct {
		row      row
		violated bool
	}{
		"slack":                {parttest.Plane(-2, 1, 0), false},
		"violated":             {parttest.Plane(-0.5, 1, 0), true},
		"in small units":       {parttest.Plane(-0.5e-12, 1e-12, 0), true},
		"only by its rounding": {parttest.Plane(-1e15+0.25, 1e15, 0), false},
	} {
		if g := gaugeOf(t, bowl(1, []float64{1, 1}, c.row), 0); g.Violated() != c.violated || (c.violated && g.Feasible()) {
			t.Errorf("%s: violated is %v, and feasible %v", name, g.Violated(), g.Feasible())
		}
	}
}

func TestGoalDoesNotDependOnTheObjectivesUnit(t *testing.T) {
	for _, scale := range []float64{1e-12, 1, 1e12} {
		for distance, want := range map[float64]bool{1e-2: false, 1e-14: true} {
			goal := NewGoal(DefaultGoal, 1e-6)
			parttest.Must(t, goal.Review(gaugeOf(t, bowl(scale, []float64{2 + distance, 2})), true))
			if got := goal.Met && goal.Settled; got != want {
				t.Errorf("at %v from the answer, in a unit of %v: %+v", distance, scale, goal)
			}
		}
	}
}

func TestGoalSeesAViolationInSmallUnits(t *testing.T) {
	for limit, want := range map[float64]bool{1: false, 3: true} {
		goal := NewGoal(DefaultGoal, 1e-6)
		parttest.Must(t, goal.Review(gaugeOf(t, bowl(1, []float64{2, 2}, parttest.Plane(-limit*1e-12, 1e-12, 0)), 0), false))
		if goal.Settled != want {
			t.Errorf("2 against a limit of %v: %+v", limit, goal)
		}
	}
}

func TestGoalIsLoosenedOnlyWhenStepsGainNothing(t *testing.T) {
	for _, relative := range []bool{false, true} {
		goal, g := NewGoal(DefaultGoal, 1e-6), gaugeOf(t, bowl(1e12, []float64{2 + 1e-14, 2}))
		g.Relative = relative
		if parttest.Must(t, goal.Review(g, !relative)); goal.Met || goal.Tolerance != certify.Uniform(1e-6) {
			t.Errorf("with relative %v: %+v", relative, goal)
		}
	}
}

// advised returns each kind of advice that a watch gives, in order, while every step has this outcome.
func advised(t *testing.T, g *Gauge, outcome search.Outcome) (advice []Advice) {
	w := Watch{Params: Newton}
	for i := 1; i <= 5000; i++ {
		if !w.Restoring {
			w.NoteUpdate(g)
		}
		next, err := w.Review(i, g, &outcome)
		if parttest.Must(t, err); next != GoOn {
			advice = append(advice, next)
		}
		if next >= Stalled {
			break
		}
		if next == Restore {
			clear(g.Objective.Gradient())
		}
	}
	return slices.Compact(advice)
}

func TestWatchTriesItsRemediesBeforeAVerdict(t *testing.T) {
	idle, long := search.Outcome{Negligible: true}, search.Outcome{Moved: true, Fraction: 1}
	clash := []row{parttest.Plane(1, 1, 0), parttest.Plane(1, -1, 0)}
	for name, c := range map[string]struct {
		problem parttest.Problem
		outcome search.Outcome
		want    []Advice
	}{
		"long steps":          {bowl(1, []float64{0, 0}), long, nil},
		"no steps":            {bowl(1, []float64{0, 0}), idle, []Advice{Recalibrate, Stalled}},
		"the least violation": {bowl(1, []float64{0, 0}, clash...), long, []Advice{Restore, Nudge, Infeasible}},
		"one that could fall": {bowl(1, []float64{0.5, 0}, clash...), long, []Advice{Restore}},
	} {
		g := gaugeOf(t, c.problem)
		if g.Plan.Length = 0; c.outcome.Moved {
			g.Plan.Length = 1
		}
		if got := advised(t, g, c.outcome); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestWatchEndsARunawayOrBlockedRun(t *testing.T) {
	w, moved := Watch{Params: Newton}, &search.Outcome{Moved: true, Fraction: 1}
	for i, want := range []Advice{GoOn, Restart, Unbounded} {
		if got, err := w.Review(i+1, gaugeOf(t, bowl(1, []float64{math.Pow(1e15, float64(i)), 0})), moved); got != want || err != nil {
			t.Errorf("point %d: got %v and %v, want %v", i, got, err, want)
		}
	}
	w = Watch{Params: Newton}
	g, blocked := gaugeOf(t, bowl(1, []float64{0, 0})), &search.Outcome{Blocked: errors.New("not finite")}
	for i := 1; i <= w.Blocked; i++ {
		if _, err := w.Review(i, g, blocked); errors.Is(err, blocked.Blocked) != (i == w.Blocked) {
			t.Errorf("iteration %d: %v", i, err)
		}
	}
}

func TestFailedInquiryWaitsForMoreSamples(t *testing.T) {
	const samples = 1e5
	for _, shortfall := range []float64{1.001, 3, math.Inf(1), math.NaN()} {
		var first, q Inquiries
		if first.Due(10) || !first.Due(samples) {
			t.Error("the first inquiry is not due when it should be")
		}
		first.Note(&certify.Report{Shortfall: shortfall, Gap: 2}, samples)
		if parttest.Copy(t, q.Archive, first.Archive); q.Due(1.1*samples) || !q.Due(1000*samples) || q.Gap != 2 || q.Size(0) <= samples {
			t.Errorf("after a shortfall of %v: %+v", shortfall, q)
		}
	}
}
