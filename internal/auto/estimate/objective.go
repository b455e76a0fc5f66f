package estimate

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// Objective estimates ∇f at the present point of a [State].
type Objective interface {
	// Start makes a first estimate.
	Start() error
	// Gradient returns the estimate v.
	Gradient() []float64
	// Value returns f + h at the present point if it came with v, and else NaN.
	Value() float64
	// At evaluates a batch anywhere, and leaves the estimate alone.
	At(dst, x []float64, draw oracle.Draw) error
	// Across returns one batch's gradient at the present and at the trial point.
	Across(draw oracle.Draw) (stale, fresh []float64, err error)
	// Glance is Across for a probe, which may be rougher if that is far cheaper.
	Glance(draw oracle.Draw) (stale, fresh []float64, err error)
	// Carry moves the estimate to the trial point of the last Across, and returns its strength.
	Carry() float64
	// Stay adds a batch at the present point.
	Stay(draw oracle.Draw) error

	Sampled() bool
	Error() Error
	// Forgetting returns the last α, and Share that of noise in a same-batch difference's square.
	Forgetting() float64
	Share() float64
	// Second repeats the move's difference on another batch, and returns its sᵀy.
	Second() (float64, error)
	// Surprised reports a difference far larger than any that Second has seen.
	Surprised() bool
	// Inspect returns [ErrJumps] if the last Second met a jump.
	Inspect() error
	// Resize follows a change of batch size, and returns the share of a difference's square that has gone.
	Resize(ratio float64) (removed float64)
	// Absorb learns from a measurement at the present point.
	Absorb(report *certify.Report) error
	Archive(a *archive.Archive)
}

// noiseless has the methods that concern noise, for an objective without any.
type noiseless struct{ state *State }

func (noiseless) Sampled() bool                { return false }
func (noiseless) Error() Error                 { return Error{} }
func (noiseless) Forgetting() float64          { return 1 }
func (noiseless) Share() float64               { return 0 }
func (n noiseless) Second() (float64, error)   { return n.state.Move.Objective.SY, nil }
func (noiseless) Surprised() bool              { return false }
func (noiseless) Inspect() error               { return nil }
func (noiseless) Resize(float64) float64       { return 0 }
func (noiseless) Absorb(*certify.Report) error { return nil }
func (noiseless) Stay(oracle.Draw) error       { return nil }

// exact is a gradient that has proved to ignore its batch. It costs one call a step.
type exact struct {
	noiseless
	gradient, fresh []float64
	given           func(dst, x []float64) error // in place of the problem's own, or nil
}

// NewGiven returns the estimator of a gradient that is not the problem's own.
func NewGiven(s *State, gradient func(dst, x []float64) error) Objective {
	e := newExact(s)
	e.given = gradient
	return e
}

// NewExact returns the estimator of a gradient that seems to have no noise. Any
// of its methods returns [ErrNoisy] if it finds some.
func NewExact(s *State) Objective { return newExact(s) }

func newExact(s *State) *exact {
	return &exact{noiseless: noiseless{s}, gradient: make([]float64, s.Oracle.N), fresh: make([]float64, s.Oracle.N)}
}

func (e *exact) Start() error {
	s := e.state
	if err := e.At(e.gradient, s.Here.X, s.Fresh()); err != nil {
		return err
	}
	const extreme = 1e100
	if largest := floats.Norm(e.gradient, math.Inf(1)); s.Factor == 1 && s.Rescalable && largest > 0 && (largest < 1/extreme || largest > extreme) && largest < math.Inf(1) {
		_, exponent := math.Frexp(largest)
		s.Factor = math.Ldexp(1, -max(exponent, -1000))
		kernel.ScaleTo(e.gradient, s.Factor, e.gradient)
	}
	if err := atHand("the gradient", e.gradient); err != nil {
		return err
	}
	s.Strength = s.Units.Strength(e.gradient)
	for k := 1; k < firstBatches(s.Batch.Size) && e.given == nil; k++ {
		if err := e.Stay(s.Fresh()); err != nil {
			return err
		}
	}
	return nil
}

func (e *exact) Gradient() []float64 { return e.gradient }

func (e *exact) Value() float64 {
	if e.given != nil {
		return math.Inf(1) // it has none, and the problem's own must not be asked for
	}
	return math.NaN()
}

func (e *exact) At(dst, x []float64, draw oracle.Draw) error {
	if e.given != nil {
		return e.given(dst, x)
	}
	err := e.state.Oracle.Gradient(dst, x, draw)
	if err == nil && e.state.Oracle.Random {
		return ErrNoisy
	}
	if factor := e.state.Factor; factor != 1 {
		kernel.ScaleTo(dst, factor, dst)
	}
	return err
}

func (e *exact) Across(draw oracle.Draw) (stale, fresh []float64, err error) {
	return e.gradient, e.fresh, e.At(e.fresh, e.state.Trial.X, draw)
}

func (e *exact) Glance(draw oracle.Draw) (stale, fresh []float64, err error) { return e.Across(draw) }

func (e *exact) Carry() float64 {
	e.gradient, e.fresh = e.fresh, e.gradient
	return e.state.Units.Strength(e.gradient)
}

func (e *exact) Stay(draw oracle.Draw) error {
	if e.given != nil {
		return nil
	}
	err := e.At(e.fresh, e.state.Here.X, draw)
	if err == nil && !kernel.Equal(e.fresh, e.gradient) {
		return ErrNoisy
	}
	return err
}

func (e *exact) Absorb(report *certify.Report) error {
	if report.GradientVariance > 0 {
		return ErrNoisy // the first batches agreed by chance
	}
	return nil
}

func (e *exact) Archive(a *archive.Archive) {
	a.Section("exact", 1, func() { a.Floats("gradient", e.gradient) })
}

// wholeSum is the full gradient of a finite sum.
type wholeSum struct {
	*exact
	value, trialValue float64
}

// NewWholeSum returns the estimator that passes over all of a finite sum.
func NewWholeSum(s *State) Objective { return &wholeSum{exact: newExact(s)} }

func (w *wholeSum) Start() (err error) {
	if w.value, err = w.state.Oracle.FullGradient(w.gradient, w.state.Here.X); err != nil {
		return err
	}
	w.state.Strength = w.state.Units.Strength(w.gradient)
	return atHand("the gradient", w.gradient)
}

func (w *wholeSum) Value() float64               { return w.value }
func (w *wholeSum) Stay(oracle.Draw) error       { return nil }
func (w *wholeSum) Absorb(*certify.Report) error { return nil }

func (w *wholeSum) At(dst, x []float64, _ oracle.Draw) error {
	_, err := w.state.Oracle.FullGradient(dst, x)
	return err
}

func (w *wholeSum) Across(oracle.Draw) (stale, fresh []float64, err error) {
	w.trialValue, err = w.state.Oracle.FullGradient(w.fresh, w.state.Trial.X)
	return w.gradient, w.fresh, err
}

func (w *wholeSum) Glance(draw oracle.Draw) (stale, fresh []float64, err error) {
	s := w.state
	if 2*draw.Size >= s.Oracle.Terms {
		return w.Across(draw)
	}
	stale = s.Spare(0)
	if err = s.Oracle.Gradient(stale, s.Here.X, draw); err == nil {
		err = s.Oracle.Gradient(w.fresh, s.Trial.X, draw)
	}
	return stale, w.fresh, err
}

func (w *wholeSum) Carry() float64 {
	w.value = w.trialValue
	return w.exact.Carry()
}

func (w *wholeSum) Archive(a *archive.Archive) {
	a.Section("wholeSum", 1, func() {
		a.Floats("gradient", w.gradient)
		a.Float("value", &w.value)
	})
}

// frozen is a gradient that stays as it is: zero while only feasibility counts,
// or the last estimate during a closing correction.
type frozen struct {
	noiseless
	gradient []float64
}

// NewFrozen returns the estimator of a linear objective with this gradient. It calls nothing.
func NewFrozen(s *State, gradient []float64) Objective { return &frozen{noiseless{s}, gradient} }

func (f *frozen) Start() error             { f.state.Strength = f.Carry(); return nil }
func (f *frozen) Gradient() []float64      { return f.gradient }
func (f *frozen) Value() float64           { return math.NaN() }
func (f *frozen) Carry() float64           { return f.state.Units.Strength(f.gradient) }
func (f *frozen) Archive(*archive.Archive) {}

func (f *frozen) At(dst, _ []float64, _ oracle.Draw) error {
	copy(dst, f.gradient)
	return nil
}

func (f *frozen) Across(oracle.Draw) (stale, fresh []float64, err error) {
	return f.gradient, f.gradient, nil
}

func (f *frozen) Glance(draw oracle.Draw) (stale, fresh []float64, err error) { return f.Across(draw) }
