package baseline

import (
	"fmt"
	"slices"

	"github.com/mlalm-go/mlalm"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Levels holds the settings of the level-constrained methods of Boob, Deng and
// Lan, for inequalities and a strictly feasible start. Iteration k minimises a
// quadratic model of the objective, subject to quadratic upper bounds on the
// constraints staying below the levels e/(k+1) < 0. So every iterate is feasible.
type Levels struct {
	Curvature float64 // γ, of the objective's model: its gradient's Lipschitz constant
	// ConstraintCurvatures are the L_i of the upper bounds. One that proves too small is doubled.
	ConstraintCurvatures []float64
	FirstLevel           float64 // e is this fraction, below 1, of c at the start
}

// LCSPG is the level-constrained method with a batch's gradient.
type LCSPG struct {
	Levels
	BatchSize int
}

// LCSVRG is the level-constrained method for a finite sum. Once a period it
// takes the full gradient, and in between it adds one batch's change in gradient.
type LCSVRG struct {
	Levels
	BatchSize, Period int
}

func (m LCSPG) iterate(r *run) error {
	if err := requirePositive("LCSPG's BatchSize", float64(m.BatchSize)); err != nil {
		return err
	}
	return m.descend(r, "LCSPG", func(estimate *mat.VecDense, _ int) error {
		return r.gradient(estimate, r.X, m.BatchSize)
	})
}

func (m LCSVRG) iterate(r *run) error {
	sum, ok := r.problem.(mlalm.FiniteSum)
	if !ok || sum.Terms() == 0 {
		return fmt.Errorf("%w: LCSVRG needs a finite sum", ErrOutsideClass)
	}
	if err := requirePositive("LCSVRG's BatchSize and Period", float64(m.BatchSize), float64(m.Period)); err != nil {
		return err
	}
	previous, gradient := r.vector(), r.vector()
	return m.descend(r, "LCSVRG", func(estimate *mat.VecDense, k int) error {
		defer previous.CopyVec(r.X)
		if k%m.Period == 0 {
			return r.fullGradient(estimate, r.X, sum)
		}
		if err := r.gradient(gradient, r.X, m.BatchSize); err != nil {
			return err
		}
		estimate.AddVec(estimate, gradient)
		if err := r.repeatGradient(gradient, previous, m.BatchSize); err != nil {
			return err
		}
		estimate.SubVec(estimate, gradient)
		return nil
	})
}

// descend runs the shared loop. update brings the estimate of the gradient to r.X.
func (m Levels) descend(r *run, method string, update func(estimate *mat.VecDense, k int) error) error {
	if err := m.validate(r, method); err != nil {
		return err
	}
	if err := r.linearize(r.X); err != nil {
		return err
	}
	if i := floats.MaxIdx(data(r.values)); !(r.values.AtVec(i) < 0) {
		return fmt.Errorf("%w: %s needs a strictly feasible start, but row %d is %v", ErrOutsideClass, method, i, r.values.AtVec(i))
	}
	start, levels := slices.Clone(data(r.values)), make([]float64, r.inequalities)
	s := newSubproblem(r, m)
	for k := 0; ; k++ {
		if err := update(s.gradient, k); err != nil {
			return err
		}
		floats.ScaleTo(levels, m.FirstLevel/float64(k+1), start)
		if err := s.advance(levels); err != nil {
			return err
		}
	}
}

func (m Levels) validate(r *run, method string) error {
	if err := r.requireInequalities(method); err != nil {
		return err
	}
	if len(m.ConstraintCurvatures) != r.inequalities {
		return fmt.Errorf("baseline: %s has %d ConstraintCurvatures for %d rows", method, len(m.ConstraintCurvatures), r.inequalities)
	}
	return requirePositive(method+"'s Curvature, FirstLevel, 1 - FirstLevel and least ConstraintCurvature",
		m.Curvature, m.FirstLevel, 1-m.FirstLevel, floats.Min(m.ConstraintCurvatures))
}
