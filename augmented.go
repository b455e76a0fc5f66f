package mlalm

import (
	"errors"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/archive"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// augmented is the penalty Ψ of the augmented Lagrangian, under a [Schedule].
type augmented struct {
	oracle      *oracle.Oracle
	constraints oracle.Linearization
	lambda      []float64
	weights     []float64 // w of equation (3)
	pull        []float64 // ∇Ψ = Jᵀw; nil without constraints
	now, before dualPoint

	// With sampled constraints, the values and pull are momentum estimates from
	// independent batches: one batch in both factors would bias ∇Ψ.
	sampled      bool
	fresh, stale []float64
}

// dualPoint is what a Result needs of the constraints at one iterate.
type dualPoint struct {
	values      []float64
	multipliers []float64 // equation (19)
}

func newAugmented(o *oracle.Oracle, multipliers []float64, sampled bool) augmented {
	unknown := func() dualPoint {
		return dualPoint{slices.Repeat([]float64{math.NaN()}, o.M), slices.Clone(multipliers)}
	}
	a := augmented{
		oracle: o, constraints: oracle.Linearization{Values: make([]float64, o.M)},
		lambda: multipliers, weights: make([]float64, o.M), now: unknown(), before: unknown(), sampled: sampled && o.M > 0,
	}
	if o.M > 0 {
		a.pull = kernel.Aligned(o.N)
	}
	return a
}

// begin evaluates the constraints at the first iterate.
func (a *augmented) begin(x []float64, batchSize int) (err error) {
	if !a.sampled {
		err = a.oracle.Evaluate(&a.constraints, x, false)
		a.sampled = errors.Is(err, oracle.ErrNoFullData)
	}
	if a.sampled {
		err = a.oracle.SampleValues(a.constraints.Values, x, a.oracle.Fresh(batchSize))
	}
	if err != nil {
		return err
	}
	copy(a.now.values, a.constraints.Values)
	return oracle.CheckFinite("c(x)", a.now.values)
}

// gradient returns ∇Ψ at x: equation (3).
func (a *augmented) gradient(x, previous []float64, beta, keep float64, batchSize int) ([]float64, error) {
	o := a.oracle
	if o.M == 0 {
		return nil, nil
	}
	if !a.sampled {
		a.weigh(a.weights, beta)
		return a.pull, o.Pull(a.pull, &a.constraints, x, a.weights)
	}
	fresh, stale := a.scratch(o.N)
	draw := o.Fresh(batchSize)
	if keep > 0 {
		if err := o.SamplePull(stale, previous, a.weights, draw); err != nil {
			return nil, err
		}
	}
	a.weigh(a.weights, beta)
	err := o.SamplePull(fresh, x, a.weights, draw)
	kernel.Recurse(a.pull, fresh, stale, keep)
	return a.pull, err
}

// update evaluates the constraints at next and moves λ: equation (6). Clipping
// at 0 matters only if ρ > β, as in the paper's experiments.
func (a *augmented) update(next, x []float64, p *Parameters, batchSize int) error {
	if a.oracle.M == 0 {
		return nil
	}
	if err := a.evaluate(next, x, 1-p.Forgetting, batchSize); err != nil {
		return err
	}
	for i, c := range a.constraints.Values {
		if i < a.oracle.Equalities {
			a.lambda[i] += p.DualStepSize * c
		} else {
			a.lambda[i] = max(0, a.lambda[i]+p.DualStepSize*max(-a.lambda[i]/p.Penalty, c))
		}
	}
	a.weigh(a.before.multipliers, p.Penalty)
	if oracle.CheckFinite("λ", a.before.multipliers) != nil {
		return ErrDiverged
	}
	copy(a.before.values, a.constraints.Values)
	a.now, a.before = a.before, a.now
	return nil
}

func (a *augmented) evaluate(next, x []float64, keep float64, batchSize int) (err error) {
	o := a.oracle
	if a.sampled {
		fresh, stale := a.scratch(o.M)
		draw := o.Fresh(batchSize)
		if err = o.SampleValues(fresh, next, draw); err == nil {
			err = o.SampleValues(stale, x, draw)
		}
		kernel.Recurse(a.constraints.Values, fresh, stale, keep)
	} else {
		err = o.Evaluate(&a.constraints, next, false)
	}
	if err != nil {
		return err
	}
	return oracle.CheckFinite("c(x)", a.constraints.Values)
}

// weigh sets dst to λ + βc, clipped at 0 for the inequalities.
func (a *augmented) weigh(dst []float64, beta float64) {
	for i, c := range a.constraints.Values {
		dst[i] = penalty.Weight(a.lambda[i], beta, c, i >= a.oracle.Equalities)
	}
}

func (a *augmented) residuals() (violation, complementarity float64) {
	return penalty.Residuals(a.now.values, a.now.multipliers, a.oracle.Equalities)
}

// scratch returns two vectors of length n, the second zeroed.
func (a *augmented) scratch(n int) (fresh, stale []float64) {
	if len(a.fresh) < n {
		a.fresh, a.stale = make([]float64, n), make([]float64, n)
	}
	clear(a.stale[:n])
	return a.fresh[:n], a.stale[:n]
}

func (a *augmented) archive(to *archive.Archive) {
	to.Bool("sampledConstraints", &a.sampled)
	to.Require(!a.sampled || a.oracle.CanSample(), "sampledConstraints")
	a.constraints.Archive(to, a.oracle.N)
	to.Floats("multipliers", a.lambda)
	for _, point := range []dualPoint{a.now, a.before} {
		to.Floats("dual.values", point.values)
		to.Floats("dual.multipliers", point.multipliers)
	}
	if a.sampled {
		to.Floats("weights", a.weights)
		to.Floats("pull", a.pull)
	}
}
