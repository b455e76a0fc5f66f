package baseline

import (
	"fmt"

	"github.com/mlalm-go/mlalm"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// ICPPC is the inexact constrained proximal point method of Boob, Deng and Lan
// (2022), for inequalities. From each centre u it takes some ConEx steps on
//
//	minimise f + h + μ₀|x-u|²  subject to  q_i = c_i + μ_i|x-u|² <= 0,
//
// and their weighted mean is the next centre.
type ICPPC struct {
	Convexifier            float64   // μ₀, such that f + μ₀|x|²/2 is convex
	ConstraintConvexifiers []float64 // μ_i, likewise
	Inner                  int       // ConEx steps for each centre
	BatchSize              int
	// Steps gives the parameters of ConEx's step t, from 0.
	Steps func(t int) ConExStep
	// KeepMultipliers starts each ConEx run from the last one's multipliers, not from 0.
	KeepMultipliers bool
}

// ConExStep holds the parameters of one step of constraint extrapolation.
type ConExStep struct {
	Weight        float64 // γ, in the mean
	Extrapolation float64 // θ
	Primal, Dual  float64 // step lengths: 1/η and 1/τ in the authors' notation
}

// ConstantSteps uses one step throughout, with equal weights.
func ConstantSteps(extrapolation, primal, dual float64) func(int) ConExStep {
	return func(int) ConExStep { return ConExStep{1, extrapolation, primal, dual} }
}

// StronglyConvexSteps is ConEx's schedule for a subproblem with modulus μ₀,
// an offset t₀ and a bound M on the constraints' slopes.
func StronglyConvexSteps(modulus, offset, slope float64) func(int) ConExStep {
	return func(t int) ConExStep {
		s := float64(t) + offset + 1
		return ConExStep{
			Weight: s + 1, Extrapolation: s / (s + 1),
			Primal: 2 / (modulus * s), Dual: modulus * float64(t+1) / (32 * slope * slope),
		}
	}
}

func (m ICPPC) iterate(r *run) error {
	if err := r.requireInequalities("ICPPC"); err != nil {
		return err
	}
	if err := requirePositive("ICPPC's Convexifier, Inner and BatchSize", m.Convexifier, float64(m.Inner), float64(m.BatchSize)); err != nil {
		return err
	}
	if len(m.ConstraintConvexifiers) != r.inequalities || m.Steps == nil {
		return fmt.Errorf("baseline: ICPPC needs Steps and %d ConstraintConvexifiers", r.inequalities)
	}
	c := conEx{
		ICPPC: m, run: r, x: r.vector(), offset: r.vector(), move: r.vector(), mean: r.vector(),
		multipliers: make([]float64, r.inequalities), model: make([]float64, r.inequalities), oldModel: make([]float64, r.inequalities),
	}
	for {
		if !m.KeepMultipliers {
			clear(c.multipliers)
		}
		c.x.CopyVec(r.X)
		var total float64
		for t := range m.Inner {
			step := m.Steps(t)
			if err := c.step(step, t == 0); err != nil {
				return err
			}
			total += step.Weight
			c.mean.ScaleVec(1-step.Weight/total, c.mean)
			c.mean.AddScaledVec(c.mean, step.Weight/total, c.x)
		}
		r.problem.Project(c.mean) // rounding can leave a mean just outside the set
		if err := r.report(c.mean); err != nil {
			return err
		}
	}
}

// conEx is the state of the inner solver. Its centre is run.X.
type conEx struct {
	ICPPC
	run                   *run
	x, offset, move, mean *mat.VecDense
	multipliers           []float64
	model, oldModel       []float64 // the last two linear models of q, each at the point that followed it
}

func (c *conEx) step(step ConExStep, first bool) error {
	r := c.run
	if err := r.gradient(c.move, c.x, c.BatchSize); err != nil {
		return err
	}
	if err := r.linearize(c.x); err != nil {
		return err
	}
	if first {
		copy(c.model, data(r.values))
		copy(c.oldModel, c.model)
	}
	for i, y := range c.multipliers {
		c.multipliers[i] = max(0, y+step.Dual*(c.model[i]+step.Extrapolation*(c.model[i]-c.oldModel[i])))
	}
	c.offset.SubVec(c.x, r.X)
	r.addRows(c.move, c.multipliers)
	c.move.AddScaledVec(c.move, 2*(c.Convexifier+floats.Dot(c.multipliers, c.ConstraintConvexifiers)), c.offset)

	c.move.AddScaledVec(c.x, -step.Primal, c.move)
	r.prox(c.move, step.Primal)
	c.x, c.move = c.move, c.x
	c.move.SubVec(c.x, c.move)

	c.model, c.oldModel = c.oldModel, c.model
	proximal := mat.Dot(c.offset, c.offset) + 2*mat.Dot(c.offset, c.move)
	for i, value := range data(r.values) {
		c.model[i] = value + floats.Dot(r.jacobian.RawRowView(i), data(c.move)) + c.ConstraintConvexifiers[i]*proximal
	}
	if !finite(c.x) {
		return mlalm.ErrDiverged
	}
	return nil
}
