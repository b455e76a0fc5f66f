package certify

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/mlalm-go/mlalm/internal/numerics/kernel"
)

const (
	// risk is the chance that any of a run's bounds fails. Measurement k takes
	// 1/(k(k+1)) of it, and these shares add up to 1.
	risk = 0.01
	// A pilot gives the variance, and so the number of samples needed.
	pilotBatches = 32
	pilotSamples = 256
	// quietSamples must all agree before noise that a stream may hold is taken to be absent.
	quietSamples = 8192
	// agreeingBatches must be identical before a gradient that never read its
	// stream counts as exact: it may still depend on the batch's ID.
	agreeingBatches = 6
)

// quantile returns the standard errors in each of so many bounds of a run's measurement number, from so many batches.
func quantile(number int, bounds float64, batches int) float64 {
	level := risk / (float64(number) * float64(number+1)) / bounds
	return distuv.StudentsT{Sigma: 1, Nu: float64(batches - 1)}.Quantile(1 - level/2)
}

// mean is a running mean of batch means, by Welford's method.
type mean struct {
	value   []float64
	squares []float64 // deviations, weighted by batch size: one sum, or one per entry
	samples float64
	batches int
}

func (m *mean) add(batch []float64, size int) {
	weight := float64(size)
	m.samples += weight
	m.batches++
	share := weight / m.samples
	if m.batches == 1 {
		copy(m.value, batch)
		return
	}
	kernel.Axpy(batch, -1, m.value)
	kernel.Axpy(m.value, share, batch)
	if len(m.squares) == 1 {
		m.squares[0] += weight * (1 - share) * kernel.Dot(batch, batch)
		return
	}
	for i, deviation := range batch {
		m.squares[i] += weight * (1 - share) * deviation * deviation
	}
}

// variance returns the expected squared error that belongs to squares[i].
func (m *mean) variance(i int) float64 {
	if m.batches < 2 {
		return 0
	}
	return m.squares[i] / float64(m.batches-1) / m.samples
}

// survey samples whatever a problem cannot give exactly.
type survey struct {
	*Meter
	report                 *Report
	request                *Request
	gradient, pulls, value mean
	valueBatch             []float64

	// Rows that look slack drop out of the margin once their errors have fallen
	// by the factor clearance. firm is the violation's margin and error without them.
	clearance, firm float64
}

// sample fills the report from fresh batches. The pilot fixes the sample size
// and only the full sample can certify, so looking in between adds no risk.
func (m *Meter) sample(report *Report, request *Request) error {
	s := &survey{
		Meter: m, report: report, request: request, valueBatch: make([]float64, len(report.Values)),
		gradient: mean{value: report.Gradient, squares: []float64{0}},
		pulls:    mean{value: m.pull, squares: []float64{0}},
		value:    mean{value: report.Values, squares: make([]float64, len(report.Values))},
	}
	size := request.BatchSize
	if err := s.draw(agreeingBatches, size); err != nil {
		return err
	}
	if report.ExactValues && !m.oracle.Random && s.gradient.squares[0] == 0 {
		m.residuals(report, request)
		return nil
	}
	pilot := max(pilotBatches, pilotSamples/size)
	if request.Descriptive {
		pilot = pilotBatches
	}
	if err := s.draw(pilot-agreeingBatches, size); err != nil {
		return err
	}
	drawn := float64(pilot) * float64(size)
	standard := s.summarize()
	if !request.Descriptive && report.Certifies(request.Tolerance) {
		// So short a sample may have missed rare events, above all if it shows no noise.
		least := request.Noise / request.Tolerance.Stationarity / request.Tolerance.Stationarity * 16
		if least > drawn+float64(request.Budget) {
			report.Margin.Stationarity = max(report.Margin.Stationarity, 4*math.Sqrt(request.Noise/drawn))
			return nil
		}
		if standard == (Residuals{}) {
			least = max(least, quietSamples)
		}
		if more := math.Ceil((least - drawn) / float64(size)); more > 0 {
			if err := s.draw(int(more), size); err != nil {
				return err
			}
			drawn += more * float64(size)
			standard = s.summarize()
		}
	}
	// Margin and the error in the residuals themselves should fill 2/3 of the tolerance.
	worst := max(
		(report.Margin.Stationarity+standard.Stationarity)/request.Tolerance.Stationarity,
		min((report.Margin.Violation+standard.Violation)/request.Tolerance.Violation, max(s.firm/request.Tolerance.Violation, s.clearance)),
		(report.Margin.Complementarity+standard.Complementarity)/request.Tolerance.Complementarity)
	needed := drawn + float64(request.Budget)
	switch {
	case worst == 0 || (!request.Descriptive && !(drawn*worst*worst < 2*needed)):
		return nil
	case !request.Descriptive:
		needed = min(needed, drawn*(1.5*worst)*(1.5*worst))
	}
	for drawn < needed {
		more := min(drawn, needed-drawn)
		if !request.Fixed {
			size = max(size, int(min(more/pilotBatches, largestBatch)))
		}
		batches := math.Ceil(more / float64(size))
		if err := s.draw(int(batches), size); err != nil {
			return err
		}
		drawn += batches * float64(size)
		if standard = s.summarize(); !request.Descriptive && !report.Plus(-2, standard).Within(request.Tolerance) {
			break // plainly outside, so further samples would be wasted
		}
	}
	return nil
}

func (s *survey) draw(batches, size int) error {
	o, x := s.oracle, s.request.X
	for i := range batches {
		if err := s.request.interrupted(i); err != nil {
			return err
		}
		if o.Terms == 0 {
			if err := o.Gradient(s.force, x, o.Fresh(size)); err != nil {
				return err
			}
			s.gradient.add(s.force, size)
		}
		if s.report.ExactValues {
			continue
		}
		if err := o.SamplePull(s.force, x, s.request.Multipliers, o.Fresh(size)); err != nil {
			return err
		}
		s.pulls.add(s.force, size)
		if err := o.SampleValues(s.valueBatch, x, o.Fresh(size)); err != nil {
			return err
		}
		s.value.add(s.valueBatch, size)
	}
	return nil
}

// summarize updates the report and returns the residuals' standard errors.
//
// Each residual is 1-Lipschitz in its mean. The norm of a Gaussian error with
// covariance Σ has its heaviest far tail when Σ has rank one, so a scalar
// quantile times √(trace Σ) bounds it in any dimension.
func (s *survey) summarize() (standard Residuals) {
	report := s.report
	s.residuals(report, s.request)
	report.GradientVariance, report.PullVariance = s.gradient.variance(0), s.pulls.variance(0)
	report.GradientSamples, report.ConstraintSamples = s.gradient.samples, s.pulls.samples
	standard.Stationarity = math.Sqrt(report.GradientVariance + report.PullVariance)
	bounds := 1.0
	if !report.ExactValues {
		bounds = 3 // three residuals can be wrong
	}
	quantile := quantile(s.request.Number, bounds, max(s.gradient.batches, s.pulls.batches))
	s.clearance, s.firm = 0, 0
	for i, c := range report.Values {
		variance := s.value.variance(i)
		report.ValueVariances[i] = variance
		deviation := math.Sqrt(variance)
		inequality := i >= s.oracle.Equalities
		if inequality {
			standard.Complementarity += s.request.Multipliers[i] * deviation
		}
		if inequality && c+2*quantile*deviation <= 0 {
			continue // slack beyond doubt
		}
		if standard.Violation += variance; inequality && c < 0 {
			s.clearance = max(s.clearance, 2*quantile*deviation/-c)
		} else {
			s.firm += variance
		}
	}
	s.firm = (quantile + 1) * math.Sqrt(s.firm)
	standard.Violation = math.Sqrt(standard.Violation)
	report.Margin = Residuals{}.Plus(quantile, standard)
	return standard
}
