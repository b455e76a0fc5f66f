// Package auto is MLALM with its parameters chosen as it goes. An iteration
// still consists of a proximal step, a momentum estimate and a multiplier
// update. docs/automatic.md explains the rules.
package auto

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/solver/certify"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

const epsilon = 0x1p-52

// Config is what the user has decided.
type Config struct {
	BatchSize  func(t int) (int, error) // nil: automatic
	MaxSamples int64                    // 0: no limit
	Tolerance  float64                  // 0: automatic
	Sampled    bool                     // estimate the constraints from batches
	Seed       uint64
	Scales     *Scales // may be nil
}

// point is an iterate with what was evaluated there.
type point struct {
	x []float64
	oracle.Linearization
	pull []float64 // Jᵀw, in the linearized form only
}

// Method is the state of one run.
type Method struct {
	oracle *oracle.Oracle
	config Config

	form        form
	escalated   bool // the cheap form has had its turn
	set         geometry
	here, trial point
	term        penalty.Term
	plan        plan
	sampling    sampling
	metric      metric
	penalties   penalties
	watch       watch
	radius      float64 // bounds a step's length
	credit      credit

	// Scratch: the step, the same-batch gradients at its two ends, and their difference.
	step, fresh, stale, change []float64
	gauge                      *certify.Gauge
}

// New returns a method that starts at x, inside the set. It keeps both slices.
func New(o *oracle.Oracle, x, multipliers []float64, config Config) *Method {
	m := &Method{
		oracle: o, config: config,
		here: newPoint(x, o.M), trial: newPoint(make([]float64, o.N), o.M),
		term: penalty.Term{Equalities: o.Equalities, Multipliers: multipliers, Penalties: make([]float64, o.M)},
		plan: newPlan(o.N, o.M), penalties: newPenalties(o.M),
		step: make([]float64, o.N), fresh: make([]float64, o.N), stale: make([]float64, o.N), change: make([]float64, o.N),
	}
	m.sampling.gradient.value = make([]float64, o.N)
	m.sampling.constraints = config.Sampled && o.M > 0
	copy(m.plan.Weights, multipliers)
	for i := range m.here.Values {
		m.here.Values[i] = math.NaN()
	}
	return m
}

func newPoint(x []float64, constraints int) point {
	return point{x: x, Linearization: oracle.Linearization{Values: make([]float64, constraints)}}
}

// Begin evaluates the starting point and plans the first step.
func (m *Method) Begin() error {
	m.set = m.exploreSet()
	if err := m.chooseFirstBatch(); err != nil {
		return err
	}
	if err := m.restart(m.config.Scales); err != nil {
		return err
	}
	m.watch.firstGradient = floats.Norm(m.sampling.gradient.value, 2)
	if moved, err := m.breakSymmetry(); !moved {
		return err
	}
	return m.restart(m.config.Scales)
}

// Iterate performs iteration t.
func (m *Method) Iterate(t int) error {
	if err := m.adjustBatch(t); err != nil {
		return err
	}
	// (5): take as much of the planned proximal step as proves safe.
	outcome, err := m.search(t)
	if errors.Is(err, errNotABox) {
		return m.abandonBox()
	}
	// (4): carry the momentum estimates to the new point, and learn from the move.
	if err == nil && outcome.moved {
		err = m.learn(t, &outcome)
	} else if err == nil {
		err = m.stay(t)
	}
	if err != nil {
		return err
	}
	// (6): update the multipliers if the primal iterate has caught up with them.
	if err := m.adaptPenalties(&outcome); err != nil {
		return err
	}
	if t&(t-1) == 0 { // at powers of two
		if err := m.remeasure(t); err != nil {
			return err
		}
	}
	if err := m.planStep(); err != nil {
		return err
	}
	if err := m.updateMultipliers(); err != nil {
		return err
	}
	m.assess()
	return m.review(t, &outcome)
}

// remeasure brings the variables' units and the penalties up to date.
func (m *Method) remeasure(t int) error {
	if t >= 32 { // a short run would not repay the probes
		if err := m.equilibrate(); err != nil {
			return err
		}
	}
	if err := m.refreshPenalties(); err != nil {
		return err
	}
	return m.reweigh()
}

// restart measures everything afresh at the present point.
func (m *Method) restart(scales *Scales) error {
	if err := m.chooseForm(); err != nil {
		return err
	}
	if err := m.firstEstimates(); err != nil {
		return err
	}
	return m.recalibrate(scales)
}

// recalibrate chooses the metric and the penalties afresh, and plans a step.
func (m *Method) recalibrate(scales *Scales) error {
	m.resetScale()
	if err := m.probeCurvature(); err != nil {
		return err
	}
	m.resetMetric()
	clear(m.penalties.base)
	if err := m.refreshPenalties(); err != nil {
		return err
	}
	if scales != nil {
		m.applyScales(scales)
	}
	if err := m.reweigh(); err != nil {
		return err
	}
	if err := m.planStep(); err != nil {
		return err
	}
	m.assess()
	return nil
}

// Point returns the iterate and its multipliers, and its constraint values if
// they are exact. The slices change with the next iteration.
func (m *Method) Point() (x, multipliers, values []float64) {
	if m.sampling.constraints {
		return m.here.x, m.plan.Weights, nil
	}
	return m.here.x, m.plan.Weights, m.here.Values
}

// Parameters returns typical values of η, α, β and ρ in the last iteration.
func (m *Method) Parameters() (stepSize, forgetting, penalty, dualStepSize float64) {
	for _, beta := range m.term.Penalties {
		penalty += math.Log(beta) / float64(m.oracle.M)
	}
	if penalty = math.Exp(penalty); m.penalties.updated {
		dualStepSize = penalty
	}
	return 1 / (m.metric.curvature + m.damping()), m.sampling.gradient.forgetting, penalty, dualStepSize
}
