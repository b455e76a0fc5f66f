package estimate

import (
	"errors"
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// Constraints estimates c and its Jacobian at both points of a [State].
type Constraints interface {
	// Start evaluates the present point, from at least so many samples if it samples.
	Start(samples int) error
	// Release ends a run of trials that share one batch at the present point.
	Release()
	// Values and then Derivatives evaluate the trial point.
	Values() error
	Derivatives() error
	// Extend adds the change in Jᵀw to the move's Change, and returns its secant.
	Extend(weights []float64) Secant
	// Carry completes the recursion (4) at the trial point.
	Carry()
	// Stay adds a batch at the present point.
	Stay() error
	// AddPull sets dst to v + Jᵀw at the present point.
	AddPull(dst, v, weights []float64)
	// Measure sets the state's Norms.
	Measure() error
	// Magnitude returns the size of the terms that make up constraint i.
	Magnitude(i int) float64
	// Layout describes the points' Rows. It is nil if only products are kept.
	Layout() Layout

	Sampled() bool
	// ValueError and RowError describe the errors in c_i and ∇c_i.
	ValueError(i int) Error
	RowError(i int) Error
	// PullError describes that in Jᵀw. A same-batch difference of it over a step s has noise √swing·|s|.
	PullError(weights []float64) (sum Error, swing float64)
	// Inspect measures the noise in the move's differences, and returns [ErrJumps] if it is that of jumps.
	Inspect() error
	// Resize follows a change of batch size that multiplies variances by ratio.
	Resize(ratio float64)
	// Rescale forgets what was measured in other units.
	Rescale()
	// Absorb learns from a measurement at the present point, with these multipliers.
	Absorb(report *certify.Report, weights []float64)
	Archive(a *archive.Archive)
}

// unsampled has the methods that concern noise, for exact constraints.
type unsampled struct{}

func (unsampled) Release()                             {}
func (unsampled) Rescale()                             {}
func (unsampled) Carry()                               {}
func (unsampled) Stay() error                          { return nil }
func (unsampled) Sampled() bool                        { return false }
func (unsampled) ValueError(int) Error                 { return Error{} }
func (unsampled) RowError(int) Error                   { return Error{} }
func (unsampled) PullError([]float64) (Error, float64) { return Error{}, 0 }
func (unsampled) Inspect() error                       { return nil }
func (unsampled) Resize(float64)                       {}
func (unsampled) Absorb(*certify.Report, []float64)    {}

// The probes that find the rows' norms from values alone.
const (
	normProbes   = 6
	normDistance = 1e-5 // of the problem's size
)

// Products keeps exact values, and of the Jacobian only Jᵀw, for w = ∂Ψ/∂c.
type Products struct {
	unsampled
	state   *State
	term    *penalty.Term
	weights []float64
}

// NewProducts returns the estimator for the paper's linearized step.
func NewProducts(s *State, term *penalty.Term) *Products {
	if s.Oracle.M > 0 {
		s.Here.Pull, s.Trial.Pull = make([]float64, s.Oracle.N), make([]float64, s.Oracle.N)
	}
	return &Products{state: s, term: term, weights: make([]float64, s.Oracle.M)}
}

// Start implements [Constraints]. Jᵀw follows with [Products.Reweigh].
func (p *Products) Start(int) error {
	here := &p.state.Here
	if err := p.state.Oracle.Evaluate(&here.Linearization, here.X, false); err != nil {
		return err
	}
	return atHand("c(x)", here.Values)
}

// Reweigh brings Jᵀw up to date after λ or β has changed.
func (p *Products) Reweigh() error {
	if err := p.pull(&p.state.Here); err != nil {
		return err
	}
	return oracle.CheckFinite("Jᵀw", p.state.Here.Pull)
}

func (p *Products) pull(at *Point) error {
	if at.Pull == nil {
		return nil
	}
	p.term.Weights(p.weights, at.Values)
	return p.state.Oracle.Pull(at.Pull, &at.Linearization, at.X, p.weights)
}

// Values implements [Constraints].
func (p *Products) Values() error {
	return p.state.Oracle.Evaluate(&p.state.Trial.Linearization, p.state.Trial.X, false)
}

// Derivatives implements [Constraints].
func (p *Products) Derivatives() error {
	if err := p.pull(&p.state.Trial); err != nil {
		return err
	}
	return InDomain("Jᵀw", p.state.Trial.Pull)
}

// Extend implements [Constraints]. Each point has its own weights, so the change includes the penalty's.
func (p *Products) Extend([]float64) Secant {
	s := p.state
	if s.Here.Pull == nil {
		return s.Move.Objective
	}
	sy, yy := kernel.ExtendSecant(s.Move.Change, s.Move.Step, s.Trial.Pull, s.Here.Pull, s.Units.Units, 1)
	return Secant{s.Move.Objective.SS, sy, yy}
}

// AddPull implements [Constraints], for the weights of the last Reweigh.
func (p *Products) AddPull(dst, v, _ []float64) {
	if pull := p.state.Here.Pull; pull != nil {
		kernel.AxpyTo(dst, v, 1, pull)
		return
	}
	copy(dst, v)
}

// Measure implements [Constraints]: from the Jacobian if products come from one,
// and otherwise from differences along random directions.
func (p *Products) Measure() error {
	s, o := p.state, p.state.Oracle
	if !o.HasProduct() {
		err := o.Rows(&s.Here.Linearization, s.Here.X)
		for i := 0; err == nil && i < o.M; i++ {
			s.Norms[i] = s.Units.Strength(s.Here.Rows[i*o.N:][:o.N])
		}
		return err
	}
	clear(s.Norms)
	for probe := 0; probe < normProbes && o.M > 0; probe++ {
		err := s.Scatter(normDistance * s.Units.Size)
		if err == nil {
			err = s.TryValues()
		}
		if err != nil && !errors.Is(err, ErrOutside) {
			return err
		}
		if length := s.Units.SquaredLength(s.Move.Step); err == nil && length > 0 {
			for i, c := range s.Here.Values {
				change := s.Trial.Values[i] - c
				s.Norms[i] += change * change / length * float64(o.N) / normProbes
			}
		}
	}
	for i, square := range s.Norms {
		s.Norms[i] = math.Sqrt(square)
	}
	return nil
}

// Magnitude implements [Constraints].
func (p *Products) Magnitude(i int) float64 { return p.state.roughMagnitude(i) }

func (s *State) roughMagnitude(i int) float64 {
	return math.Abs(s.Here.Values[i]) + s.Norms[i]*s.Units.Extent
}

// Layout implements [Constraints].
func (p *Products) Layout() Layout { return nil }

// Archive implements [Constraints].
func (p *Products) Archive(a *archive.Archive) {
	a.Section("products", 1, func() {
		p.state.Here.Archive(a, p.state.Oracle.N)
		a.Floats("pull", p.state.Here.Pull)
	})
}
