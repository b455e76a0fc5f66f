// Package estimate holds what is known of the problem at the present point and
// at a trial point: the gradient, the constraints and their errors. It applies
// the recursion (4), and chooses the batch size.
package estimate

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/units"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/domain"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

var (
	// ErrOutside marks a trial point at which a callback's result is not finite.
	ErrOutside = errors.New("the step leaves the functions' domain")
	// ErrNoisy reports that what seemed exact depends on its batch after all.
	ErrNoisy = errors.New("the gradient is noisy")
	// ErrJumps reports that samples of a gradient jump, so that no same-batch
	// difference, however short its step, tells the curvature.
	ErrJumps = errors.New("the samples jump")
	// ErrOverflow reports values that are finite, but not their squares.
	ErrOverflow = errors.New("the problem's values are so large that their squares overflow: rescale it")
)

// Point is an iterate with what was evaluated there.
type Point struct {
	X                    []float64
	oracle.Linearization           // Rows holds the entries that a [Layout] describes
	Pull                 []float64 // Jᵀw, where only products are kept
}

// Secant holds the products of a step s and a change y in gradient, in the variables' units.
type Secant struct{ SS, SY, YY float64 }

// Move is the way from the present point to the trial point.
type Move struct {
	Step, Change []float64 // s and y
	// Objective is the secant of F alone. Whole adds the constraints, once the move is accepted.
	Objective, Whole Secant
}

// Error describes how far an estimate of a gradient may be off. It is zero for an exact one.
type Error struct {
	Variance float64 // the expected squared error
	Noise    float64 // the same of one sample
	Scaled   float64 // Noise in the variables' units
	Age      float64 // batches so far
}

// State is the two points, and the estimators that fill them.
type State struct {
	Oracle *oracle.Oracle
	Domain *domain.Domain
	Units  *units.Units
	Batch  *Batch

	Here, Trial Point
	Move        Move
	Objective   Objective
	Constraints Constraints
	Strength    float64   // |v|, in the variables' units
	Norms       []float64 // |∇c_i| in them, measured now and then

	// Factor multiplies an exact objective whose gradient has no square in a float64. It is set only if Rescalable.
	Factor     float64
	Rescalable bool

	nextProbe int
	trusting  bool // the present probe is not thorough
	spare     [3][]float64
	extra     []float64
}

// NewState returns a state at x, which it keeps. Its estimators are still to be set.
func NewState(o *oracle.Oracle, d *domain.Domain, batch *Batch, x []float64) *State {
	point := func(x []float64) Point {
		return Point{X: x, Linearization: oracle.Linearization{Values: slices.Repeat([]float64{math.NaN()}, o.M)}}
	}
	s := &State{
		Oracle: o, Domain: d, Units: units.New(o.N), Batch: batch, Factor: 1, Here: point(x), Trial: point(make([]float64, o.N)),
		Move: Move{Step: make([]float64, o.N), Change: make([]float64, o.N)}, Norms: make([]float64, o.M),
	}
	s.Units.Locate(x)
	return s
}

// Start makes the first estimates at the present point.
func (s *State) Start() error {
	s.nextProbe = 0
	if err := s.Objective.Start(); err != nil {
		return err
	}
	return s.Constraints.Start(firstSamples)
}

// SetUnits adopts scale, which is nil for all 1, as the variables' units.
func (s *State) SetUnits(scale []float64) {
	s.Units.Set(scale, s.Here.X)
	s.Strength = s.Units.Strength(s.Objective.Gradient())
}

// Noisy reports whether anything is estimated from batches.
func (s *State) Noisy() bool { return s.Objective.Sampled() || s.Constraints.Sampled() }

// Fresh returns a batch that the run has not seen.
func (s *State) Fresh() oracle.Draw { return s.Oracle.Fresh(s.Batch.Size) }

// TryValues evaluates the constraints at the trial point.
func (s *State) TryValues() error {
	if err := s.Constraints.Values(); err != nil {
		return err
	}
	return InDomain("c(x)", s.Trial.Values)
}

// TryGradient evaluates one batch at both points, and fills the move.
func (s *State) TryGradient(draw oracle.Draw) error {
	stale, fresh, err := s.Objective.Across(draw)
	if err != nil {
		return err
	}
	return s.compare(stale, fresh)
}

func (s *State) compare(stale, fresh []float64) error {
	m := &s.Move
	o := &m.Objective
	o.SS, o.SY, o.YY = kernel.Secant(m.Step, m.Change, s.Trial.X, s.Here.X, fresh, stale, s.Units.Units)
	if o.YY < math.Inf(1) && o.SS > 0 {
		return nil
	}
	if err := atHand("the gradient", stale); err != nil {
		return err // no shorter step can help
	}
	if err := InDomain("the gradient", fresh); err != nil {
		return err
	}
	return ErrOutside
}

// TryAll evaluates the trial point without judging it.
func (s *State) TryAll(draw oracle.Draw) error {
	s.Constraints.Release()
	if err := s.TryValues(); err != nil {
		return err
	}
	if err := s.TryGradient(draw); err != nil {
		return err
	}
	return s.Constraints.Derivatives()
}

// Probe sets Move.Change to the objective's change over a random move of about
// that length, on a fresh batch. It costs no pass over a finite sum.
func (s *State) Probe(distance float64) error {
	if err := s.Scatter(distance); err != nil {
		return err
	}
	return s.Retry()
}

// Retry is [State.Probe] for the trial point as it stands.
func (s *State) Retry() error {
	stale, fresh, err := s.Objective.Glance(s.Fresh())
	if err != nil {
		return err
	}
	return s.compare(stale, fresh)
}

// Accept makes the trial point the present one, and carries the estimates
// there by (4). The move's Change then holds that of the Lagrangian with these weights.
func (s *State) Accept(t int, weights []float64) error {
	if err := s.probeIfDue(t); err != nil {
		return err
	}
	s.Strength = s.Objective.Carry()
	s.Move.Whole = s.Constraints.Extend(weights)
	s.Constraints.Carry()
	s.Here, s.Trial = s.Trial, s.Here
	s.Units.Locate(s.Here.X)
	return nil
}

// Stay improves the estimates at a point that the step did not leave.
func (s *State) Stay(draw oracle.Draw) error {
	s.Constraints.Release()
	if err := s.Constraints.Stay(); err != nil {
		return err
	}
	err := s.Objective.Stay(draw)
	s.Strength = s.Units.Strength(s.Objective.Gradient())
	return err
}

// probeIfDue measures the noise in the last step's differences, ever more rarely.
func (s *State) probeIfDue(t int) error {
	const share, longestWait = 4, 63
	const dense = 16 // until this iteration probes are so frequent that a search for jumps would double the cost
	if !s.Noisy() || (t < s.nextProbe && !s.Objective.Surprised()) {
		return nil
	}
	s.nextProbe = t + 1 + min(t/share, longestWait)
	return s.ProbeNoise(t >= dense)
}

// ProbeNoise repeats the move's differences on other batches. It returns [ErrJumps]
// if their noise is that of jumps, which it seeks even in slight noise if it is to be thorough.
func (s *State) ProbeNoise(thorough bool) error {
	s.trusting = !thorough
	defer func() { s.trusting = false }()
	if _, err := s.Objective.Second(); err != nil {
		return err
	}
	if err := s.Objective.Inspect(); err != nil {
		return err
	}
	return s.Constraints.Inspect()
}

// Scatter sets the trial point to a random one in the set, at about the given
// distance, and Move.Step to the way there.
func (s *State) Scatter(distance float64) error {
	// Each entry takes 8 random bits for a sign and a size in [1, 2): none is small, and few cancel.
	const one, perWord = 0x3ff << 52, 8
	step, random := s.Move.Step, s.Oracle.Private()
	for part := range slices.Chunk(step, perWord) {
		bits := random.Uint64()
		for j := range part {
			part[j] = math.Float64frombits(one | bits<<63 | (bits&0xfe)<<44)
			bits >>= 64 / perWord
		}
	}
	if s.Units.Scale != nil {
		kernel.MulTo(step, step, s.Units.Scale)
	}
	length := distance / math.Sqrt(s.Units.SquaredLength(step))
	for j := 0; !s.Domain.Whole && j < len(step); j++ {
		if to := s.Here.X[j] + length*step[j]; to <= s.Domain.Lower[j] || to >= s.Domain.Upper[j] {
			step[j] = -step[j]
		}
	}
	return s.Shift(length)
}

// Shift sets the trial point to the present one plus a multiple of Move.Step,
// brought into the set, and Move.Step to the way there.
func (s *State) Shift(multiple float64) error {
	kernel.AxpyTo(s.Trial.X, s.Here.X, multiple, s.Move.Step)
	err := s.Domain.Enter(s.Trial.X)
	kernel.AxpyTo(s.Move.Step, s.Trial.X, -1, s.Here.X)
	if errors.Is(err, domain.ErrMisjudged) {
		return nil // the point is in the set all the same, and a step will find this out
	}
	return err
}

// Spare returns one of three vectors that any part may use until it returns or calls an estimator.
func (s *State) Spare(k int) []float64 {
	if s.spare[k] == nil {
		s.spare[k] = make([]float64, s.Oracle.N)
	}
	return s.spare[k]
}

// Archive lists the state to store, but for x.
func (s *State) Archive(a *archive.Archive) {
	s.Units.Archive(a, s.Here.X)
	a.Section("estimate", 1, func() {
		a.Several("figures", &s.Strength, &s.Factor)
		a.Floats("norms", s.Norms)
		a.Counts("nextProbe", &s.nextProbe)
	})
	s.Objective.Archive(a)
	s.Constraints.Archive(a)
}

// InDomain returns an error that matches [ErrOutside] unless the values, and their squares, are finite.
func InDomain(what string, values []float64) error {
	if err := atHand(what, values); err != nil {
		return fmt.Errorf("%w: %w", ErrOutside, err)
	}
	return nil
}

// atHand is [InDomain] for the present point.
func atHand(what string, values []float64) error {
	if kernel.Dot(values, values) < math.Inf(1) {
		return nil
	}
	if err := oracle.CheckFinite(what, values); err != nil {
		return err
	}
	return ErrOverflow
}
