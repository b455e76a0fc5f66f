package auto

import (
	"errors"
	"slices"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

// breakSymmetry moves the start a little in each variable whose derivatives are
// all exactly zero there, but not nearby. Exact steps would never leave such a
// plane of symmetry, though it often holds only a saddle.
func (m *Method) breakSymmetry() (moved bool, err error) {
	if m.form != dense || m.watch.estimate.Within(m.Tolerance()) {
		return false, nil
	}
	flat := func(j int, gradient, rows []float64) bool {
		for i := j; i < len(rows); i += len(gradient) {
			if rows[i] != 0 {
				return false
			}
		}
		return gradient[j] == 0
	}
	var suspects []int
	for j := range m.here.x {
		if flat(j, m.sampling.gradient.value, m.here.Rows) {
			suspects = append(suspects, j)
		}
	}
	if suspects == nil {
		return false, nil
	}
	if err := m.scatter(1e-3 * m.metric.size); err != nil {
		return false, err
	}
	m.keepOnly(suspects)
	err = m.enter(m.trial.x)
	if err == nil {
		err = m.evaluateAll(&attempt{draw: m.oracle.Fresh(m.sampling.size)}, &outcome{})
	}
	if errors.Is(err, errOutside) || errors.Is(err, errNotABox) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	m.keepOnly(slices.DeleteFunc(suspects, func(j int) bool { return flat(j, m.fresh, m.trial.Rows) }))
	if kernel.Equal(m.trial.x, m.here.x) || m.enter(m.trial.x) != nil {
		return false, nil
	}
	copy(m.here.x, m.trial.x)
	return true, nil
}

// keepOnly returns all other variables of the trial point to their present values.
func (m *Method) keepOnly(variables []int) {
	for j, value := range m.here.x {
		if !slices.Contains(variables, j) {
			m.trial.x[j] = value
		}
	}
}
