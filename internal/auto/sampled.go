package auto

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/subproblem"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// sampledConstraints tracks c and Jᵀw by momentum, in here.Values and
// here.pull. The two use independent batches: one batch in both factors would
// bias the penalty's gradient.
type sampledConstraints struct {
	values       []filter // one per constraint, as their units differ
	pull         filter
	share        float64   // of noise in the square of a same-batch difference
	fresh, stale []float64 // one batch's values at the trial and present points
	stalePull    []float64
	jacobian     sampledRows // in place of pull, outside the linearized form
}

// tracksPull reports whether here.pull is an estimate.
func (m *Method) tracksPull() bool { return m.sampling.constraints && m.form == linearized }

func (m *Method) allocateSampled() {
	n, rows, c := m.oracle.N, m.oracle.M, &m.sampling.sampled
	if *c = (sampledConstraints{}); !m.sampling.constraints {
		return
	}
	c.values, c.fresh, c.stale = make([]filter, rows), make([]float64, rows), make([]float64, rows)
	if c.stalePull = make([]float64, n); m.form == linearized {
		c.share = 0.5
		return
	}
	matrix := func() []float64 { return make([]float64, rows*n) }
	c.jacobian = sampledRows{
		rows: make([]sampledRow, rows), fresh: matrix(), stale: matrix(), unit: make([]float64, rows),
		pruner: subproblem.NewPrimal(rows, 0), pruning: subproblem.NewStep(rows, 0),
	}
	m.here.Rows, m.trial.Rows = matrix(), matrix()
}

// firstConstraintEstimates starts the estimates afresh, from at least the given number of samples.
func (m *Method) firstConstraintEstimates(samples int) error {
	o, c, size := m.oracle, &m.sampling.sampled, m.sampling.size
	draws := max(8, samples/size)
	scatter, mean := c.stale, m.here.Values
	clear(scatter)
	clear(mean)
	for seen := 1.0; seen <= float64(draws); seen++ {
		if err := o.SampleValues(c.fresh, m.here.x, o.Fresh(size)); err != nil {
			return err
		}
		for i, value := range c.fresh {
			deviation := value - mean[i]
			mean[i] += deviation / seen
			scatter[i] += deviation * deviation * (1 - 1/seen)
		}
	}
	for i := range c.values {
		c.values[i].start(scatter[i], draws, size)
	}
	if err := oracle.CheckFinite("c(x)", mean); err != nil {
		return err
	}
	if m.tracksRows() {
		return m.firstRowEstimates(draws)
	}
	// Jᵀw starts exact, for w = 0; reweighSampled adds the rest.
	clear(m.plan.Weights)
	clear(m.here.pull)
	c.pull = filter{}
	return nil
}

// sampleValues sets the trial values to the estimate plus one batch's change.
func (m *Method) sampleValues() error {
	o, c := m.oracle, &m.sampling.sampled
	draw := o.Fresh(m.sampling.size)
	if err := o.SampleValues(c.fresh, m.trial.x, draw); err != nil {
		return err
	}
	if err := o.SampleValues(c.stale, m.here.x, draw); err != nil {
		return err
	}
	for i, value := range m.here.Values {
		m.trial.Values[i] = value + c.fresh[i] - c.stale[i]
	}
	return oracle.CheckFinite("c(x)", c.stale)
}

// samplePull evaluates one batch's Jᵀw at both ends of the step, each with its own weights.
func (m *Method) samplePull(trialWeights []float64) error {
	o := m.oracle
	draw := o.Fresh(m.sampling.size)
	if err := o.SamplePull(m.trial.pull, m.trial.x, trialWeights, draw); err != nil {
		return err
	}
	stale := m.sampling.sampled.stalePull
	if err := o.SamplePull(stale, m.here.x, m.plan.Weights, draw); err != nil {
		return err
	}
	return oracle.CheckFinite("Jᵀw", stale)
}

// carryConstraints completes both recursions at the trial point.
func (m *Method) carryConstraints() {
	c, size := &m.sampling.sampled, m.sampling.size
	m.term.Weights(m.plan.Weights, m.trial.Values) // those that trial.pull was sampled with
	// Differences are taken to be as noisy, for their size, as Jᵀw itself.
	if noise := c.pull.noise / float64(size); noise > 0 {
		c.share = noise / (noise + kernel.Dot(m.here.pull, m.here.pull))
	}
	for i, value := range m.here.Values {
		innovation, change := c.stale[i]-value, c.fresh[i]-c.stale[i]
		drift := change * change // along the constraint, all of it is noise
		m.trial.Values[i] = c.fresh[i] - c.values[i].advance(drift, size)*innovation
		c.values[i].observe(innovation*innovation, drift, size)
	}
	estimate := tracker{value: m.here.pull, filter: c.pull}
	estimate.update(m.trial.pull, c.stalePull, c.share*kernel.SquaredDistance(m.trial.pull, c.stalePull), size)
	c.pull = estimate.filter
	m.here.pull, m.trial.pull = m.trial.pull, m.here.pull
}

// resampleConstraints is an update without a move.
func (m *Method) resampleConstraints() error {
	if m.tracksRows() {
		return m.resampleRows()
	}
	copy(m.trial.x, m.here.x)
	if err := m.sampleValues(); err != nil {
		return err
	}
	if err := m.samplePull(m.plan.Weights); err != nil {
		return err
	}
	m.carryConstraints()
	m.here, m.trial = m.trial, m.here
	return m.reweighSampled()
}

// reweighSampled adds a fresh batch's Jᵀ(new weights - old weights) to the estimate.
func (m *Method) reweighSampled() error {
	o, c, shift := m.oracle, &m.sampling.sampled, m.sampling.sampled.fresh
	var changed bool
	for i, value := range m.here.Values {
		w := m.term.Weight(i, value)
		shift[i], m.plan.Weights[i] = w-m.plan.Weights[i], w
		changed = changed || shift[i] != 0
	}
	if !changed {
		return nil
	}
	if err := o.SamplePull(c.stalePull, m.here.x, shift, o.Fresh(m.sampling.size)); err != nil {
		return err
	}
	kernel.Axpy(m.here.pull, 1, c.stalePull)
	c.pull.variance += kernel.Dot(c.stalePull, c.stalePull) / float64(m.sampling.size)
	return oracle.CheckFinite("Jᵀw", m.here.pull)
}

// valueError returns the standard error of the estimate of constraint i.
func (m *Method) valueError(i int) float64 {
	if !m.sampling.constraints {
		return 0
	}
	return math.Sqrt(m.sampling.sampled.values[i].variance)
}

// pullFilter returns the error and the noise in Jᵀw.
func (m *Method) pullFilter() filter {
	if m.tracksRows() {
		return m.rowErrors().filter
	}
	return m.sampling.sampled.pull
}

// pullNorm returns |Jᵀw|.
func (m *Method) pullNorm() float64 {
	pull := m.here.pull
	if m.tracksRows() {
		pull = m.sampling.sampled.stalePull
		clear(pull)
		kernel.AddMatTVec(pull, m.here.Rows, m.plan.Weights)
	}
	return math.Sqrt(kernel.Dot(pull, pull))
}
