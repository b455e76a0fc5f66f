package auto

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// widestScale bounds the ratio of two variables' learned units.
const widestScale = 1e6

// resetScale takes each variable's unit from its magnitude and its bounds. The
// dense metric corrects a wrong guess within a few steps; the others would
// not, and learn their units instead.
func (m *Method) resetScale() {
	if m.form != dense {
		return
	}
	scale := make([]float64, m.oracle.N)
	for j, value := range m.here.x {
		scale[j] = m.withinBounds(j, max(math.Abs(value), 1))
	}
	// A variable whose derivatives are all far out of line has another unit than its value suggests.
	for j, weight := range m.columnWeights(scale) {
		if weight > 1e3 || (weight > 0 && weight < 1e-3) {
			scale[j] = m.withinBounds(j, scale[j]/weight)
		}
	}
	m.metric.setScale(scale)
}

func (m *Method) withinBounds(j int, unit float64) float64 {
	if width := m.set.upper[j] - m.set.lower[j]; width > 0 {
		return min(unit, width)
	}
	return unit
}

// columnWeights returns each variable's largest scaled derivative, next to the
// median in its row of the Jacobian. Rows too short to have a typical entry say nothing.
func (m *Method) columnWeights(scale []float64) []float64 {
	weights, sizes := make([]float64, len(scale)), make([]float64, 0, len(scale))
	for i := range m.oracle.M {
		row, doubt := m.row(m.here.Rows, i), 4*m.rowError(i) // smaller entries may be zeros
		sizes = sizes[:0]
		for j, entry := range row {
			if math.Abs(entry) > doubt {
				sizes = append(sizes, math.Abs(entry)*scale[j])
			}
		}
		slices.Sort(sizes)
		for j, entry := range row {
			switch {
			case math.Abs(entry) <= doubt:
			case len(sizes) >= 3:
				weights[j] = max(weights[j], math.Abs(entry)*scale[j]/sizes[len(sizes)/2])
			default:
				weights[j] = max(weights[j], 1)
			}
		}
	}
	return weights
}

// equilibrate learns the variables' units where no quasi-Newton matrix does, or
// where the damping for noise, which is diagonal, can outweigh that matrix. It
// lengthens the unit of each variable that is far softer than the stiffest,
// which keeps the step size safe.
func (m *Method) equilibrate() error {
	b := &m.metric
	if !m.set.isBox() || m.oracle.N == 1 || (m.form == dense && b.probe.share() < 1e-3) {
		return nil
	}
	leeway := 50.0
	if b.rough {
		leeway = 10 // a noisy row's norm grows only as the root of its curvature
	}
	for range 4 {
		stiffness, err := m.probeStiffness()
		if err != nil {
			return err
		}
		stiffest, changed := floats.Max(stiffness), false
		for j, own := range stiffness {
			if own > 0 && own < stiffest/leeway {
				if b.scale == nil {
					b.scale = slices.Repeat([]float64{1}, len(stiffness))
				}
				b.scale[j] *= min(math.Sqrt(stiffest/own/2), 30)
				changed = true
			}
		}
		if !changed {
			break
		}
		m.limitScale()
		if b.rough {
			m.flattenHessian()
		}
		m.measureSize()
		m.measureStrength()
	}
	return nil
}

// probeStiffness returns the norm of each row of the scaled Hessian, up to one
// factor. It uses random moves, as the steps themselves depend on the units.
func (m *Method) probeStiffness() ([]float64, error) {
	sum := make([]float64, m.oracle.N)
	for range 6 {
		err := m.scatter(1e-5 * m.metric.size)
		var probe outcome
		if err == nil {
			err = m.evaluateAll(&attempt{draw: m.oracle.Fresh(m.sampling.size)}, &probe)
		}
		if errors.Is(err, errOutside) {
			continue
		} else if err != nil {
			return nil, err
		}
		if m.form != linearized { // there it would include the penalties, which follow the units in turn
			m.addConstraintChange(probe.objective)
		}
		kernel.MulTo(m.change, m.change, m.change)
		kernel.Axpy(sum, 1, m.change)
	}
	for j, squares := range sum {
		if sum[j] = math.Sqrt(squares); m.metric.scale != nil {
			sum[j] *= m.metric.scale[j]
		}
		if m.set.lower[j] == m.set.upper[j] {
			sum[j] = 0
		}
	}
	return sum, nil
}

// limitScale bounds the spread of the units, and keeps the least from drifting upwards.
func (m *Method) limitScale() {
	b := &m.metric
	least := floats.Min(b.scale)
	shrink := max(least, 1)
	for j, unit := range b.scale {
		b.scale[j] = min(unit, widestScale*least) / shrink
	}
	b.setScale(b.scale)
	square := shrink * shrink
	b.curvature, b.bend = b.curvature/square, b.bend/square
	b.swing, b.objectiveSwing = b.swing/(square*square), b.objectiveSwing/(square*square)
	m.sampling.scaledNoise /= square
	m.radius *= shrink
}
