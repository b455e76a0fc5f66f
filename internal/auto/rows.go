package auto

import (
	"math"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/numerics/subproblem"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
)

// sampledRows tracks each row of the Jacobian by momentum, in here.Rows, so
// that a few sampled constraints can stay inside the step. A row costs a product.
type sampledRows struct {
	rows         []sampledRow
	fresh, stale []float64 // one batch's Jacobian at the trial and present points
	unit         []float64 // weights that pick one row
	pruner       *subproblem.Primal
	pruning      subproblem.Step
}

type sampledRow struct {
	filter
	scaledNoise float64 // filter.noise in the variables' units
	swing       float64 // running mean of |y|²/|s|², for its change y over a step s
	probe       noiseProbe
}

// tracksRows reports whether here.Rows is an estimate.
func (m *Method) tracksRows() bool { return m.sampling.constraints && m.form != linearized }

func (m *Method) row(rows []float64, i int) []float64 { return rows[i*m.oracle.N:][:m.oracle.N] }

// sampleRow sets dst to a batch's gradient of constraint i.
func (m *Method) sampleRow(dst, x []float64, i int, draw oracle.Draw) error {
	unit := m.sampling.sampled.jacobian.unit
	clear(unit)
	unit[i] = 1
	return m.oracle.SamplePull(dst, x, unit, draw)
}

func (m *Method) sampleRows(dst, x []float64, draw oracle.Draw) error {
	for i := range m.oracle.M {
		if err := m.sampleRow(m.row(dst, i), x, i, draw); err != nil {
			return err
		}
	}
	return nil
}

// firstRowEstimates starts each row as the mean of several batches.
func (m *Method) firstRowEstimates(batches int) error {
	j, size := &m.sampling.sampled.jacobian, m.sampling.size
	for i := range j.rows {
		estimate := tracker{value: m.row(m.here.Rows, i)}
		draw := func(dst []float64) error { return m.sampleRow(dst, m.here.x, i, m.oracle.Fresh(size)) }
		if err := estimate.begin(m.row(j.fresh, i), batches, size, draw); err != nil {
			return err
		}
		j.rows[i] = sampledRow{filter: estimate.filter}
	}
	return oracle.CheckFinite("the Jacobian, by rows,", m.here.Rows)
}

// prepareRows evaluates, once for each attempt, a batch at the present point.
func (m *Method) prepareRows(a *attempt) error {
	if a.rowDraw.Size > 0 {
		return nil
	}
	c := &m.sampling.sampled
	a.rowDraw = m.oracle.Fresh(m.sampling.size)
	if err := m.oracle.SampleValues(c.stale, m.here.x, a.rowDraw); err != nil {
		return err
	}
	if err := oracle.CheckFinite("c(x)", c.stale); err != nil {
		return err
	}
	if err := m.sampleRows(c.jacobian.stale, m.here.x, a.rowDraw); err != nil {
		return err
	}
	return oracle.CheckFinite("the Jacobian, by rows,", c.jacobian.stale)
}

// predictValues sets the trial values to c + Jd, from the estimates, plus one
// batch's curvature. That batch's whole change would be far noisier.
func (m *Method) predictValues(a *attempt) error {
	c := &m.sampling.sampled
	if err := m.prepareRows(a); err != nil {
		return err
	}
	if err := m.oracle.SampleValues(c.fresh, m.trial.x, a.rowDraw); err != nil {
		return err
	}
	kernel.AxpyTo(m.step, m.trial.x, -1, m.here.x)
	for i, value := range m.here.Values {
		curve := c.fresh[i] - c.stale[i] - kernel.Dot(m.row(c.jacobian.stale, i), m.step)
		m.trial.Values[i] = value + kernel.Dot(m.row(m.here.Rows, i), m.step) + curve
	}
	return nil
}

// predictRows sets the trial rows to the estimate plus one batch's change.
func (m *Method) predictRows(a *attempt) error {
	j := &m.sampling.sampled.jacobian
	if err := m.sampleRows(j.fresh, m.trial.x, a.rowDraw); err != nil {
		return err
	}
	kernel.AxpyTo(m.trial.Rows, j.fresh, -1, j.stale)
	kernel.Axpy(m.trial.Rows, 1, m.here.Rows)
	return nil
}

// carryRows completes the recursions of c and J at the trial point.
func (m *Method) carryRows() {
	c, size := &m.sampling.sampled, m.sampling.size
	j, squares := &c.jacobian, m.squaredLength(m.step)
	for i := range j.rows {
		r, fresh, stale := &j.rows[i], m.row(j.fresh, i), m.row(j.stale, i)
		share := r.probe.share()

		curve := c.fresh[i] - c.stale[i] - kernel.Dot(stale, m.step)
		innovation, drift := c.fresh[i]-m.trial.Values[i], share*curve*curve
		// The row's error along the step adds up, in part, from step to step.
		slip := math.Sqrt(m.scaledRowVariance(i) * squares)
		drift += slip * (slip + 0.6*math.Sqrt(c.values[i].variance))
		m.trial.Values[i] = c.fresh[i] - c.values[i].advance(drift, size)*innovation
		c.values[i].observe(innovation*innovation, drift, size)

		estimate := tracker{value: m.row(m.trial.Rows, i), filter: r.filter}
		if squares > 0 {
			kernel.AxpyTo(estimate.value, fresh, -1, stale)
			rate := max(min(0.1, 4*r.forgetting), 1/r.age)
			r.swing += rate * (m.squaredStrength(estimate.value)/squares - r.swing)
		}
		copy(estimate.value, m.row(m.here.Rows, i))
		estimate.update(fresh, stale, share*kernel.SquaredDistance(fresh, stale), size)
		r.filter = estimate.filter
		m.observeScaledNoise(&r.scaledNoise, &r.filter, stale)
	}
}

// resampleRows is an update without a move.
func (m *Method) resampleRows() error {
	c := &m.sampling.sampled
	if err := m.prepareRows(&attempt{}); err != nil {
		return err
	}
	clear(m.step)
	copy(c.fresh, c.stale)
	copy(c.jacobian.fresh, c.jacobian.stale)
	copy(m.trial.x, m.here.x)
	copy(m.trial.Values, m.here.Values)
	m.carryRows()
	m.here, m.trial = m.trial, m.here
	return nil
}

// probeRows repeats the last step's change in each row on another batch, as
// [Method.probeNoise] does for the objective.
func (m *Method) probeRows(squares float64) error {
	j, draw := &m.sampling.sampled.jacobian, m.oracle.Fresh(m.sampling.size)
	other, first := m.plan.point, m.plan.force
	for i := range j.rows {
		if err := m.sampleRow(other, m.trial.x, i, draw); err != nil {
			return err
		}
		if err := m.sampleRow(first, m.here.x, i, draw); err != nil {
			return err
		}
		rounding := m.differenceRounding(first)
		kernel.Axpy(other, -1, first)
		kernel.AxpyTo(first, m.row(j.fresh, i), -1, m.row(j.stale, i))
		total := (m.squaredStrength(first) + m.squaredStrength(other)) / 2
		kernel.Axpy(other, -1, first)
		j.rows[i].probe.record(m.squaredStrength(other)/2, total, rounding, squares)
	}
	return nil
}
