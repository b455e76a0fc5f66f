package baseline

import (
	"math"

	"gonum.org/v1/gonum/mat"
)

// SPD is the stochastic primal-dual method of Jin and Wang (2022), for
// inequalities. It uses every constraint in every iteration:
//
//	x⁺ = prox(x - η_t (g + Jᵀ[z + βc]₊)),  z += ρ max(-z/β, c(x⁺)).
type SPD struct {
	StepSize, StepDecay float64 // η_t = StepSize/t^StepDecay
	Penalty             float64 // β
	DualStepSize        float64 // ρ
	BatchGrowth         float64 // iteration t draws t^BatchGrowth samples, rounded up
}

func (m SPD) iterate(r *run) error {
	if err := r.requireInequalities("SPD"); err != nil {
		return err
	}
	if err := requirePositive("SPD's StepSize, Penalty and DualStepSize", m.StepSize, m.Penalty, m.DualStepSize); err != nil {
		return err
	}
	x, direction := mat.VecDenseCopyOf(r.X), r.vector()
	multipliers, weights := make([]float64, r.inequalities), make([]float64, r.inequalities)
	for t := 1.0; ; t++ {
		size := int(math.Ceil(math.Pow(t, m.BatchGrowth) - 1e-9)) // rounding must not raise an exact power
		if err := r.gradient(direction, x, size); err != nil {
			return err
		}
		if err := r.linearize(x); err != nil {
			return err
		}
		for i, value := range data(r.values) {
			if t > 1 { // the dual step of the iteration before
				multipliers[i] = max(0, multipliers[i]+m.DualStepSize*max(-multipliers[i]/m.Penalty, value))
			}
			weights[i] = max(0, multipliers[i]+m.Penalty*value)
		}
		r.addRows(direction, weights)
		step := m.StepSize / math.Pow(t, m.StepDecay)
		x.AddScaledVec(x, -step, direction)
		r.prox(x, step)
		if err := r.report(x); err != nil {
			return err
		}
	}
}
