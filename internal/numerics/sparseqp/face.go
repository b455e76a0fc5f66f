package sparseqp

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// slop is the share of its unit by which an unknown may cross a bound, or be pulled off
// it, without a change of face. Else rounding would keep a degenerate face from settling.
const slop = 1e-14

// fewChanges in each round is the pace at which the end of an arc on a bound finds its place.
const fewChanges = 2

// settle is the primal-dual active set method: it solves for the unknowns that are not
// held, holds those that cross a bound, and frees those that are pulled off theirs.
// That is fast near the answer but can wander, so it gives up, and restores y and δ,
// once many changes stop getting fewer. The force must be up to date.
func (s *Solver) settle(rounds int) (settled bool, err error) {
	copy(s.saved, s.y)
	damping, previous := s.problem.Damping, math.MaxInt
	for range rounds {
		for k, held := range s.held {
			if s.added[k] = 0; held {
				s.added[k] = math.Inf(1)
			}
		}
		if err := s.convexify(); err != nil {
			return false, err
		}
		copy(s.direction, s.force)
		s.newton(accuracy)
		kernel.Axpy(s.y, 1, s.direction)
		if !s.bounded() {
			return true, nil
		}
		s.measureForce()
		changes := s.changeFace()
		if changes == 0 {
			return true, nil
		}
		if changes >= previous && changes > fewChanges {
			break
		}
		for k, held := range s.held {
			if !held { // a wrong face's answer can be so large that its rounding would spoil the next
				s.y[k] = s.saved[k]
			}
		}
		previous = changes
		s.measureForce()
	}
	copy(s.y, s.saved)
	s.problem.Damping = damping
	return false, nil
}

// bounded reports whether any unknown has a bound to reach or to leave.
func (s *Solver) bounded() bool {
	for k, lower := range s.lower {
		if upper := s.upper[k]; lower < upper && (lower > math.Inf(-1) || upper < math.Inf(1)) {
			return true
		}
	}
	return false
}

// pulled returns unknown k's force, or 0 if that is within the slop.
func (s *Solver) pulled(k int) float64 {
	if math.Abs(s.force[k])*s.problem.Units[k] <= slop*s.problem.Energy {
		return 0
	}
	return s.force[k]
}

func (s *Solver) changeFace() (changes int) {
	for k, y := range s.y {
		if y < s.lower[k] || y > s.upper[k] {
			if s.y[k] = max(s.lower[k], min(y, s.upper[k])); math.Abs(s.y[k]-y) > slop*s.problem.Units[k] {
				s.held[k] = true
				changes++
			}
		} else if s.held[k] && ((y < s.upper[k] && s.pulled(k) < 0) || (y > s.lower[k] && s.pulled(k) > 0)) {
			s.held[k] = false
			changes++
		}
	}
	return changes
}
