package auto

import (
	"errors"
	"math"
	"slices"

	"github.com/mlalm-go/mlalm/internal/auto/estimate"
	"github.com/mlalm-go/mlalm/internal/auto/step"
	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
	"github.com/mlalm-go/mlalm/internal/solver/oracle"
	"github.com/mlalm-go/mlalm/internal/solver/penalty"
)

// corrected returns x moved onto the constraints that have no noise, by Gauss-Newton steps that take no sample.
func (s *staged) corrected(x []float64) ([]float64, error) {
	const (
		rounds, mostRows = 20, 256
		// An inequality that a step has missed, as at a kink, is overshot by this share from then on.
		overshoot, rounding = 0.5, 1e-12
	)
	o := s.oracle
	if !slices.Contains(s.source.NoisyRow, false) || o.M > mostRows || o.M > int(mostEntries)/o.N {
		return x, nil
	}
	values, rows, projection := make([]float64, o.M), make([]float64, o.M*o.N), s.projection()
	s.keepZeros(projection.Compliance, x)
	best, least, first := x, math.Inf(1), 0.0
	for round, misses := 0, 0; round < rounds && misses < 3 && (round <= 2 || !s.config.Late()); round++ {
		if err := s.source.ExactRows(values, rows, x); err != nil {
			return nil, err
		}
		violation, _ := penalty.Residuals(values, values, o.Equalities)
		if estimate.InDomain("", rows) != nil || math.IsNaN(violation) {
			break
		}
		if misses++; violation < least {
			best, least, first, misses = x, violation, max(first, violation), 0
		}
		if violation <= rounding*first {
			break
		}
		for i := o.Equalities; i < o.M && round > 1; i++ {
			values[i] += overshoot * max(values[i], 0)
		}
		if x = projection.Onto(x, values, rows); !(kernel.Dot(x, x) < math.Inf(1)) || s.domain.Project(x) != nil {
			break
		}
	}
	return best, nil
}

// calibrated removes from x the error that batches have left in constraints which have
// full data too. It takes two passes for their values, and one large batch for each binding row.
// Like [staged.tighten], it is left out if the user has set a tolerance.
func (s *staged) calibrated(x, weights []float64) ([]float64, error) {
	const mostRows, slight = 32, 0.2 // of a batch's deviation
	o := s.oracle
	if s.source.Streaming || s.config.Tolerance > 0 || !slices.Contains(s.source.NoisyRow, true) || o.M > mostRows || !s.ample() || s.config.Late() {
		return x, nil
	}
	before := oracle.Linearization{Values: make([]float64, o.M)}
	if err := o.Evaluate(&before, x, false); errors.Is(err, oracle.ErrNoFullData) {
		return x, nil
	} else if err != nil {
		return nil, err
	}
	var binding []int
	for i, c := range before.Values {
		// Slight slack is noise too, and costs the objective λ times as much.
		if i < o.Equalities || c > 0 || (weights[i] > 0 && -c < slight*math.Sqrt(s.gains.Variances[i])) {
			binding = append(binding, i)
		}
	}
	rows, err := s.source.Rows(x, binding, s.plan.Size, s.config.BatchSize != nil)
	if err != nil || binding == nil || estimate.InDomain("", rows) != nil {
		return x, err
	}
	projection := step.Projection{Domain: s.domain, Equalities: len(binding), Compliance: slices.Clone(s.reach.Reach)}
	kernel.MulTo(projection.Compliance, projection.Compliance, projection.Compliance)
	s.keepZeros(projection.Compliance, x)
	s.domain.Round(projection.Compliance)
	onto := func(x, values []float64) ([]float64, error) {
		misses := make([]float64, len(binding))
		for k, i := range binding {
			misses[k] = values[i]
		}
		x = projection.Onto(x, misses, rows)
		return x, s.domain.Project(x)
	}
	miss := func(values []float64) (norm float64) { // in deviations of a batch
		for i, c := range values {
			if c > 0 || slices.Contains(binding, i) {
				norm = math.Hypot(norm, c/math.Sqrt(s.gains.Variances[i]+kernel.ReachTiny))
			}
		}
		return norm
	}
	after := oracle.Linearization{Values: make([]float64, o.M)}
	moved, err := onto(x, before.Values)
	if err != nil || !(kernel.SquaredDistance(moved, x) <= longestCorrection*longestCorrection*kernel.Dot(x, x)) {
		return x, err
	}
	if err := o.Evaluate(&after, moved, false); err != nil || !(miss(after.Values) < miss(before.Values)) {
		return x, err
	}
	return onto(moved, after.Values) // a shorter step, on rows that have just proved good
}

// keepZeros stiffens the variables that h has made zero, and pools the compliance.
func (s *staged) keepZeros(compliance, x []float64) {
	const stiffening = 1e-12
	for j, value := range x {
		if value == 0 && s.domain.Regularized {
			compliance[j] *= stiffening
		}
	}
	s.domain.Pool(compliance)
}
