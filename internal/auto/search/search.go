// Package search takes as much of a planned step as proves safe: everything must
// be finite at its end, and the merit function f + h + Ψ must have fallen. The
// change in f comes from the trapezoid rule on gradients, so no value is needed.
package search

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Params are the constants of a search.
type Params struct {
	// Monotone demands a fall at every step. Otherwise a step may spend what the
	// last ten have gained: spectral steps are fast only so.
	Monotone bool
	// Damped leaves it to the metric to shorten the next step, so the radius is
	// always the widest, and lets every variable move by its unit.
	Damped     bool
	Corrects   bool    // allows a second-order correction, which needs Ψ inside the step
	Trials     int     // in a search, at most
	Sufficient float64 // the share of the predicted fall that must come about
	RoughRise  float64 // the predicted falls by which one noisy batch may rise: it says little, unless it is extreme
	// A step is cut to these shares if it leaves the domain or has an unsteady slope, if
	// the constraints curve too much, and at least and at most if the merit function rises.
	OutsideCut, TightCut, LeastCut, MostCut float64
	// The radius starts at First times the problem's size, grows to Growth times a step, and stays below Widest.
	First, Growth, Widest float64
	// A step of LongStep times the problem's size has its slope checked halfway, to within Leeway of the first slope.
	LongStep, Leeway float64
}

// Default holds the constants in use, for a spectral step with Ψ inside it.
var Default = Params{
	Corrects: true, Trials: 60, Sufficient: 1e-4, RoughRise: 4, OutsideCut: 0.25, TightCut: 0.5, LeastCut: 0.1, MostCut: 0.5,
	First: 0.3, Growth: 3, Widest: 2, LongStep: 0.01, Leeway: 0.2,
}

// Outcome describes the step that an iteration took.
type Outcome struct {
	Moved    bool
	Fraction float64 // of the planned step
	Fall     float64 // in the merit function
	Gain     float64 // that, over the predicted one
	// Lured is set if the objective's gain has paid for a rise in the penalty.
	Lured bool
	// Negligible is set if the step promised no more than rounding error.
	Negligible bool
	// Blocked is set if something was not finite even at the nearest trial point.
	Blocked error
}

// Search moves the trial point of a state.
type Search struct {
	Params
	*step.Setting
	solver step.Solver
	plan   *step.Plan

	radius float64 // bounds a step's length
	credit credit

	corrected *step.Plan // the same step for constraints that include their curvature along it
	values    []float64
	attempt
}

// attempt is what one search remembers from trial to trial.
type attempt struct {
	Outcome
	draw     oracle.Draw
	rough    bool
	damping  float64
	rounding float64 // in a change of merit
	tried    bool    // a correction has been sought
	curved   bool    // a correction is in use
}

// New returns a search along plan, which solver fills.
func New(s *step.Setting, solver step.Solver, plan *step.Plan, p Params) *Search {
	search := &Search{Params: p, Setting: s, solver: solver, plan: plan}
	if o := s.Oracle; p.Corrects && o.M > 0 {
		search.corrected, search.values = step.NewPlan(o.N, o.M, true), make([]float64, o.M)
	}
	return search
}

// Reset limits the next step to a multiple of the usual first length.
func (s *Search) Reset(multiple float64) {
	s.radius, s.credit = multiple*s.First*s.Units.Size, credit{}
}

// Forget drops what earlier steps have gained, as the merit function has changed.
func (s *Search) Forget() { s.credit = credit{} }

// Run leaves the trial point, fully evaluated, at the end of the step if it
// moves. rough says that one batch's curvature is mostly noise, and damping is the plan's.
func (s *Search) Run(draw oracle.Draw, rough bool, damping float64) (*Outcome, error) {
	s.attempt = attempt{Outcome: Outcome{Negligible: true}, draw: draw, rough: rough, damping: damping}
	if s.plan.Length == 0 {
		return &s.Outcome, nil
	}
	s.Constraints.Release()
	s.rounding = s.MeritRounding(s.plan.Weights)
	if s.Damped {
		s.radius = s.Widest * max(s.Units.Size, math.Sqrt(float64(s.Oracle.N)))
	}
	first := min(1, s.radius/s.plan.Length)
	s.Fraction = first
	for range s.Trials {
		if err := s.place(); err != nil || kernel.Equal(s.Trial.X, s.Here.X) {
			s.Negligible = true
			return &s.Outcome, err
		}
		cut, err := s.judge()
		switch s.Blocked = nil; {
		case errors.Is(err, estimate.ErrOutside):
			s.Blocked, cut = err, s.OutsideCut
		case err != nil:
			return nil, err
		case s.Moved:
			s.adjustRadius(math.Sqrt(s.Move.Objective.SS), s.Fraction < first)
			return &s.Outcome, nil
		}
		s.Fraction *= cut
	}
	s.Negligible = true
	return &s.Outcome, nil
}

// judge accepts the trial point, or returns the factor by which to shorten the step.
func (s *Search) judge() (cut float64, err error) {
	predicted := max(s.plan.Predicted(s.Term, s.Here.Values, s.Fraction), 0)
	s.Negligible = predicted <= s.rounding
	if err := s.TryValues(); err != nil {
		return 0, err
	}
	// The constraints alone can refuse a step, before it costs a sample.
	if s.penaltyOvershoot() > predicted/2+s.rounding {
		if corrected, err := s.correct(); corrected || err != nil {
			return 1, err
		}
		return s.TightCut, nil
	}
	if err := s.TryGradient(s.draw); err != nil {
		if errors.Is(err, estimate.ErrOutside) {
			s.Bounds.Shun(s.Here.X, s.Trial.X, s.Move.Change)
		}
		return 0, err
	}
	change, limit := s.meritChange(), s.allowance(predicted)+s.rounding
	if change > limit {
		// Refusing every step on which a batch jumps would bias the estimate, so a second batch must agree.
		second, err := s.Objective.Second()
		if err != nil {
			return 0, err
		}
		change = min(change, change+(second-s.Move.Objective.SY)/2)
	}
	if !(change <= limit) {
		if parabola := predicted / (2 * (change + predicted)); parabola > s.LeastCut {
			return min(parabola, s.MostCut), nil
		}
		return s.LeastCut, nil
	}
	if steady, err := s.slopeIsSteady(); !steady || err != nil {
		return s.OutsideCut, err
	}
	if err := s.Constraints.Derivatives(); err != nil {
		return 0, err
	}
	s.credit.record(change)
	s.Moved, s.Fall, s.Gain = true, -change, -change/predicted
	return 1, nil
}

// place sets the trial point to x + t·d, or to x + t·d + t²(d' - d) on the arc
// through the corrected step d'. Both are mixtures of points of the set.
func (s *Search) place() error {
	x, t := s.Trial.X, s.Fraction
	switch {
	case t == 1:
		target := s.plan.Target
		if s.curved {
			target = s.corrected.Target
		}
		copy(x, target)
		return s.Domain.Confirm(x, target)
	case s.curved:
		kernel.AxpyTo(x, s.Here.X, t*(1-t), s.plan.Move)
		kernel.Axpy(x, t*t, s.corrected.Move)
	default:
		kernel.AxpyTo(x, s.Here.X, t, s.plan.Move)
	}
	return s.Domain.Enter(x)
}

// allowance returns the largest change in the merit function that is accepted.
func (s *Search) allowance(predicted float64) float64 {
	switch {
	case s.rough:
		return s.RoughRise * predicted
	case s.Monotone:
		return -s.Sufficient * predicted
	}
	return s.credit.available() - s.Sufficient*predicted
}

func (s *Search) adjustRadius(length float64, shortened bool) {
	if shortened && (s.Monotone || s.rough) { // a spectral step that fails says nothing of the next
		s.radius = max(2*length, s.radius/2)
	} else {
		s.radius = max(s.radius, s.Growth*length)
	}
	s.radius = min(s.radius, s.Widest*s.Units.Size)
}

// Nudge sets the trial point to a random one nearby, to leave a saddle.
func (s *Search) Nudge(draw oracle.Draw) (*Outcome, error) {
	const farthest, nearest = 0.1, 1e-6 // of the problem's size
	s.attempt, s.radius, s.credit = attempt{Outcome: Outcome{Fraction: 1}}, farthest*s.Units.Size, credit{}
	for distance := s.radius; distance > nearest*s.Units.Size; distance *= s.OutsideCut {
		err := s.Scatter(distance)
		if err == nil {
			err = s.TryAll(draw)
		}
		if !errors.Is(err, estimate.ErrOutside) {
			s.Moved = err == nil
			return &s.Outcome, err
		}
	}
	return &s.Outcome, nil
}

// Archive lists the state to store.
func (s *Search) Archive(a *archive.Archive) {
	a.Section("search", 1, func() {
		a.Float("radius", &s.radius)
		a.Floats("credit", s.credit[:])
	})
}
