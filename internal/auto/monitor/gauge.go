// Package monitor follows a run: it estimates the residuals, and says when to
// check, to start afresh, to seek feasibility alone, or to give a verdict.
package monitor

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/auto/dual"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/auto/units"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// The gauge's constants.
const (
	beyondNoise    = 5    // standard errors that a violation must exceed
	beyondRounding = 1e4  // roundings of a row's terms, the same
	beyondRelative = 1e-6 // the share of a row's terms that counts as violated, whatever its units
)

// Gauge estimates the residuals at the present point, for the planned weights.
type Gauge struct {
	dual.Reading
	*step.Setting
	Plan *step.Plan
	// Relative is set if the tolerance is the default, which adds a test in the problem's own scales.
	Relative bool

	mapping *certify.Gauge
}

// Assess brings the reading up to date.
func (g *Gauge) Assess() {
	e := &g.Estimate
	e.Violation, e.Complementarity = penalty.Residuals(g.Here.Values, g.Plan.Weights, g.Term.Equalities)
	// The step's lower bound will do until the end is near.
	if e.Stationarity = g.Plan.Residual; !(e.Stationarity > g.Tolerance) {
		e.Stationarity = g.Stationarity(g.Plan.Weights, nil)
	}
	g.Noise = certify.Residuals{}
	if !g.Noisy() {
		return
	}
	pull, _ := g.Constraints.PullError(g.Plan.Weights)
	g.Noise.Stationarity = math.Sqrt(g.Objective.Error().Variance + pull.Variance)
	for i := 0; g.Constraints.Sampled() && i < len(g.Plan.Weights); i++ {
		w, variance := g.Plan.Weights[i], g.Constraints.ValueError(i).Variance
		if i >= g.Term.Equalities {
			g.Noise.Complementarity += w * math.Sqrt(variance)
		}
		if g.Term.Active(i, w) || g.Here.Values[i]+beyondNoise*math.Sqrt(variance) > 0 {
			g.Noise.Violation += variance
		}
	}
	g.Noise.Violation = math.Sqrt(g.Noise.Violation)
}

// Stationarity returns the residual for these weights, in the given units of the
// variables, or in the problem's own if they are nil.
func (g *Gauge) Stationarity(weights []float64, in *units.Units) float64 {
	x, force := g.Here.X, g.Objective.Gradient()
	if len(weights) > 0 {
		g.Constraints.AddPull(g.Spare(0), force, weights)
		force = g.Spare(0)
	}
	switch {
	case g.Domain.Box():
		var sum float64
		for j, f := range force {
			if (f > 0 && x[j] > g.Domain.Lower[j]) || (f < 0 && x[j] < g.Domain.Upper[j]) {
				if in != nil {
					f *= in.Of(j)
				}
				sum += f * f
			}
		}
		return math.Sqrt(sum)
	case in != nil:
		return g.scaledMapping(force)
	case g.mapping == nil:
		g.mapping = certify.NewGauge(g.Oracle)
	}
	if g.HWeight == 0 {
		return g.mapping.SetStationarity(x, force, g.Tolerance)
	}
	return g.mapping.Stationarity(x, force, g.Tolerance)
}

// scaledMapping returns the gradient mapping over a short step, in the variables' units.
func (g *Gauge) scaledMapping(force []float64) float64 {
	const short = 1e-4 // of the problem's size
	x, u, image, steps := g.Here.X, g.Units, g.Spare(1), g.Spare(2)
	strength := u.Strength(force)
	if strength == 0 {
		strength = u.Size / g.Plan.StepSize // h alone may still move x
	}
	size := short * u.Size / max(strength, short*u.Size/g.Plan.StepSize)
	for j, f := range force {
		steps[j] = size * u.Of(j) * u.Of(j)
		image[j] = x[j] - steps[j]*f
	}
	g.Domain.StepEach(image, steps, g.Domain.Lower, g.Domain.Upper, g.HWeight)
	for j := range image {
		image[j] -= x[j]
	}
	return math.Sqrt(u.SquaredLength(image)) / size
}

// Violated reports a violation that neither tolerance, noise nor rounding explains.
func (g *Gauge) Violated() bool {
	excess := g.Estimate.Violation - beyondNoise*g.Noise.Violation
	if excess > g.Tolerance {
		return g.ViolatedBeyond(beyondRounding*units.Epsilon, 0)
	}
	return g.Relative && excess > 0 && g.ViolatedBeyond(beyondRelative, 1)
}

// ViolatedBeyond reports whether any constraint is violated by that share of its
// terms, to which its change over so many problem sizes is added.
func (g *Gauge) ViolatedBeyond(share, sizes float64) bool {
	for i, c := range g.Here.Values {
		excess := math.Abs(penalty.Excess(i, g.Term.Equalities, c))
		if excess > 0 && excess > share*(g.Constraints.Magnitude(i)+sizes*g.Norms[i]*g.Units.Size) {
			return true
		}
	}
	return false
}

// Feasible reports whether the point meets the constraints beyond doubt.
func (g *Gauge) Feasible() bool {
	if g.Constraints.Sampled() {
		return g.Estimate.Violation+g.Noise.Violation == 0
	}
	return g.Estimate.Violation <= g.Tolerance && !g.ViolatedBeyond(beyondRelative, 0)
}

// Dominated reports whether noise, not distance, limits the accuracy.
func (g *Gauge) Dominated() bool {
	const alone, withViolation = 2, 8 // standard errors
	e, noise := g.Estimate, g.Noise
	return alone*noise.Stationarity > e.Stationarity || (noise.Violation > e.Violation && withViolation*noise.Stationarity > e.Stationarity)
}

// Archive lists the state to store.
func (g *Gauge) Archive(a *archive.Archive) {
	a.Section("gauge", 1, func() {
		for _, r := range []*certify.Residuals{&g.Estimate, &g.Noise} {
			a.Several("residuals", &r.Stationarity, &r.Violation, &r.Complementarity)
		}
	})
}
