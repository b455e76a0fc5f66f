package auto

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/subproblem"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// rowErrors is what the errors in the rows add up to in Jᵀw.
type rowErrors struct {
	filter
	scaledNoise float64
	swing       float64 // ℓ², where a same-batch difference has noise ℓ|s|
}

func (m *Method) rowErrors() (sum rowErrors) {
	for i, w := range m.plan.Weights {
		r := &m.sampling.sampled.jacobian.rows[i]
		sum.variance += w * w * r.variance
		sum.noise += w * w * r.noise
		sum.scaledNoise += w * w * r.scaledNoise
		sum.swing += w * w * r.probe.share() * r.swing
		sum.age = max(sum.age, r.age)
	}
	return sum
}

// absorbPull shares out among the rows what an independent measurement of Jᵀw,
// with the given error variance, says of them.
func (m *Method) absorbPull(measured []float64, variance float64) {
	doubt, gap := m.rowErrors().variance+variance, m.plan.force
	if doubt == 0 {
		return
	}
	kernel.ScaleTo(gap, -1, measured)
	kernel.AddMatTVec(gap, m.here.Rows, m.plan.Weights)
	for i, w := range m.plan.Weights {
		r := &m.sampling.sampled.jacobian.rows[i]
		kernel.Axpy(m.row(m.here.Rows, i), -w*r.variance/doubt, gap)
	}
}

// rowError returns the standard error of row i of the Jacobian, in norm.
func (m *Method) rowError(i int) float64 {
	if !m.tracksRows() {
		return 0
	}
	return math.Sqrt(m.sampling.sampled.jacobian.rows[i].variance)
}

// scaledRowVariance returns the expected squared error of row i, in the variables' units.
func (m *Method) scaledRowVariance(i int) float64 {
	if !m.tracksRows() {
		return 0
	}
	r := &m.sampling.sampled.jacobian.rows[i]
	if r.noise == 0 {
		return 0
	}
	return r.variance * r.scaledNoise / r.noise
}

// rowDoubt is added to |∇c_i|² in the formula of β_i. A penalty is then stiff
// only as far as the estimates of the row and of its value can be trusted.
func (m *Method) rowDoubt(i int, norm float64) float64 {
	if !m.tracksRows() {
		return 0
	}
	return m.scaledRowVariance(i) + 10*norm*m.valueError(i)/m.metric.size
}

// pruneMultipliers removes the part of λ that cancels in Jᵀλ, but for the rows'
// errors. Where constraints repeat or clash, that part would grow without end
// and drive x along those errors. The move δ minimises |Jᵀδ|² + κ Σ P_i (λ_i + δ_i)².
func (m *Method) pruneMultipliers() {
	const kappa = 5
	rows, j := m.oracle.M, &m.sampling.sampled.jacobian
	solver, slope, weighted := j.pruner, m.plan.correctedValues, m.plan.point
	for i, lambda := range m.term.Multipliers {
		copy(weighted, m.row(m.here.Rows, i))
		if scale := m.metric.scale; scale != nil {
			kernel.MulTo(weighted, weighted, scale)
			kernel.MulTo(weighted, weighted, scale)
		}
		kernel.MatVec(solver.Hessian[i*rows:][:rows], m.here.Rows, weighted)
		ridge := kappa * m.scaledRowVariance(i)
		solver.Hessian[i*rows+i] += ridge
		slope[i] = ridge * lambda
		switch solver.Lower[i], solver.Upper[i] = math.Inf(-1), math.Inf(1); {
		case lambda == 0:
			solver.Lower[i], solver.Upper[i] = 0, 0
		case i >= m.term.Equalities:
			solver.Lower[i] = -lambda
		}
	}
	clear(j.pruning.Move)
	solver.Solve(&j.pruning, &subproblem.Model{Gradient: slope, Term: &penalty.Term{}})
	kernel.Axpy(m.term.Multipliers, 1, j.pruning.Move)
}
