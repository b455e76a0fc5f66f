package dual

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/search"
	"github.com/mlalm-go/mlalm/internal/auto/units"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// largestPenalty is far from overflow, even when squared.
const largestPenalty = 1e150

// Params are the constants of the rules that wait for x before they move λ.
type Params struct {
	// A base penalty is Factor times the objective's stiffness over |∇c_i|².
	Factor float64
	// FlatReach is the number of problem sizes within which a flat row must steepen enough to vanish.
	FlatReach float64
	// ValueDoubt softens a sampled row for the error in its value, as for that in its gradient.
	ValueDoubt float64
	// β stays within Cap of its base, and below NoisyCap times it for a noisy
	// row: it multiplies the noise in c, and the damping with it.
	Cap, NoisyCap float64

	// x has caught up when its own gain is under CaughtUp times that of an update.
	CaughtUp float64
	// Under noise, one update in TimeConstants of the penalty damps λ critically.
	TimeConstants float64
	// β is multiplied by Raise after Patience updates in a row that each kept over Slow of a residual.
	Raise, Slow, Patience float64
	// Enough is the share of the tolerance, and Exact that of a row's terms, below which a residual needs no stiffer β.
	Enough, Exact float64

	// β is multiplied by LureRaise when the objective lures x Lure problem sizes from a row.
	LureRaise, Lure float64
}

// Inside holds the constants in use where Ψ is inside the step, so that a stiff
// penalty does not shorten it. Outside holds those where β costs step size.
var (
	Inside = Params{
		Factor: 100, FlatReach: 3, ValueDoubt: 10, Cap: 1e10, NoisyCap: 4,
		CaughtUp: 0.3, TimeConstants: 4, Raise: 10, Slow: 0.3, Patience: 1, Enough: 0.01, Exact: 1e-9,
		LureRaise: 2, Lure: 0.03,
	}
	Outside = func() Params {
		p := Inside
		p.Factor, p.CaughtUp, p.Raise, p.Slow, p.Patience = 10, 0.03, 2, 0.6, 2
		return p
	}()
)

// penalties is what the waiting rules share: a β_i that follows the scales of f
// and c_i, and departs from them as the run shows need.
type penalties struct {
	Params
	Scene
	base      []float64
	residual  []float64 // (w_i - λ_i)/β_i at the last update
	slow      []float64 // how many updates in a row have barely reduced it
	violation float64   // when the bases were last measured
	waiting   int       // iterations since λ moved
}

func newPenalties(s Scene, p Params) *penalties {
	vector := func() []float64 { return make([]float64, len(s.Penalties)) }
	return &penalties{Params: p, Scene: s, base: vector(), residual: vector(), slow: vector()}
}

// Calibrate gives each base the units of f/c_i², so that the iterates do not depend on the units of either.
func (p *penalties) Calibrate(stiffness float64, fresh bool) {
	s := p.State
	if stiffness *= p.Factor; fresh {
		clear(p.base)
	}
	// Straying makes the problem look larger and its rows steeper, which must not loosen the penalties.
	violation, _ := penalty.Residuals(s.Here.Values, p.Multipliers, p.Equalities)
	straying := violation > p.violation && p.violation > 0
	p.violation = violation
	for i, norm := range s.Norms {
		norm = max(norm, math.Abs(s.Here.Values[i])/(p.FlatReach*s.Units.Size))
		base, beta := stiffness/(norm*norm+p.Factor*p.doubt(i, norm)), &p.Penalties[i]
		switch {
		case !(base < largestPenalty) && p.base[i] > 0:
			continue
		case !(base < largestPenalty):
			base, *beta = stiffness, stiffness
		case p.base[i] == 0:
			*beta, p.residual[i], p.slow[i] = base, 0, 0
		case base < p.base[i] && straying:
			continue
		case base < p.base[i]:
			*beta *= base / p.base[i]
		default: // what the run has added already covers this much
			*beta = max(*beta, min(base, *beta*base/p.base[i]))
		}
		p.base[i] = base
	}
}

// doubt is added to |∇c_i|², so that a penalty is stiff only as far as a noisy row can be trusted.
func (p *penalties) doubt(i int, norm float64) float64 {
	s := p.State
	if row := s.Constraints.RowError(i); row.Noise > 0 {
		return row.ScaledVariance() + p.ValueDoubt*norm*p.valueError(i)/s.Units.Size
	}
	return 0
}

func (p *penalties) valueError(i int) float64 {
	return math.Sqrt(p.State.Constraints.ValueError(i).Variance)
}

// Adapt raises β_i when the iterates run away from constraint i.
func (p *penalties) Adapt(outcome *search.Outcome, _ *Reading) (changed bool) {
	s := p.State
	if p.waiting++; !outcome.Moved || !outcome.Lured {
		return false
	}
	for i, after := range s.Here.Values {
		before := s.Trial.Values[i]
		excess := math.Abs(penalty.Excess(i, p.Equalities, after))
		w := p.Plan.Weights[i]
		if p.Plan.Change == nil {
			w = p.Weight(i, after)
		}
		offset := math.Abs(w-p.Multipliers[i]) / p.Penalties[i]
		if excess > math.Abs(penalty.Excess(i, p.Equalities, before)) && min(excess, offset) > p.Lure*s.Norms[i]*s.Units.Size {
			changed = p.scale(i, p.LureRaise) || changed
		}
	}
	return changed
}

// scale multiplies β_i, within its caps, and reports whether it changed.
func (p *penalties) scale(i int, factor float64) bool {
	base, beta := p.base[i], p.Penalties[i]
	ceiling := base * p.Cap
	if p.State.Constraints.RowError(i).Noise > 0 {
		ceiling = max(beta, base*p.NoisyCap)
	}
	p.Penalties[i] = max(base/p.Cap, min(beta*factor, ceiling))
	return p.Penalties[i] != beta
}

// adopt is (6) with ρ = β: λ becomes the plan's weights, which are clipped at 0 for inequalities.
func (p *penalties) adopt(tolerance float64) {
	const roundings = 10
	s := p.State
	p.waiting = 0
	for i, w := range p.Plan.Weights {
		residual := (w - p.Multipliers[i]) / p.Penalties[i]
		p.Multipliers[i] = w
		terms := s.Constraints.Magnitude(i)
		enough := min(p.Enough*tolerance/float64(len(p.base))/max(1, math.Abs(w)), p.Exact*max(terms, s.Norms[i]*s.Units.Size))
		p.review(i, residual, max(enough, roundings*units.Epsilon*terms, p.valueError(i)))
	}
}

// review raises β_i if updates barely shrink the constraint's residual, while that is above floor.
func (p *penalties) review(i int, residual, floor float64) {
	var ratio float64
	if p.residual[i] != 0 {
		ratio = residual / p.residual[i]
	}
	p.residual[i] = residual
	if p.slow[i]++; !(ratio > p.Slow && math.Abs(residual) > floor) {
		p.slow[i] = 0
	}
	if p.slow[i] >= p.Patience {
		p.scale(i, p.Raise)
	}
}

// Memory is what a rule has learned of the penalties, for a warm start.
type Memory struct{ base, penalties []float64 }

// Rememberer is a [Rule] that can start from an earlier run's penalties.
type Rememberer interface {
	Remember() Memory
	Recall(Memory)
}

func (p *penalties) Remember() Memory {
	return Memory{append([]float64{}, p.base...), append([]float64{}, p.Penalties...)}
}

func (p *penalties) Recall(m Memory) {
	const stiffest = 100 // a penalty raised for the last digits would be too stiff at the start
	for i, base := range m.base {
		p.base[i], p.Penalties[i] = base, min(m.penalties[i], stiffest*base)
	}
}

func (p *penalties) Archive(a *archive.Archive) {
	a.Section("penalties", 1, func() {
		a.Floats("base", p.base)
		a.Floats("residual", p.residual)
		a.Floats("slow", p.slow)
		a.Float("violation", &p.violation)
		a.Counts("counts", &p.waiting)
	})
}
