package search

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// credit is how far the merit function lies below its recent values.
type credit [10]float64

func (c *credit) available() (most float64) {
	for _, value := range c {
		most = max(most, value)
	}
	return most
}

func (c *credit) record(change float64) {
	for i := len(c) - 1; i > 0; i-- {
		c[i] = c[i-1] - change
	}
}

// meritChange estimates the change in f + h + Ψ from here to the trial point.
func (s *Search) meritChange() float64 {
	p := s.plan
	change := p.Slope
	if !p.Literal || s.Fraction != 1 || s.curved || len(p.Change) < len(p.Weights) { // else that is at hand
		change = s.Fraction*p.HChange + kernel.Dot(s.Objective.Gradient(), s.Move.Step)
	}
	change += s.Move.Objective.SY / 2
	var rise float64
	for i, c := range s.Here.Values {
		rise += s.Term.Change(i, c, s.Trial.Values[i]-c)
	}
	s.Lured = rise > 0 && change+rise < 0
	return change + rise
}

// slopeIsSteady guards the trapezoid rule on a long step that has changed the
// gradient much, and so may have leapt over a valley onto a plateau. The slope
// of F halfway must lie between those at the ends.
func (s *Search) slopeIsSteady() (steady bool, err error) {
	secant, long := s.Move.Objective, s.LongStep*s.Units.Size
	if s.rough || secant.SS < long*long || secant.YY <= s.Strength*s.Strength/4 {
		return true, nil
	}
	middle, gradient, start := s.Spare(0), s.Spare(1), s.Objective.Gradient()
	if s.Objective.Sampled() {
		start = s.Spare(2)
		if err := s.Objective.At(start, s.Here.X, s.draw); err != nil {
			return false, err
		}
	}
	kernel.AxpyTo(middle, s.Here.X, 0.5, s.Move.Step)
	if err := s.Domain.Project(middle); err != nil {
		return false, err
	}
	if err := s.Objective.At(gradient, middle, s.draw); err != nil {
		return false, err
	}
	kernel.Axpy(gradient, -1, start)
	rise, leeway := kernel.Dot(gradient, s.Move.Step), s.Leeway*math.Abs(kernel.Dot(s.Objective.Gradient(), s.Move.Step))
	return math.Abs(rise-secant.SY/2) <= math.Abs(secant.SY)/2+leeway+s.rounding, nil
}

// penaltyOvershoot returns the part of the change in Ψ that is of fourth order
// in the step, and that no quadratic model can foresee.
func (s *Search) penaltyOvershoot() (sum float64) {
	for i, rate := range s.plan.Change {
		expected := s.Here.Values[i] + s.Fraction*rate
		miss := s.Trial.Values[i] - expected
		sum += s.Term.Change(i, expected, miss) - s.Term.Weight(i, expected)*miss
	}
	return sum
}

// correct solves the step again with the curvature that the trial point has
// shown, and reports whether the correction is small enough to trust.
func (s *Search) correct() (bool, error) {
	if !s.Corrects || s.tried {
		return false, nil
	}
	p, t := s.plan, s.Fraction
	for i, c := range s.Here.Values {
		s.values[i] = c + (s.Trial.Values[i]-c-t*p.Change[i])/(t*t)
	}
	s.tried = true
	copy(s.corrected.Weights, p.Weights)
	if err := s.solver.Solve(s.corrected, s.values, s.damping); err != nil {
		return false, err
	}
	shift := s.Spare(0)
	kernel.AxpyTo(shift, s.corrected.Move, -1, p.Move)
	s.curved = t*math.Sqrt(s.Units.SquaredLength(shift)) <= p.Length
	return s.curved, nil
}
