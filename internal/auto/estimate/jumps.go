package estimate

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/units"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// The constants of the search for a jump.
const (
	suspectShare  = 0.01  // of noise in differences, below which jumps would do no harm
	blatantShare  = 0.25  // the same in a stream's first iterations; a sum's soon grow out of their noise
	evenGrowth    = 1.01  // a halving that steepens the difference by less has found it smooth
	jumpGrowth    = 100   // a difference that halvings steepen by this much is a jump
	cut           = 0.447 // of the way; no small number of equal jumps divides so
	mostHalvings  = 24
	jumpRoundings = 1e6 // a difference within this many roundings of the gradient shows nothing
)

// inspect returns [ErrJumps] if one batch's gradient jumps between the two
// points. It halves the way again and again, and follows the larger change:
// that of a smooth function soon halves too, and that of a jump never does.
func (s *State) inspect(share float64, gradient func(dst, x []float64) error) error {
	if share < suspectShare || (s.trusting && (share < blatantShare || s.Batch.Terms > 0)) {
		return nil
	}
	u, x := s.Units, s.Spare(2)
	var at [3][]float64 // the gradient at both ends, and halfway
	for k := range at {
		at[k] = s.vector(k)
	}
	if err := gradient(at[0], s.Here.X); err != nil {
		return err
	}
	if err := gradient(at[1], s.Trial.X); err != nil {
		return err
	}
	distance := func(a, b []float64) float64 {
		kernel.AxpyTo(x, a, -1, b)
		return u.Strength(x)
	}
	rounding := jumpRoundings * units.Epsilon * u.Strength(at[0])
	ends, change, growth := [2]float64{0, 1}, distance(at[0], at[1]), 1.0
	for halving := 0; halving < mostHalvings && change > rounding; halving++ {
		middle := ends[0] + cut*(ends[1]-ends[0])
		kernel.AxpyTo(x, s.Here.X, middle, s.Move.Step)
		if err := s.Domain.Project(x); err != nil {
			return err
		}
		if err := gradient(at[2], x); err != nil {
			return err
		}
		halves, dropped := [2]float64{distance(at[0], at[2]), distance(at[2], at[1])}, 0
		if halves[0]/cut > halves[1]/(1-cut) {
			dropped = 1
		}
		ends[dropped], at[dropped], at[2] = middle, at[2], at[dropped]
		steepening := max(halves[0]/cut, halves[1]/(1-cut)) / change
		if change, growth = halves[1-dropped], growth*steepening; !(steepening > evenGrowth && steepening < math.Inf(1)) {
			return nil
		}
		if growth > jumpGrowth {
			return ErrJumps
		}
	}
	return nil
}

// InspectExact returns [ErrJumps] if the gradient of an exact Lagrangian jumped on the move that has just been accepted.
func (s *State) InspectExact(weights []float64) error {
	kernel.AxpyTo(s.Move.Step, s.Trial.X, -1, s.Here.X)
	return s.inspectLagrangian(weights)
}

// InspectAround is [State.InspectExact] for two short, opposite moves from the present point.
func (s *State) InspectAround(weights []float64) error {
	const distance = 1e-6 // of the problem's size
	if err := errors.Join(s.Scatter(distance*s.Units.Size), s.inspectLagrangian(weights)); err != nil {
		return err
	}
	return errors.Join(s.Shift(-1), s.inspectLagrangian(weights))
}

func (s *State) inspectLagrangian(weights []float64) error {
	draw, pull := s.Fresh(), make([]float64, s.Oracle.N)
	return s.inspect(1, func(dst, x []float64) error {
		err := s.Objective.At(dst, x, draw)
		if err == nil && len(weights) > 0 {
			err = s.Oracle.Lagrangian(pull, nil, x, 0, weights, draw)
		}
		kernel.Axpy(dst, 1, pull)
		return err
	})
}

// vector returns one of three vectors beside Spare(2).
func (s *State) vector(k int) []float64 {
	if k < 2 {
		return s.Spare(k)
	}
	if s.extra == nil {
		s.extra = make([]float64, s.Oracle.N)
	}
	return s.extra
}
