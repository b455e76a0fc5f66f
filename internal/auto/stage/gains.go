package stage

import (
	"cmp"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/solver/archive"
)

// GainParams are the constants of [Gains].
type GainParams struct {
	// Rate and SquareRate are those of the running means of c and of c².
	Rate, SquareRate float64
	// β is Penalty times u = (s + |λ|)/rms(c), where s is the force that would balance the objective.
	// One row of many needs only a part of that, so s falls to the last stage's |w|, but by at most Excess.
	// A network trains better under the softer OpeningPenalty.
	Penalty, Excess, OpeningPenalty float64
	// ρ is φ·u/(T/Relaxations + Delay) in a stage of T iterations. In an opening one, where
	// most of a violation is only lag, it is Opening·u/(t + Delay) until that has fallen to Late·u/T.
	Relaxations, Delay, Opening, Late float64
	// A falling step lowers the losses by itself. So an opening stage lets an inequality
	// be violated by Lenience·φ² deviations of a batch, or λ would overshoot.
	Lenience float64
	// |λ| stays under Cap times its natural size, or it would wind up while x is still
	// on its way. The cap is multiplied by Raise, up to Most, after a stage that it has held back.
	Cap, Raise, Most float64
	// One batch may miss a rare event, so Kept of the earlier measurements of s counts too.
	// In an opening stage none does: the first gradients would dwarf the later ones for good.
	Kept float64
	// There, more than Crowd rows share the force of so many: together they would crush the network.
	Crowd float64
}

// DefaultGains holds the constants in use.
var DefaultGains = GainParams{Rate: 0.1, SquareRate: 0.01, Penalty: 1, OpeningPenalty: 0.2, Excess: 5, Relaxations: 50, Delay: 20, Opening: 1.75, Late: 10, Lenience: 0.45, Cap: 3, Raise: 4, Most: 1e4, Kept: 0.8, Crowd: 10}

// Gains is update (6) in every iteration, with a β and a ρ for each constraint that follow its scale.
type Gains struct {
	GainParams
	// Weights are w = λ + βc, clipped at 0 for the inequalities.
	Weights []float64
	// Values is the running mean of c, and Variances that of a batch's variance.
	Values, Variances []float64
	// Shifts tighten the constraints.
	Shifts []float64
	// Typical holds β and ρ of the first constraint.
	Typical [2]float64

	equalities                 int
	multipliers, squares, last []float64
	force, natural             []float64 // s, and the same without regard to the distance from the constraint
	rows                       []float64 // the changes within reach that Calibrate has seen
	objective, calibrations    float64
	settled                    []float64 // |w| on average over the last stage, or +Inf
	cap, age                   float64
}

// NewGains returns a rule that starts from these multipliers.
func NewGains(equalities int, multipliers []float64, p GainParams) *Gains {
	vector := func() []float64 { return make([]float64, len(multipliers)) }
	return &Gains{
		GainParams: p, cap: p.Cap, equalities: equalities, multipliers: slices.Clone(multipliers), Weights: slices.Clone(multipliers),
		Values: vector(), Variances: vector(), Shifts: vector(), squares: vector(), last: vector(), force: vector(), rows: vector(), settled: slices.Repeat([]float64{math.Inf(1)}, len(multipliers)), natural: vector(),
	}
}

// Calibrate takes in how much the objective and each constraint change within
// reach, on one batch.
func (g *Gains) Calibrate(objective float64, rows []float64, opening bool) {
	kept := g.Kept
	if opening {
		kept, objective = 0, objective*min(1, g.Crowd/float64(len(rows)))
	}
	before := cmp.Or(g.objective, 1) // if only feasibility counts, any unit will do
	g.objective = math.Hypot(kept*g.objective, objective)
	stake := cmp.Or(g.objective, 1)
	g.calibrations = math.Hypot(kept*g.calibrations, 1)
	for i, row := range rows {
		g.rows[i] = math.Hypot(kept*g.rows[i], row)
		force := stake / (g.rows[i] + g.calibrations*math.Abs(g.Values[i]))
		if row == 0 && g.force[i] > 0 { // a count that rests at its limit would else get any force at all
			force = min(force, g.force[i]*stake/before)
		}
		if force < math.Inf(1) {
			g.force[i], g.natural[i] = force, force
		}
		if row > 0 {
			g.natural[i] = stake / g.rows[i]
		}
	}
}

// Observe takes in a batch's values of c. Only the noisy ones are smoothed, as the lag feeds oscillation.
func (g *Gains) Observe(values []float64, noisy []bool) {
	g.age++
	rate, squareRate := max(g.Rate, 1/g.age), max(g.SquareRate, 1/g.age)
	for i, c := range values {
		if g.age > 1 { // x moves little from one batch to the next
			g.Variances[i] += max(g.SquareRate/4, 1/(g.age-1)) * ((c-g.last[i])*(c-g.last[i])/2 - g.Variances[i])
		}
		g.last[i] = c
		if g.Values[i] += rate * (c - g.Values[i]); !noisy[i] {
			g.Values[i], g.Variances[i] = c, 0
		}
		g.squares[i] += squareRate * ((c+g.Shifts[i])*(c+g.Shifts[i]) - g.squares[i])
	}
}

// Update moves λ and the weights.
func (g *Gains) Update(p *Plan) {
	share, most, penalty := p.Fall()/(float64(p.Total)/g.Relaxations+g.Delay), g.cap, g.Penalty
	if p.Opening {
		share, most = max(g.Opening/(float64(p.Done)+g.Delay), g.Late/(float64(p.Total)+g.Delay)), g.Most
		penalty = g.OpeningPenalty
	}
	for i, lambda := range g.multipliers {
		if g.squares[i] == 0 {
			continue
		}
		gain := (min(g.force[i], max(g.settled[i], g.force[i]/g.Excess)) + math.Abs(lambda)) / math.Sqrt(g.squares[i])
		aim := g.Values[i] + g.Shifts[i]
		if p.Opening && i >= g.equalities {
			aim -= g.Lenience * p.Fall() * p.Fall() * math.Sqrt(g.Variances[i])
		}
		push := gain * aim
		limit := most * max(g.natural[i], g.force[i])
		lambda = max(-limit, min(lambda+share*push, limit))
		w := lambda + penalty*push
		if i >= g.equalities {
			lambda, w = max(lambda, 0), max(w, 0)
		}
		if g.multipliers[i], g.Weights[i] = lambda, w; i == 0 {
			g.Typical = [2]float64{penalty * gain, share * gain}
		}
	}
}

// Saturated reports whether any multiplier is near its cap.
func (g *Gains) Saturated() bool {
	for i, lambda := range g.multipliers {
		if limit := g.cap * max(g.natural[i], g.force[i]); limit > 0 && math.Abs(lambda) > limit/2 {
			return true
		}
	}
	return false
}

// Loosen raises the cap, and reports whether it is now as high as it goes.
func (g *Gains) Loosen() (utmost bool) {
	g.cap = min(g.cap*g.Raise, g.Most)
	return g.cap == g.Most
}

// Restrain lowers the cap to where it started.
func (g *Gains) Restrain() { g.cap = g.Cap }

// Adopt sets λ and the weights.
func (g *Gains) Adopt(multipliers []float64) {
	copy(g.multipliers, multipliers)
	for i, w := range multipliers {
		g.Weights[i], g.settled[i] = w, math.Abs(w)
	}
}

// Archive lists the state to store.
func (g *Gains) Archive(a *archive.Archive) {
	a.Section("gains", 1, func() {
		for _, vector := range [][]float64{g.Weights, g.Values, g.Variances, g.Shifts, g.multipliers, g.squares, g.last, g.force, g.natural, g.settled, g.rows} {
			a.Floats("vectors", vector)
		}
		a.Several("figures", &g.objective, &g.calibrations, &g.cap, &g.age, &g.Typical[0], &g.Typical[1])
	})
}
