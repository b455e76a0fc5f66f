package dual

import (
	"cmp"
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/search"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/auto/units"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// StiffParams are the constants of a [Stiff] rule. Its penalties are multiples of 1/(η|∇c_i|²).
type StiffParams struct {
	// The step's multiple starts at First, and stays from Least to Most.
	First, Least, Most float64
	// It grows by Raise after a whole step in which the penalty gave way by over Lagging
	// of dᵀBd. It falls by Cut if that was under Ample, or if the step was cut to under Short.
	Raise, Lagging, Cut, Ample, Short float64
	// The search's multiple is at least Soft. It grows by SoftRaise until the step leads downhill, and falls by Cut in each iteration.
	Soft, SoftRaise float64
	// Its |∇c_i| are running means at the rate Follow, within a factor Trail of the true ones. If they
	// followed at once, x could pass a violation from row to row, each time to one that is softer until then.
	Follow, Trail float64
	// A step is stuck if it removes under this share of the violation, by its own model.
	Stuck float64
}

// DefaultStiff holds the constants in use.
var DefaultStiff = StiffParams{
	First: 1e10, Least: 1e6, Most: 1e16, Raise: 100, Lagging: 1e-3, Cut: 10, Ample: 1e-7, Short: 0.1,
	Soft: 100, SoftRaise: 4, Follow: 0.25, Trail: 10, Stuck: 0.01,
}

// Stiff is the rule for a sparse step, and stands between the loop and that step.
//
// Along a chain of constraints, a penalty must be stiffer by the square of the
// chain's length for (6) to make headway, and a search on such a penalty would
// refuse all but tiny steps. So the step is solved with a stiff one, and λ takes its weights
// at once. The step then also solves (5) for the new λ and any softer β, on which the search runs.
type Stiff struct {
	StiffParams
	Scene
	// Inner is the Ψ of the step, and Scene's that of the search.
	Inner  penalty.Term
	Solver *step.Sparse

	stiff, soft float64 // the two multiples
	curvature   float64 // 1/η in the last plan
	lag         float64 // what its penalty gave way, over dᵀBd
	stuck       bool
	norms       []float64 // the |∇c_i| of the search; zero at first
	balance     []float64
}

// NewStiff returns the rule. Its Solver is still to be set, to one that reads Inner.
func NewStiff(s Scene, p StiffParams) *Stiff {
	m := len(s.Penalties)
	return &Stiff{StiffParams: p, Scene: s, Inner: New(s.Equalities, s.Multipliers).Term, norms: make([]float64, m), balance: make([]float64, m)}
}

// Calibrate implements [Rule].
func (r *Stiff) Calibrate(stiffness float64, fresh bool) {
	if fresh {
		r.stiff, r.soft, r.curvature = r.First, r.Soft, stiffness
		clear(r.norms)
	}
}

// Adapt implements [Rule].
func (r *Stiff) Adapt(outcome *search.Outcome, _ *Reading) bool {
	for i, lambda := range r.Inner.Multipliers { // (6), with ρ in the share of β that x has gone of its step
		r.Plan.Weights[i] = (1-outcome.Fraction)*lambda + outcome.Fraction*r.Plan.Weights[i]
	}
	start, expected := r.State.Here.Values, r.balance
	if outcome.Moved {
		start = r.State.Trial.Values
	}
	kernel.AxpyTo(expected, start, outcome.Fraction, r.Plan.Change)
	before, _ := penalty.Residuals(start, r.Multipliers, r.Equalities)
	after, _ := penalty.Residuals(expected, r.Multipliers, r.Equalities)
	r.stuck = !outcome.Moved || after > (1-r.Stuck)*before

	switch r.soft = max(r.Soft, r.soft/r.Cut); {
	case outcome.Fraction == 1 && r.lag > r.Lagging:
		r.stiff = min(r.stiff*r.Raise, r.Most)
	case r.lag < r.Ample || outcome.Fraction < r.Short:
		r.stiff = max(r.stiff/r.Cut, r.Least)
	}
	return true
}

// Update implements [Rule]. Solve has moved λ already, so it reports only
// an update that has left a violation, which the watch counts.
func (r *Stiff) Update(reading *Reading) (bool, error) {
	const beyondNoise = 5 // standard errors
	return r.stuck && reading.Estimate.Violation > max(reading.Tolerance, beyondNoise*reading.Noise.Violation), nil
}

// Solve implements [step.Solver].
func (r *Stiff) Solve(plan *step.Plan, values []float64, damping float64) error {
	if plan != r.Plan {
		return r.Solver.Solve(plan, values, damping)
	}
	if err := r.State.Constraints.Measure(); err != nil {
		return err
	}
	copy(r.Inner.Multipliers, plan.Weights)
	for i, mean := range r.norms {
		norm := step.Steepness(r.State, i)
		mean = cmp.Or(mean, norm)
		r.norms[i] = max(norm/r.Trail, min(mean+r.Follow*(norm-mean), norm*r.Trail))
		r.Inner.Penalties[i] = r.penalty(r.stiff, norm)
	}
	if err := r.Solver.Solve(plan, values, damping); err != nil || len(values) == 0 {
		return err
	}
	r.curvature = 1 / plan.StepSize
	r.measureLag()
	r.limitWeights()
	copy(r.Multipliers, plan.Weights)
	for soft := r.soft; soft < r.stiff; soft *= r.SoftRaise {
		for i, norm := range r.norms {
			r.Penalties[i] = r.penalty(soft, norm)
		}
		if r.Solver.Descends(plan, &r.Term) {
			r.soft = soft
			return nil
		}
	}
	copy(r.Multipliers, r.Inner.Multipliers)
	copy(r.Penalties, r.Inner.Penalties)
	return nil
}

func (r *Stiff) penalty(multiple, norm float64) float64 {
	return min(multiple*r.curvature/(norm*norm), largestPenalty)
}

func (r *Stiff) measureLag() {
	const roundings = 10
	var given float64
	for i, w := range r.Plan.Weights {
		shift := w - r.Inner.Multipliers[i]
		if left := shift / r.Inner.Penalties[i]; math.Abs(left) > roundings*units.Epsilon*r.State.Constraints.Magnitude(i) {
			given += shift * left
		}
	}
	if r.lag = 0; given > 0 {
		r.lag = given / math.Abs(r.Plan.Energy)
	}
}

// limitWeights keeps the part of the weights that the violation calls for within the
// size of the part that the objective does. Far from the constraints, the
// first would swell the Hessian, and that the next weights, without end.
func (r *Stiff) limitWeights() {
	r.Solver.Balance(r.balance)
	var own, added float64
	for i, w := range r.Plan.Weights {
		norm := step.Steepness(r.State, i)
		first, second := norm*r.balance[i], norm*(w-r.balance[i])
		own, added = own+first*first, added+second*second
	}
	for i := 0; added > own && i < len(r.balance); i++ {
		r.Plan.Weights[i] = r.balance[i] + math.Sqrt(own/added)*(r.Plan.Weights[i]-r.balance[i])
	}
}

// Archive implements [Rule].
func (r *Stiff) Archive(a *archive.Archive) {
	a.Section("stiff", 1, func() {
		a.Floats("multipliers", r.Inner.Multipliers)
		a.Floats("penalties", r.Inner.Penalties)
		a.Floats("norms", r.norms)
		a.Several("figures", &r.stiff, &r.soft, &r.curvature, &r.lag)
	})
}
