package mlalm

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// momentum is the recursive estimate v of ∇f. Equation (4) applies the
// recursion to ∇f + ∇Ψ, but ∇Ψ is exact and cancels out of it.
type momentum struct {
	estimate     []float64
	fresh, stale []float64 // one batch's gradient at x_t and at x_{t-1}; zero between iterations
}

func newMomentum(n int) momentum {
	return momentum{estimate: kernel.Aligned(n), fresh: kernel.Aligned(n), stale: kernel.Aligned(n)}
}

// sample evaluates one batch at x and, if there is one, at the previous iterate.
func (m *momentum) sample(o *oracle.Oracle, x, previous []float64, draw oracle.Draw, hasPrevious bool) error {
	if err := o.GradientIntoZeros(m.fresh, x, draw); err != nil || !hasPrevious {
		return err
	}
	return o.GradientIntoZeros(m.stale, previous, draw)
}

// descend updates v, sets next and its copy to x - η(v + pull), and returns the
// length of that move, all in one pass over memory.
func (m *momentum) descend(next, copyOfNext, x, pull []float64, keep, stepSize float64) float64 {
	return stepSize * math.Sqrt(kernel.MomentumStep(next, copyOfNext, m.estimate, x, m.fresh, m.stale, pull, keep, stepSize))
}

// check names the part of the direction that is not finite, if any.
func (m *momentum) check(pull []float64) error {
	if err := oracle.CheckFinite("the gradient", m.estimate); err != nil {
		return err
	}
	return oracle.CheckFinite("Jᵀw", pull)
}
