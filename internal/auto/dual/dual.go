// Package dual is the only writer of the multipliers λ and the penalties β.
package dual

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/search"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// Rule chooses β, and when and how λ moves.
type Rule interface {
	// Calibrate sets β from the state's Norms and the objective's stiffness. If
	// fresh, it forgets what the run has taught.
	Calibrate(stiffness float64, fresh bool)
	// Adapt changes β in the light of the last step, and reports whether it did.
	Adapt(outcome *search.Outcome, reading *Reading) bool
	// Update applies (6), given the plan for the present λ, and reports whether λ moved.
	Update(reading *Reading) (bool, error)
	Archive(a *archive.Archive)
}

// Reading is how the run stands.
type Reading struct {
	Estimate, Noise certify.Residuals
	Tolerance       float64
	// Idle is set while steps gain nothing above rounding.
	Idle bool
}

// Duals holds λ and β, whichever rule moves them.
type Duals struct{ penalty.Term }

// New returns duals that start from these multipliers.
func New(equalities int, multipliers []float64) *Duals {
	d := &Duals{penalty.Term{Equalities: equalities, Multipliers: make([]float64, len(multipliers)), Penalties: make([]float64, len(multipliers))}}
	d.Adopt(multipliers)
	return d
}

// Adopt sets λ to a better estimate, or to zero if that is nil.
func (d *Duals) Adopt(multipliers []float64) {
	clear(d.Multipliers)
	copy(d.Multipliers, multipliers)
}

// Typical returns the geometric mean of β.
func (d *Duals) Typical() float64 {
	var logs float64
	for _, beta := range d.Penalties {
		logs += math.Log(beta) / float64(len(d.Penalties))
	}
	return math.Exp(logs)
}

// Archive lists the state to store.
func (d *Duals) Archive(a *archive.Archive) {
	a.Section("duals", 1, func() {
		a.Floats("multipliers", d.Multipliers)
		a.Floats("penalties", d.Penalties)
	})
}

// Scene is what a rule reads.
type Scene struct {
	*Duals
	State *estimate.State
	Plan  *step.Plan
}

// fixed is a rule that moves nothing as the run goes.
type fixed struct{ Scene }

func (fixed) Adapt(*search.Outcome, *Reading) bool { return false }
func (fixed) Update(*Reading) (bool, error)        { return false, nil }
func (fixed) Archive(*archive.Archive)             {}

// even makes Ψ a multiple of the violation's square, as in the paper's problem (2).
type even struct {
	fixed
	factor float64
}

// NewEven returns the rule for minimising the violation alone. factor is that of [Params].
func NewEven(s Scene, factor float64) Rule { return even{fixed{s}, factor} }

func (e even) Calibrate(stiffness float64, fresh bool) {
	if !fresh {
		return
	}
	steepest := math.Sqrt(1 / largestPenalty)
	for i, c := range e.State.Here.Values {
		if excess := penalty.Excess(i, e.Equalities, c); excess != 0 {
			steepest = max(steepest, e.State.Norms[i], math.Abs(excess)/e.State.Units.Size)
		}
	}
	for i := range e.Penalties {
		e.Penalties[i] = e.factor * stiffness / (steepest * steepest)
	}
}

// rigid makes each row so stiff that a step meets its linearization.
type rigid struct{ fixed }

// NewRigid returns the rule for a closing correction.
func NewRigid(s Scene) Rule { return rigid{fixed{s}} }

func (r rigid) Calibrate(stiffness float64, _ bool) {
	const factor = 1e4
	for i, norm := range r.State.Norms {
		r.Penalties[i] = min(factor*stiffness/(norm*norm), largestPenalty)
	}
}
